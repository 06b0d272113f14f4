"""Return levels (Coles 2001) of the sites and of regions.

The level of a period of T years is the quantile that one row of the data exceeds with probability 1 / (T n), where n is
the number of rows a year. It is found at each draw of the parameters, as (sites, periods).
"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.aggregates import DAYS, Aggregates, aggregates
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.intervals import summarize_halves
from hpcgsm.analysis.limits import MOST_DRAWS, require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import check_record
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, require_count, warn
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dataset import MOST_SQUARED_SITES
from hpcgsm.model.mixtures.importance import LARGEST_WEIGHT
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.store.destinations import Output
from hpcgsm.store.names import RETURN_LEVELS
from hpcgsm.store.ownership import is_levels, is_shares
from hpcgsm.store.run import Run
from hpcgsm.store.tables import write_table

PERIODS = (1, 5, 10, 50, 100)
SHARES = (0.1, 0.5)
DRAWS = 200
COPIES = 8  # of the draws' levels that are in memory at once
SMALLEST_CHANCE = 1e-9
LEANING = 0.1  # of a region's sites below their thresholds, on the days that set a level
DISAGREES, SEASONAL = "site disagrees with its record", "site lacks some months"
BELOW, LEANS, NEVER = "below threshold", "leans on values below threshold", "never in the simulation"


class ReturnLevels(NamedTuple):
    """Each is a DataFrame. The last two are None without regions."""

    sites: pd.DataFrame
    regions: pd.DataFrame | None
    shares: pd.DataFrame | None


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


def site_levels(
    pool: Pool, prediction_sites: PredictionSites, periods: Array, days_per_year: float, draws: int, seed: int
) -> pd.DataFrame:
    fitted, work = (
        prediction_sites.fitted,
        partial(_of_sites, prediction_sites, 1 / (periods * days_per_year), draws, seed),
    )
    found, units = np.array(list(pool.map(work, range(draws), "return levels"))), fitted.problem.dataset.units
    whole = periods.astype(int) if (periods % 1 == 0).all() else periods
    labels = pd.MultiIndex.from_product([prediction_sites.ids, whole], names=["site", "period"]).to_frame(index=False)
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
    is_fitted = prediction_sites.exceeds(_by_period(table, len(periods)))
    table.loc[~is_fitted.T.ravel(), "flag"] = prediction_sites.worded(BELOW)
    places = {name: np.repeat(own, len(periods)) for name, own in prediction_sites.map_coordinates.items()}
    return _with_season(table, fitted).assign(**places)


def _with_season(table: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    return table.assign(season=fitted.season, intervals=fitted.intervals)


def _by_period(table: pd.DataFrame, periods: int) -> Array:
    """Gives the sites' estimates as (periods, sites)."""
    return table["estimate"].to_numpy().reshape(-1, periods).T


def checked_site_levels(
    pool: Pool, fitted: Fitted, periods: Array, days_per_year: float, draws: int, seed: int
) -> tuple[pd.DataFrame, list[str]]:
    """Gives the fitted sites' levels with the record's passes of each, and any warning that they disagree."""
    prediction_sites, values = PredictionSites.of_fit(fitted), fitted.problem.dataset.values
    table, check = (
        site_levels(pool, prediction_sites, periods, days_per_year, draws, seed),
        check_record(fitted, days_per_year),
    )
    observed = [prediction_sites.passes(values, own).sum(axis=0) for own in _by_period(table, len(periods))]
    expected = np.outer(np.sum(~np.isnan(values), axis=0), 1 / (periods * days_per_year))
    for sites, flag in ((check.is_seasonal, SEASONAL), (check.flagged, DISAGREES)):
        table.loc[np.repeat(sites, len(periods)) & (table["flag"] == ""), "flag"] = flag
    return table.assign(observed=np.transpose(observed).ravel(), expected=expected.ravel()), check.warnings


def _of_region(
    prediction_sites: PredictionSites, chances: Array, levels: Array, shares: Array, count: int, seed: int, number: int
) -> Aggregates:
    rng = np.random.default_rng([seed, number, 1])
    return aggregates(
        prediction_sites, prediction_sites.draw_uncertain(number, count, rng), chances, levels, shares, rng
    )


def _region_tables(
    found: list[Aggregates],
    prediction_sites: PredictionSites,
    name: str,
    periods: Array,
    levels: pd.DataFrame,
    shares: Array,
    row: str,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`levels` has the sites as columns, and the level or the period as its index. `row` is such as "day"."""
    means, below, chances = map(np.array, zip(*found, strict=True))
    fitted, worded = prediction_sites.fitted, prediction_sites.worded
    labels, leaning = pd.DataFrame({"region": name, "period": periods}), below.mean(axis=(0, 1))
    of_mean = summarize_halves(means, labels, fitted.problem.dataset.units, fitted.replicates)
    of_mean = of_mean.assign(sites=len(prediction_sites.ids), **{worded("share_below_threshold"): leaning})
    of_mean.loc[leaning > LEANING, "flag"] = worded(LEANS)
    labels = pd.MultiIndex.from_product([[name], levels.index, shares], names=["region", levels.index.name, "share"])
    of_shares = summarize_halves(chances, labels.to_frame(index=False), f"probability a {row}", fitted.replicates)
    # With no event in n days, its chance under the simulation's own law is below 3 / n, at 95%.
    never = of_shares["estimate"] == 0
    of_shares.loc[never, ["upper", "flag"]] = 3 * LARGEST_WEIGHT / (2 * DAYS * len(found)), NEVER
    of_shares[["estimate", "lower", "upper"]] = of_shares[["estimate", "lower", "upper"]].clip(0, 1)
    is_short = (fitted.sign * (levels.to_numpy() - prediction_sites.threshold) < 0).any(axis=1)
    of_shares.loc[np.repeat(is_short, len(shares)), "flag"] = worded(BELOW)
    return _with_season(of_mean, fitted), _with_season(of_shares, fitted)


def _paths(run: Run, output: Output, regions: object) -> list[Path]:
    """Gives the path of the sites' table, and with regions those of the two tables beside it."""
    destinations = destinations_of([run], regions)
    path = destinations.named_or(output, run.directory / RETURN_LEVELS)
    beside = {} if regions is None else {"regions": is_levels, "shares": is_shares}
    return [path, *(destinations.implied(path.with_stem(f"{path.stem}_{name}"), own) for name, own in beside.items())]


def return_levels(
    run: RunSource,
    periods: Sequence[float] = PERIODS,
    *,
    regions: str | os.PathLike[str] | None = None,
    levels: Sequence[float] = (),
    shares: Sequence[float] = SHARES,
    days_per_year: float | None = None,
    draws: int = DRAWS,
    intervals: str = "robust",
    output: str | os.PathLike[str] | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> ReturnLevels:
    """The levels that are passed once in each period of years. They are also written to `return_levels.csv`.

    `regions` is a column of the sites' table, or a GeoJSON file. Each region gets the return levels of its mean, and
    the chance that each of `shares` of its sites pass each of `levels`, or else their own return levels. That chance
    is for one row of the data, such as a day.

    The `"robust"` `intervals` allow for dependence between days and for a wrong model, and the `"model"` ones do not.
    """

    def job(pool: Pool) -> ReturnLevels:
        from hpcgsm.analysis.regions import read_regions  # it imports matplotlib

        require_count("draws", draws, 2, MOST_DRAWS)
        require_count("seed", seed, 0)
        if not (len(shares) and all(0 < share <= 1 for share in shares) and np.isfinite(levels).all()):
            raise InputError("Each share must be above 0 and at most 1, and each level a number.")
        if len(levels) and regions is None:
            raise InputError("Levels are for regions. Name those too.")
        opened = as_run(run)
        paths = _paths(opened, output, regions)
        fitted = Fitted.open(opened, intervals)
        year = fitted.days_per_year(days_per_year)
        members = read_regions(regions, fitted.problem.dataset.sites) if regions is not None else {}
        if max(map(len, members.values()), default=0) > MOST_SQUARED_SITES:
            raise InputError(f"A region can have at most {MOST_SQUARED_SITES:,} sites.")
        usable = usable_periods(periods, year)
        require_memory(
            COPIES * draws * len(usable) * fitted.problem.model.field.sites, "Ask for fewer draws or periods."
        )
        of_sites, warnings = checked_site_levels(pool, fitted, usable, year, draws, seed)
        write_table(paths[0], of_sites)
        for text in warnings:
            warn(text)
        if not members:
            return ReturnLevels(of_sites, None, None)
        own_periods = of_sites["period"].to_numpy()[: len(usable)]
        limits = pd.DataFrame(_by_period(of_sites, len(usable)), pd.Index(own_periods, name="period"))
        if len(levels):
            limits = pd.DataFrame(np.outer(levels, np.ones(limits.shape[1])), pd.Index(levels, name="level"))
        tables: list[tuple[pd.DataFrame, pd.DataFrame]] = []
        row = row_name(fitted.problem.dataset.dates, year)
        for name, sites in members.items():
            prediction_sites, own = PredictionSites.of_fit(fitted, sites), limits[sites]
            work = partial(
                _of_region, prediction_sites, 1 / (usable * year), own.to_numpy(), np.array(shares), draws, seed
            )
            found = list(pool.map(work, range(draws), f"region {len(tables) + 1}/{len(members)}"))
            tables.append(_region_tables(found, prediction_sites, name, own_periods, own, np.array(shares), row))
        of_means, of_shares = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
        write_table(paths[1], of_means)
        write_table(paths[2], of_shares)
        return ReturnLevels(of_sites, of_means, of_shares)

    return on_every_rank(job, quiet)
