"""The problem of a configuration that fixes every parameter, from which days can be simulated."""

import numpy as np

from hpcgsm.base.errors import InputError, listing
from hpcgsm.config.schema import Config
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.inputs import load_sites
from hpcgsm.data.sites import Sites
from hpcgsm.model import persistence
from hpcgsm.problem.build import Problem, build_problem
from hpcgsm.problem.margins import margins_kind


def given_problem(config: Config) -> Problem:
    """It needs no values, unless its margins come from data."""
    dataset = None
    if config.data.values is None:
        if margins_kind(config).needs_data or config.data.standardize != "none":
            raise InputError('These margins come from data. Give data.values, or set margins.kind = "uniform".')
        sites = Sites(*load_sites(config.data.sites, config.data))
        dataset = Dataset(np.random.default_rng(0).random((400, len(sites.ids))), sites)  # the model needs only sites
        config = config.model_copy(
            update={"data": config.data.model_copy(update={"threshold": "none", "resolution": None})}
        )
    problem = build_problem(config, dataset, to_fit=False)
    unneeded = {parameter.name for parameter in problem.model.scalars if parameter.is_hyperparameter}
    wanted = [*problem.model.slices, *persistence.NAMES[:1] * config.model.persistence]
    if free := [name for name in wanted if name not in unneeded and name not in config.fixed]:
        raise InputError(f"To simulate from a configuration, give {listing(free)} in [fixed]. Or name a run directory.")
    return problem
