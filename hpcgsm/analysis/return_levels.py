"""The tables of return levels: of the sites, of regions' means, and of how much of a region is extreme at once."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.climate import climate_of
from hpcgsm.analysis.design_life import life_chances, read_design_life
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_DRAWS, require_memory
from hpcgsm.analysis.maps import LOGARITHMIC, PLAIN, Mapper, map_file, mapper_for
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.region_levels import NEVER, Question, daily_tables
from hpcgsm.analysis.seasons.durations import duration_tables
from hpcgsm.analysis.seasons.extremal_index import extremal_index, yearly_columns
from hpcgsm.analysis.seasons.storms import AGAIN, FAILS, SPELLS, check_storms, failing_in_region, failing_sites
from hpcgsm.analysis.seasons.windows import Window
from hpcgsm.analysis.site_levels import (
    DISAGREES,
    SEASONAL,
    by_period,
    checked_site_levels,
    site_levels,
    usable_periods,
    whole_if_possible,
    with_climate,
    with_season,
)
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.base.formatting import html_table
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.store.destinations import TABLE_ENDINGS, OutputOrNot
from hpcgsm.store.maps import ENDINGS
from hpcgsm.store.names import RETURN_LEVELS
from hpcgsm.store.ownership import is_levels, is_shares
from hpcgsm.store.run import Run
from hpcgsm.store.tables import write_table

PERIODS = (1, 5, 10, 50, 100)
SHARES = (0.1, 0.5)
DRAWS = 200
COPIES = 8  # of the draws' levels that are in memory at once

Tables = tuple[pd.DataFrame, pd.DataFrame]
"""They are of a region's mean, and of its shares."""


class ReturnLevels(NamedTuple):
    """Each is a DataFrame. The last two are None without regions."""

    sites: pd.DataFrame
    regions: pd.DataFrame | None
    shares: pd.DataFrame | None

    def _repr_html_(self) -> str:
        flags = self.sites["flag"][self.sites["flag"] != ""].value_counts()
        notes = [f"{count:,} of the {len(self.sites):,} rows are flagged: {flag}." for flag, count in flags.items()]
        by_period = self.sites.groupby("period")["estimate"].agg(lowest="min", median="median", highest="max")
        units = self.sites["units"].iloc[0] or "the units of the data"
        parts = [
            html_table(
                f"Return levels at {self.sites['site'].nunique():,} sites, in {units}", by_period.reset_index(), notes
            )
        ]
        shown = ["region", "period", "level", "share", "estimate", "lower", "upper", "units", "flag"]
        beside = {"Regions": self.regions, "Shares of regions": self.shares}
        return "".join(
            parts + [html_table(title, own.filter(shown)) for title, own in beside.items() if own is not None]
        )


def _with_yearly_levels(pool: Pool, question: Question, table: pd.DataFrame) -> pd.DataFrame:
    """Only a fit with persistence has any that differ from the daily ones."""
    fitted, climate, periods, year, _, _, draws, seed = question
    if not fitted.persistence:
        return table
    index, sites = extremal_index(pool, fitted, None, climate, periods, year, seed), PredictionSites.of_fit(fitted)
    yearly = site_levels(pool, sites.in_climate(climate), np.maximum(periods * index, 1.001 / year), year, draws, seed)
    check_storms(pool, fitted).warn(fitted, AGAIN, SPELLS, subject="The seasons behind the extremal index")
    return table.assign(**yearly_columns(yearly, index))


def _of_sites(pool: Pool, question: Question, window: Window, daily: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Completes the sites' table of a duration from their daily one, and checks it."""
    fitted = question.fitted
    table["flag"] = daily["flag"].where(daily["flag"].isin([DISAGREES, SEASONAL]), "")
    table.loc[np.repeat(failing_sites(pool, fitted, window), len(question.periods)), "flag"] = FAILS
    places = {name: daily[name] for name in fitted.problem.dataset.sites.axes}
    return with_climate(with_season(table, fitted).assign(**places), question.climate)


def _checked(pool: Pool, question: Question, window: Window, name: str, region: Region, tables: Tables) -> Tables:
    fitted = question.fitted
    for table, fails in zip(tables, failing_in_region(pool, fitted, name, region, window), strict=True):
        table.loc[(table["flag"] != NEVER) & fails, "flag"] = FAILS
    return with_season(tables[0], fitted), with_season(tables[1], fitted)


def _levels_to_pass(daily: pd.DataFrame, periods: Array, levels: Sequence[float]) -> pd.DataFrame:
    own = by_period(daily, len(periods))
    if len(levels):
        return pd.DataFrame(np.outer(levels, np.ones(own.shape[1])), pd.Index(levels, name="level"))
    return pd.DataFrame(own, pd.Index(whole_if_possible(periods), name="period"))


def _paths(run: Run, output: OutputOrNot, regions: object, *inputs: object) -> list[Path]:
    """Gives the path of the sites' table, and with regions those of the two tables beside it."""
    destinations = destinations_of([run], regions, *inputs)
    if not (path := destinations.unless_false(output, run.directory / RETURN_LEVELS, ENDINGS)):
        return []
    beside = {} if regions is None else {"regions": is_levels, "shares": is_shares}
    ending = path.suffix if path.suffix.lower() in TABLE_ENDINGS else ".csv"
    return [
        path,
        *(destinations.implied(path.with_name(f"{path.stem}_{name}{ending}"), own) for name, own in beside.items()),
    ]


def _mapped(mapper: Mapper, fitted: Fitted, table: pd.DataFrame, periods: int) -> pd.DataFrame:
    """Amounts are interpolated by their logarithms. A longer period never gets a milder level."""
    is_positive = fitted.problem.is_amount and (table["estimate"] > 0).all()
    found, sign = mapper.carried(table, LOGARITHMIC if is_positive else PLAIN), fitted.sign
    found["estimate"] = sign * np.maximum.accumulate(sign * by_period(found, periods)).T.ravel()
    return found


def return_levels(
    run: RunSource,
    periods: Sequence[float] = PERIODS,
    *,
    duration: int = 1,
    statistic: str | None = None,
    sites: Any = None,
    grid: float | None = None,
    regions: str | os.PathLike[str] | None = None,
    levels: Sequence[float] = (),
    shares: Sequence[float] = SHARES,
    at: Mapping[str, float] | None = None,
    design_life: Any = None,
    days_per_year: float | None = None,
    draws: int = DRAWS,
    intervals: str = "robust",
    output: OutputOrNot = None,
    seed: int = 1,
    quiet: bool = False,
) -> ReturnLevels:
    """The levels that are passed once in each period of years, at the sites, at new places, and over regions.

    It gives three tables: `sites`, and with regions also `regions` and `shares`.

    Args:
        run: The run directory, or the `Run` that `fit` gave.
        periods: The return periods, in years.
        duration: The number of days in a row, over which values are added up or averaged.
        statistic: `"total"` or `"mean"`, over the duration. Amounts such as rain get the total by default.
        sites: New places, as a table with the fit's covariates (a file or a DataFrame), or as a .tif or .nc raster of
            them.
        grid: The spacing of a grid of new places, in km or in units of x and y. It can take its covariates from a
            raster.
        regions: A column of the sites' table, or a GeoJSON file of polygons.
        levels: The levels that shares of a region's sites are to pass. By default they are their own return levels.
        shares: The shares of a region's sites, from 0 to 1, whose chance of passing together is wanted.
        at: With a trend, the climate, such as `{"gmst": 1.2}`. By default it is that of the record's last year.
        design_life: A table of future years and their covariates. Each level gets its chance of being passed in them.
        days_per_year: The rows in a year. By default the dates give it.
        draws: The number of draws of the parameters. More lower the Monte Carlo error.
        intervals: `"robust"` allows for dependence between days and for a wrong model, and `"model"` does not.
        output: A .csv, .nc, .tif or .geojson file. By default it is `return_levels.csv` in the run. With False, nothing
            is written.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
    """

    def job(pool: Pool) -> ReturnLevels:
        from hpcgsm.analysis.regions import read_regions  # it imports matplotlib

        require_count("draws", draws, 2, MOST_DRAWS)
        require_count("seed", seed, 0)
        if not (len(shares) and all(0 < share <= 1 for share in shares) and np.isfinite(levels).all()):
            raise InputError("Each share must be above 0 and at most 1, and each level a number.")
        if len(levels) and regions is None:
            raise InputError("Levels are for regions. Name those too.")
        if design_life is not None and duration != 1:
            raise InputError("A design life is for the levels of single days. Leave out the duration.")
        opened = as_run(run)
        paths = _paths(opened, output, regions, design_life, sites)
        fitted = Fitted.open(opened, intervals, pool.spread)
        year, climate = fitted.days_per_year(days_per_year), climate_of(fitted.problem, at)
        life = None if design_life is None else read_design_life(fitted.problem, design_life)
        window, mapper = Window.asked(fitted, duration, statistic, year), mapper_for(fitted, sites, grid)
        file = map_file(paths[0] if paths else None, "period", fitted, mapper)
        members = read_regions(regions, fitted.problem.dataset.sites) if regions is not None else {}
        usable = usable_periods(periods, year)
        require_memory(
            COPIES * draws * len(usable) * fitted.problem.model.field.sites, "Ask for fewer draws or periods."
        )
        daily, warnings = checked_site_levels(pool, fitted, usable, year, draws, seed, climate)
        for text in warnings:
            warn(text)
        limits = _levels_to_pass(daily, usable, levels)
        question = Question(fitted, climate, usable, year, limits, np.array(shares), draws, seed)
        if duration > 1:
            of_sites, tables = duration_tables(pool, question, window, members)
            of_sites = _of_sites(pool, question, window, daily, of_sites)
        else:
            of_sites = _with_yearly_levels(pool, question, daily)
            of_sites = of_sites.assign(**life_chances(pool, question, life, of_sites) if life else {})
        of_sites = _mapped(mapper, fitted, of_sites, len(usable)) if mapper else of_sites
        if file:
            file.write(of_sites)
        if not members:
            return ReturnLevels(of_sites, None, None)
        if duration == 1:
            tables = [daily_tables(pool, question, *own) for own in members.items()]
        checked = [
            _checked(pool, question, window, *own, two) for own, two in zip(members.items(), tables, strict=True)
        ]
        of_means, of_shares = (
            with_climate(pd.concat(parts, ignore_index=True), climate) for parts in zip(*checked, strict=True)
        )
        for path, table in zip(paths[1:], (of_means, of_shares), strict=False):
            write_table(path, table)
        return ReturnLevels(of_sites, of_means, of_shares)

    return on_every_rank(job, quiet)
