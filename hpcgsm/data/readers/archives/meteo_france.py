"""Météo-France's tables of basic climatological data. Q and a column's name heads its quality code."""

from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid

DOUBTFUL = "2"


class MeteoFrance(Archive):
    name = "Météo-France's table"
    idle = ("ALTI",)

    def wrote(self, grid: Grid) -> bool:
        return "numposte" in keys_of(grid)

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return Verdict.FAILED if cell.removesuffix(".0") == DOUBTFUL else Verdict.SOUND, cell
