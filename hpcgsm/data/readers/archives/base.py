"""The interface of an archive. As it stands, it serves a table from anywhere."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid
from hpcgsm.data.readers.tables.preamble import stated_place
from hpcgsm.data.readers.units import unit_of


def keys_of(grid: Grid) -> set[str]:
    return set(map(headers.key, grid.header))


def legend_of(grid: Grid, variable: str) -> str:
    """Gives the line of the preamble that explains a column, such as "RR : rain in 0.1 mm"."""
    pattern = re.compile(rf"[#\d\s-]*{re.escape(variable)}\s*[:=](.*)")
    return next((match[1] for line in grid.preamble if (match := pattern.fullmatch(line))), "")


class Archive:
    name = ""
    idle: Sequence[str] = ()
    """These columns hold numbers, but no values."""

    def split(self, file: File, sample: list[str], lines: Iterator[str], settings: DataSection) -> Grid | None:
        """Reads a file in a layout of the archive's own, which it tells by the sample of its lines."""
        return None

    def wrote(self, grid: Grid) -> bool:
        return False

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        """Gives what a flag says, and the code by which `data.flags` would name it."""
        return flags.of_words(cell), cell

    def traces(self, grid: Grid, variable: str, settings: DataSection) -> set[str]:
        """Gives the numbers that stand for a trace."""
        return set()

    def units(self, grid: Grid, variable: str) -> str:
        stated = re.findall(r"\bin ([^();]+?) *(?=[();]|/ |$)", legend_of(grid, variable))
        return grid.units.get(variable) or next((own for own in reversed(stated) if unit_of(own).is_known), "")

    def sites(self, grid: Grid, ids: list[str]) -> pd.DataFrame | None:
        """Gives the places that the preamble states."""
        place = stated_place(grid.preamble) if len(ids) == 1 else {}
        return pd.DataFrame([place], ids, dtype=object) if place else None
