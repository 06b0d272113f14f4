"""What any one source of values gives, and how several are joined."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing

MOST_SITES = 1_000_000
MOST_VALUES = 2_000_000_000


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
    """Empty if there are none."""
    sites: pd.DataFrame | None = None
    """By id, if the source has coordinates."""
    units: str = ""
    calendar: str = ""
    is_grid: bool = False
    is_selected: bool = False
    """Whether the settings' box and stride have been applied."""

    def on_sites(self, kept: Mask) -> "Records":
        if kept.all():
            return self
        ids = [site for site, own in zip(self.ids, kept, strict=True) if own]
        return replace(
            self, values=self.values[:, kept], ids=ids, sites=None if self.sites is None else self.sites[kept]
        )


def _require_alike(first: Records, other: Records) -> None:
    for what in ("units", "calendar"):
        if len(both := {getattr(own, what) for own in (first, other)} - {""}) > 1:
            raise InputError(f"{first.source} and {other.source} differ in their {what}: {listing(sorted(both))}.")
    if first.is_grid and first.ids != other.ids and not set(first.dates) & set(other.dates):
        raise InputError(f"{first.source} and {other.source} are on different grids.")
    if not other.dates:
        raise InputError(f"{other.source} has no dates, so it cannot be joined to the other files.")


def join(parts: list[Records]) -> Records:
    """Files can divide the dates, the sites, or both."""
    for part in parts:
        refuse_repeats(part.ids, "site", part.source)
        refuse_repeats(part.dates, "date", part.source)
    if len(parts) == 1:
        return parts[0]
    source = f"{parts[0].source} and the files with it"
    dates = pd.Index(sorted({date for part in parts for date in part.dates}))
    ids = pd.Index(list(dict.fromkeys(site for part in parts for site in part.ids)))
    require_size(len(dates), len(ids), source)
    values = np.full((len(dates), len(ids)), np.nan)
    for part in parts:
        _require_alike(parts[0], part)
        place = np.ix_(dates.get_indexer(part.dates), ids.get_indexer(part.ids))
        if (twice := ~np.isnan(values[place] + part.values)).any():
            day, site = np.argwhere(twice)[0]
            raise InputError(
                f"{part.source} repeats the date {part.dates[day]!r} of another file, at {part.ids[site]}."
            )
        values[place] = np.fmax(values[place], part.values)
    tables = [part.sites for part in parts if part.sites is not None]
    sites = pd.concat(tables) if len(tables) == len(parts) else None
    sites = None if sites is None else sites[~sites.index.duplicated()].loc[ids]
    return replace(parts[0], source=source, values=values, ids=list(ids), dates=list(dates), sites=sites)
