"""Blocks of days that are long enough to be nearly independent of one another. Robust intervals rest on them.

A block is a whole year or season. A record of few years has too few of those, so each year is cut into parts, and a
part is compared only with the same part of the other years. The seasons' own differences then do not count as noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpcgsm.base.arrays import Array, Indices, Mask
from hpcgsm.data.dates import year_and_month

WANTED_FREEDOM = 9  # which ten whole years have
MOST_BLOCKS = 100
SHORTEST_PART = 14  # rows
UNDATED_ROWS, UNDATED_BLOCKS = 100, (12, 40)  # in a block, and the fewest and the most blocks


@dataclass(frozen=True)
class Blocks:
    of_day: Indices
    """It gives the block of each day, as (days,)."""
    strata: Indices
    """It gives the part of the year of each block, as (blocks,)."""
    description: str

    def __len__(self) -> int:
        return len(self.strata)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.of_day).astype(float)

    @cached_property
    def _shares(self) -> Array:
        """These are the blocks' shares (blocks,) of the days of their strata."""
        return self.sizes / np.bincount(self.strata, self.sizes)[self.strata]

    @property
    def freedom(self) -> float:
        """These are the degrees of freedom of a variance between the blocks. Unequal blocks count for fewer."""
        return max(float(np.sum(1 / np.bincount(self.strata, self._shares**2) - 1)), 1.0)

    def totals(self, by_day: Array | Mask) -> Array:
        """Adds up an array (days, columns) by block."""
        days = len(self.of_day)
        return sparse.csr_array((np.ones(days), (self.of_day, np.arange(days))), (len(self), days)) @ by_day

    def residuals(self, by_block: Array) -> Array:
        """Takes from each row of an array (blocks, columns) its share of its stratum's total."""
        return by_block - self._shares[:, None] * ((self.strata[:, None] == self.strata) @ by_block)

    def centred(self, by_block: Array) -> Array:
        """Gives the residuals, enlarged so that their outer products sum to the covariance of the blocks' total."""
        return self.residuals(by_block) / np.sqrt(np.maximum(1 - self._shares, 1e-12))[:, None]


def _first_month(months: Indices) -> int:
    """A year starts after the longest stretch of months that the record leaves out, or else in January."""
    present = np.unique(months[months > 0])
    gaps = (present - np.roll(present, 1) - 1) % 12
    return int(present[np.argmax(gaps)]) if len(present) else 0


def years_and_places(dates: Sequence[str]) -> tuple[Indices, Array]:
    """Gives each row's year, and how far into it the row lies, in months."""
    years, months = np.array([year_and_month(date) for date in dates]).T
    days = np.array([int([*date.partition(" ")[0].split("-"), "1", "1"][2]) for date in dates])
    first = _first_month(months)
    return years - (months < first), (months - first) % 12 + (days - 1) / 31


def _numbered(labels: Indices) -> Indices:
    return np.unique(labels, return_inverse=True)[1]


def _consecutive(rows: int) -> Blocks:
    count = int(min(rows, np.clip(rows // UNDATED_ROWS, *UNDATED_BLOCKS)))
    return Blocks(np.arange(rows) * count // rows, np.zeros(count, np.intp), f"{count} blocks of consecutive rows")


def cut_blocks(dates: Sequence[str], rows: int, rows_a_year: float | None = None) -> Blocks:
    """`rows_a_year` is for rows that have no dates."""
    if dates:
        years, places = years_and_places(dates)
    elif rows_a_year:
        years, places = np.divmod(np.arange(rows), rows_a_year)
    else:
        return _consecutive(rows)
    years = _numbered(years)
    count, length = int(years.max()) + 1, np.bincount(years).max()
    whole_years = rows / length
    if whole_years < 1.9:
        return _consecutive(rows)
    if count > MOST_BLOCKS:
        merged = years // math.ceil(count / MOST_BLOCKS)
        return Blocks(merged, np.zeros(merged.max() + 1, np.intp), f"{merged.max() + 1} blocks of whole years")
    parts = min(math.ceil(WANTED_FREEDOM / max(round(whole_years) - 1, 1)), length // SHORTEST_PART)
    if parts <= 1:
        return Blocks(years, np.zeros(count, np.intp), f"{count} whole years")
    part = _numbered(np.searchsorted(np.quantile(places, np.arange(1, parts) / parts), places, side="right"))
    labels, of_day = np.unique(years * parts + part, return_inverse=True)
    return Blocks(of_day, labels % parts, f"{count} years, each cut into {parts} parts")
