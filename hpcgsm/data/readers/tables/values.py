"""Tells which layout a table of values has, and reads it."""

from collections.abc import Collection
from contextlib import suppress

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File
from hpcgsm.data.readers.archives.catalogue import archive_of
from hpcgsm.data.readers.coordinates import axes_of
from hpcgsm.data.readers.numbers import Numbers, reading_numbers
from hpcgsm.data.readers.records import NoValues, Records
from hpcgsm.data.readers.request import Request, stem_of
from hpcgsm.data.readers.tables.columns import DateColumns, counts_rows, date_columns, site_columns
from hpcgsm.data.readers.tables.folded import unfolded
from hpcgsm.data.readers.tables.grid import Grid
from hpcgsm.data.readers.tables.long import LongTable, RowIds
from hpcgsm.data.readers.tables.opening import open_grid
from hpcgsm.data.readers.tables.preamble import stated_place, stated_site
from hpcgsm.data.readers.tables.wide import read_wide, row_of_ids


def _long_table(
    grid: Grid, dates: DateColumns, file: File, request: Request, not_ids: Collection[str]
) -> LongTable | None:
    """Finds what names the sites: a column, the file itself, or the coordinates. It gives None for a wide table."""
    settings, listed = request.settings, request.listed
    free = [i for i, name in enumerate(grid.header) if i not in (*dates.parts, *dates.clock) and name not in not_ids]
    names = ["" if name in listed.ids or i not in free else name for i, name in enumerate(grid.header)]
    ids, named = row_of_ids(grid, request), site_columns(names, settings)
    in_header = sum(ids[i] in listed.ids if named else listed.find(ids[i]) is not None for i in free)

    def table(site: int | str | None) -> LongTable:
        return LongTable(grid, dates, site, archive_of(grid), file, request)

    def listed_share(column: int) -> float:
        return sum(listed.find(cells[column]) is not None for cells in grid.sample) / max(len(grid.sample), 1)

    if in_header > bool(named):
        return None
    if likely := [i for i in named if listed_share(i) or grid.header[i] == settings.site_column]:
        return table(max(likely, key=lambda i: (min(listed_share(i), 0.9), not counts_rows(grid.sample, i))))
    if listed.ids and dates.parts and (site := request.site_in_name(file) or stated_site(grid.preamble, listed)):
        return table(site)
    if columns := named or [i for i in free[:-1] if dates.parts and listed_share(i) > 0.9]:
        return table(columns[0])
    has_repeats = len(set(map(dates.label, grid.sample))) < len(grid.sample)
    if dates.parts and (settings.sites is None or listed.ids or has_repeats) and axes_of(grid.header, settings, file):
        return table(None)
    if not_ids:
        raise RowIds(file, next(iter(not_ids)))
    is_one_of_several = bool(listed.ids) and request.common_pieces is not None
    if dates.parts and (
        (settings.sites is None and stated_place(grid.preamble) and len(grid.header) > 1) or is_one_of_several
    ):
        with suppress(*() if settings.sites is None else (InputError,)):
            return table(stem_of(file))
    return None


def read_table(file: File, request: Request) -> list[Records]:
    settings = request.settings
    not_ids: list[str] = []

    def read(numbers: Numbers) -> tuple[list[Records], str]:
        with open_grid(file, settings, settings.sheet, request.notes) as grid:
            grid = unfolded(grid, file, request)
            dates = date_columns(grid.header, grid.sample, request, file)
            if long := _long_table(grid, dates, file, request, not_ids):
                return long.read(numbers), grid.delimiter
            try:
                return read_wide(grid, dates, numbers, file, request), grid.delimiter
            except InputError as error:
                raise (error if dates.parts else NoValues(str(error))) from None

    while True:
        try:
            parts, numbers = reading_numbers(file, settings, read)
            break
        except RowIds as error:
            if error.column in (*not_ids, settings.site_column):
                raise
            not_ids.append(error.column)
    if numbers.has_traces:
        request.notes.append(f"{file}: traces (T) are read as {settings.trace:g}. data.trace sets another amount.")
    return parts
