"""Covariates that change in time, such as global temperature, from a table by year, month or date."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.base.file_names import on_disk
from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import parse_dates, year_and_month
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.numbers import NotANumber, Numbers, reading_numbers
from hpcgsm.data.readers.records import refuse_repeats
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.tables.columns import date_columns
from hpcgsm.data.readers.tables.opening import open_grid

YEAR = "year"
GAP_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999)  # that tables of climate indices use


def _as_periods(dates: list[str]) -> list[str]:
    """A table with one date a year, or one a month, means that whole period."""
    length = next((own for own in (4, 7) if len({date[:own] for date in dates}) == len(dates)), None)
    return [date[:length] for date in dates]


def _table(
    header: list[str], rows: list[list[str]], numbers: Numbers, order: str | None, source: str, notes: list[str]
) -> pd.DataFrame:
    """A column that has no number at all is a remark, and is left out."""
    columns, month = date_columns(header, [], Request(DataSection()), source), headers.find(header, "month")
    if columns.kind not in ("date", "year") and month is not None:
        columns = columns._replace(kind="date", parts=[month])
    if columns.kind not in ("date", "year") or not rows:
        raise InputError(f"{source} needs a column called year, month or date, and then one for each covariate.")
    labels = [columns.label(cells).removesuffix(".0") for cells in rows]
    if not (dates := parse_dates(labels, columns.kind, order, source, notes)):
        raise InputError(f"{source}: {labels[0]!r} is no year or date. Write a month as 2001-12.")
    refuse_repeats(dates, "date", source)
    found = {}
    for index in sorted(set(range(len(header))) - {*columns.parts, *columns.idle}):
        if any(character.isdigit() for cells in rows for character in cells[index]):
            try:
                found[tidy(header[index])] = [numbers[cells[index]] for cells in rows]
            except NotANumber as error:
                raise InputError(f"{source}, column {header[index]}: {error}") from None
    table = pd.DataFrame(found, _as_periods(dates), dtype=float)
    return table.mask(table.isin(GAP_CODES) | np.isinf(table))


def read_time_table(source: Any, settings: DataSection, notes: list[str]) -> pd.DataFrame:
    """Takes a file or a DataFrame. The index has the dates, as `dates.py` writes them, and a gap is NaN.

    The settings say how the text, the numbers and the dates are written.
    """
    order = settings.date_order
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(source)
        if all(headers.find(list(frame.columns), role) is None for role in (YEAR, "month", "date")):
            is_year = pd.api.types.is_integer_dtype(frame.index)
            frame = frame.rename_axis(frame.index.name or (YEAR if is_year else "date")).reset_index()
        cells = frame.astype(object).where(frame.notna(), "").map(str).to_numpy().tolist()
        return _table(
            list(map(str, frame.columns)), cells, Numbers(settings, ".", True), order, "the time covariates", notes
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Time covariates come from a file or a DataFrame, not from {type(source).__name__}.")
    path = on_disk(Path(source))

    def read(numbers: Numbers) -> tuple[pd.DataFrame, str]:
        with open_grid(File(path, str(path)), settings, None, notes) as grid:
            rows = [cells for _, cells in grid.rows]
            return _table(grid.header, rows, numbers, order, str(path), notes), grid.delimiter

    return reading_numbers(path, settings, read)[0]


def joined(table: pd.DataFrame, dates: Sequence[str], months: Sequence[int] = ()) -> dict[str, Array]:
    """Gives each covariate on these dates. A row that stands for several of the table's gets their mean.

    With `months`, a yearly row stands only for those.
    """
    if not dates:
        raise InputError("data.time_covariates is joined to the data by date, and the data have no dates.")
    length = min(len(table.index[0]), len(dates[0]), 10)
    members = defaultdict(list)
    for row, date in enumerate(table.index):
        if not (months and length == 4) or year_and_month(date)[1] in (0, *months):
            members[date[:length]].append(row)
    values, gap = table.to_numpy(), np.full(table.shape[1], np.nan)
    fullest = max(map(len, members.values()), default=0)
    means = {key: values[rows].mean(axis=0) for key, rows in members.items() if len(rows) >= 0.9 * fullest}
    return dict(zip(table.columns, np.transpose([means.get(date[:length], gap) for date in dates]), strict=True))


def _stretches(dates: Sequence[str], is_gap: Array) -> list[str]:
    firsts, ends = np.flatnonzero(np.diff(is_gap, prepend=False, append=False)).reshape(-1, 2).T
    return [
        dates[first] + f" to {dates[end - 1]}" * int(end > first + 1) for first, end in zip(firsts, ends, strict=True)
    ]


def covariate(name: str, known: dict[str, Array], dates: Sequence[str], source: str = "data.time_covariates") -> Array:
    """Gives its value (dates,), which must have no gap."""
    if name == YEAR:
        return np.array([year_and_month(date)[0] for date in dates], dtype=float)
    if name not in known:
        advice = suggestion(name, [*known, YEAR]) if known else 'Name a table that has it, or use "year".'
        raise InputError(f"{source} has no covariate {name!r}. {advice}")
    if (is_gap := np.isnan(known[name])).any():
        raise InputError(
            f"{source} has no {name} for {listing(_stretches(dates, is_gap), 6)}. Fill in the table, or leave those "
            "years out."
        )
    return known[name]
