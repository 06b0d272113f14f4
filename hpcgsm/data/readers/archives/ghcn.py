"""NOAA's GHCN-Daily: its .dly files, its CSV files by year or station, its list of stations, and its exports."""

import re
from collections.abc import Iterator

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import days_in_month
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid, Row, grid_of

HEADER = ["station", "date", "element", "value", "mflag", "qflag"]
UNITS = {"PRCP": "0.1 mm", "SNOW": "mm", "SNWD": "mm", "WESD": "0.1 mm", "EVAP": "0.1 mm"}
UNITS |= dict.fromkeys(("TMAX", "TMIN", "TAVG", "TOBS"), "0.1 °C") | dict.fromkeys(
    ("AWND", "WSF2", "WSF5", "WSFG"), "0.1 m/s"
)
STATION_COLUMNS = {
    "station": (0, 11),
    "lat": (12, 20),
    "lon": (21, 30),
    "elev": (31, 37),
    "state": (38, 40),
    "name": (41, 71),
}
CHECKS = frozenset("DGIKLMNORSTWXZ")
MONTH_WIDTH = 21 + 31 * 8
_ID = r"[A-Z]{2}[A-Za-z0-9_-]{9}"
_MONTH = re.compile(rf"({_ID})(\d{{4}})(0[1-9]|1[0-2])(\w{{4}})((?:[ \d-]{{4}}\d...){{31}})", re.ASCII)
_DAY = re.compile(rf"{_ID}([,;\t])\d{{8}}\1[A-Z][\w*]{{3}}\1-?\d+(\1[^,;\t]*){{0,5}}")
_STATION = re.compile(rf"{_ID} [ \d-]{{3}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}}( .*)?")


def _numbered(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    return ((number, line.rstrip()) for number, line in enumerate(lines, start=1) if tidy(line))


def _of_months(file: File, lines: Iterator[str], wanted: str | None) -> Iterator[Row]:
    """Of another element it gives only a day, which shows that the file has it."""
    for number, line in _numbered(lines):
        if not (match := _MONTH.fullmatch(line.lstrip("\ufeff").ljust(MONTH_WIDTH))):
            raise InputError(f"{file}, line {number}: it is not a month in GHCN-Daily's fixed widths, as the first is.")
        station, year, month, element, days = match.groups()
        length = days_in_month(int(year), int(month))
        for day in range(length if element == (wanted or element).upper() else 1):
            value, measured, quality = days[8 * day : 8 * day + 5], days[8 * day + 5], days[8 * day + 6]
            yield (
                number,
                [station, f"{year}{month}{day + 1:02d}", element, value * (value != "-9999"), measured, quality],
            )


def _of_days(file: File, lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    for number, line in _numbered(lines):
        if len(cells := line.replace('"', "").split(delimiter)) < HEADER.index("mflag"):
            raise InputError(f"{file}, line {number}: it has too few cells for GHCN-Daily's CSV, which has no header.")
        yield number, [*cells, "", ""][: len(HEADER)]


def _of_stations(file: File, lines: Iterator[str], names: list[str]) -> Iterator[Row]:
    for number, line in _numbered(lines):
        if not _STATION.fullmatch(line):
            raise InputError(
                f"{file}, line {number}: it is not a station in GHCN-Daily's fixed widths, as the first is."
            )
        yield number, [line[slice(*STATION_COLUMNS[name])] for name in names]


class Ghcn(Archive):
    name = "GHCN-Daily"

    def split(self, file: File, sample: list[str], lines: Iterator[str], settings: DataSection) -> Grid | None:
        first = next((line for _, line in _numbered(iter(sample))), "")
        if re.match(rf"{_ID}\d{{6}}\w{{4}}[ \d-]{{4}}\d", first):
            return grid_of(HEADER, _of_months(file, lines, settings.variable), "a row a month", UNITS)
        if match := _DAY.fullmatch(re.sub('[ "]', "", first)):
            return grid_of(HEADER, _of_days(file, lines, match[1]), "with no header", UNITS)
        if _STATION.fullmatch(first):
            is_inventory = bool(re.fullmatch(r"\w{4} \d{4} \d{4}", first[31:]))
            names = list(STATION_COLUMNS)[: 3 if is_inventory else None]
            return grid_of(names, _of_stations(file, lines, names), "a list of stations")
        return None

    def wrote(self, grid: Grid) -> bool:
        keys = keys_of(grid)
        has_ids = any(re.search(rf"\b{_ID}$", cell) for cells in grid.sample[:1] for cell in cells)
        codes = [
            cells[i] for i, name in enumerate(grid.header) if "qflag" in headers.key(name) for cells in grid.sample
        ]
        are_checks = (
            bool(codes) and {*codes} <= {"", "NA", *CHECKS} and 2 * sum(map(CHECKS.__contains__, codes)) < len(codes)
        )
        has_quality = are_checks or (bool(codes) and (has_ids or any("mflag" in key for key in keys)))
        return has_quality or (
            any(key.endswith("attributes") for key in keys) and bool({"station", "stationid"} & keys)
        )

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        """Any quality flag names a check that the value failed. An export lists it after the measurement flag."""
        key, cell = headers.key(header), "" if cell == "NA" else cell
        measured, quality = cell * ("mflag" in key), cell * ("qflag" in key)
        if key.endswith("attributes"):
            measured, quality, *_ = *map(str.strip, cell.split(",")), ""
        return Verdict.FAILED if quality else Verdict.TRACE if measured == "T" else Verdict.SOUND, quality
