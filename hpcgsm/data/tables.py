"""Delimited text files."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hpcgsm.errors import InputError
from hpcgsm.text import open_text

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null"})
TIME_NAMES = ("time", "date", "day")


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, from the header on, without the empty rows."""
    with open_text(path) as file:
        header = next((line for line in file if line.strip()), "")
        file.seek(0)
        reader = csv.reader(file, delimiter=max(",;\t", key=header.count), skipinitialspace=True, strict=True)
        width = 0
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if not any(cells):
                    continue
                width = width or len(cells)
                if len(cells) != width:
                    raise InputError(
                        f"{path}, line {reader.line_num}: {len(cells)} cells, but the header has {width}. "
                        "The first line must be the header, and every row needs a cell for each column."
                    )
                yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
        if not width:
            raise InputError(f"{path} is empty.")


def parse_number(cell: object, place: str) -> float:
    """NaN for a missing value. `place` says where the cell is, should it not be a number."""
    text = "" if pd.isna(cell) else str(cell)
    try:
        return np.nan if text.lower() in MISSING else float(text)
    except ValueError:
        raise InputError(
            f"{place}: {text!r} is not a number. Use a decimal point, and leave missing values empty or NA."
        ) from None


def read_text_table(path: Path) -> pd.DataFrame:
    """Every cell as text, so that site ids keep their leading zeros."""
    header, *rows = (cells for _, cells in _rows(path))
    return pd.DataFrame(rows, columns=header, dtype=object)


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def read_wide_table(path: Path) -> pd.DataFrame:
    """Numbers by day and site. The days are labelled by the date column, or else by the first."""
    rows = _rows(path)
    _, header = next(rows)
    label_column = next((i for i, name in enumerate(header) if name.lower() in TIME_NAMES), 0)
    label_name = header.pop(label_column)
    if not any(header):
        raise InputError(f"{path}: the first line must be the header, with a date column and then the sites.")
    days, values = [], []
    for line, cells in rows:
        days.append(cells.pop(label_column))
        if _has_digit(days[0]) and not _has_digit(days[-1]):
            raise InputError(f"{path}, line {line}: {days[-1]!r} is not a date. Remove any rows of totals or notes.")
        try:
            numbers = [float(cell or "nan") for cell in cells]
        except ValueError:
            places = (f"{path}, line {line}, column {site}" for site in header)
            numbers = list(map(parse_number, cells, places))
        values.append(np.array(numbers))
    table = pd.DataFrame(np.reshape(values, (len(days), len(header))), pd.Index(days, name=label_name), header)
    return table.loc[:, (table.columns != "") | table.notna().any().to_numpy()]  # a separator may end every line
