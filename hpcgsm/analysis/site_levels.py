"""Return levels (Coles 2001) of the sites.

The level of a period of T years is the quantile that one row of the data exceeds with probability 1 / (T n), where n is
the number of rows a year. It is found at each draw of the parameters, as (sites, periods).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from hpcgsm.analysis.climate import OUTSIDE, Climate, climate_of
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.intervals import summarize_halves
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import DRAWS, check_record
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, warn
from hpcgsm.parallel.pool import Pool

SMALLEST_CHANCE = 1e-9
CHUNK_NUMBERS = 2_000_000
BELOW, DISAGREES, SEASONAL = "below threshold", "site disagrees with its record", "site lacks some months"


def _of_sites(prediction_sites: PredictionSites, chances: Array, count: int, seed: int, number: int) -> Array:
    """Gives the levels (1 or 2, sites, periods) from which the estimate is made, and then those of any replicate.

    Beside replicates, margins that were fitted first stay at their estimates, and so leave no Monte Carlo error.
    """
    rng, fitted = np.random.default_rng([seed, number]), prediction_sites.fitted
    draws = [prediction_sites.draw_uncertain(number, count, rng)]
    if fitted.replicates:
        at_estimates = fitted.model.margins.with_estimates(fitted.spread_draw(number, count))
        draws.insert(0, prediction_sites.draw_margins(at_estimates, rng, has_first_stage=True))
    return np.array([prediction_sites.upper_quantile(chances[:, None], own).T for own in draws])


def usable_periods(periods: Sequence[float], days_per_year: float) -> Array:
    given = np.unique(np.array(periods, dtype=float))
    if not (given.size and (given > 0).all() and (given * days_per_year * SMALLEST_CHANCE <= 1).all()):
        raise InputError(f"Periods must be above 0, and at most {1 / SMALLEST_CHANCE / days_per_year:.3g} years.")
    is_short = given * days_per_year <= 1.001
    if is_short.all():
        raise InputError(f"With {days_per_year:g} values a year, a period must be above {1 / days_per_year:.3g} years.")
    if is_short.any():
        warn(
            f"Every value passes the level of period {listing(f'{own:g}' for own in given[is_short])}, which "
            "is left out."
        )
    return given[~is_short]


def whole_if_possible(periods: Array) -> Array:
    return periods.astype(int) if (periods % 1 == 0).all() else periods


def site_labels(prediction_sites: PredictionSites, periods: Array) -> pd.DataFrame:
    levels = [prediction_sites.ids, whole_if_possible(periods)]
    return pd.MultiIndex.from_product(levels, names=["site", "period"]).to_frame(index=False)


def site_levels(
    pool: Pool, prediction_sites: PredictionSites, periods: Array, days_per_year: float, draws: int, seed: int
) -> pd.DataFrame:
    fitted, work = (
        prediction_sites.fitted,
        partial(_of_sites, prediction_sites, 1 / (periods * days_per_year), draws, seed),
    )
    found, units = np.array(list(pool.map(work, range(draws), "return levels"))), fitted.problem.dataset.units
    labels = site_labels(prediction_sites, periods)
    table = summarize_halves(found[:, :1], labels, units)
    if fitted.replicates:
        robust = summarize_halves(found[:, 1:], labels, units, fitted.replicates)
        table = robust.assign(estimate=table["estimate"], mc_error=table["mc_error"])
        # The stretch of an interval does not take it past a threshold that no replicate passes.
        mildest = np.minimum(fitted.sign * found[:, 1], fitted.sign * prediction_sites.threshold[:, None]).min(axis=0)
        mild_end = "lower" if fitted.sign > 0 else "upper"
        table[mild_end] = fitted.sign * np.maximum(fitted.sign * table[mild_end], mildest.ravel())
        table["lower"], table["upper"] = (
            table[["lower", "estimate"]].min(axis=1),
            table[["upper", "estimate"]].max(axis=1),
        )
    is_fitted = prediction_sites.always_exceeds(by_period(table, len(periods)))
    table.loc[~is_fitted.T.ravel(), "flag"] = prediction_sites.worded(BELOW)
    places = {name: np.repeat(own, len(periods)) for name, own in prediction_sites.map_coordinates.items()}
    return with_season(table, fitted).assign(**places)


def with_season(table: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    return table.assign(season=fitted.season, intervals=fitted.intervals)


def by_period(table: pd.DataFrame, periods: int) -> Array:
    """Gives the sites' estimates as (periods, sites)."""
    return table["estimate"].to_numpy().reshape(-1, periods).T


def _expected_passes(prediction_sites: PredictionSites, levels: Array) -> Array:
    """Gives how often the record should have passed levels (periods, sites), with each day in its own climate."""
    fitted = prediction_sites.fitted
    is_present = ~np.isnan(fitted.problem.dataset.values)
    draws = [fitted.model.margins.with_estimates(fitted.spread_draw(own, DRAWS)) for own in range(DRAWS)]
    total, parts = np.zeros(levels.shape), -(-is_present.size * len(levels) // CHUNK_NUMBERS)
    for part in range(count := max(parts, DRAWS)):  # each part of the days takes one draw
        rows = np.arange(part, len(is_present), count)
        chances = prediction_sites.on_days_of_record(rows).chances(levels, draws[part % DRAWS])
        total += (chances * is_present[rows]).sum(axis=1)
    return total.T


def with_climate(table: pd.DataFrame, climate: Climate) -> pd.DataFrame:
    if climate.beyond:
        table.loc[table["flag"] == "", "flag"] = OUTSIDE
    return table.assign(climate=climate.label) if climate.label else table


def checked_site_levels(
    pool: Pool,
    fitted: Fitted,
    periods: Array,
    days_per_year: float,
    draws: int,
    seed: int,
    climate: Climate | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """Gives the fitted sites' levels with the record's passes of each, and any warning that they disagree."""
    climate = climate or climate_of(fitted.problem, None)
    prediction_sites, values = PredictionSites.of_fit(fitted).in_climate(climate), fitted.problem.dataset.values
    table, check = (
        site_levels(pool, prediction_sites, periods, days_per_year, draws, seed),
        check_record(fitted, days_per_year),
    )
    observed = [prediction_sites.passes(values, own).sum(axis=0) for own in by_period(table, len(periods))]
    expected = np.outer(np.sum(~np.isnan(values), axis=0), 1 / (periods * days_per_year))
    if fitted.problem.change:
        expected = _expected_passes(prediction_sites, by_period(table, len(periods)))
    for sites, flag in ((check.is_seasonal, SEASONAL), (check.flagged, DISAGREES)):
        table.loc[np.repeat(sites, len(periods)) & (table["flag"] == ""), "flag"] = flag
    table = table.assign(observed=np.transpose(observed).ravel(), expected=expected.ravel())
    return with_climate(table, climate), [*check.warnings, *climate.warnings]
