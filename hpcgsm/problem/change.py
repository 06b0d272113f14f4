"""From the configuration to the margins' change in time, refusing what the data cannot show."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import stdtrit

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import listing
from hpcgsm.config.advice import Refusal, removing, setting
from hpcgsm.config.schema import ChangeForm, Config
from hpcgsm.data.blocks import Blocks, cut_blocks, years_and_places
from hpcgsm.data.calendar import phases_of, row_name
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.rounding import steps_by_site
from hpcgsm.data.time_covariates import covariate
from hpcgsm.model.change.change import Change
from hpcgsm.model.change.estimate import ChangeEstimator
from hpcgsm.model.change.terms import TimeTerms

FEWEST_YEARS = {"margins.trend": 5, "margins.season": 2}
LEAST_VARIATION, LEAST_SKEWNESS = 0.2, 0.5  # of values that are taken for amounts, at the median site
EGPD_SHARE = 0.2  # of the values that are not 0, which lie above the level that stands for them all
SIGNIFICANT = 0.01


def looks_like_amounts(values: Array) -> bool:
    """Rain and flow are never negative, vary by much of their mean, and are skewed. Heat is not all three."""
    if np.nanmin(values) < 0:
        return False
    mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    skewness = np.nanmean(((values - mean) / sd) ** 3, axis=0)
    return bool(np.median(sd / mean) > LEAST_VARIATION and np.median(skewness) > LEAST_SKEWNESS)


def _terms(config: Config, dataset: Dataset) -> TimeTerms:
    margins, dates = config.margins, dataset.dates
    for key in [key for key, own in zip(FEWEST_YEARS, (margins.trend, margins.season), strict=True) if own]:
        if not dates:
            raise Refusal(f"{key} needs dates, and the data have none.", removing(key))
        if len(np.unique(years_and_places(dates)[0])) < FEWEST_YEARS[key]:
            raise Refusal(f"{key} needs a record of at least {FEWEST_YEARS[key]} years.", removing(key))
    if margins.season and row_name(dates, None) == "year":
        raise Refusal("The data have one row a year, and so no season.", removing("margins.season"))
    years = np.unique(years_and_places(dates)[0], return_inverse=True)[1]
    by_day = {name: covariate(name, dataset.time_covariates, dates) for name in margins.trend}
    return TimeTerms(by_day, phases_of(dates), margins.season, years)


def _chances(config: Config, dataset: Dataset, is_amount: bool) -> Array:
    """Gives each site's chance of passing the level that is followed through time."""
    values = dataset.values
    nonzero = np.sum(np.abs(values) > 0, axis=0) / np.sum(~np.isnan(values), axis=0)
    if config.threshold is None:
        return EGPD_SHARE * nonzero
    levels = np.nanquantile(config.data.sign * values, config.threshold, axis=0)
    if is_amount and (levels == 0).any():
        higher = round(1 - float(nonzero.min()) / 2, 3)
        raise Refusal(
            f"The threshold is 0 at {listing(np.array(dataset.sites.ids)[levels == 0])}, so it cannot scale with time.",
            *[setting("data.threshold", higher)] * (config.threshold < higher < 1),
            removing("margins.trend", "margins.season"),
        )
    return np.full(len(nonzero), 1 - config.threshold)


def _fitter(config: Config, dataset: Dataset, blocks: Blocks, is_amount: bool) -> Callable[[ChangeForm], Change]:
    data, values = config.data, dataset.values
    estimator = ChangeEstimator(values, data.sign, _terms(config, dataset), blocks, is_amount)
    if config.margins_kind == "gev" and config.threshold is None:
        return estimator.of_maxima
    steps = steps_by_site(data.sign * values, data.resolution) if data.resolution else np.zeros(values.shape[1])
    shift = estimator.thresholds(chance := _chances(config, dataset, is_amount), steps)
    return partial(estimator.of_tail, chance=chance, shift=shift, only_scales=config.margins_kind == "egpd")


def _departs(free: Change, blocks: Blocks) -> bool:
    """Tells whether the region's stretch clearly differs from that of a plain shift, or for amounts a plain scaling."""

    def gap(flat: Array) -> Array:
        shift, stretch = np.moveaxis(free.shaped(flat)[..., 1 : 1 + len(free.terms.names), :].mean(axis=-1), -2, 0)
        return stretch - free.is_amount * shift

    error = np.sqrt(np.square(blocks.centred(gap(free.error.influence))).sum(axis=0))
    limit = stdtrit(blocks.freedom / 2, 1 - SIGNIFICANT / 2 / len(error))  # a slope rests on the years at the ends
    return bool((np.abs(gap(free.error.estimate)) > limit * error).any())


@np.errstate(all="ignore")
def make_change(config: Config, dataset: Dataset) -> Change | None:
    """Gives None if the margins do not change."""
    margins, values, is_egpd = config.margins, dataset.values, config.margins_kind == "egpd"
    if not (margins.trend or margins.season):
        return None
    form = "scale" if is_egpd else margins.change
    if form == "scale" and np.nanmin(values) < 0 < np.nanmax(values):
        raise Refusal("Values of both signs cannot scale with time.", setting("margins.change", "shift"))
    is_amount = form == "scale" or (form != "shift" and looks_like_amounts(values))
    blocks = cut_blocks(dataset.dates, len(values), config.data.days_per_year)
    fit = _fitter(config, dataset, blocks, is_amount)
    free = fit("free") if form is None and margins.trend else None
    change = free if free and _departs(free, blocks) else fit(form or ("scale" if is_amount else "shift"))
    if not (np.isfinite(change.error.estimate).all() and np.isfinite(change.error.influence).all()):
        raise Refusal(
            "The margins' change in time has no finite estimate, as where a site's level is too near 0 to scale.",
            *[setting("margins.change", "shift")] * is_amount,
            removing("margins.trend", "margins.season"),
        )
    return change
