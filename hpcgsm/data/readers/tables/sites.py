"""Tables of sites, or of other places."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.coordinates import with_plain_coordinates
from hpcgsm.data.readers.numbers import NotANumber, Numbers, reading_numbers
from hpcgsm.data.readers.tables.columns import site_column
from hpcgsm.data.readers.tables.opening import open_grid
from hpcgsm.data.readers.totals import without_total_rows


def with_plain_numbers(table: pd.DataFrame, numbers: Numbers) -> pd.DataFrame:
    """Cells stay text, so that codes keep their zeros. A number is rewritten only if Python would misread it."""

    def plain(cell: str) -> str:
        try:
            number = numbers[cell] if any(map(str.isdigit, cell)) else math.nan
        except NotANumber:
            return cell
        return cell if cell.isdigit() or math.isnan(number) else repr(number)

    return table.map(plain).astype(object)


def read_rows(file: File, settings: DataSection, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    """Every cell as text. The index has the ids, or else counts the rows. Rows of totals are still there."""

    def read(numbers: Numbers) -> tuple[pd.DataFrame, str]:
        with open_grid(file, settings, sheet, notes) as grid:
            table = pd.DataFrame([list(map(tidy, cells)) for _, cells in grid.rows], columns=grid.header, dtype=object)
        if (site := site_column(grid.header, settings)) is None and headers.find(grid.header[:1], "row") == 0:
            site = 0
        if site is not None:
            table = table.set_axis(list(table.iloc[:, site])).iloc[:, np.arange(len(grid.header)) != site]
        return with_plain_numbers(table, numbers), grid.delimiter

    return with_plain_coordinates(reading_numbers(file, settings, read)[0], settings, file, notes)


def read_places(path: Path, settings: DataSection, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    """The same without the totals, for places that have no values."""
    return without_total_rows(read_rows(File(path, str(path)), settings, sheet, notes), str(path), notes)
