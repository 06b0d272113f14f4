"""The cells of a delimited text file or a workbook, from its header on."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import FALLBACK, open_bytes, open_text, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.numbers import MISSING, MOST_REMEMBERED, TRACE
from hpcgsm.data.readers.totals import is_total_word, left_out
from hpcgsm.data.readers.workbooks import SAMPLE_ROWS, sheet_rows

Row = tuple[int, list[str]]


class Grid(NamedTuple):
    header: list[str]
    rows: Iterator[Row]
    """Line numbers, and as many cells as the header has. The cells are not trimmed, and totals are among them."""
    delimiter: str
    """Empty for a workbook."""


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _has_only_decimal_commas(lines: list[str]) -> bool:
    """Whether spaces part numbers with decimal commas, below a header in which a name starts with a comma."""
    header, *rows = [line.replace('"', "") for line in lines if "," in line] or [""]
    words = [word for row in rows for word in row.split() if "," in word]
    return (
        " ," in header
        and bool(words)
        and all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in words)
        and all(" " in row for row in rows)
    )


def _delimiter(lines: list[str]) -> str:
    """One that gives most rows one width, and if it can, a header with a word that we know. Spaces come last."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return declared[1]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    tables: dict[str, list[list[str]]] = {",": []}
    for delimiter in ";\t| " if _has_only_decimal_commas(lines) else ";,\t| ":
        with suppress(csv.Error):  # with the wrong one, a long line is too large a cell
            tables[delimiter] = list(_split(lines, delimiter))
    usual = {
        delimiter: max(
            Counter(len(cells) for cells in rows if len(cells) > 1).items(), key=lambda own: own[1], default=(0, 0)
        )
        for delimiter, rows in tables.items()
    }

    def merit(delimiter: str) -> tuple[bool, bool, bool, int]:
        width, agreeing = usual[delimiter]
        words = (headers.key(cell) for cells in tables[delimiter] if width - 1 <= len(cells) <= width for cell in cells)
        is_steady = agreeing >= 0.6 * max(count for _, count in usual.values())
        return is_steady, any(len(word) > 2 and word in headers.KNOWN for word in words), delimiter != " ", agreeing

    return max((delimiter for delimiter in ";,\t| " if delimiter in tables), key=merit)


def _filled(cells: list[str]) -> int:
    return sum(bool(tidy(cell)) for cell in cells)


def _find_header(sample: list[Row]) -> int:
    """Titles come before it. It is as full as the rows below, and if it can, has a word that we know."""
    usual = Counter(len(cells) for _, cells in sample if _filled(cells) > 1).most_common(1)
    width = usual[0][0] if usual else 1
    fits = [i for i, (_, cells) in enumerate(sample) if _filled(cells) > 1 and _filled(cells) <= width]
    fullest = max((_filled(sample[i][1]) for i in fits), default=0)
    full = [i for i in fits if _filled(sample[i][1]) >= fullest - 1] or [0]
    named = [i for i in full if headers.KNOWN & set(map(headers.key, sample[i][1]))]
    return max(named[:3], key=lambda i: _filled(sample[i][1])) if named else full[0]


def _body(path: Path, header: list[str], rows: Iterable[Row], is_sheet: bool, notes: list[str]) -> Iterator[Row]:
    width = len(header)
    ordinary: set[str] = set()  # first cells that have passed, since a long table repeats them
    for line, cells in rows:
        if cells[0] in ordinary and len(cells) == width:
            yield line, cells
            continue
        first = tidy(cells[0])
        if first == header[0] and list(map(tidy, cells[:width])) == header:
            continue
        is_ragged = bool(_filled(cells[width:])) or (len(cells) < width and not is_sheet)
        is_note = not first[:1].isdigit() and " " in first and not any(map(tidy, cells[1:]))
        if is_note or (is_ragged and is_total_word(first)) or (first.startswith("#") and len(cells) != width):
            notes.append(left_out(path, line, first))
            continue
        if len(cells) != width:
            if is_ragged:
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells, but the header has {width}. Every row needs a cell for "
                    "each column, and a cell that holds the separator needs quotes."
                )
            cells = (cells + [""] * width)[:width]
        if first != header[0] and len(ordinary) < MOST_REMEMBERED:
            ordinary.add(cells[0])
        yield line, cells


def _is_wordy(cells: list[str]) -> bool:
    texts = [tidy(cell).lower() for cell in cells]
    return not (MISSING | TRACE).issuperset(texts) and not any(
        re.match(r"[-+.\u2212]*\d|\w+\W+\d", own) for own in texts
    )


def _grid(path: Path, rows: Iterator[Row], delimiter: str, notes: list[str]) -> Grid:
    rows = (row for row in rows if any(map(tidy, row[1])))
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{path} is empty.")
    first = _find_header(sample)
    header, below = list(map(tidy, sample[first][1])), sample[first + 1 :]
    header[0] = header[0].lstrip("# ")
    # R leaves out the header of its row names.
    if (
        delimiter
        and below
        and all(len(cells) == len(header) + 1 for _, cells in below)
        and any(tidy(cells[-1]) for _, cells in below)
    ):
        labels = [cells[0] for _, cells in below]
        if headers.find(header, "date") != 0 or all(label.isdigit() for label in labels):
            header.insert(0, "")
    if len(below) > 1 and _is_wordy(below[0][1]) and not _is_wordy(below[1][1]):
        notes.append(f"{path}, line {below.pop(0)[0]}: a row with no number is taken for units, and left out.")
    while len(header) > 1 and not header[-1]:
        header.pop()
    return Grid(header, _body(path, header, itertools.chain(below, rows), not delimiter, notes), delimiter)


@contextmanager
def open_grid(path: Path, settings: DataSection, sheet: str | None, notes: list[str]) -> Iterator[Grid]:
    with open_bytes(path) as file:
        start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path} is an old or a locked Excel workbook. Save it as xlsx or CSV.")
        if start == b"PK\x03\x04":
            yield _grid(path, sheet_rows(path, start + file.read(), sheet, notes), "", notes)
            return
    with open_text(path, settings.encoding) as text:
        if text.encoding == FALLBACK and not settings.encoding:
            notes.append(
                f"{path} is not UTF-8, and is read as Windows-1252. If its accents look wrong, set data.encoding."
            )
        sample = list(itertools.islice(text, SAMPLE_ROWS))
        try:
            delimiter = _delimiter(sample)
            reader = _split(itertools.chain(sample, text), delimiter)
            yield _grid(path, ((reader.line_num, cells) for cells in reader), delimiter, notes)
        except csv.Error as error:
            raise InputError(f"{path}: {error}. A quote may have been left open.") from None
