"""Cuts simulated seasons into events, by the runs method (Smith 1989)."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.analysis.fitted import RunSource
from hpcgsm.analysis.limits import MOST_YEARS
from hpcgsm.analysis.record import warn_of_negatives
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.analysis.seasons.windows import Window
from hpcgsm.analysis.simulate import Simulation
from hpcgsm.analysis.site_levels import usable_periods
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, require_count, suggestion
from hpcgsm.base.formatting import count
from hpcgsm.config.load import ConfigSource
from hpcgsm.data.timeline import Timeline
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.store.event_sets import FORMATS, EventSet, spooled


@dataclass(frozen=True)
class Rule:
    period: float
    levels: Array
    """These are the sites' daily levels of that period."""
    share: float
    gap: int
    window: Window
    sign: int

    def __str__(self) -> str:
        row, sites = self.window.row, f"at least {100 * self.share:g}% of the sites pass their"
        return (
            f"An event is a run of {row}s on which {sites if self.share else 'any site passes its'} "
            f"{self.period:g}-year level. It ends once {count(self.gap, row)} in a row are not such. Its footprint is "
            f"each site's {'highest' if self.sign > 0 else 'lowest'} {self.window.label} that has a {row} of the event."
        )

    def runs(self, y: Array, timeline: Timeline) -> tuple[Indices, Indices]:
        """Gives each event's first and last row."""
        passing = np.mean(self.sign * y > self.sign * self.levels, axis=1)
        active = np.flatnonzero((passing > 0) & (passing >= self.share - 1e-9))
        starts = np.diff(timeline.steps[active], prepend=-self.gap - 1) > self.gap
        return active[starts], active[np.roll(starts, -1)]

    def footprints(self, y: Array, timeline: Timeline, firsts: Indices, lasts: Indices) -> Array:
        by_day = self.window.of(self.sign * y, timeline)
        ends = np.searchsorted(timeline.steps, timeline.steps[lasts] + self.window.length)
        found = [np.fmax.reduce(by_day[first:end]) for first, end in zip(firsts, ends, strict=True)]
        return self.sign * np.reshape(found, (len(firsts), y.shape[1]))


def _of_stretch(seasons: Seasons, rule: Rule, years: int, seed: int, first: int) -> tuple[Indices, Array]:
    """Gives the first and the last row (events, 2) of the whole simulation, and the footprints (events, sites)."""
    timeline, y = seasons.stretch(years, seed, first)
    firsts, lasts = rule.runs(y, timeline)
    footprints = rule.footprints(y, timeline, firsts, lasts)
    is_whole = ~np.isnan(footprints).any(axis=1)  # a few days between two breaks may hold no window
    return (np.column_stack([firsts, lasts]) + first * len(seasons.season))[is_whole], footprints[is_whole]


def _table(rows: Indices, seasons: Seasons, years: int) -> pd.DataFrame:
    season, (year, day) = seasons.season, np.divmod(rows, len(seasons.season))
    steps = season.period * year + season.steps[day]
    columns: dict[str, Any] = {"event_id": np.arange(len(rows)) + 1, "year": year[:, 0] + 1}
    columns |= {name: season.dates_of(rows[:, side]) for side, name in enumerate(("start", "end"))}
    return pd.DataFrame({**columns, "length": steps[:, 1] - steps[:, 0] + 1, "frequency": 1 / years})


def events(
    run: RunSource | ConfigSource,
    years: int,
    *,
    format: str = "netcdf",
    output: str | os.PathLike[str] | None = None,
    period: float = 1.0,
    share: float = 0.0,
    gap: int = 2,
    duration: int = 1,
    statistic: str | None = None,
    sites: Any = None,
    grid: float | None = None,
    at: Mapping[str, float] | None = None,
    days_per_year: float | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> pd.DataFrame:
    """Simulate years, cut them into events, and write their footprints. It gives the table of the events.

    With the same seed, `simulate` gives the same days.

    Args:
        run: A run, or a configuration that fixes every parameter.
        years: The number of years or seasons to simulate.
        format: `"netcdf"`, `"climada"` or `"oasis"`.
        output: A .nc file, a .hdf5 file for CLIMADA, or a folder for Oasis. By default it lies in the run.
        period: An event needs a site to pass its level of so many years.
        share: It needs at least this share of the sites to pass on one day.
        gap: So many quiet days in a row end an event.
        duration: The number of days in a row, over which values are added up or averaged.
        statistic: `"total"` or `"mean"`, over the duration. Amounts such as rain get the total by default.
        sites: New places, as a table with the fit's covariates (a file or a DataFrame), or as a .tif or .nc raster of
            them.
        grid: The spacing of a grid of new places, in km or in units of x and y. It can take its covariates from a
            raster.
        at: With a trend, the climate, such as `{"gmst": 1.2}`. By default it is that of the record's last year.
        days_per_year: The rows in a year. By default the dates give it.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
    """

    def job(pool: Pool) -> pd.DataFrame:
        require_count("years", years, most=MOST_YEARS)
        require_count("gap", gap)
        if format not in FORMATS:
            raise InputError(f"There is no format {format!r}. {suggestion(str(format), FORMATS)}")
        if not 0 <= share <= 1:
            raise InputError(f"The share must be from 0 to 1, not {share:g}.")
        simulation = Simulation.open(run, (), sites, grid, at, seed)
        fitted, writer = simulation.sites.fitted, FORMATS[format]
        path = writer.destination(simulation.destinations, output, fitted.directory, simulation.outline)
        year = fitted.days_per_year(days_per_year)
        window, chance = Window.asked(fitted, duration, statistic, year), 1 / (usable_periods([period], year) * year)
        (levels,) = simulation.sites.upper_quantile(chance[:, None], simulation.sites.at_estimates())
        rule, seasons = Rule(period, levels, share, gap, window, fitted.sign), simulation.seasons(pool, year)
        work = partial(_of_stretch, seasons, rule, years, seed)
        with spooled(path, pool.map(work, range(0, years, seasons.stretch_years), "events")) as (rows, footprints):
            if not len(rows):
                raise InputError(f"{count(years, 'year')} had no event. Ask for more, or a lower period or share.")
            warn_of_negatives(fitted, float(footprints.min()) < 0)
            table = _table(rows, seasons, years)
            outline = simulation.outline.drop_vars("threshold").assign_coords(level=("site", levels))
            writer.write(path, EventSet(table, footprints, outline, years, window.label, str(rule)))
        table.attrs.update(rule=str(rule), output=str(path))
        return table

    return on_every_rank(job, quiet)
