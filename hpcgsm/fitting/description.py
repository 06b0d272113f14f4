"""What a run directory records of the problem that it holds."""

import hashlib
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.analysis.climate import trend_by_site
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dataset import digest
from hpcgsm.data.time_covariates import covariate
from hpcgsm.model import persistence
from hpcgsm.problem.build import Problem
from hpcgsm.store.dataset import digests_of

SOURCES = ("values", "sites", "time_covariates")  # each is a path, or else is in memory


def describe_config(problem: Problem) -> dict[str, Any]:
    """Every setting, with the defaults that depend on the data filled in."""
    config = problem.config
    settings = config.model_dump(mode="json", exclude={"data": set(SOURCES)})
    for key, source in ((key, getattr(config.data, key)) for key in SOURCES):
        settings["data"][key] = (
            source if all(isinstance(own, str) for own in (source if isinstance(source, list) else [source])) else None
        )
    settings["data"]["threshold"], settings["margins"]["kind"] = config.threshold or "none", config.margins_kind
    settings["field"]["algebra"] = problem.model.algebra
    if problem.change and config.margins.trend:
        settings["margins"]["change"] = problem.change.form
    if problem.knots:
        settings["model"]["knots"] = config.model.knots or len(problem.knots.coordinates)
        settings["model"]["radius"] = problem.model.fixed.get("radius", "estimate")
    if problem.mesh:
        settings["field"].update(mesh_edge=problem.mesh.edge, mesh_extension=problem.mesh.extension)
    settings["fixed"] |= {name: np.asarray(value).tolist() for name, value in problem.model.fixed.items()}
    settings["priors"] = {parameter.name: parameter.prior.model_dump() for parameter in problem.model.scalars}
    settings["priors"] |= {name: prior.model_dump() for name, prior in problem.model.margins.auxiliary_priors().items()}
    return settings


def identity(problem: Problem) -> dict[str, Any]:
    """All that decides the draws. It holds no path, and no result that another processor might round otherwise."""
    config = problem.config
    of_reading = set(DataSection.model_fields) - {"threshold", "standardize", "tail", "resolution"}
    left_out: Any = {"run": True, "slurm": True, "data": of_reading}
    left_out["inference"] = {"draws", "target_ess", "target_rhat", "bootstrap", "null_bootstrap", "profile"}
    left_out |= {"model": {"persistence"}, "fixed": set(persistence.NAMES)}  # it is estimated after the draws
    settings = config.model_dump(mode="json", exclude=left_out)
    settings["field"]["algebra"] = problem.model.algebra
    digests = digests_of(problem.dataset, config.margins.covariates)
    if config.margins.smoothing == "blocks":
        digests["blocks of days"] = digest(np.append(problem.blocks.of_day, problem.blocks.strata).astype(float))
    if problem.change:
        dataset = problem.dataset
        by_day = [covariate(name, dataset.time_covariates, dataset.dates) for name in config.margins.trend]
        digests["dates"] = hashlib.sha256(" ".join(dataset.dates).encode()).hexdigest()
        digests["time covariates"] = digest(np.array(by_day, ndmin=2))
    if problem.knots and problem.knots.as_given is not None:
        settings["model"]["knots"] = "a file"
        digests["knots"] = digest(problem.knots.as_given)
    # Settings come first, since a changed list of covariates is a better explanation than their changed digest.
    return settings | {"digest": digests}


def describe_setup(problem: Problem) -> xr.Dataset:
    """What is needed to read the draws on the data's own scale and map."""
    sites, censored = problem.dataset.sites, problem.censored
    setup = xr.Dataset(
        {
            "x": ("site", sites.coordinates[:, 0]),
            "y": ("site", sites.coordinates[:, 1]),
            "threshold": ("site", censored.centre + censored.spread * censored.observed.threshold),
            "centre": ("site", censored.centre),
            "spread": ("site", censored.spread),
        },
        coords={"site": sites.ids},
    )
    setup.update(problem.model.margins.constants(problem.model.fixed))
    if problem.config.margins.trend:
        setup.update(trend_by_site(problem))
    for vector in problem.model.mixture.vectors:
        setup.coords["phi_knot"] = np.arange(len(vector.mean))
    if problem.dataset.units:
        setup["threshold"].attrs["units"] = setup.attrs["units"] = problem.dataset.units
    if sites.projection:
        setup.attrs["projection"] = sites.projection
    if problem.knots:
        setup["knot_x"], setup["knot_y"] = (("knot", axis) for axis in problem.knots.coordinates.T)
    if problem.mesh:
        setup.attrs["resolved_ranges"] = list(problem.mesh.resolved_ranges)
    return setup
