"""Tables with one row for each site and day, which can describe the sites too. A station's own file is one."""

import math
from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import File, tidy
from hpcgsm.data.dates import clocks_in, is_in_utc, parse_stamps
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.archives.base import Archive
from hpcgsm.data.readers.coordinates import Axis, axes_of, with_plain_coordinates
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.gathering import gathered
from hpcgsm.data.readers.numbers import NotANumber, Numbers
from hpcgsm.data.readers.records import NoValues, OtherElements, Records, place_name
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.selection import in_box, may_be_chosen
from hpcgsm.data.readers.tables.columns import DateColumns, flag_columns, unit_column, value_column, variable_columns
from hpcgsm.data.readers.tables.grid import Grid
from hpcgsm.data.readers.tables.long_rows import Flag, SiteRows, without_totals
from hpcgsm.data.readers.tables.sites import with_plain_numbers
from hpcgsm.data.readers.units import are_alike, unit_of

ENOUGH_ROWS = 1000  # to see that every row has another id


class RowIds(InputError):
    """The column that was taken for the sites has another id in every row."""

    def __init__(self, file: File, column: str) -> None:
        super().__init__(f"{file}: {column} differs in every row. Name the column of the sites in data.site_column.")
        self.column = column


def _own_axes(header: list[str], are_needed: bool, file: File, request: Request) -> list[Axis]:
    """Where the sites have a table of their own, columns such as wind_x and wind_y are no coordinates."""
    try:
        axes = list(axes_of(header, request.settings, file) or ())
    except InputError:
        if are_needed:
            raise
        return []
    return [
        own
        for own in axes
        if are_needed or own.role in ("lon", "lat") or headers.has_role(header[own.column], own.role)
    ]


class LongTable:
    """`site` is the column of ids, or the id of the file's one station. With None, places stand for ids.

    Days and sites that are not chosen are numbered, and their values are not read.
    """

    def __init__(
        self, grid: Grid, dates: DateColumns, site: int | str | None, archive: Archive, file: File, request: Request
    ) -> None:
        if not dates.parts or dates.kind == "row":
            raise NoValues(f"{file} is a long table with no column of dates. Name it in data.date_column.")
        self._grid, self._dates, self._site, self._archive = grid, dates, site, archive
        self._file, self._request, self._settings = file, request, request.settings
        header, variable = grid.header, request.settings.variable
        self._column = site if isinstance(site, int) else None
        self._axes = _own_axes(header, site is None or self._settings.sites is None, file, request)
        self._places = [i for axis in self._axes for i in axis.columns]
        self._element = headers.find(header, "element")
        is_a_column = variable in header and all(cells[self._element or 0] != variable for cells in grid.sample)
        self._wanted = None if self._element is None or is_a_column else variable
        taken = {self._column, *dates.parts, *dates.idle, *dates.clock}
        idle = {self._element, *self._places, *(i for i, name in enumerate(header) if name in archive.idle)}
        choices = variable_columns(header, grid.sample, taken | idle)
        self._value = value_column(header, choices, None if self._wanted else variable, file)
        self._unit = unit_column(header, self._value)
        others = [i for i in choices if i != self._value]
        self._flags = [
            (i, Flag(header[i], archive, self._settings))
            for i in flag_columns(header, grid.sample, self._value, others)
        ]
        self._described = SiteRows(
            header, [i for i in range(len(header)) if i not in {*taken, self._value}], self._places
        )
        self._labels: dict[str, int] = {}
        self._ids: dict[str, int] = {}
        self._units: dict[str, int] = {}
        self._elements: set[str] = set()
        self._flagged: Counter[str] = Counter()

    def _new_day(self, cells: list[str], line: int) -> int:
        """Gives its number, or the complement of that if it is not chosen. So does `_new_site`."""
        if not (label := self._dates.label(cells)):
            raise InputError(f"{self._file}, line {line}: the date is missing.")
        number = self._labels.setdefault(label, len(self._labels))
        return number if may_be_chosen(label, self._settings) else ~number

    def _new_site(self, cells: list[str], line: int) -> int:
        point, box, listed = [axis.read(cells) for axis in self._axes], self._settings.box, self._request.listed
        has_point = bool(point) and not math.isnan(sum(point))
        if self._site is None:
            name = place_name(tuple(axis.role for axis in self._axes), *point) if has_point else ""
        else:
            name = self._site if isinstance(self._site, str) else tidy(cells[self._site])
        if not name:
            raise InputError(f"{self._file}, line {line}: the {'place' if self._site is None else 'site'} is missing.")
        is_outside = listed.is_outside(name)
        if box and has_point and self._settings.sites is None and not any(axis.is_backward for axis in self._axes):
            is_outside = not in_box(np.array(point[0]), np.array(point[1]), self._axes[0].role == "lon", box)
        if is_outside and name not in self._settings.exclude and name not in self._ids:
            return -1
        self._described.note(name, cells)
        return self._ids.setdefault(name, len(self._ids))

    def _is_wanted(self, element: str) -> bool:
        self._elements.add(name := tidy(element))
        return name.lower() == (self._wanted or name).lower()

    def _judged(self, number: float, cells: list[str]) -> float:
        for i, flag in self._flags:
            if (verdict := flag[cells[i]]) is Verdict.SOUND or math.isnan(number):
                continue
            if verdict is Verdict.UNKNOWN:
                flag.unknown[tidy(cells[i])] += 1
            elif verdict is Verdict.TRACE:
                number = number or self._settings.trace
            else:
                self._flagged[verdict.value] += verdict is not Verdict.MISSING
                number = math.nan
        return number

    def _require_sites(self, names: int, rows: int, least: int) -> None:
        is_suspect = names == rows >= least and len(self._labels) > 2 and self._column is not None
        if is_suspect and not any(map(self._request.listed.find, self._ids)):
            raise RowIds(self._file, self._grid.header[self._column or 0])

    def _read_rows(self, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """Gives the values, and the day, site, unit and line (4, values) of each."""
        element, unit, value, units = self._element, self._unit, self._value, self._units
        naming = self._places if self._site is None else [] if self._column is None else [self._column]
        day_of = itemgetter(*self._dates.parts, *self._dates.clock)
        site_of: Callable[[list[str]], Any] = itemgetter(*naming) if naming else lambda _: None
        traces = self._archive.traces(self._grid, self._grid.header[value], self._settings)
        days: dict[Any, int] = {}
        sites: dict[Any, int] = {}
        is_wanted: dict[str, bool] = {}
        names: list[str] = []
        places, values, rows = array("q"), array("d"), 0
        for line, cells in without_totals(
            self._grid, self._dates, self._column, self._places, self._file, self._request
        ):
            if element is not None:
                if cells[element] not in is_wanted:
                    is_wanted[cells[element]] = self._is_wanted(cells[element])
                if not is_wanted[cells[element]]:
                    continue
            rows += 1
            if (day := days.get(day_of(cells))) is None:
                day = days[day_of(cells)] = self._new_day(cells, line)
            if (site := sites.get(site_of(cells))) is None:
                site = sites[site_of(cells)] = self._new_site(cells, line)
                names += [next(reversed(self._ids))] if site == len(names) else []
                self._require_sites(len(sites), rows, ENOUGH_ROWS)
            if day < 0 or site < 0:
                continue
            try:
                number = self._settings.trace if traces and cells[value].strip() in traces else numbers[cells[value]]
            except NotANumber as error:
                raise InputError(f"{self._file}, line {line}, column {self._grid.header[value]}: {error}") from None
            values.append(self._judged(number, cells) if self._flags else number)
            places.extend((day, site, 0 if unit is None else units.setdefault(cells[unit], len(units)), line))
            self._described.note(names[site], cells)
        self._require_sites(len(sites), rows, 3)
        if self._elements and (not rows or (len(self._elements) > 1 and not self._wanted)):
            text = (
                f"{self._file} holds the variables {listing(sorted(self._elements))}. Set data.variable to one of them."
            )
            raise (InputError if rows else OtherElements)(text)
        return np.frombuffer(values), np.frombuffer(places, np.int64).reshape(-1, 4).T

    def _sites(self, numbers: Numbers) -> pd.DataFrame | None:
        notes = self._request.notes
        if self._described.moved:
            notes.append(
                f"{self._file}: the coordinates change at {listing(self._described.moved)}. The first are used."
            )
        if (table := self._described.table()) is not None:
            return with_plain_coordinates(with_plain_numbers(table, numbers), self._settings, self._file, notes)
        stated = self._archive.sites(self._grid, list(self._ids))
        return stated.loc[list(self._ids)] if stated is not None and set(self._ids) <= set(stated.index) else None

    def _stated_units(self, variable: str) -> str:
        rows = [cells[self._value].strip("()[]") for cells in self._grid.headings]
        in_row = next((own for own in rows if unit_of(own).is_known), "")
        return headers.units_in(self._grid.header[self._value]) or in_row or self._archive.units(self._grid, variable)

    def read(self, numbers: Numbers) -> list[Records]:
        """Gives one record for each unit in a column of units."""
        file, settings, notes = self._file, self._settings, self._request.notes
        values, (day, site, unit, lines) = self._read_rows(numbers)
        labels, ids = list(self._labels), list(self._ids)
        stamps = parse_stamps(labels, self._dates.kind, settings.date_order, str(file), notes)
        is_chosen = np.array([may_be_chosen(label, settings) for label in labels], bool)
        written = np.array(stamps or [own.zfill(5) for own in labels], str)[is_chosen].tolist()
        day = day if is_chosen.all() else (np.cumsum(is_chosen) - 1)[day]
        for _, flag in self._flags:
            notes += flags.of_unknown_flags(file, flag.header, flag.unknown)
        elements = [own for own in self._elements if own.lower() == (self._wanted or own).lower()]
        variable = min(elements, default=self._grid.header[self._value])
        kind = "one station's table" if isinstance(self._site, str) else "a long table"
        common = Records(
            str(file),
            values,
            ids,
            [],
            self._sites(numbers),
            layout=", ".join(filter(None, [self._archive.name, self._grid.layout])) or kind,
            variable=variable.partition(" (")[0] if unit_of(headers.units_in(variable)).is_known else variable,
            has_ids=self._site is not None,
            clocks=clocks_in(stamps),
            is_in_utc=any(map(is_in_utc, labels[:1])),
        )
        used = {
            number: tidy(name) for name, number in self._units.items() if ((unit == number) & ~np.isnan(values)).any()
        }
        stated = list(filter(None, used.values()))
        groups = {next(iter(stated), self._stated_units(variable)): values}
        if not all(are_alike(own, stated[0]) for own in stated):
            groups = {
                name: np.where(np.isin(unit, [i for i in used if used[i] == name]), values, np.nan)
                for name in used.values()
            }
        found: list[Records] = []
        for name, own in groups.items():
            table, dates = gathered(
                written,
                ids,
                (day, site),
                own,
                settings,
                lambda i: f"{file}" + f", line {lines[i]}" * (i >= 0) if len(lines) else str(file),
            )
            flagged = Counter() if found else self._flagged
            found.append(replace(common, values=table, dates=dates if stamps else [], units=name, flagged=flagged))
        return found
