"""Tables with one row for each site and day, which can describe the sites too."""

from array import array
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import is_date, parse_dates
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.columns import DESCRIPTIVE, DateColumns, value_column
from hpcgsm.data.readers.grid import Grid, Row
from hpcgsm.data.readers.matching import loosely
from hpcgsm.data.readers.numbers import MOST_REMEMBERED, NotANumber, Numbers
from hpcgsm.data.readers.records import Records, require_size
from hpcgsm.data.readers.site_tables import with_plain_numbers
from hpcgsm.data.readers.totals import is_total_word, left_out

NAMING = frozenset({*headers.SPELLINGS["site"], *headers.SPELLINGS["element"], *DESCRIPTIVE})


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


def _without_totals(
    grid: Grid, columns: DateColumns, site: int, ids: Collection[str], path: Path, notes: list[str]
) -> Iterator[Row]:
    """A row that is named like a total is data if it has a date, and its site has a place, in `ids` or in the row."""
    axes = [i for role in ("lon", "lat", "x", "y") if (i := headers.find(grid.header, role)) is not None]
    known = {loosely(str(own)) for own in ids}
    is_first_a_name = site == 0 or headers.key(grid.header[0]) in NAMING
    watched = list(dict.fromkeys([0, site, *columns.parts]))
    ordinary: set[str] = set()  # cells that have passed, since a long table repeats them
    totals: dict[str, list[int]] = {}
    for line, cells in grid.rows:
        for i in watched:
            if cells[i] in ordinary:
                continue
            if not is_total_word(cells[i]):
                if len(ordinary) < MOST_REMEMBERED:
                    ordinary.add(cells[i])
                continue
            name, is_name = tidy(cells[site]), i == site or (i == 0 and is_first_a_name)
            has_place = loosely(name) in known if ids else any(tidy(cells[axis]) for axis in axes)
            if not (is_name and name and has_place and is_date(columns.label(cells))):
                totals.setdefault(tidy(cells[i]), []).append(line)
                break
        else:
            yield line, cells
    for word, (first, *others) in totals.items():
        notes.append(left_out(path, first, word) + f" So are the rows like it, {len(others):,} more." * bool(others))


def read_long(
    grid: Grid,
    columns: DateColumns,
    site: int,
    numbers: Numbers,
    path: Path,
    settings: DataSection,
    ids: Collection[str],
    notes: list[str],
) -> Records:
    header, taken = grid.header, {site, *columns.parts, *columns.idle}
    if not columns.parts or columns.kind == "row":
        raise InputError(f"{path} is a long table with no column of dates. Name it in data.date_column.")
    element = headers.find(header, "element")
    value = value_column(header, taken, settings.variable if element is None else None, path)
    described = _SiteRows(header, [i for i in range(len(header)) if i not in {*taken, value}])
    days: dict[str, int] = {}
    sites: dict[str, int] = {}
    elements, places, values = set(), array("q"), array("d")
    for line, cells in _without_totals(grid, columns, site, ids, path, notes):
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
        places_of = with_plain_numbers(places_of, numbers)
    dates = distinct.tolist() if dates else []
    return Records(str(path), table, list(sites), dates, places_of, headers.units_in(header[value]))
