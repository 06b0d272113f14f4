"""The command that attributes an event to a change of climate."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.attribution import Effect
from hpcgsm.analysis.attribution_table import FEWEST_DRAWS, Question, attribution_table
from hpcgsm.analysis.climate import OUTSIDE, Climate, climate_of, require_trend
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.limits import MOST_DRAWS, require_memory
from hpcgsm.analysis.maps import OF_RATIOS, PLAIN, Mapper, map_file, mapper_for
from hpcgsm.analysis.predict import rows_of
from hpcgsm.analysis.record import warn_of_record
from hpcgsm.analysis.seasons.windows import Window
from hpcgsm.analysis.site_levels import usable_periods
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, require_count, warn
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.store.destinations import TABLE_ENDINGS, OutputOrNot
from hpcgsm.store.maps import ENDINGS
from hpcgsm.store.names import ATTRIBUTION

SHARES, DRAWS = (0.5,), 400


def _days(fitted: Fitted, level: float | None, day: Any, window: Window) -> Array | None:
    """A window of the record ends on the day."""
    dataset = fitted.problem.dataset
    if day is None:
        return None if level is None else np.full((window.length, len(dataset.sites.ids)), float(level))
    found, labels = rows_of(fitted, [day])
    if len(found) > 1:
        raise InputError(f"The event must be one row of the data, and {day!r} runs from {labels[0]} to {labels[-1]}.")
    if not fitted.problem.timeline.ends_window(window.length)[found[0]]:
        raise InputError(f"The data do not have the {window.length} {window.row}s in a row that end on {labels[0]}.")
    return dataset.values[found[0] + 1 - window.length : found[0] + 1]


def _regions(fitted: Fitted, members: Mapping[str, Region], days: Array | None) -> Iterator[tuple[str, Region]]:
    """For days of the record, each has only the sites with values."""
    for name, region in members.items():
        is_known = np.ones(len(region.sites), bool) if days is None else np.isfinite(days[:, region.sites].sum(axis=0))
        if is_known.any():
            yield f"{name} (region)" if name in fitted.problem.dataset.sites.ids else name, region.among(is_known)
        else:
            warn(f"No site of {name} has a value on that day, so it is left out.")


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


def _mapped(mapper: Mapper, table: pd.DataFrame, sites: int) -> pd.DataFrame:
    """The sites' rows come first, and alternate between the two quantities."""
    ratios, changes = mapper.carried(table[: 2 * sites : 2], OF_RATIOS), mapper.carried(table[1 : 2 * sites : 2], PLAIN)
    return pd.concat([pd.concat([ratios, changes]).sort_index(kind="mergesort"), table[2 * sites :]], ignore_index=True)


def attribute(
    run: RunSource,
    factual: Mapping[str, float],
    counterfactual: Mapping[str, float],
    *,
    period: float | None = None,
    level: float | None = None,
    day: Any = None,
    duration: int = 1,
    statistic: str | None = None,
    sites: Any = None,
    grid: float | None = None,
    regions: str | os.PathLike[str] | None = None,
    shares: Sequence[float] = SHARES,
    days_per_year: float | None = None,
    draws: int = DRAWS,
    output: OutputOrNot = None,
    seed: int = 1,
    quiet: bool = False,
) -> pd.DataFrame:
    """How much likelier, and how much more intense, an event is in one climate than in another.

    The fit must have a trend. Give the event as one of `period`, `level` and `day`.

    Args:
        run: The run directory, or the `Run` that `fit` gave.
        factual: The climate in which the event happened, such as `{"gmst": 1.2}`.
        counterfactual: The climate to set it beside, such as `{"gmst": 0}`.
        period: The event is that the factual level of so many years is passed.
        level: The event is that this level is passed.
        day: The event is that this date's values are passed. A duration ends on that date.
        duration: The number of days in a row, over which values are added up or averaged.
        statistic: `"total"` or `"mean"`, over the duration. Amounts such as rain get the total by default.
        sites: New places, as a table with the fit's covariates (a file or a DataFrame), or as a .tif or .nc raster of
            them.
        grid: The spacing of a grid of new places, in km or in units of x and y. It can take its covariates from a
            raster.
        regions: A column of the sites' table, or a GeoJSON file of polygons.
        shares: A region gets rows for the level that each of these shares of its sites pass together.
        days_per_year: The rows in a year. By default the dates give it.
        draws: The number of draws of the parameters. More lower the Monte Carlo error.
        output: A .csv, .nc, .tif or .geojson file. By default it is `attribution.csv` in the run. With False, nothing
            is written.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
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
        path = destinations_of([opened], regions, sites).unless_false(output, opened.directory / ATTRIBUTION, ENDINGS)
        fitted, climates = _opened(opened, factual, counterfactual, pool)
        fitted_sites, rows = fitted.problem.dataset.sites, fitted.days_per_year(days_per_year)
        mapper = mapper_for(fitted, sites, grid)
        file = map_file(path, "quantity", fitted, mapper)
        if regions is not None and path and path.suffix.lower() not in TABLE_ENDINGS:
            raise InputError(f"{path} could not hold the regions' rows. Ask for them apart, in a .csv or .nc file.")
        window, members = (
            Window.asked(fitted, duration, statistic, rows),
            {} if regions is None else read_regions(regions, fitted_sites),
        )
        usable, days = None if period is None else usable_periods([period], rows)[0], _days(fitted, level, day, window)
        require_memory(3 * len(Effect._fields) * draws * len(fitted_sites.ids), "Ask for fewer draws.")
        known = dict(_regions(fitted, members, days))
        question = Question(fitted, climates, rows, usable, days, known, np.array(shares, float), draws, seed)
        table = attribution_table(pool, question, window, level).assign(
            factual=climates[0].label, counterfactual=climates[1].label
        )
        if any(own.beyond for own in climates):
            table.loc[table["flag"] == "", "flag"] = OUTSIDE
        table = _mapped(mapper, table, len(fitted_sites.ids)) if mapper else table
        if file:
            file.write(table)
        return table

    return on_every_rank(job, quiet)
