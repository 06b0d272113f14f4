"""Tables whose columns are days, months or flagged sites. Each is unfolded into a long table."""

import itertools
import re
from collections.abc import Callable, Iterator

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File, tidy
from hpcgsm.data.dates import days_in_month, is_whole_date, month_called, parts_of
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.numbers import MISSING
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.tables.columns import site_columns
from hpcgsm.data.readers.tables.grid import Grid, Row, grid_of
from hpcgsm.data.readers.totals import is_total_word

Dated = Iterator[tuple[str, str, list[str]]]
"""These are the date, the element, and the cells of the value and its flags."""
_IN_HEADER = re.compile(r"(\D*?)[ _.]*(\d[\d_./: T-]{4,}\d)[ _.]*(\D*)")


def _unfolded(
    grid: Grid,
    spent: set[int],
    values: Callable[[list[str], int], Dated],
    names: list[str],
    has_elements: bool,
    layout: str,
    request: Request,
) -> Grid:
    """`spent` are the columns that `values` reads, and `names` are those of the flags that it gives."""
    kept = [i for i in range(len(grid.header)) if i not in spent]
    is_named = not has_elements and headers.find(grid.header, "element") is None
    header = [grid.header[i] for i in kept] + ["date", *["element"] * has_elements]
    header += [(is_named and request.settings.variable) or "value", *names]

    def rows() -> Iterator[Row]:
        for line, cells in grid.rows:
            own = [cells[i] for i in kept]
            for date, element, read in values(cells, line):
                yield line, [*own, date, *[element] * has_elements, *read]

    long = grid_of(header, rows(), ", ".join(filter(None, [grid.layout, layout])), grid.units)
    return long._replace(delimiter=grid.delimiter, preamble=grid.preamble)


def _is_padding(year: int, month: int, day: int, cell: str) -> bool:
    """A date that does not exist, such as 31 April, is passed over unless it has a value."""
    if day <= days_in_month(year, month):
        return False
    return tidy(cell).lower() in MISSING or bool(re.fullmatch(r"-?([89]{2,}|0)([.,]\d*)?|\W*|x+", tidy(cell).lower()))


def _month_of(label: str) -> tuple[int, int] | None:
    """A whole date can stand for the month that it starts."""
    if not (parts := parts_of(label)) or len(parts.numbers) < 2:
        return None
    year, *rest = parts.numbers
    if len(rest) == 2 and (min(rest) if parts.could_swap else rest[1]) != 1:
        return None
    month = max(rest) if parts.could_swap else rest[0]
    return (year, month) if 1 <= month <= 12 else None


def _a_row_a_month(grid: Grid, file: File, request: Request) -> Grid | None:
    families = headers.days_of_month(grid.header)
    marks = {name: columns for name, columns in families.items() if flags.is_flag(name)}
    series = {name: columns for name, columns in families.items() if name not in marks}
    year, month, date, day = (headers.find(grid.header, role) for role in ("year", "month", "date", "day"))
    parts = [
        i for i in ([year, month] if None not in (year, month) else [month if date is None else date]) if i is not None
    ]

    def label(cells: list[str]) -> str:
        return "-".join(tidy(cells[i]).removesuffix(".0") for i in parts)

    if not (series and parts) or day is not None or not any(_month_of(label(cells)) for cells in grid.sample[:2]):
        return None
    could_be_sites = not request.listed.ids or all(request.listed.find(grid.header[own[0]]) for own in series.values())
    if not site_columns(grid.header, request.settings) and could_be_sites and request.settings.sites is not None:
        return None

    def values(cells: list[str], line: int) -> Dated:
        if not (found := _month_of(label(cells))):
            if any(is_total_word(cells[i]) for i in (0, *parts)):
                return
            raise InputError(f"{file}, line {line}: {label(cells)!r} is not a month, and the table has a row a month.")
        for name, columns in series.items():
            for n, column in enumerate(columns):
                if not _is_padding(*found, n + 1, cells[column]):
                    yield (
                        f"{found[0]:04d}-{found[1]}-{n + 1}",
                        name,
                        [cells[column], *(cells[own[n]] for own in marks.values())],
                    )

    spent = {*parts, *(i for columns in families.values() for i in columns)}
    return _unfolded(grid, spent, values, list(marks), len(series) > 1, "a row a month and a column a day", request)


def _a_column_a_month(grid: Grid, file: File, request: Request) -> Grid | None:
    months = {i: month for i, name in enumerate(grid.header) if (month := month_called(name.rstrip(".").lower()))}
    year, day = (headers.find(grid.header, role) for role in ("year", "day"))
    if sorted(months.values()) != list(range(1, 13)) or year is None:
        return None
    parts = [year] if day is None else [year, day]

    def values(cells: list[str], line: int) -> Dated:
        texts = [tidy(cells[i]).removesuffix(".0") for i in parts]
        if not all(own.isdecimal() and len(own) <= 4 for own in texts):
            if any(is_total_word(cells[i]) for i in (0, *parts)):
                return
            raise InputError(
                f"{file}, line {line}: {' '.join(texts)!r} is no date, and the table has a column a month."
            )
        for column, month in months.items():
            if day is None or not _is_padding(int(texts[0]), month, int(texts[1]), cells[column]):
                yield "-".join([texts[0].zfill(4), str(month), *texts[1:]]), "", [cells[column]]

    return _unfolded(grid, {*parts, *months}, values, [], False, "a column a month", request)


def _date_in(header: str) -> tuple[str, str] | None:
    """Gives the date and the variable of a header such as 2003-03-01, X2003.03.01 or tp_20030301."""
    if is_whole_date(header) or re.fullmatch(r"[12]\d{3}(-[01]\d)?", header):
        return header, ""
    match = _IN_HEADER.fullmatch(header)
    if match and (is_whole_date(date := match[2].replace("_", "-")) or re.fullmatch(r"[12]\d{3}[-.][01]\d", date)):
        return date, match[1].removeprefix("X") + match[3]
    return (header[1:], "") if re.fullmatch(r"X[12]\d{3}", header) else None


def _a_row_a_site(grid: Grid, _: File, request: Request) -> Grid | None:
    if any(headers.has_role(name, "date", "year", "day") for name in grid.header):
        return None
    dates = {
        i: found for i, name in enumerate(grid.header) if (found := _date_in(name)) and not request.listed.find(name)
    }
    are_years = all(len(date) == 4 for date, _ in dates.values())
    if len(dates) < 2 or ((are_years or 0 in dates) and not site_columns(grid.header, request.settings)):
        return None
    elements = {element for _, element in dates.values()}

    def values(cells: list[str], _: int) -> Dated:
        return ((date, element, [cells[i]]) for i, (date, element) in dates.items())

    has_elements = len(elements) > 1 or bool(request.settings.variable and any(len(own) > 1 for own in elements))
    return _unfolded(grid, set(dates), values, [], has_elements, "a row a site", request)


def _flagged_columns(grid: Grid, file: File, request: Request) -> Grid | None:
    """A wide table can follow each site's values with their flags."""
    header, excluded = grid.header, request.settings.exclude
    pairs = [
        i
        for i, (name, flag) in enumerate(itertools.pairwise(header))
        if request.listed.find(name) and flag.startswith(name) and flags.is_flag(flag) and flag not in excluded
    ]
    if len(pairs) < 2:
        return None
    others = [i for i, name in enumerate(header) if i not in pairs and i - 1 not in pairs]
    sites, kept = (
        [i for i in others if request.listed.find(header[i])],
        [i for i in others if not request.listed.find(header[i])],
    )
    rows = (
        (line, [*(cells[i] for i in kept), header[site], cells[site], cells[site + 1] * (site in pairs)])
        for line, cells in grid.rows
        for site in sorted(pairs + sites)
    )
    names = [*(header[i] for i in kept), "site", request.settings.variable or "value", "flag"]
    return grid_of(names, rows, "a column for each site, and one for its flags")._replace(delimiter=grid.delimiter)


def unfolded(grid: Grid, file: File, request: Request) -> Grid:
    found = (own(grid, file, request) for own in (_a_row_a_month, _a_column_a_month, _a_row_a_site, _flagged_columns))
    return next(filter(None, found), grid)
