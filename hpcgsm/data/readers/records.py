"""What every reader gives."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array, Indices, Mask
from hpcgsm.base.errors import InputError, listing

MOST_SITES = 1_000_000
MOST_VALUES = 2_000_000_000


class NoValues(InputError):
    """The file holds no dated values. In a zip or a folder, it is passed over."""


class OtherElements(NoValues):
    """The file holds other elements than the one that is wanted, as that of a station with no rain gauge does."""


def place_name(axes: tuple[str, ...], east: float, north: float) -> str:
    """This is the id of a place that has no other."""
    east = (east + 180) % 360 - 180 if axes[0] == "lon" else east
    return f"{axes[0]}{round(east, 4):.10g}_{axes[1]}{round(north, 4):.10g}"


def require_size(days: int, sites: int, source: str) -> None:
    if sites > MOST_SITES or days * sites > MOST_VALUES:
        raise InputError(
            f"{source} has {days:,} days or more at {sites:,} sites. The limits are {MOST_SITES:,} sites and "
            f"{MOST_VALUES:,} values. Choose fewer with data.box, data.stride, data.years or data.months."
        )


def refuse_repeats(labels: list[str], what: str, source: str) -> None:
    if (index := pd.Index(labels)).has_duplicates:
        raise InputError(f"{source} repeats the {what} {listing(map(repr, index[index.duplicated()].unique()))}.")


@dataclass(frozen=True)
class Records:
    source: str
    values: Array
    """(days, sites)"""
    ids: list[str]
    """Empty for a bare array."""
    dates: list[str]
    """Empty if there are none. A reader leaves in their times of day, and the rows can be in any order."""
    sites: pd.DataFrame | None = None
    """By id, if the source has coordinates."""
    units: str = ""
    calendar: str = ""
    is_grid: bool = False
    is_selected: bool = False
    """Whether the settings' box and stride have been applied."""
    layout: str = ""
    """It says in words what the file was taken to be."""
    variable: str = ""
    has_ids: bool = True
    """If not, the ids only count the file's own stations."""
    clocks: frozenset[str] = frozenset()
    """These are the times of day in the whole file, and not only on the chosen days."""
    is_in_utc: bool = False
    """Whether the file says so of its times."""
    is_stamped_at_end: bool = False
    """Whether each time is known to end the step that its value covers."""
    packing_step: float = 0.0
    packed_codes: frozenset[float] = frozenset()
    """This is what the usual codes for a missing value unpack to."""
    flagged: Counter[str] = field(default_factory=Counter)
    """It counts the values that were left out, by the reason."""

    def on_rows(self, rows: Indices) -> "Records":
        if np.array_equal(rows, np.arange(len(self.values))):
            return self
        return replace(self, values=self.values[rows], dates=[self.dates[row] for row in rows] if self.dates else [])

    def on_sites(self, kept: Mask) -> "Records":
        if kept.all():
            return self
        ids = [site for site, own in zip(self.ids, kept, strict=True) if own]
        return replace(
            self, values=self.values[:, kept], ids=ids, sites=None if self.sites is None else self.sites[kept]
        )
