"""Which rows follow one another, and the rows that make up one year or season."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcgsm.base.arrays import Indices, Mask
from hpcgsm.data.blocks import years_and_places
from hpcgsm.data.calendar import row_name
from hpcgsm.data.dates import written, year_and_month

FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # of the months, with no leap day
WHOLE_YEARS = (1, 12, 52, 360, 365)  # rows, with which undated years run on into one another
BREAK = 150  # steps, that stand for the unknown time between two undated seasons
AGREEMENT = 0.03  # between the rows of the fullest year and those that a year is said to have


def _days(dates: Sequence[str]) -> Indices:
    """Numbers the days in any calendar. A leap day counts only where the data have it."""
    years, months, days = np.array([[int(own) for own in date[:10].split("-")] for date in dates]).T
    if ((months == 2) & (days == 30)).any():
        return 360 * years + 30 * months + days
    leap_years = np.unique(years[(months == 2) & (days == 29)])
    return 365 * years + FIRST_DAYS[months - 1] + days + np.searchsorted(leap_years, years + (months > 2))


def steps_of(dates: Sequence[str]) -> Indices:
    """Numbers the rows so that two which follow one another differ by 1, and a gap by the rows that it lacks."""
    years, months = np.array([year_and_month(date) for date in dates]).T
    kind = row_name(dates, None)
    if kind in ("year", "month"):
        places = years if kind == "year" else 12 * years + months
        return places - places[0]
    seconds = [
        sum(60 ** (2 - place) * int(own or 0) for place, own in enumerate(date[11:].split(":"))) for date in dates
    ]
    gaps = np.diff(86400 * _days(dates) + seconds)
    lengths, counts = np.unique(gaps, return_counts=True)
    return np.append(0, np.cumsum(np.maximum(np.round(gaps / lengths[np.argmax(counts)]), 1))).astype(np.intp)


@dataclass(frozen=True)
class Timeline:
    """It places some rows in time. Each array is (rows,)."""

    steps: Indices
    years: Indices
    """They count from 0, and keep a season that spans New Year whole."""

    @classmethod
    def of_record(cls, dates: Sequence[str], rows: int, rows_a_year: float | None) -> Self:
        """Undated rows are consecutive, but for a break after each season that is shorter than a year."""
        if dates:
            return cls(steps_of(dates), np.unique(years_and_places(dates)[0], return_inverse=True)[1])
        years = (np.arange(rows) // (rows_a_year or rows)).astype(np.intp)
        return cls(np.arange(rows) + _undated_break(rows_a_year or 1) * years, years)

    def __len__(self) -> int:
        return len(self.steps)

    def on_rows(self, rows: Indices) -> "Timeline":
        return Timeline(self.steps[rows], np.unique(self.years[rows], return_inverse=True)[1])

    @property
    def firsts(self) -> Indices:
        """These are the first rows of the years."""
        return np.flatnonzero(np.diff(self.years, prepend=-1))

    def pairs(self, lag: int) -> tuple[Indices, Indices]:
        """Gives the earlier and the later rows of every pair that lies exactly so many steps apart."""
        later = np.minimum(np.searchsorted(self.steps, self.steps + lag), len(self) - 1)
        earlier = np.flatnonzero(self.steps[later] == self.steps + lag)
        return earlier, later[earlier]

    def ends_window(self, length: int) -> Mask:
        """Tells which rows are the last of so many consecutive ones."""
        found = np.zeros(len(self), bool)
        found[length - 1 :] = self.steps[length - 1 :] - self.steps[: max(len(self) - length + 1, 0)] == length - 1
        return found


def _undated_break(rows_a_year: float) -> int:
    return 0 if int(rows_a_year) in WHOLE_YEARS or rows_a_year > max(WHOLE_YEARS) else BREAK


@dataclass(frozen=True)
class Season:
    """These are the rows of one simulated year."""

    steps: Indices
    period: int
    """This many steps lead from the start of one year to that of the next."""
    dates: list[str]
    """They are those of the record's last full year, and are empty if it has none."""

    @classmethod
    def of_record(cls, dates: Sequence[str], rows_a_year: float) -> Self:
        """It has no leap day. Where the dates do not show a year of that many rows, the rows are undated."""
        has_360_days = any(date[5:10] == "02-30" for date in dates)
        usual = [date for date in dates if has_360_days or date[5:10] != "02-29"]
        if usual:
            years = years_and_places(usual)[0]
            labels, counts = np.unique(years, return_counts=True)
            own = [usual[row] for row in np.flatnonzero(years == labels[counts == counts.max()][-1])]
            if abs(len(own) - rows_a_year) <= AGREEMENT * rows_a_year:
                steps = steps_of([*own, f"{int(own[0][:4]) + 1:04d}{own[0][4:]}"])
                return cls(steps[:-1], max(int(steps[-1]), int(steps[-2]) + 1), own)
        rows = max(round(rows_a_year), 1)
        return cls(np.arange(rows), rows + _undated_break(rows_a_year), [])

    def __len__(self) -> int:
        return len(self.steps)

    def repeated(self, years: int) -> Timeline:
        of_row = np.repeat(np.arange(years), len(self))
        return Timeline(np.tile(self.steps, years) + self.period * of_row, of_row)

    def dates_of(self, rows: Indices) -> list[str]:
        """Takes rows of a simulation, which starts in the year 1. Undated rows fill each year from its start."""
        if self.dates:
            parts = np.array([[*map(int, own[:10].split("-")), 1, 1][:3] for own in self.dates]).T
            later, months, days = parts[0] - parts[0, 0], parts[1], parts[2]
        else:
            places = self.steps * 365 // (len(self) if self.period == len(self) else 365)
            later, months = 0 * places, np.searchsorted(FIRST_DAYS, places, "right")
            days = places - FIRST_DAYS[months - 1] + 1
        years, own = np.divmod(rows, len(self))
        return list(map(written, np.column_stack([1 + years + later[own], months[own], days[own]]).tolist()))

    @property
    def calendar(self) -> dict[str, Indices]:
        """It has each row's `month` and `day_of_month`, as far as the dates give them."""
        parts = np.array([[int(own) for own in date[:10].split("-")[1:]] for date in self.dates], np.intp)
        return dict(zip(("month", "day_of_month"), parts.T, strict=False))
