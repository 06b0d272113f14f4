"""Splits lines of text into cells, at a delimiter that it finds or at fixed places."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.tables.grid import SAMPLE_ROWS, Row

FEWEST_LINES, MOST_LINES, MOST_CHARACTERS = 80, 20_000, 1_000_000


def _is_numeric(line: str) -> bool:
    return not line.startswith("#") and 3 * len(re.findall(r"\d", line)) > len(re.findall(r"[^\W\d]", line))


def first_lines(text: Iterator[str]) -> list[str]:
    """They reach well into the table, however long its preamble is."""
    lines: list[str] = []
    size = numeric = 0
    for line in text:
        lines.append(line)
        size, numeric = size + len(line), numeric + _is_numeric(line[:200])
        is_enough = numeric >= SAMPLE_ROWS or size > MOST_CHARACTERS or len(lines) >= MOST_LINES
        if is_enough and len(lines) >= FEWEST_LINES:
            break
    return lines


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (re.sub(r"^#\s+", "#", line.strip().replace("\t", " ")) for line in lines)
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
    numeric = [_is_numeric(line[:200]) for line in lines]
    start = next((i for i in range(len(lines)) if numeric[i : i + 3] == [True] * 3), 0)
    lines = lines[max(start - 3, 0) * (start > FEWEST_LINES // 4) :][:FEWEST_LINES]  # without a long preamble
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


def _fixed_columns(lines: list[str]) -> tuple[int, list[int]] | None:
    """Gives the header's line and where each column starts, if spaces alone would not give the rows one width.

    That is so with names of several words, or with blanks for missing values.
    """
    words = [set(map(headers.key, line.split())) for line in lines]
    first = max(range(len(lines)), key=lambda i: len(words[i] & headers.KNOWN))
    header, *rows = [line.rstrip() for line in lines[first:] if line.strip()] or [""]
    table = [header, *(row for row in rows if re.search(r"\d", row))]
    if len({len(line.split()) for line in table}) < 2 or "\t" in "".join(table) or "  " not in "".join(table):
        return None
    width = max(map(len, table))
    is_used = (np.array([list(line.ljust(width)) for line in table]) != " ").any(axis=0)
    starts, ends = np.flatnonzero(np.diff(is_used, prepend=False, append=False)).reshape(-1, 2).T
    named = [start for start, end in zip(starts.tolist(), ends, strict=True) if header[start:end].strip()]
    cells = [line[a:b].strip() for line in table[1:] for a, b in itertools.pairwise([0, *named[1:], None])]
    has_two_numbers = any(re.fullmatch(r"[-+\d.,]+ +[-+\d., ]+", cell) for cell in cells)
    return None if len(named) < 2 or has_two_numbers else (first, [0, *named[1:]])


def _cut(lines: Iterable[str], first: int, starts: list[int], file: File) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        if number <= first or not re.search(r"\w", line):
            yield number, [line.strip() * (number <= first)]
            continue
        starts_here = [
            len(line[:start].rstrip("-+.0123456789")) if line[start : start + 1].strip() else start for start in starts
        ]
        if any(own and line[own - 1 : own + 1].count(" ") == 0 and own < len(line.rstrip()) for own in starts_here):
            raise InputError(f"{file}, line {number}: the cells do not line up with the header's, as those above do.")
        yield number, [line[a:b].strip() for a, b in itertools.pairwise([*starts_here, None])]


def split(sample: list[str], rest: Iterable[str], file: File) -> tuple[Iterator[Row], str]:
    """Gives the rows and the delimiter."""
    delimiter, lines = _delimiter(sample), itertools.chain(sample, rest)
    if delimiter == " " and (columns := _fixed_columns(sample)):
        return _cut(lines, *columns, file), delimiter
    reader = _split(lines, delimiter)
    return ((reader.line_num, cells) for cells in reader), delimiter
