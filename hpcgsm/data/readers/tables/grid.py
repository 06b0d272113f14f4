"""The cells of a table from its header on, and what stands above them."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File, tidy
from hpcgsm.data.dates import is_whole_date
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.numbers import MISSING, MOST_REMEMBERED, TRACE, is_number
from hpcgsm.data.readers.records import NoValues
from hpcgsm.data.readers.totals import is_total_word, left_out

Row = tuple[int, list[str]]
SAMPLE_ROWS, SAMPLE_CELLS = 200, 100_000
MOST_HEADINGS = 8
_BACKWARD = re.compile(r"\W*(°|deg(rees?)?)[ _]?(w|west|s|south)\W*", re.IGNORECASE)
LEADING = 12  # columns, among which a table's dates are looked for


class Grid(NamedTuple):
    header: list[str]
    rows: Iterator[Row]
    """Line numbers, and as many cells as the header has. The cells are not trimmed, and totals are among them."""
    sample: list[list[str]]
    """These are trimmed copies of the first rows."""
    delimiter: str = ""
    preamble: Sequence[str] = ()
    """These are the lines above the header."""
    headings: Sequence[list[str]] = ()
    """These rows next to the header also describe the columns, as a row of units does."""
    layout: str = ""
    """It names the layout, if the file was not written as these rows."""
    units: Mapping[str, str] = {}
    """They are by variable, where the format fixes them."""


def grid_of(header: list[str], rows: Iterator[Row], layout: str, units: Mapping[str, str] | None = None) -> Grid:
    """Is for readers that make their own rows."""
    first = list(itertools.islice(rows, SAMPLE_ROWS))
    sample = [list(map(tidy, cells)) for _, cells in first]
    return Grid(header, itertools.chain(first, rows), sample, layout=layout, units=units or {})


def _filled(cells: list[str]) -> int:
    return sum(bool(tidy(cell)) for cell in cells)


def _dated_columns(cells: list[str]) -> set[int]:
    """Gives those that hold a date, or a year that a month and a day follow."""
    texts = [tidy(cell) for cell in cells[:LEADING]]
    parts = (" ".join(texts[i : i + 3]) for i in range(len(texts)))
    return {
        i
        for i, (text, three) in enumerate(zip(texts, parts, strict=True))
        if (len(text) > 5 and is_whole_date(text))
        or (re.fullmatch(r"[12]\d{3} \d\d? \d\d?", three) and is_whole_date(three))
    }


def _first_dated(sample: list[Row]) -> int | None:
    """It starts a run of rows that have dates in one column."""
    for i in range(len(sample) - 1):
        run = [cells for _, cells in sample[i : i + 3]]
        if not run[0][0].startswith("#") and _dated_columns(run[0]) and set.intersection(*map(_dated_columns, run)):
            above = [cells for _, cells in sample[max(i - MOST_HEADINGS, 0) : i]]
            is_inside_the_table = sum(len(own) == len(run[0]) and not _is_wordy(own) for own in above) == MOST_HEADINGS
            return None if is_inside_the_table else i
    return None


def _find_header(sample: list[Row], dated: int | None) -> int:
    """Titles come before it. It is as full as the rows below and near them, and if it can, has words that we know."""
    filled = [_filled(cells) for _, cells in sample]
    rows = range(dated or 0, len(sample))
    usual = Counter(len(sample[i][1]) for i in rows if filled[i] > 1 and sample[i][1][0][:1] != "#").most_common(1)
    width = usual[0][0] if usual else 1
    for i, (_, cells) in enumerate(sample[:dated]):
        if 31 < len(cells) < 200 and len(cells) > width and headers.days_of_month(list(map(tidy, cells))):
            return i  # above short months
    fits = [i for i, own in enumerate(filled) if 1 < own <= width and i <= (len(sample) if dated is None else dated)]
    near = [i for i in fits if dated is not None and i >= dated - MOST_HEADINGS] or fits
    fullest = max((filled[i] for i in near), default=0)
    full = [i for i in near if filled[i] >= fullest - 1] or [0]
    known = {i: (headers.KNOWN - {"mm", "dd"}) & set(map(headers.key, sample[i][1])) for i in full[: 3 * MOST_HEADINGS]}

    def merit(i: int) -> tuple[bool, int, int]:
        has_date = dated is not None and i < dated and any(headers.has_role(word, "date", "year") for word in known[i])
        return has_date and not _dated_columns(sample[i][1]), filled[i], len(known[i])

    named = [i for i in known if known[i]]
    return max(named[: 3 if dated is None else None], key=merit) if named else full[0]


def _implied_header(cells: list[str], file: File) -> list[str]:
    """A table can do without one if it has only an id, a date and a value, in that order."""
    start = min(_dated_columns(cells))
    header = ["site"] * start + (["date"] if len(tidy(cells[start])) > 5 else ["year", "month", "day"]) + ["value"]
    if start > 1 or len(header) != len(cells):
        raise InputError(f"{file} has no header. Add a first line that names its {len(cells)} columns.")
    return header


def _body(path: File, header: list[str], rows: Iterable[Row], can_be_short: bool, notes: list[str]) -> Iterator[Row]:
    width = len(header)
    ordinary: set[str] = set()  # first cells that have passed, since a long table repeats them
    for line, cells in rows:
        if cells[0] in ordinary and len(cells) == width:
            yield line, cells
            continue
        first = tidy(cells[0])
        if first == header[0] and list(map(tidy, cells[:width])) == header:
            continue
        is_ragged = bool(_filled(cells[width:])) if len(cells) > width else len(cells) < width and not can_be_short
        is_note = not first[:1].isdigit() and " " in first and not any(map(tidy, cells[1:]))
        if first == "#" and not any(map(tidy, cells[1:])):
            continue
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


def _is_label(cell: str) -> bool:
    return headers.has_role(cell, "site", "lon", "lat", "x", "y") or bool(
        {*headers.words_of(cell)} & {*headers.DESCRIPTIVE}
    )


def _take_headings(header: list[str], below: list[Row], file: File, notes: list[str]) -> list[list[str]]:
    """Takes the rows that describe the columns from the top of `below`."""
    headings: list[list[str]] = []
    is_dated = bool(below) and 0 in _dated_columns(below[-1][1]) | _dated_columns(below[len(below) // 2][1])
    while len(below) > 1 and len(headings) < MOST_HEADINGS:
        cells = list(map(tidy, below[0][1]))
        date = next((i for i, name in enumerate(header[: len(cells)]) if headers.has_role(name, "date", "year")), None)
        named = {i: cell for i, cell in enumerate(cells[: len(header)]) if cell}
        if len(named) < len(header) - 1 and all(
            headers.has_role(own, "date", "year", "month", "day") for own in named.values()
        ):
            header[:] = [named.get(i, own) for i, own in enumerate(header)]  # pandas names its index below the header
            del below[0]
            continue
        date = 0 if date is None and is_dated else date
        if not (is_dated and _is_label(cells[0])):
            lacks_date = (
                date is not None and not re.search(r"\d", cells[date]) and not any(map(is_number, {*cells} - {"1"}))
            )
            if not (
                lacks_date
                or (_is_wordy(cells) and not all(_is_wordy(own) for _, own in below[1 : 3 if is_dated else 2]))
            ):
                break
            if cells[0] != "#" or _filled(cells) > 1:
                notes.append(f"{file}, line {below[0][0]}: a row with no number is taken for units, and left out.")
        headings.append((cells + [""] * len(header))[: len(header)])
        del below[0]
    return headings


def find_grid(file: File, rows: Iterator[Row], delimiter: str, notes: list[str], sampled: int = SAMPLE_ROWS) -> Grid:
    """Finds the header among the first rows. The delimiter is empty for a workbook."""
    rows = (row for row in rows if any(map(tidy, row[1])))
    sample = list(itertools.islice(rows, sampled))
    if not sample:
        raise NoValues(f"{file} is empty.")
    dated = _first_dated(sample)
    first = _find_header(sample, dated)
    header, below = list(map(tidy, sample[first][1])), sample[first + 1 :]
    if first == dated and not any(headers.has_role(name, "date", "year") for name in header):
        header, below = _implied_header(header, file), sample[first:]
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
    above = [list(map(tidy, cells)) for _, cells in sample[max(first - MOST_HEADINGS, 0) : first]]
    headings = [cells for cells in above if len(cells) == len(header) and 2 * _filled(cells) > len(cells)]
    headings += _take_headings(header, below, file, notes)
    for cells in headings:  # since a row of units can turn a coordinate about
        header = [
            f"{name} ({own})" if _BACKWARD.fullmatch(own) else name for name, own in zip(header, cells, strict=True)
        ]
    while len(header) > 1 and not header[-1]:
        header.pop()
    width, can_be_short = len(header), not delimiter or bool(headers.days_of_month(header))
    whole = [cells for _, cells in below if len(cells) >= width or can_be_short]
    whole = whole[: max(3, min(SAMPLE_ROWS, SAMPLE_CELLS // width))]
    return Grid(
        header,
        _body(file, header, itertools.chain(below, rows), can_be_short, notes),
        [list(map(tidy, (cells + [""] * width)[:width])) for cells in whole],
        delimiter,
        [tidy((delimiter or ",").join(cells)) for _, cells in sample[:first]],
        [cells[:width] for cells in headings],
    )
