"""The cells of an xlsx workbook's table, as text."""

import datetime
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.base.text import File

SAMPLE_ROWS = 80
MOST_NAMED = 5
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it, and save it."
_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")


class LostCells(str):
    """A warning of cells that have lost their values, which can also be the cause of a later error."""


def _text_of(cell: object) -> str:
    if isinstance(cell, datetime.datetime | datetime.date):
        return cell.isoformat()
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"  # which no decimal mark makes ambiguous
    return "" if cell is None else str(cell)


def _mentions(content: bytes, folder: str, pattern: re.Pattern[bytes]) -> bool:
    """Searches the workbook's XML, which is far quicker than parsing it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in (name for name in archive.namelist() if name.startswith(folder)):
            with archive.open(name) as part:
                end = b""
                while chunk := part.read(1 << 20):
                    if pattern.search(end + chunk):
                        return True
                    end = chunk[-64:]
    return False


def _sheets(content: bytes, data_only: bool) -> dict[str, Any]:
    """The visible ones by name. With `data_only`, a formula's cell holds its stored value and not the formula."""
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: sheet for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _with_tables(sheets: dict[str, Any]) -> list[str]:
    def has_table(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
        return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1

    return [name for name, sheet in sheets.items() if has_table(sheet)]


def _chosen(path: File, tables: list[str], of_formulas: list[str], wanted: str | None, notes: list[str]) -> str | None:
    """`of_formulas` names the sheets that are tables only if formulas with no stored value count as cells."""
    choices = tables + of_formulas if wanted or not tables else tables
    if (wanted or len(choices) > 1) and wanted not in choices:
        problem = f"has no table in a sheet {wanted!r}" if wanted else "has several sheets with tables"
        raise InputError(f"{path} {problem}. Set data.sheet or data.sites_sheet. {suggestion(wanted or '', choices)}")
    if tables and of_formulas and not wanted:
        notes.append(
            f"{path}: the sheet {tables[0]!r} is read, and not {listing(map(repr, of_formulas))}, whose formulas have "
            "no stored values. data.sheet or data.sites_sheet chooses the sheet."
        )
    return wanted or next(iter(choices), None)


def _doubts(sheet: Any, formulas: Any, awaits_calculation: bool, place: str) -> Iterator[str]:
    """`formulas` is the same sheet with its formulas, or None if the workbook has none."""
    unstored, errors, zeros, has_results = [], [], [], False
    for row, sources in itertools.zip_longest(sheet.rows, formulas.rows if formulas else (), fillvalue=()):
        for cell, source in itertools.zip_longest(row, sources):
            if cell.data_type == "e":
                errors.append(f"{cell.coordinate} ({cell.value})")
            elif source is not None and source.data_type == "f":
                if cell.value is None and cell.data_type != "str":  # "str" marks a result of empty text
                    unstored.append(cell.coordinate)
                elif cell.value == 0:
                    zeros.append(cell.coordinate)
                else:
                    has_results = True
    if unstored:
        yield LostCells(
            f"{place}: no value is stored for the formula in {listing(unstored, MOST_NAMED)}. "
            f"Such a cell is read as empty. {RECALCULATE}"
        )
    if errors:
        yield LostCells(
            f"{place}: there is an error in place of a value in {listing(errors, MOST_NAMED)}. "
            "Mend each such cell, or empty it if its value is missing."
        )
    if zeros and awaits_calculation and not has_results:  # XlsxWriter stores 0 for a formula that it cannot compute
        yield (
            f"{place}: 0 is stored for every formula, in {listing(zeros, MOST_NAMED)}, and the workbook says that "
            f"they are yet to be calculated. They are read as 0. {RECALCULATE}"
        )


def sheet_rows(path: File, content: bytes, wanted: str | None, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number, from the wanted sheet, or else from the only one that holds a table."""
    try:
        sheets = _sheets(content, data_only=True)
        formulas = _sheets(content, data_only=False) if _mentions(content, "xl/worksheets/", _FORMULA) else {}
        tables = _with_tables(sheets)
        name = _chosen(path, tables, [own for own in _with_tables(formulas) if own not in tables], wanted, notes)
        if name is None:
            return
        if formulas or _mentions(content, "xl/worksheets/", re.compile(rb"""\st=["']e["']""")):
            awaits = _mentions(content, "xl/workbook.xml", re.compile(rb"fullCalcOnLoad=.(1|true)"))
            notes.extend(_doubts(sheets[name], formulas.get(name), awaits, f"{path}, sheet {name!r}"))
        for line, row in enumerate(sheets[name].iter_rows(values_only=True), start=1):
            yield line, list(map(_text_of, row))
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, OSError, EOFError) as error:
        raise InputError(f"{path} is not an xlsx workbook: {error}.") from None
