"""The table of attribution: how much likelier and more intense an event has become, at sites and over regions."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.aggregates import MOST_SITES
from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.attribution import Effect, Event, at_sites, in_region, statistics
from hpcgsm.analysis.climate import Climate
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.seasons.effects import effects
from hpcgsm.analysis.seasons.maxima import YearlyMaxima
from hpcgsm.analysis.seasons.storms import FAILS, failing_in_region, failing_sites
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.analysis.seasons.windows import Measures, Window
from hpcgsm.analysis.site_levels import BELOW, SMALLEST_CHANCE
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.timeline import Timeline
from hpcgsm.parallel.pool import Pool
from hpcgsm.robust.intervals import percentile_ends

FEWEST_DRAWS = 40
REGION_SHARE = 0.5  # of the draws, that a region takes
ESTIMATE_DRAWS = 9  # of the sampled parameters, whose median is a site's estimate
RATIO, INTENSITY = "probability_ratio", "intensity_change"
NO_VALUE, BEYOND_BOTH = "no value on that day", "beyond the bound of both climates"
BEYOND, UNSEEN = "beyond the counterfactual's bound", "never in the counterfactual's simulation"
NEVER, EVERY_YEAR = "never in the factual simulation", "passed in nearly every year"

Worlds = tuple[PredictionSites, PredictionSites]


def _worlds(fitted: Fitted, climates: Sequence[Climate], sites: Indices | None = None) -> Worlds:
    everywhere = PredictionSites.of_fit(fitted, sites)
    return everywhere.in_climate(climates[0]), everywhere.in_climate(climates[1])


def _at_estimate(worlds: Worlds, event: Event, number: int) -> Effect:
    fitted = worlds[0].fitted
    return at_sites(*worlds, event, fitted.model.margins.with_estimates(fitted.spread_draw(number, ESTIMATE_DRAWS)))


def _at_draw(
    worlds: Worlds, event: Event, region: tuple[Array, Array] | None, count: int, seed: int, number: int
) -> Effect:
    """A region has its sites' areas, and the shares of them that are asked about."""
    rng = np.random.default_rng([seed, number, 2])
    values = worlds[0].draw_uncertain(number, count, rng)
    return at_sites(*worlds, event, values) if region is None else in_region(*worlds, event, *region, values, rng)


def _middle(draws: Array) -> Array:
    """Gives a median that is one of the draws, since the mean of two could be of infinite ones."""
    known = np.sum(~np.isnan(draws), axis=0)
    return np.take_along_axis(np.sort(draws, axis=0), np.maximum(known - 1, 0)[None] // 2, axis=0)[0]


def _table(
    fitted: Fitted, names: Sequence[str], estimate: Effect, draws: Effect, flags: Array, rows: float
) -> pd.DataFrame:
    """The draws' arrays are (draws, names). `rows` are those of a year."""
    assert fitted.replicates is not None
    ends = partial(percentile_ends, fitted.replicates)
    of_ratio = estimate.ratio, ends(draws.least_ratio)[0], ends(draws.most_ratio)[1]
    parts = []
    for quantity, units, (middle, lower, upper) in (
        (RATIO, "", of_ratio),
        (INTENSITY, fitted.problem.dataset.units, (estimate.intensity, *ends(draws.intensity))),
    ):
        columns = {"estimate": middle, "lower": np.fmin(lower, middle), "upper": np.fmax(upper, middle)}
        of_event = {"level": estimate.level, "period": 1 / (rows * estimate.chance)}
        parts.append(
            pd.DataFrame({"site": names, "quantity": quantity, **columns, "flag": flags, "units": units, **of_event})
        )
    return pd.concat(parts).sort_index(kind="mergesort")


def _stacked(effects: Any) -> Effect:
    return Effect(*np.swapaxes(list(effects), 0, 1))


def _of_sites(pool: Pool, worlds: Worlds, event: Event, rows: float, draws: int, seed: int) -> pd.DataFrame:
    factual = worlds[0]
    estimate = Effect(*map(_middle, _stacked(_at_estimate(worlds, event, own) for own in range(ESTIMATE_DRAWS))))
    found = _stacked(pool.map(partial(_at_draw, worlds, event, None, draws, seed), range(draws), "attribution"))
    is_below = ~(factual.always_exceeds(estimate.level) & worlds[1].always_exceeds(estimate.level))
    is_beyond = (estimate.chance < SMALLEST_CHANCE) & (estimate.ratio > 1)
    flags = np.select(
        [np.isnan(estimate.level), is_beyond, np.isinf(estimate.ratio), is_below],
        [NO_VALUE, BEYOND_BOTH, BEYOND, factual.worded(BELOW)],
        "",
    )
    table = _table(factual.fitted, factual.ids, estimate, found, flags, rows)
    return table.assign(**{name: np.repeat(own, 2) for name, own in factual.map_coordinates.items()})


def _simulated_table(
    fitted: Fitted, names: Sequence[str], estimate: Effect, found: Effect, rows: float
) -> pd.DataFrame:
    causes = [np.isnan(estimate.level), np.isnan(estimate.chance), estimate.chance == 0, np.isinf(estimate.ratio)]
    flags = np.select(causes, [NO_VALUE, EVERY_YEAR, NEVER, UNSEEN], "")
    return _table(fitted, names, estimate, found, flags, rows)


def _names(name: str, shares: Array) -> list[str]:
    return [name, *(f"{name}: {100 * own:g}% of its sites" for own in shares)]


def _of_region(
    pool: Pool, name: str, worlds: Worlds, event: Event, areas: Array, shares: Array, rows: float, draws: int, seed: int
) -> pd.DataFrame:
    work = partial(_at_draw, worlds, event, (areas, shares), draws, seed)
    found = _stacked(pool.map(work, range(draws), f"region {name}"))
    return _simulated_table(worlds[0].fitted, _names(name, shares), Effect(*map(_middle, found)), found, rows)


class Question(NamedTuple):
    fitted: Fitted
    climates: list[Climate]
    rows: float
    """These are the rows of a year."""
    period: float | None
    days: Array | None
    """If the event has no period, these are its values (days of the window, sites)."""
    regions: dict[str, Region]
    shares: Array
    draws: int
    seed: int


def _daily_tables(pool: Pool, question: Question) -> list[pd.DataFrame]:
    fitted, climates, rows, period, days, regions, shares, draws, seed = question
    event = Event(period and 1 / (period * rows), None if days is None else days[0])
    tables = [_of_sites(pool, _worlds(fitted, climates), event, rows, draws, seed)]
    count = max(round(REGION_SHARE * draws), FEWEST_DRAWS)
    for name, region in regions.items():
        sites, areas = region.thinned(fitted.problem.dataset.sites.coordinates, MOST_SITES)
        own = event if days is None else Event(None, statistics(days[:, sites], areas, shares, fitted.sign)[:, 0])
        tables.append(_of_region(pool, name, _worlds(fitted, climates, sites), own, areas, shares, rows, count, seed))
    return tables


def _tables_of_duration(pool: Pool, question: Question, window: Window, level: float | None) -> list[pd.DataFrame]:
    fitted, climates, rows, period, days, regions, shares, draws, seed = question
    sites, sign = PredictionSites.of_fit(fitted), fitted.sign
    count = len(sites.ids)
    measures = Measures(window, sign, [*regions.values()], shares, np.zeros((1, count)), np.ones(count))
    levels = (
        None if days is None else measures.by_day(days, Timeline(np.arange(len(days)), np.zeros(len(days), int)))[-1]
    )
    levels = levels if level is None or levels is None else np.full(len(levels), sign * level)
    seasons, of_seasons = Seasons(sites, climates, rows), max(round(REGION_SHARE * draws), 2 * FEWEST_DRAWS)
    worlds = YearlyMaxima.simulated(pool, seasons, measures, period or 1, of_seasons, seed)
    estimate, found = effects(worlds, period and -math.expm1(-1 / period), levels, sign)
    names = [*sites.ids, *(own for name in regions for own in _names(name, shares))]
    table = _simulated_table(fitted, names, estimate, found, 1.0).assign(statistic=window.label)
    table.loc[table.index >= count, "statistic"] = np.repeat(
        [window.label, *[f"any {window.row} of {window.length}"] * len(shares)] * len(regions), 2
    )
    of_sites = table.iloc[: 2 * count].assign(
        **{name: np.repeat(own, 2) for name, own in sites.map_coordinates.items()}
    )
    return [
        of_sites,
        *(table.iloc[2 * own.start : 2 * own.stop] for own in map(measures.columns_of, range(len(regions)))),
    ]


def attribution_table(pool: Pool, question: Question, window: Window, level: float | None) -> pd.DataFrame:
    """It flags whatever rests on a simulation that is unlike the record."""
    tables = _daily_tables(pool, question) if window.length == 1 else _tables_of_duration(pool, question, window, level)
    fitted = question.fitted
    failing = [np.zeros(len(tables[0]) // 2, bool) if window.length == 1 else failing_sites(pool, fitted, window)]
    for name, region in question.regions.items():
        failing.append(np.repeat(failing_in_region(pool, fitted, name, region, window), [1, len(question.shares)]))
    table = pd.concat(tables, ignore_index=True)
    table.loc[np.repeat(np.concatenate(failing), 2) & (table["flag"] == ""), "flag"] = FAILS
    return table
