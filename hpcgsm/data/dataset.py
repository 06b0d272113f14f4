"""The values and their sites, read, chosen, matched and checked."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.config.schema import DataSection
from hpcgsm.data.cleaning.codes import blank_codes
from hpcgsm.data.cleaning.days import as_days, doubts_of_steps
from hpcgsm.data.cleaning.dry_days import read_dry_days, sweep_dust
from hpcgsm.data.dates import year_and_month
from hpcgsm.data.inputs import is_file, noting, read_values, sites_as_given
from hpcgsm.data.lattice import DEGREES, Lattice
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.coordinates import require_named_columns
from hpcgsm.data.readers.matching import match_sites
from hpcgsm.data.readers.records import Records
from hpcgsm.data.readers.selection import block_maxima, chosen_days, in_box
from hpcgsm.data.readers.totals import without_total_columns, without_total_rows
from hpcgsm.data.readers.units import are_alike, unit_of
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


def _doubts_of_units(sites: Sites) -> list[str]:
    column = headers.find(sites.table.columns, "unit")
    named = (
        []
        if column is None
        else [own for own in map(str, sites.table.iloc[:, column].unique()) if unit_of(own).is_known]
    )
    if all(are_alike(own, named[0]) for own in named):
        return []
    return [f"{sites.source} gives its sites the units {listing(named)}. The values are taken to be in one unit."]


def _require_enough(records: Records, settings: DataSection) -> None:
    days, sites = records.values.shape
    if days < 2 or sites < 2:
        keys = [f"data.{key}" for key in ("months", "years", "box", "exclude", "maxima") if getattr(settings, key)]
        after = f", after {listing(keys)}" * bool(keys)
        raise InputError(
            f"{records.source} has {days} days and {sites} sites{after}. A fit needs at least 2 days and 2 sites."
        )


def _load(settings: DataSection, notes: list[str]) -> Dataset:
    table, source = (None, "") if settings.sites is None else sites_as_given(settings.sites, settings, notes)
    if table is not None:
        require_named_columns(list(map(str, table.columns)), settings, source)
    records, files = read_values(settings, table, notes)
    records = _without_excluded(records if settings.daily else _on_chosen_days(records, settings), settings.exclude)
    if table is not None:
        records = without_total_columns(records, table, source, notes)
        table = without_total_rows(table, source, notes, records.ids) if is_file(settings.sites) else table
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
    notes += sites.doubts() + (_doubts_of_units(sites) if table is not None else [])
    values, units = np.ascontiguousarray(records.values), settings.units or records.units
    given = settings.time_covariates
    by_day = {} if given is None else joined(read_time_table(given, settings, notes), records.dates, months)
    empty = None if cells is None else sites.as_given(cells.drop(sites.ids), source)
    return Dataset(values, sites, records.dates, units, [], months, by_day, empty, files)


def load_dataset(settings: DataSection) -> Dataset:
    with noting() as notes:
        dataset = _load(settings, notes)
    notes += wild_value_warnings(dataset, refuse_absurd=settings.missing != [])
    return replace(dataset, warnings=list(dict.fromkeys(map(str, notes))))
