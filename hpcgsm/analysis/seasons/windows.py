"""What is measured over a window of consecutive days: at each site, and over regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, require_count
from hpcgsm.data.calendar import row_name
from hpcgsm.data.timeline import Season, Timeline

STATISTICS = ("total", "mean")


@dataclass(frozen=True)
class Window:
    """A window belongs to its last day. One that spans a break or a missing value is NaN."""

    length: int = 1
    statistic: str = "mean"
    row: str = "day"

    @classmethod
    def asked(cls, fitted: Fitted, duration: int, statistic: str | None, rows_a_year: float) -> Self:
        """Amounts are added up, and other values averaged, unless the user says which."""
        require_count("duration", duration)
        if statistic not in (None, *STATISTICS):
            raise InputError(f'The statistic of a duration is "total" or "mean", not {statistic!r}.')
        dates = fitted.problem.dataset.dates
        season, row = Season.of_record(dates, rows_a_year), row_name(dates, rows_a_year)
        if duration > 1 and row == "year":
            raise InputError("The data have one row a year, so they say nothing of durations.")
        if duration > len(season) or not season.repeated(1).ends_window(duration).any():
            raise InputError(f"The duration is {duration:,}, and no year of the data has that many {row}s in a row.")
        return cls(int(duration), statistic or STATISTICS[not fitted.problem.is_amount], row)

    @property
    def label(self) -> str:
        return f"{self.length}-{self.row} {self.statistic}"

    def _combined(self, y: Array, timeline: Timeline, combine: np.ufunc) -> Array:
        """It doubles the span at each pass, so a long window costs little more than a short one."""
        found, part, covered, span = None, y, 0, 1
        while covered < self.length:
            if self.length & span:
                found = part if found is None else combine(found, np.roll(part, covered, axis=0))
                covered += span
            if covered < self.length:
                part, span = combine(part, np.roll(part, span, axis=0)), 2 * span
        assert found is not None
        return np.where(timeline.ends_window(self.length), found.T, np.nan).T if self.length > 1 else found

    def of(self, y: Array, timeline: Timeline) -> Array:
        """Gives the total or the mean of values (days, ...)."""
        totals = self._combined(y, timeline, np.add)
        return totals / self.length if self.statistic == "mean" else totals

    def peaks(self, y: Array, timeline: Timeline) -> Array:
        return self._combined(y, timeline, np.maximum)


def reached_by(y: Array, shares: Array) -> Array:
    """Gives the highest level (days, shares) that each share of the sites reaches, from values (days, sites)."""
    ranks = np.maximum(np.ceil(shares * y.shape[1] - 1e-9).astype(np.intp), 1)
    return np.sort(y, axis=1)[:, -ranks]


def yearly_maxima(by_day: Array, timeline: Timeline) -> Array:
    return np.fmax.reduceat(by_day, timeline.firsts, axis=0)


@dataclass(frozen=True)
class Measures:
    """They are columns in which higher is more extreme, so for minima they are the negatives of the values.

    First come the sites. Then each region has its mean, and a column for each level and share. That is how far the
    share of its sites passes the level on some day of the window, in units of `scales`.
    """

    window: Window
    sign: int
    regions: Sequence[Region]
    shares: Array
    levels: Array
    """They are (levels, sites)."""
    scales: Array

    def columns_of(self, region: int) -> slice:
        width = 1 + len(self.levels) * len(self.shares)
        return slice(first := len(self.scales) + region * width, first + width)

    def by_day(self, y: Array, timeline: Timeline) -> Array:
        y = self.sign * y
        columns = [of_sites := self.window.of(y, timeline)]
        peaks = self.window.peaks(y, timeline) if self.regions else y
        for sites, weights in self.regions:
            columns.append(of_sites[:, sites] @ weights[:, None])
            own, levels, scales = peaks[:, sites], self.sign * self.levels[:, sites], self.scales[sites]
            columns += [reached_by((own - level) / scales, self.shares) for level in levels]
        return np.hstack(columns) if self.regions else of_sites
