"""The tables of return levels: of the sites, of regions' means, and of how much of a region is extreme at once."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.aggregates import DAYS, Aggregates, aggregates, representatives
from hpcgsm.analysis.climate import climate_of
from hpcgsm.analysis.design_life import life_chances, read_design_life
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.intervals import summarize_halves
from hpcgsm.analysis.limits import MOST_DRAWS, require_memory
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.site_levels import BELOW, by_period, checked_site_levels, usable_periods, with_climate, with_season
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.data.calendar import row_name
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
LEANING = 0.1  # of a region's sites below their thresholds, on the days that set a level
LEANS, NEVER = "leans on values below threshold", "never in the simulation"


class ReturnLevels(NamedTuple):
    """Each is a DataFrame. The last two are None without regions."""

    sites: pd.DataFrame
    regions: pd.DataFrame | None
    shares: pd.DataFrame | None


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
    size: int,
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
    of_mean = of_mean.assign(sites=size, **{worded("share_below_threshold"): leaning})
    of_mean.loc[leaning > LEANING, "flag"] = worded(LEANS)
    labels = pd.MultiIndex.from_product([[name], levels.index, shares], names=["region", levels.index.name, "share"])
    of_shares = summarize_halves(chances, labels.to_frame(index=False), f"probability a {row}", fitted.replicates)
    # With no event in n days, its chance under the simulation's own law is below 3 / n, at 95%.
    never = of_shares["estimate"] == 0
    of_shares.loc[never, ["upper", "flag"]] = 3 * LARGEST_WEIGHT / (2 * DAYS * len(found)), NEVER
    of_shares[["estimate", "lower", "upper"]] = of_shares[["estimate", "lower", "upper"]].clip(0, 1)
    is_short = (fitted.sign * (levels.to_numpy() - prediction_sites.threshold) < 0).any(axis=1)
    of_shares.loc[np.repeat(is_short, len(shares)), "flag"] = worded(BELOW)
    return with_season(of_mean, fitted), with_season(of_shares, fitted)


def _paths(run: Run, output: Output, regions: object, design_life: object) -> list[Path]:
    """Gives the path of the sites' table, and with regions those of the two tables beside it."""
    destinations = destinations_of([run], regions, design_life)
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
    at: Mapping[str, float] | None = None,
    design_life: Any = None,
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

    With a trend, `at` is the climate, such as `{"gmst": 1.2}`. By default it is that of the record's last year.
    `design_life` is a table of future years and their covariates, as a file or a DataFrame. Each site's levels then get
    the chance that they are passed at least once in those years.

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
        paths = _paths(opened, output, regions, design_life)
        fitted = Fitted.open(opened, intervals, pool.spread)
        year, climate = fitted.days_per_year(days_per_year), climate_of(fitted.problem, at)
        life = None if design_life is None else read_design_life(fitted.problem, design_life)
        members = read_regions(regions, fitted.problem.dataset.sites) if regions is not None else {}
        usable = usable_periods(periods, year)
        require_memory(
            COPIES * draws * len(usable) * fitted.problem.model.field.sites, "Ask for fewer draws or periods."
        )
        of_sites, warnings = checked_site_levels(pool, fitted, usable, year, draws, seed, climate)
        if life:
            designed = by_period(of_sites, len(usable))
            of_sites = of_sites.assign(
                **life_chances(pool, PredictionSites.of_fit(fitted), life, designed, year, draws)
            )
        write_table(paths[0], of_sites)
        for text in warnings:
            warn(text)
        if not members:
            return ReturnLevels(of_sites, None, None)
        own_periods = of_sites["period"].to_numpy()[: len(usable)]
        limits = pd.DataFrame(by_period(of_sites, len(usable)), pd.Index(own_periods, name="period"))
        if len(levels):
            limits = pd.DataFrame(np.outer(levels, np.ones(limits.shape[1])), pd.Index(levels, name="level"))
        tables: list[tuple[pd.DataFrame, pd.DataFrame]] = []
        row = row_name(fitted.problem.dataset.dates, year)
        for name, sites in members.items():
            chosen = sites[representatives(fitted.problem.model.field.coordinates[sites])]
            prediction_sites, own = PredictionSites.of_fit(fitted, chosen).in_climate(climate), limits[chosen]
            work = partial(
                _of_region, prediction_sites, 1 / (usable * year), own.to_numpy(), np.array(shares), draws, seed
            )
            found = list(pool.map(work, range(draws), f"region {len(tables) + 1}/{len(members)}"))
            tables.append(
                _region_tables(found, prediction_sites, name, len(sites), own_periods, own, np.array(shares), row)
            )
        of_means, of_shares = (
            with_climate(pd.concat(parts, ignore_index=True), climate) for parts in zip(*tables, strict=True)
        )
        write_table(paths[1], of_means)
        write_table(paths[2], of_shares)
        return ReturnLevels(of_sites, of_means, of_shares)

    return on_every_rank(job, quiet)
