"""What the rows of a long table hold besides their values: the sites' own columns, flags, and totals."""

from collections import Counter
from collections.abc import Collection, Iterator

import pandas as pd

from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import is_date
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.archives.base import Archive
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.numbers import MOST_REMEMBERED, is_number
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.tables.columns import DateColumns
from hpcgsm.data.readers.tables.grid import Grid, Row
from hpcgsm.data.readers.totals import is_total_word, left_out

NAMING = frozenset({*headers.SPELLINGS["site"], *headers.SPELLINGS["element"], *headers.DESCRIPTIVE})


class SiteRows:
    """Keeps the columns that never change at a site, and the first coordinates of a site that has moved."""

    def __init__(self, header: list[str], columns: list[int], axes: Collection[int]) -> None:
        self._header, self._columns = header, columns
        self._axes = axes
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
            elif headers.key(self._header[i]) not in headers.DESCRIPTIVE:
                self._columns.remove(i)

    def table(self) -> pd.DataFrame | None:
        cells = [[tidy(own[i]) for i in self._columns] for own in self.first.values()]
        table = pd.DataFrame(cells, list(self.first), [self._header[i] for i in self._columns], object)
        return table if self._axes else None


class Flag(dict[str, Verdict]):
    """Maps the cells of one column of flags to their verdicts, and remembers them."""

    def __init__(self, header: str, archive: Archive, settings: DataSection) -> None:
        self.header, self._archive, self._settings = header, archive, settings
        self.unknown: Counter[str] = Counter()

    def __missing__(self, cell: str) -> Verdict:
        text = tidy(cell)
        if flags.is_period(self.header):
            verdict = flags.of_period(
                float(text.replace(",", ".")) if text[-1:].isdigit() and is_number(text) and len(text) < 5 else 1,
                self._settings,
            )
        else:
            verdict, code = self._archive.judge(self.header, text)
            verdict = flags.overruled(verdict, self._settings, code)
        if len(self) < MOST_REMEMBERED:
            self[cell] = verdict
        return verdict


def without_totals(
    grid: Grid, columns: DateColumns, site: int | None, axes: Collection[int], file: File, request: Request
) -> Iterator[Row]:
    """A row that is named like a total is data if it has a date, and its site has a place, listed or in the row."""
    listed, is_first_a_name = request.listed, site == 0 or headers.key(grid.header[0]) in NAMING
    watched = list(dict.fromkeys([0, site or 0, *columns.parts]))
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
            name, is_name = "" if site is None else tidy(cells[site]), i == site or (i == 0 and is_first_a_name)
            has_place = listed.find(name) if listed.ids else any(tidy(cells[axis]) for axis in axes)
            if not (is_name and name and has_place and is_date(columns.label(cells))):
                totals.setdefault(tidy(cells[i]), []).append(line)
                break
        else:
            yield line, cells
    for word, (first, *others) in totals.items():
        request.notes.append(
            left_out(file, first, word) + f" So are the rows like it, {len(others):,} more." * bool(others)
        )
