"""Checks a fit's return levels against how often the record itself passes them.

Passes come in clusters, in time and over space. So a count is taken as negative binomial, with the variance that the
blocks of days show for the record's own largest values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.unsteadiness import Passes, rates
from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing, warn
from hpcgsm.data.blocks import Blocks, years_and_places
from hpcgsm.data.calendar import lacks_months, months_of, row_name
from hpcgsm.data.observations import Observations
from hpcgsm.data.time_covariates import YEAR, covariate
from hpcgsm.problem.build import COARSE
from hpcgsm.problem.margins import cure_of_misfit

DRAWS = 16  # of the parameters, over which a level is averaged
FIRST_PERIODS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500])
MULTIPLES = np.array([1, 10, 100])  # of the first period, that are checked
ENOUGH_PASSES = 8  # at a site
FALSE_DISCOVERIES = 0.05  # the share of the flagged sites that chance may account for
POOLED_CHANCE = 0.01
WORST_RATIO, PASSES_FOR_RATIO = 2.0, 5  # a fit is this far from its own record only if it is wrong
NOMINAL_YEAR = 365.25


class Rung(NamedTuple):
    """This is the check of the sites' levels of one period. The arrays are (sites,)."""

    name: str
    observed: Array
    expected: Array
    p_values: Array
    is_off: bool
    """It tells whether the sites' total is."""

    @property
    def ratio(self) -> float:
        return float(self.observed.sum() / max(self.expected.sum(), 1e-300))


def _p_value(observed: Array, expected: Array, dispersion: float) -> Array:
    """It is two-sided. The dispersion is the variance over the mean."""
    dispersion = max(dispersion, 1.001)
    size = np.maximum(expected, 1e-9) / (dispersion - 1)
    at_least = np.where(observed > 0, betainc(np.maximum(observed, 1e-9), size, 1 - 1 / dispersion), 1)
    return np.minimum(2 * np.minimum(at_least, betainc(size, observed + 1, 1 / dispersion)), 1)


def _dispersions(values: Array, blocks: Blocks, chance: float) -> tuple[float, float]:
    """Gives that of a site's count, and that of the sites' total, for the values of about this rarity."""
    is_present = ~np.isnan(values)
    rank = min(max(round(chance * len(values)), ENOUGH_PASSES), len(values) - 1)
    level = -np.partition(np.where(is_present, -values, np.inf), rank - 1, axis=0)[rank - 1]
    counts, present = blocks.totals(values >= level), blocks.totals(is_present)
    residuals = blocks.centred(counts - present * counts.sum(axis=0) / present.sum(axis=0))
    of_site, of_total = (np.square(own).sum() / counts.sum() for own in (residuals, residuals.sum(axis=1)))
    return of_site, max(of_total, of_site)


def _passes(observed: Observations, level: Array) -> Array:
    """A rounded value counts by the share of its interval that lies beyond the level."""
    if observed.resolution is None:
        return np.sum(observed.values > level, axis=0, dtype=float)
    return np.nansum(np.clip((observed.values - level) / observed.resolution + 0.5, 0, 1), axis=0)


def _periods(observed: Observations, year: float) -> Array:
    """They start at a year, unless the record is too short for that or the threshold too high."""
    share = np.median(observed.exceeds.sum(axis=0) / np.sum(~np.isnan(observed.values), axis=0))
    valid = FIRST_PERIODS[FIRST_PERIODS * year * share >= 2 - 1e-9]
    often = valid[(valid <= 1) & (len(observed.values) / (valid * year) >= ENOUGH_PASSES)]
    return MULTIPLES * (often[-1] if len(often) else valid[0] if len(valid) else 2 / (share * year))


def _discoveries(p_values: Array) -> Mask:
    """This is the procedure of Benjamini and Hochberg (1995)."""
    ordered = np.sort(p_values)
    is_low = ordered <= FALSE_DISCOVERIES * np.arange(1, len(ordered) + 1) / len(ordered)
    return p_values <= ordered[is_low].max(initial=-1)


@dataclass(frozen=True)
class RecordCheck:
    rungs: list[Rung]
    flagged: Mask
    """It tells which sites (sites,) disagree with their own record beyond chance."""
    is_seasonal: Mask
    """It tells which sites lack some of the months."""
    warnings: list[str]


def _warnings(fitted: Fitted, rungs: list[Rung], flagged: Mask) -> list[str]:
    sentences, ids = [], np.array(fitted.problem.dataset.sites.ids)
    if rung := next((own for own in rungs if own.is_off), None):
        is_high = (rung.ratio < 1) == (fitted.problem.config.data.sign > 0)
        sentences.append(
            f"The data pass the {rung.name} {rung.ratio:.2g} times as often as they should, so the levels are too "
            f"{'high' if is_high else 'low'}."
        )
    if flagged.any():
        rung = min(rungs, key=lambda own: own.p_values.min())
        worst = np.argmin(rung.p_values)
        order = np.argsort(np.min([own.p_values for own in rungs], axis=0), kind="mergesort")[: flagged.sum()]
        sentences.append(
            f"At {flagged.sum():,} of the {len(ids):,} sites the return levels disagree with the site's own record "
            f"beyond chance: {listing(ids[order])}. For the {rung.name}, {ids[worst]} has "
            f"{rung.observed[worst]:.0f} passes where {rung.expected[worst]:.3g} are expected."
        )
        if fitted.problem.censored.observed.coarseness() > COARSE:
            sentences.append("There a rounded value counts by the share of its interval that passes.")
    return [" ".join([*sentences, cure_of_misfit(fitted.problem.config)])] if sentences else []


def _trend_warnings(fitted: Fitted) -> list[str]:
    problem = fitted.problem
    passes = Passes(problem.censored.observed.values, problem.dataset.dates)
    if not (passes.has_years and (trend := passes.trend_in_time()).is_clear):
        return []
    if problem.config.margins.trend:
        return [f'A trend is left that the fit does not explain. {trend} Try adding "year" to margins.trend.']
    return [
        f"The data have a trend that this fit ignores, so its levels are those of the record's average climate, and "
        f"not today's. {trend} Set margins.trend, or start from hpcgsm init."
    ]


def _steady_levels(fitted: Fitted, chances: Array) -> Array:
    """Gives the levels (chances, sites) on the scale of the fit."""
    margins, draws = fitted.model.margins, (fitted.spread_draw(own, DRAWS) for own in range(DRAWS))
    above = np.outer(chances, np.ones(fitted.model.field.sites))
    found = [margins.upper_quantile(above, fitted.model.mixture, margins.with_estimates(own)) for own in draws]
    return np.mean(found, axis=0)


@np.errstate(all="ignore")
def calibration_in_time(fitted: Fitted) -> tuple[float, dict[str, pd.DataFrame]]:
    """Counts the passes of each day's own high quantile, by decade and by month. Also gives that quantile's chance."""
    observed, dates, year = fitted.problem.censored.observed, fitted.problem.dataset.dates, fitted.days_per_year()
    chance = 1 / (_periods(observed, year)[0] * year)
    (level,) = _steady_levels(fitted, np.array([chance]))
    counts = np.sum(observed.values > level, axis=1), chance * np.sum(~np.isnan(observed.values), axis=1)
    groups = {"decade": covariate(YEAR, {}, dates).astype(np.intp) // 10 * 10}
    groups |= {} if row_name(dates, None) == "year" else {"month": months_of(dates)}
    return chance, {name: rates(*counts, own, years_and_places(dates)[0], name) for name, own in groups.items()}


def warn_of_negatives(fitted: Fitted, has_any: bool) -> None:
    if has_any and fitted.problem.is_amount:
        warn(
            f"Some values are negative, which the data never are. With {fitted.problem.config.margins_kind} margins, "
            "those below the threshold do not follow the record. Start from hpcgsm init, whose margins do."
        )


def warn_of_record(fitted: Fitted) -> None:
    for text in check_record(fitted).warnings:
        warn(text)


@np.errstate(all="ignore")
def check_record(fitted: Fitted, days_per_year: float | None = None) -> RecordCheck:
    """It depends on no seed and on no choice of periods, so every command gives the same verdict."""
    observed, blocks = fitted.problem.censored.observed, fitted.problem.blocks
    try:
        year: float | None = fitted.days_per_year(days_per_year)
    except InputError:
        year = None
    periods = _periods(observed, year or NOMINAL_YEAR)
    chances, present = 1 / (periods * (year or NOMINAL_YEAR)), np.sum(~np.isnan(observed.values), axis=0)
    levels = _steady_levels(fitted, chances)
    rungs = []
    for period, chance, level in zip(periods, chances, levels, strict=True):
        is_fitted = chance * present < observed.exceeds.sum(axis=0)  # a site's level is not below its threshold
        passes, expected = is_fitted * _passes(observed, level), is_fitted * chance * present
        of_site, of_total = _dispersions(observed.values, blocks, chance)
        is_far = not 1 / WORST_RATIO < passes.sum() / expected.sum() < WORST_RATIO
        is_off = _p_value(passes.sum(), expected.sum(), of_total) * len(periods) < POOLED_CHANCE
        name = f"{period:g}-year levels" if year else f"levels of one row in {1 / chance:,.0f}"
        is_off |= is_far and expected.mean() >= PASSES_FOR_RATIO
        rungs.append(Rung(name, passes, expected, _p_value(passes, expected, of_site), bool(is_off)))
    flagged = _discoveries(len(rungs) * np.min([own.p_values for own in rungs], axis=0))
    dataset, warnings = fitted.problem.dataset, _warnings(fitted, rungs, flagged) + _trend_warnings(fitted)
    if (is_seasonal := lacks_months(dataset.values, dataset.dates)).any():
        warnings.append(
            f"Some months have hardly any values at {listing(np.array(dataset.sites.ids)[is_seasonal])}, so the "
            "levels there are not those of the whole season. Choose the months that all the sites have by "
            "data.months, or add these to data.exclude."
        )
    return RecordCheck(rungs, flagged, is_seasonal, warnings)
