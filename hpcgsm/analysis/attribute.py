"""The table of attribution: how much likelier and more intense an event has become, at sites and over regions."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.analysis.aggregates import representatives
from hpcgsm.analysis.attribution import Effect, Event, at_sites, in_region, statistics
from hpcgsm.analysis.climate import OUTSIDE, Climate, climate_of, require_trend
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_DRAWS, require_memory
from hpcgsm.analysis.predict import rows_of
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import warn_of_record
from hpcgsm.analysis.site_levels import BELOW, SMALLEST_CHANCE, usable_periods
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.robust.intervals import percentile_ends
from hpcgsm.store.names import ATTRIBUTION
from hpcgsm.store.tables import write_table

SHARES = (0.5,)
DRAWS, FEWEST_DRAWS = 400, 40
REGION_SHARE = 0.5  # of the draws, that a region takes
ESTIMATE_DRAWS = 9  # of the sampled parameters, whose median is a site's estimate
RATIO, INTENSITY = "probability_ratio", "intensity_change"
NO_VALUE, BEYOND_BOTH = "no value on that day", "beyond the bound of both climates"
BEYOND, UNSEEN = "beyond the counterfactual's bound", "never in the counterfactual's simulation"
NEVER = "never in the factual simulation"

Worlds = tuple[PredictionSites, PredictionSites]


def _at_estimate(worlds: Worlds, event: Event, number: int) -> Effect:
    fitted = worlds[0].fitted
    return at_sites(*worlds, event, fitted.model.margins.with_estimates(fitted.spread_draw(number, ESTIMATE_DRAWS)))


def _at_draw(worlds: Worlds, event: Event, shares: Array | None, count: int, seed: int, number: int) -> Effect:
    """With `shares` it is of a region."""
    rng = np.random.default_rng([seed, number, 2])
    values = worlds[0].draw_uncertain(number, count, rng)
    return at_sites(*worlds, event, values) if shares is None else in_region(*worlds, event, shares, values, rng)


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


def _of_region(
    pool: Pool, name: str, worlds: Worlds, event: Event, shares: Array, rows: float, draws: int, seed: int
) -> pd.DataFrame:
    found = _stacked(pool.map(partial(_at_draw, worlds, event, shares, draws, seed), range(draws), f"region {name}"))
    estimate = Effect(*map(_middle, found))
    flags = np.select([estimate.chance == 0, np.isinf(estimate.ratio)], [NEVER, UNSEEN], "")
    names = [name, *(f"{name}: {100 * own:g}% of its sites" for own in shares)]
    return _table(worlds[0].fitted, names, estimate, found, flags, rows)


def _event(fitted: Fitted, period: float | None, level: float | None, day: Any, rows: float) -> Event:
    if period is not None:
        return Event(1 / (usable_periods([period], rows)[0] * rows), None)
    dataset = fitted.problem.dataset
    if level is not None:
        return Event(None, np.full(len(dataset.sites.ids), float(level)))
    found, labels = rows_of(fitted, [day])
    if len(found) > 1:
        raise InputError(f"The event must be one row of the data, and {day!r} runs from {labels[0]} to {labels[-1]}.")
    return Event(None, dataset.values[found[0]])


def _regions(
    fitted: Fitted, members: Mapping[str, Indices], event: Event, shares: Array
) -> Iterator[tuple[str, Indices, Event]]:
    """Gives each one's name, its sites and its own event. For a day, it has only the sites with a value."""
    sites, levels = fitted.problem.dataset.sites, event.levels
    for name, inside in members.items():
        if not len(known := inside if levels is None else inside[~np.isnan(levels[inside])]):
            warn(f"No site of {name} has a value on that day, so it is left out.")
            continue
        chosen = known[representatives(sites.coordinates[known])]
        own = event if levels is None else Event(None, statistics(levels[None, chosen], shares, fitted.sign)[:, 0])
        yield f"{name} (region)" if name in sites.ids else name, chosen, own


def _worlds(fitted: Fitted, climates: Sequence[Climate], sites: Indices | None = None) -> Worlds:
    everywhere = PredictionSites.of_fit(fitted, sites)
    return everywhere.in_climate(climates[0]), everywhere.in_climate(climates[1])


def _opened(run: Any, factual: Any, counterfactual: Any, pool: Pool) -> tuple[Fitted, list[Climate]]:
    fitted = Fitted.open(run, "robust", pool.spread)
    require_trend(fitted.problem, "Attribution")
    if not fitted.replicates:
        raise InputError("Attribution needs robust intervals, which alone carry the uncertainty of the trend.")
    if not (factual and counterfactual):
        raise InputError("Give both climates, as in --factual gmst=1.2 --counterfactual gmst=0.")
    climates = [
        climate_of(fitted.problem, factual, "factual"),
        climate_of(fitted.problem, counterfactual, "counterfactual"),
    ]
    warn_of_record(fitted)
    for text in (text for own in climates for text in own.warnings):
        warn(text)
    return fitted, climates


def attribute(
    run: RunSource,
    factual: Mapping[str, float],
    counterfactual: Mapping[str, float],
    *,
    period: float | None = None,
    level: float | None = None,
    day: Any = None,
    regions: str | os.PathLike[str] | None = None,
    shares: Sequence[float] = SHARES,
    days_per_year: float | None = None,
    draws: int = DRAWS,
    output: str | os.PathLike[str] | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> pd.DataFrame:
    """How much likelier, and how much more intense, an event is in one climate than in another.

    The two climates are mappings such as `{"gmst": 1.2}`, and the fit must have a trend in those covariates. The event
    is one of three: the factual level of a `period` of years, a `level`, or the values of a `day` of the record.
    `regions` is as in `return_levels`. Each gets rows for its mean, and for the level that each of `shares` of its
    sites pass at once. The table has robust 95% intervals, and is also written to `attribution.csv`.
    """

    def job(pool: Pool) -> pd.DataFrame:
        from hpcgsm.analysis.regions import read_regions  # it imports matplotlib

        require_count("draws", draws, FEWEST_DRAWS, MOST_DRAWS)
        require_count("seed", seed, 0)
        if sum(own is not None for own in (period, level, day)) != 1:
            raise InputError("Give the event as one of a period, a level and a day.")
        if not (all(0 < share <= 1 for share in shares) and math.isfinite(level or 0)):
            raise InputError("Each share must be above 0 and at most 1, and the level a number.")
        opened = as_run(run)
        path = destinations_of([opened], regions).named_or(output, opened.directory / ATTRIBUTION)
        fitted, climates = _opened(opened, factual, counterfactual, pool)
        sites, rows, of_shares = (
            fitted.problem.dataset.sites,
            fitted.days_per_year(days_per_year),
            np.array(shares, float),
        )
        members, event = (
            {} if regions is None else read_regions(regions, sites),
            _event(fitted, period, level, day, rows),
        )
        require_memory(3 * len(Effect._fields) * draws * len(sites.ids), "Ask for fewer draws.")
        tables = [_of_sites(pool, _worlds(fitted, climates), event, rows, draws, seed)]
        count = max(round(REGION_SHARE * draws), FEWEST_DRAWS)
        for name, inside, own in _regions(fitted, members, event, of_shares):
            tables.append(_of_region(pool, name, _worlds(fitted, climates, inside), own, of_shares, rows, count, seed))
        table = pd.concat(tables, ignore_index=True).assign(factual=climates[0].label, counterfactual=climates[1].label)
        if any(own.beyond for own in climates):
            table.loc[table["flag"] == "", "flag"] = OUTSIDE
        write_table(path, table)
        return table

    return on_every_rank(job, quiet)
