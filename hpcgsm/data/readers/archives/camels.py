"""The daily flows of CAMELS, which have no header. Its forcings are ordinary tables of one station."""

import re
from collections.abc import Iterator

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File, tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.archives.base import Archive
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid, Row, grid_of

LAYOUT = "a gauge's flows"
_DAY = re.compile(r"(\d{8,15})\s+(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(-?[\d.]+)\s+([A-Z]\S*)")


class Camels(Archive):
    name = "CAMELS"

    def split(self, file: File, sample: list[str], lines: Iterator[str], settings: DataSection) -> Grid | None:
        if not (sample and _DAY.fullmatch(sample[0].strip())):
            return None

        def rows() -> Iterator[Row]:
            for number, line in enumerate(lines, start=1):
                if match := _DAY.fullmatch(line.strip()):
                    yield number, list(match.groups())
                elif tidy(line):
                    raise InputError(f"{file}, line {number}: it is not a day of CAMELS's flows, as the first is.")

        name = settings.variable or "flow"
        return grid_of(["gauge", "year", "month", "day", name, "flag"], rows(), LAYOUT, {name: "ft3/s"})

    def wrote(self, grid: Grid) -> bool:
        return grid.layout == LAYOUT

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return Verdict.MISSING if cell == "M" else Verdict.SOUND, cell
