"""Settings that do not suit the data. These tests are quick, so advice can be tried against them."""

from collections.abc import Iterator

import numpy as np

from hpcgsm.config.advice import BY_MCMC, WITH_GPD, WITH_RANKS, Refusal, removing, setting
from hpcgsm.config.schema import PARAMETRIC_MARGINS, Config
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dataset import MOST_SQUARED_SITES, Dataset
from hpcgsm.data.timeline import Timeline
from hpcgsm.estimators.lagged import FEWEST_PAIRS, usable_lags
from hpcgsm.estimators.requirements import estimator_refusals
from hpcgsm.model import persistence
from hpcgsm.model.margins.splines import FEWEST_KNOTS
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.problem.algebra import needs_whole_matrix


def _of_knots(config: Config, places: int) -> Iterator[Refusal]:
    for key in ("knots", "phi_knots") if look_up(config.model.name).has_knots else ():
        if isinstance(count := getattr(config.model, key), int) and count > places:
            reason = f"model.{key} is {count}, but the sites offer only {places} places."
            yield Refusal(reason, setting(f"model.{key}", places), removing(f"model.{key}"))
    splines = config.margins.splines
    if config.margins_kind in PARAMETRIC_MARGINS and splines and not FEWEST_KNOTS <= splines <= places:
        reason = f"margins.splines must be 0, or from {FEWEST_KNOTS} to the {places} places of the sites."
        yield Refusal(reason, removing("margins.splines"))


def can_show_persistence(config: Config, dataset: Dataset) -> bool:
    dates, year = dataset.dates, config.data.days_per_year
    return row_name(dates, year) != "year" and 1 in usable_lags(Timeline.of_record(dates, len(dataset.values), year))


def data_refusals(config: Config, dataset: Dataset) -> Iterator[Refusal]:
    sites = dataset.sites
    count, places = len(sites.ids), len(np.unique(sites.coordinates, axis=0))
    if count > MOST_SQUARED_SITES and needs_whole_matrix(config):
        sparse_field = () if config.field.kind in ("spde", "vecchia") else setting("field.kind", "vecchia")
        yield Refusal(
            f"A matrix of sites by sites takes at most {MOST_SQUARED_SITES:,} of them, and there are {count:,}.",
            BY_MCMC * (config.inference.method != "mcmc") + sparse_field + removing("field.algebra"),
        )
    if config.margins_kind == "egpd" and (config.data.sign * dataset.values < 0).any():
        side = "more" if config.data.sign > 0 else "less, in the lower tail"
        yield Refusal(f"egpd margins are for values of 0 or {side}.", WITH_GPD, WITH_RANKS)
    if config.field.anisotropic and sites.is_collinear:
        yield Refusal("The sites are collinear, so no anisotropy can be estimated.", removing("field.anisotropic"))
    yield from _of_knots(config, places)
    if (
        config.model.persistence
        and persistence.NAMES[0] not in config.fixed
        and not can_show_persistence(config, dataset)
    ):
        reason = (
            f"Estimating persistence needs at least {FEWEST_PAIRS} rows that follow others, and more than one a year."
        )
        yield Refusal(reason, removing("model.persistence"))
    if config.inference.method != "mcmc":
        yield from estimator_refusals(config, dataset, places)
