"""The values and their sites, read, chosen, matched and checked."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator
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
from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.cleaning.codes import blank_codes
from hpcgsm.data.cleaning.days import as_days, doubts_of_steps, without_idle_clocks
from hpcgsm.data.cleaning.dry_days import read_dry_days, sweep_dust
from hpcgsm.data.dates import year_and_month
from hpcgsm.data.lattice import DEGREES, Lattice
from hpcgsm.data.readers import flags, headers, sources
from hpcgsm.data.readers.coordinates import require_named_columns
from hpcgsm.data.readers.in_memory import records_of, sites_table
from hpcgsm.data.readers.joining import join
from hpcgsm.data.readers.matching import match_sites
from hpcgsm.data.readers.records import Records, refuse_repeats, require_size
from hpcgsm.data.readers.request import Listed, Request
from hpcgsm.data.readers.selection import block_maxima, chosen_days, in_box
from hpcgsm.data.readers.tables.workbooks import LostCells
from hpcgsm.data.readers.totals import is_total_word, possible_sites, without_total_columns, without_total_rows
from hpcgsm.data.sites import Sites, axis_names, coordinates_or_nan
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
    files: list[str] = field(default_factory=list)
    """Each line says what some files were taken to be. A stored run has none."""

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


def _file(path: Path) -> File:
    return File(path, str(path))


def _sites_as_given(sites: Any, settings: DataSection, notes: list[str]) -> tuple[pd.DataFrame, str]:
    if not _is_file(sites):
        return sites_table(sites, settings, notes), "data.sites"
    table = sources.read_sites(_file(on_disk(Path(sites))), settings, notes)
    if isinstance(table.index, pd.RangeIndex):
        raise InputError(
            f"{sites} needs a column called site or station, or the one that data.site_column names. "
            f"It has {listing(table.columns)}. If it has no header, add one."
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


def _listed(table: pd.DataFrame | None, settings: DataSection) -> Listed:
    if table is None or isinstance(table.index, pd.RangeIndex):
        return Listed()
    outside: list[str] = []
    if settings.box and np.isfinite(points := coordinates_or_nan(table)).any():
        is_inside = in_box(points[:, 0], points[:, 1], axis_names(table, "")[0] == "lon", settings.box)
        is_needed = is_inside | np.isnan(points).any(axis=1)
        outside = [site for site in table.index.difference(table.index[is_needed]) if not is_total_word(site)]
    return Listed(frozenset(possible_sites(table)), frozenset(outside))


def _read_parts(request: Request) -> list[Records]:
    values = request.settings.values
    if values is None or (isinstance(values, list) and not values):
        raise InputError("data.values is required: it names the file of values.")
    if isinstance(values, str) or (isinstance(values, list) and all(isinstance(own, str) for own in values)):
        return sources.read_files(list(map(_file, _paths(values))), request)
    return [records_of(values, request)]


def _longitude(parts: list[Records], table: pd.DataFrame | None) -> float:
    """Gives that of a site with values, or 0. It shows roughly when their midnight is."""
    for own in (table.loc[table.index.isin(parts[0].ids)] if table is not None else None, parts[0].sites):
        if own is not None and len(own) and headers.find(own.columns, "lon") is not None:
            return float((np.nan_to_num(coordinates_or_nan(own.iloc[[len(own) // 2]])[0, 0]) + 180) % 360 - 180)
    return 0.0


def _in_order(records: Records) -> Records:
    require_size(len(records.values), records.values.shape[1], records.source)
    return records.on_rows(np.argsort(np.array(records.dates))) if records.dates else records


def _on_chosen_days(records: Records, settings: DataSection) -> Records:
    if not len(records.values):
        return records
    return records.on_rows(np.flatnonzero(chosen_days(records.dates, len(records.values), settings, records.source)))


def _cleaned(records: Records, settings: DataSection, notes: list[str]) -> Records:
    sweep_dust(records)
    blank_codes(records, settings, notes)
    read_dry_days(records, settings, notes)
    return _on_chosen_days(as_days(records, settings, notes), settings)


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
    if table is not None:
        require_named_columns(list(map(str, table.columns)), settings, source)
    parts = _read_parts(Request(settings, _listed(table, settings), notes))
    files = sources.described(parts)
    notes += flags.of_flagged(sum((part.flagged for part in parts), Counter()))
    parts = without_idle_clocks(parts, settings, _longitude(parts, table), notes)
    records = _in_order(join(parts, settings, notes))
    del parts
    records = _without_excluded(records if settings.daily else _on_chosen_days(records, settings), settings.exclude)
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
    layout, records = records.layout, _cleaned(records, settings, notes)
    files += [records.layout] * (records.layout != layout)
    months = sorted({month for _, month in map(year_and_month, records.dates)}) if settings.maxima else []
    if settings.maxima:
        records = block_maxima(records, settings)
    cells = records.sites if records.is_grid and table is None else None
    records = _without_idle_sites(records, notes) if len(records.values) else records
    _require_enough(records, settings)
    notes += doubts_of_steps(records)
    sites = Sites(records.sites, source)
    notes += sites.doubts()
    values, units = np.ascontiguousarray(records.values), settings.units or records.units
    given = settings.time_covariates
    by_day = {} if given is None else joined(read_time_table(given, settings, notes), records.dates, months)
    empty = None if cells is None else sites.as_given(cells.drop(sites.ids), source)
    return Dataset(values, sites, records.dates, units, [], months, by_day, empty, files)


def load_dataset(settings: DataSection) -> Dataset:
    with _noting() as notes:
        dataset = _load(settings, notes)
    notes += wild_value_warnings(dataset, refuse_absurd=settings.missing != [])
    return replace(dataset, warnings=list(dict.fromkeys(map(str, notes))))
