"""The Royal Netherlands Meteorological Institute. Its preamble places the stations, and -1 is less than 0.05."""

import re

import pandas as pd

from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.archives.base import Archive, keys_of, legend_of
from hpcgsm.data.readers.tables.grid import Grid

_STATION = re.compile(r"[#\s]*(\d+):?\s+(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(.*)")


class Knmi(Archive):
    name = "KNMI"

    def wrote(self, grid: Grid) -> bool:
        return {"stn", "yyyymmdd"} <= keys_of(grid)

    def traces(self, grid: Grid, variable: str, settings: DataSection) -> set[str]:
        has_traces = variable in ("RH", "RHX", "SQ") or re.search(r"-1 (voor|for) *<", legend_of(grid, variable))
        return {"-1"} if has_traces and -1 not in (settings.missing or ()) else set()

    def sites(self, grid: Grid, ids: list[str]) -> pd.DataFrame | None:
        rows = [match.groups() for line in grid.preamble if (match := _STATION.fullmatch(line))]
        table = pd.DataFrame(rows, columns=["site", "lon", "lat", "alt", "name"], dtype=object)
        is_listed = any(re.search(r"STN\s+LON.*LAT", line) for line in grid.preamble)
        return table.drop_duplicates("site").set_index("site").rename_axis(None) if is_listed else None
