"""The values and their sites, read, chosen, matched and checked."""

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, suggestion, warn
from hpcgsm.base.file_names import matching_paths, on_disk
from hpcgsm.base.text import open_bytes
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import year_and_month
from hpcgsm.data.lattice import DEGREES, Lattice
from hpcgsm.data.readers.in_memory import records_of, sites_table
from hpcgsm.data.readers.matching import match_sites
from hpcgsm.data.readers.netcdf import read_netcdf
from hpcgsm.data.readers.records import Records, join, refuse_repeats, require_size
from hpcgsm.data.readers.selection import block_maxima, chosen_days, in_box
from hpcgsm.data.readers.sentinels import blank_sentinels
from hpcgsm.data.readers.site_tables import read_rows
from hpcgsm.data.readers.tables import read_values
from hpcgsm.data.readers.totals import possible_sites, without_total_columns, without_total_rows
from hpcgsm.data.readers.workbooks import LostCells
from hpcgsm.data.sites import Sites
from hpcgsm.data.time_covariates import joined, read_time_table
from hpcgsm.data.wild_values import wild_value_warnings

MOST_SQUARED_SITES = 5000  # for what holds a matrix of sites by sites
DIGESTED_DAYS = 1000  # at once


def digest(array: Array, columns: Any = Ellipsis) -> str:
    hashed = hashlib.sha256(str(array.shape).encode())
    for first in range(0, len(array), DIGESTED_DAYS):
        part = array[first : first + DIGESTED_DAYS][:, columns]
        hashed.update(np.ascontiguousarray(np.where(np.isnan(part), np.nan, part + 0.0), dtype="<f8").tobytes())
    return hashed.hexdigest()


@dataclass(frozen=True)
class Dataset:
    values: Array
    """They are (days, sites), with NaN where a value is missing."""
    sites: Sites
    dates: list[str] = field(default_factory=list)
    """They are in order, as `dates.py` writes them. The list is empty if the data have none."""
    units: str = ""
    warnings: list[str] = field(default_factory=list)
    months_of_maxima: list[int] = field(default_factory=list)
    """Block maxima were taken from these months, which their own dates no longer show."""
    time_covariates: dict[str, Array] = field(default_factory=dict)
    """Each is (days,), with NaN where its table has a gap."""
    empty_cells: Array | None = None
    """These are the coordinates (cells, 2) of a grid's cells that were left out, such as those of the sea."""

    @cached_property
    def lattice(self) -> Lattice | None:
        """It is the grid of a NetCDF file, or that which a table's degrees form. A turned grid has its own axes."""
        sites = self.sites
        if self.empty_cells is None and not sites.projection:
            return None
        crs = DEGREES if sites.projection else None
        if found := Lattice.of_points(sites.as_given(sites.table, sites.source), crs, self.empty_cells):
            return found
        turned = sites.table.filter(["rlon", "rlat"]) if self.empty_cells is not None else pd.DataFrame()
        return Lattice.of_points(turned.to_numpy(float), None) if turned.shape[1] == 2 else None

    @property
    def digest(self) -> str:
        """This is a hash of the numbers, whatever the file's format and the order of its columns."""
        return digest(self.values, np.argsort(self.sites.ids))


@contextmanager
def _noting() -> Iterator[list[str]]:
    """Gives a list for warnings. An error takes along those that may be its cause, since the list is then lost."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        if causes := [note for note in dict.fromkeys(notes) if isinstance(note, LostCells)]:
            raise InputError("\n".join([str(error), *causes])) from None
        raise


def _is_file(sites: Any) -> bool:
    return isinstance(sites, str | os.PathLike)


def _sites_as_given(sites: Any, settings: DataSection, notes: list[str]) -> tuple[pd.DataFrame, str]:
    if not _is_file(sites):
        return sites_table(sites, settings), "data.sites"
    table = read_rows(on_disk(Path(sites)), settings, settings.sites_sheet, notes)
    if isinstance(table.index, pd.RangeIndex):
        raise InputError(
            f"{sites} needs a column called site or station, or the one that data.site_column names. "
            f"It has {listing(table.columns)}."
        )
    return table, str(sites)


def load_sites(sites: Any, settings: DataSection) -> tuple[pd.DataFrame, str]:
    """Reads sites that have no values, and says where they came from. It prints its own warnings."""
    if sites is None:
        raise InputError("data.sites is required: it gives the sites' coordinates.")
    with _noting() as notes:
        table, source = _sites_as_given(sites, settings, notes)
        table = without_total_rows(table, source, notes) if _is_file(sites) else table
        if table.empty:
            raise InputError(f"{source} lists no sites.")
    for note in dict.fromkeys(notes):
        warn(note)
    refuse_repeats(ids := list(map(str, table.index)), "site", source)
    return table.set_axis(ids), source


def _paths(values: str | list[str]) -> list[Path]:
    paths: list[Path] = []
    for pattern in [values] if isinstance(values, str) else values:
        paths += matching_paths(pattern) or [Path(pattern)]
    return paths


def _read_file(path: Path, settings: DataSection, ids: Collection[str], notes: list[str]) -> Records:
    with open_bytes(path) as file:
        start = file.read(4)
    if start in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"):
        return read_netcdf(path, start, settings)
    return read_values(path, settings, ids, notes)


def _read(settings: DataSection, ids: Collection[str], notes: list[str]) -> Records:
    """Reads the chosen days, in order."""
    values = settings.values
    if values is None or (isinstance(values, list) and not values):
        raise InputError("data.values is required: it names the file of values.")
    if isinstance(values, str) or (isinstance(values, list) and all(isinstance(own, str) for own in values)):
        parts = [_read_file(path, settings, ids, notes) for path in _paths(values)]
    else:
        parts = [records_of(values, settings, notes)]
    records = join([part for part in parts if len(part.values)] or parts[:1])
    require_size(len(records.values), records.values.shape[1], records.source)
    if not len(records.values):
        return records
    rows = np.flatnonzero(chosen_days(records.dates, len(records.values), settings, records.source))
    rows = rows[np.argsort(np.array(records.dates)[rows])] if records.dates else rows
    if np.array_equal(rows, np.arange(len(records.values))):
        return records
    return replace(records, values=records.values[rows], dates=[records.dates[row] for row in rows])


def _without_excluded(records: Records, excluded: list[str]) -> Records:
    for site in set(excluded) - set(records.ids):
        raise InputError(f"data.exclude: {records.source} has no site {site!r}. {suggestion(site, records.ids)}")
    return records.on_sites(~np.isin(records.ids, excluded)) if excluded else records


def _chosen_sites(records: Records, source: str, settings: DataSection) -> Records:
    if records.is_selected or not (settings.box or settings.stride > 1):
        return records
    sites = Sites(records.sites, source)
    east, north = sites.as_given(sites.table, source).T
    inside = in_box(east, north, sites.axes[0] == "lon", settings.box)
    return records.on_sites(inside & ((np.cumsum(inside) - 1) % settings.stride == 0))


def _without_idle_sites(records: Records, notes: list[str]) -> Records:
    """A grid has such cells as a matter of course: over the sea, or where it never snows."""
    lowest, highest = np.fmin.reduce(records.values), np.fmax.reduce(records.values)
    empty, constant = np.isnan(lowest), (lowest == highest) & records.is_grid
    if empty.any() and not records.is_grid:
        notes.append(f"There are no values at {listing(np.array(records.ids)[empty])}. Those sites are left out.")
    if constant.any():
        notes.append(
            f"The values never change at {listing(np.array(records.ids)[constant])}. Those cells are left out."
        )
    return records.on_sites(~(empty | constant))


def _require_enough(records: Records, settings: DataSection) -> None:
    days, sites = records.values.shape
    if days < 2 or sites < 2:
        keys = [f"data.{key}" for key in ("months", "years", "box", "exclude", "maxima") if getattr(settings, key)]
        after = f", after {listing(keys)}" * bool(keys)
        raise InputError(
            f"{records.source} has {days} days and {sites} sites{after}. A fit needs at least 2 days and 2 sites."
        )


def _load(settings: DataSection, notes: list[str]) -> Dataset:
    table, source = (None, "") if settings.sites is None else _sites_as_given(settings.sites, settings, notes)
    ids = set() if table is None else possible_sites(table)
    records = _without_excluded(_read(settings, ids, notes), settings.exclude)
    if table is not None:
        records = without_total_columns(records, table, source, notes)
        table = without_total_rows(table, source, notes, records.ids) if _is_file(settings.sites) else table
    _require_enough(records, settings)
    if table is None and records.sites is None:
        raise InputError(f"data.sites is required: {records.source} has no coordinates.")
    if table is not None:
        matched = match_sites(records, table, source, notes)
        records = replace(records, ids=list(matched.index), sites=matched)
    source = source or records.source
    records = _chosen_sites(records, source, settings)
    _require_enough(records, settings)
    blank_sentinels(records, settings.missing, notes)
    months = sorted({month for _, month in map(year_and_month, records.dates)}) if settings.maxima else []
    if settings.maxima:
        records = block_maxima(records, settings)
    cells = records.sites if records.is_grid and table is None else None
    records = _without_idle_sites(records, notes) if len(records.values) else records
    _require_enough(records, settings)
    if any(" " in date for date in records.dates[:1]):
        notes.append(f"{records.source} has several rows a day. Each is fitted as a day of its own.")
    sites = Sites(records.sites, source)
    notes += sites.doubts()
    values, units = np.ascontiguousarray(records.values), settings.units or records.units
    given = settings.time_covariates
    by_day = {} if given is None else joined(read_time_table(given, settings, notes), records.dates, months)
    empty = None if cells is None else sites.as_given(cells.drop(sites.ids), source)
    return Dataset(values, sites, records.dates, units, [], months, by_day, empty)


def load_dataset(settings: DataSection) -> Dataset:
    with _noting() as notes:
        dataset = _load(settings, notes)
    notes += wild_value_warnings(dataset, refuse_absurd=settings.missing != [])
    return replace(dataset, warnings=list(dict.fromkeys(map(str, notes))))
