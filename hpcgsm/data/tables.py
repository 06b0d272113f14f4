"""Tables of values, wide or long, and tables of sites."""

import math
from array import array
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.config.schema import DataSection
from hpcgsm.data import headers
from hpcgsm.data.dates import parse_dates
from hpcgsm.data.grid import Grid, open_grid
from hpcgsm.data.numbers import NotANumber, Numbers, reading_numbers
from hpcgsm.data.records import Records, require_size
from hpcgsm.errors import InputError, listing, suggestion
from hpcgsm.text import tidy

DESCRIPTIVE = ("elev", "elevation", "alt", "altitude", "height", "state", "country", "region", "unit", "units")
REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "source")
FLAG_ENDINGS = ("attributes", "flag", "flags", "qc", "quality")


class DateColumns(NamedTuple):
    kind: str
    parts: list[int]
    idle: list[int]
    """Row names, remarks, and parts of the date that another column repeats."""

    def label(self, cells: list[str]) -> str:
        if len(self.parts) > 1:
            year, *rest = (tidy(cells[i]).removesuffix(".0") for i in self.parts)
            return "-".join([year.zfill(4), *rest])
        return tidy(cells[self.parts[0]]) if self.parts else ""


def _date_columns(header: list[str], settings: DataSection, ids: Collection[str], path: Path) -> DateColumns:
    names = ["a site" if name in ids else name for name in header]
    date, year, month, day = (headers.find(names, role) for role in ("date", "year", "month", "day"))
    if settings.date_column:
        if settings.date_column not in header:
            raise InputError(f"data.date_column: {path} has no such column. {suggestion(settings.date_column, header)}")
        date = header.index(settings.date_column)
    row = [0] if headers.find(names[:1], "row") == 0 or names[0] in ("X", "...1") else []
    used = [*row, *(i for i in (date, year, month, day) if i is not None)]
    if date is not None:
        kind, parts = "date", [date]
    elif year is not None:
        kind, parts = "year", [year] if month is None else [year, month] if day is None else [year, month, day]
    else:
        kind, parts = ("day", [day]) if day is not None else ("row", row)
    used += [i for i, name in enumerate(names) if headers.key(name) in REMARKS]
    return DateColumns(kind, parts, [i for i in used if i not in parts])


def _wide(grid: Grid, columns: DateColumns, numbers: Numbers, path: Path, dates: Callable[..., list[str]]) -> Records:
    dropped = sorted({*columns.parts, *columns.idle}, reverse=True)
    ids = [name for i, name in enumerate(grid.header) if i not in dropped]
    labels: list[str] = []
    values = array("d")
    for line, cells in grid.rows:
        label = columns.label(cells)
        for i in dropped:
            del cells[i]
        if columns.parts and not label and columns.kind != "row":
            raise InputError(f"{path}, line {line}: the date is missing.")
        try:
            values.extend(map(numbers.__getitem__, cells))
        except NotANumber as error:
            raise InputError(f"{path}, line {line}, column {ids[len(values) % len(ids)]}: {error}") from None
        labels.append(label)
        require_size(len(labels), len(ids), str(path))
    table = np.frombuffer(values).reshape(len(labels), len(ids))
    records = Records(str(path), table, ids, dates(labels, columns.kind) if columns.parts else [])
    return records.on_sites(
        np.array([bool(site) or not np.isnan(table[:, i]).all() for i, site in enumerate(ids)], bool)
    )


def _value_column(header: list[str], taken: Collection[int | None], variable: str | None, path: Path) -> int:
    keys = list(map(headers.key, header))
    if variable is not None:
        if headers.key(variable) not in keys:
            raise InputError(f"data.variable: {path} has no column {variable!r}. {suggestion(variable, header)}")
        return keys.index(headers.key(variable))
    if (named := headers.find(header, "value")) is not None:
        return named
    described = {*headers.KNOWN, *DESCRIPTIVE, ""}
    others = [
        i for i, key in enumerate(keys) if i not in taken and key not in described and not key.endswith(FLAG_ENDINGS)
    ]
    if len(others) != 1:
        choices = listing(header[i] for i in others) or "it has no other"
        raise InputError(f"{path} is a long table. Set data.variable to its column of values: {choices}.")
    return others[0]


class _SiteRows:
    """Keeps the columns that never change at a site, and the first coordinates of a site that has moved."""

    def __init__(self, header: list[str], columns: list[int]) -> None:
        self._header, self._columns = header, columns
        self._axes = {headers.find(header, role) for role in ("lon", "lat", "x", "y")}
        self.first: dict[str, list[str]] = {}
        self.moved: dict[str, None] = {}

    def note(self, site: str, cells: list[str]) -> None:
        first = self.first.setdefault(site, cells)
        if not self._columns:
            return
        for i in [i for i in self._columns if cells[i] != first[i] and cells[i].strip()]:
            if not first[i].strip():
                first[i] = cells[i]
            elif i in self._axes:
                self.moved[site] = None
            elif headers.key(self._header[i]) not in DESCRIPTIVE:
                self._columns.remove(i)

    def table(self) -> pd.DataFrame | None:
        cells = [[tidy(own[i]) for i in self._columns] for own in self.first.values()]
        table = pd.DataFrame(cells, list(self.first), [self._header[i] for i in self._columns], object)
        return table if self._axes - {None} else None


def _long(
    grid: Grid, columns: DateColumns, site: int, numbers: Numbers, path: Path, settings: DataSection, notes: list[str]
) -> Records:
    header, taken = grid.header, {site, *columns.parts, *columns.idle}
    if not columns.parts or columns.kind == "row":
        raise InputError(f"{path} is a long table with no column of dates. Name it in data.date_column.")
    element = headers.find(header, "element")
    value = _value_column(header, taken, settings.variable if element is None else None, path)
    described = _SiteRows(header, [i for i in range(len(header)) if i not in {*taken, value}])
    days: dict[str, int] = {}
    sites: dict[str, int] = {}
    elements, places, values = set(), array("q"), array("d")
    for line, cells in grid.rows:
        if element is not None:
            elements.add(name := tidy(cells[element]))
            if name.lower() != (settings.variable or name).lower():
                continue
        label, name = columns.label(cells), tidy(cells[site])
        if not (label and name):
            raise InputError(f"{path}, line {line}: the {'site' if label else 'date'} is missing.")
        try:
            values.append(numbers[cells[value]])
        except NotANumber as error:
            raise InputError(f"{path}, line {line}, column {header[value]}: {error}") from None
        places.extend((days.setdefault(label, len(days)), sites.setdefault(name, len(sites)), line))
        described.note(name, cells)
    if elements and (not values or (len(elements) > 1 and not settings.variable)):
        raise InputError(f"{path} holds the variables {listing(sorted(elements))}. Set data.variable to one of them.")
    require_size(len(days), len(sites), str(path))
    dates = parse_dates(list(days), columns.kind, settings.date_order, str(path), notes)
    distinct, row_of_day = np.unique(np.array(dates) if dates else np.array(list(days), int), return_inverse=True)
    day, column, lines = np.frombuffer(places, np.int64).reshape(-1, 3).T
    flat = row_of_day[day] * len(sites) + column
    if (again := pd.Series(flat).duplicated()).any():
        i = again.argmax()
        raise InputError(f"{path}, line {lines[i]}: {list(sites)[column[i]]} repeats the date {list(days)[day[i]]!r}.")
    table = np.full((len(distinct), len(sites)), np.nan)
    table.ravel()[flat] = values
    if described.moved:
        notes.append(f"{path}: the coordinates change at {listing(described.moved)}. The first are used.")
    if (places_of := described.table()) is not None:
        places_of = _with_plain_numbers(places_of, numbers)
    dates = distinct.tolist() if dates else []
    return Records(str(path), table, list(sites), dates, places_of, headers.units_in(header[value]))


def site_column(header: list[str], settings: DataSection) -> int | None:
    return header.index(settings.site_column) if settings.site_column in header else headers.find(header, "site")


def read_values(path: Path, settings: DataSection, ids: Collection[str], notes: list[str]) -> Records:
    """`ids` are those of the sites' table, which tell a site called Day from a column of days."""

    def read(numbers: Numbers) -> tuple[Records, str]:
        with open_grid(path, settings, settings.sheet, notes) as grid:
            columns = _date_columns(grid.header, settings, ids, path)
            names = ["" if name in ids else name for name in grid.header]
            if (site := site_column(names, settings)) is not None and not (
                ids and sum(map(bool, names)) < len(names) - 1
            ):
                return _long(grid, columns, site, numbers, path, settings, notes), grid.delimiter
            return _wide(grid, columns, numbers, path, dates), grid.delimiter

    def dates(labels: list[str], kind: str) -> list[str]:
        return parse_dates(labels, kind, settings.date_order, str(path), notes)

    records, numbers = reading_numbers(path, settings, read)
    if numbers.has_traces:
        notes.append(f"{path}: traces (T) are read as {settings.trace:g}. data.trace sets another amount.")
    return records


def _with_plain_numbers(table: pd.DataFrame, numbers: Numbers) -> pd.DataFrame:
    """Cells stay text, so that codes keep their zeros. A number is rewritten only if Python would misread it."""

    def plain(cell: str) -> str:
        try:
            number = numbers[cell] if any(map(str.isdigit, cell)) else math.nan
        except NotANumber:
            return cell
        return cell if cell.isdigit() or math.isnan(number) else repr(number)

    return table.map(plain).astype(object)


def read_places(path: Path, settings: DataSection, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    """Every cell as text. The index has the ids, or else counts the rows."""

    def read(numbers: Numbers) -> tuple[pd.DataFrame, str]:
        with open_grid(path, settings, sheet, notes) as grid:
            table = pd.DataFrame([list(map(tidy, cells)) for _, cells in grid.rows], columns=grid.header, dtype=object)
        if (site := site_column(grid.header, settings)) is None and headers.find(grid.header[:1], "row") == 0:
            site = 0
        if site is not None:
            table = table.set_axis(list(table.iloc[:, site])).iloc[:, np.arange(len(grid.header)) != site]
        return _with_plain_numbers(table, numbers), grid.delimiter

    return reading_numbers(path, settings, read)[0]
