"""Tables of values. They are wide, with one column a site, unless they have a column of sites."""

from array import array
from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import parse_dates
from hpcgsm.data.readers.columns import DateColumns, date_columns, site_column
from hpcgsm.data.readers.grid import Grid, open_grid
from hpcgsm.data.readers.long_tables import read_long
from hpcgsm.data.readers.numbers import NotANumber, Numbers, reading_numbers
from hpcgsm.data.readers.records import Records, require_size
from hpcgsm.data.readers.totals import is_total_word, left_out


def _wide(
    grid: Grid, columns: DateColumns, numbers: Numbers, path: Path, settings: DataSection, notes: list[str]
) -> Records:
    dropped = sorted({*columns.parts, *columns.idle}, reverse=True)
    ids = [name for i, name in enumerate(grid.header) if i not in dropped]
    excluded = [i for i, site in enumerate(ids) if site in settings.exclude]
    labels: list[str] = []
    values = array("d")
    for line, cells in grid.rows:
        label = columns.label(cells)
        if word := next((tidy(cells[i]) for i in (0, *columns.parts) if is_total_word(cells[i])), None):
            notes.append(left_out(path, line, word))
            continue
        for i in dropped:
            del cells[i]
        for i in excluded:
            cells[i] = ""
        if columns.parts and not label and columns.kind != "row":
            raise InputError(f"{path}, line {line}: the date is missing.")
        try:
            values.extend(map(numbers.__getitem__, cells))
        except NotANumber as error:
            raise InputError(f"{path}, line {line}, column {ids[len(values) % len(ids)]}: {error}") from None
        labels.append(label)
        require_size(len(labels), len(ids), str(path))
    table = np.frombuffer(values).reshape(len(labels), len(ids))
    dates = parse_dates(labels, columns.kind, settings.date_order, str(path), notes) if columns.parts else []
    records = Records(str(path), table, ids, dates)
    return records.on_sites(
        np.array([bool(site) or not np.isnan(table[:, i]).all() for i, site in enumerate(ids)], bool)
    )


def read_values(path: Path, settings: DataSection, ids: Collection[str], notes: list[str]) -> Records:
    """`ids` are those of the sites' table, which tell a site called Day from a column of days, and SUM from a total."""

    def read(numbers: Numbers) -> tuple[Records, str]:
        with open_grid(path, settings, settings.sheet, notes) as grid:
            columns = date_columns(grid.header, settings, ids, path)
            names = ["" if name in ids else name for name in grid.header]
            if (site := site_column(names, settings)) is not None and not (
                ids and sum(map(bool, names)) < len(names) - 1
            ):
                return read_long(grid, columns, site, numbers, path, settings, ids, notes), grid.delimiter
            return _wide(grid, columns, numbers, path, settings, notes), grid.delimiter

    records, numbers = reading_numbers(path, settings, read)
    if numbers.has_traces:
        notes.append(f"{path}: traces (T) are read as {settings.trace:g}. data.trace sets another amount.")
    return records
