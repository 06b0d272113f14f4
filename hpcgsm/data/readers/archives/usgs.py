"""The US Geological Survey's RDB. A row of widths follows the header, and each station can bring its own header."""

import itertools
import re
from collections.abc import Iterator

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.archives.base import Archive
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid, Row, grid_of

HEADER = ["site_no", "datetime", "parameter", "value", "value_cd"]
UNITS = {"00060": "ft3/s", "00065": "ft", "00045": "in", "00010": "°C"}
NOT_MEASURED = {"ice", "eqp", "ssn", "dis", "bkw", "rat", "mnt", "fld", "pr", "tst", "pmp", "***", "--"}
NO_FLOW = {"dry", "zfl"}


def _is_widths(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"\d*[sdn]", cell.lower()) for cell in filter(None, cells))


def _cells(lines: Iterator[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        if tidy(line) and not line.startswith(("#", '"#')):
            yield number, [tidy(cell).strip('"') for cell in line.rstrip().split("\t")]


def _with_headers(file: File, lines: Iterator[str]) -> Iterator[tuple[list[str], Row]]:
    header: list[str] = []
    for number, cells in _cells(lines):
        if not header or cells[0] == header[0] or "site_no" in cells:
            header = cells
        elif len(cells) > len(header):
            raise InputError(f"{file}, line {number}: {len(cells)} cells, but the header has {len(header)}.")
        elif not _is_widths(cells):
            yield header, (number, cells + [""] * (len(header) - len(cells)))


def _series_in(header: list[str], wanted: str | None, file: File) -> dict[str, str]:
    """Names each column of values. One such as 128646_00060_00003 starts with a number of the station's own."""
    names = {}
    for column in (own for own in header if f"{own}_cd" in header):
        common = re.sub(r"^\d+_(?=\d{5})", "", column) if column.count("_") > 1 or len(column) != 11 else column
        is_wanted = wanted in (column, common, common.partition("_")[0])
        names[column] = wanted if wanted and is_wanted else common
    if len(alike := [column for column, name in names.items() if name == wanted]) > 1:
        raise InputError(f"data.variable: {wanted!r} could be any of {listing(alike)} in {file}. Give one whole name.")
    return names


def _of_series(file: File, lines: Iterator[str], wanted: str | None) -> Iterator[Row]:
    known: list[str] = []
    for header, (number, cells) in _with_headers(file, lines):
        if header is not known:
            known, names = header, _series_in(header, wanted, file)
        row = dict(zip(header, cells, strict=True))
        for column, name in names.items():
            word, is_flow = row[column].lower(), "00065" not in column
            value = "0" * is_flow if word in NO_FLOW else "" if word in NOT_MEASURED else row[column]
            yield number, [row.get("site_no", ""), row.get("datetime", ""), name, value, row[f"{column}_cd"]]


class Usgs(Archive):
    name = "USGS RDB"

    def split(self, file: File, sample: list[str], lines: Iterator[str], settings: DataSection) -> Grid | None:
        first = [cells for _, cells in itertools.islice(_cells(iter(sample)), 2)]
        if len(first) < 2 or not _is_widths(first[1]):
            return None
        header = first[0]
        if {"site_no", "datetime"} <= {*header}:
            names = _series_in(header, settings.variable, file)
            units = {
                name: unit
                for column, name in names.items()
                for code, unit in UNITS.items()
                if code in column.split("_")
            }
            if names or len(header) == 3:
                return grid_of(HEADER, _of_series(file, lines, settings.variable), "", units)

        def rows() -> Iterator[Row]:
            for own, row in _with_headers(file, lines):
                if own != header:
                    raise InputError(f"{file}, line {row[0]}: its header differs from the first.")
                yield row

        return grid_of(header, rows(), "")

    def wrote(self, grid: Grid) -> bool:
        return "site_no" in grid.header and any(name.endswith("_cd") for name in grid.header)

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        """Approved, provisional and estimated values are all kept."""
        return Verdict.SOUND, cell
