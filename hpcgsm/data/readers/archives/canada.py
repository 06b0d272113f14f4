"""The daily exports of Environment and Climate Change Canada."""

from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid

FLAGS = dict.fromkeys("AF", Verdict.ACCUMULATED) | dict.fromkeys("CLM", Verdict.MISSING) | {"T": Verdict.TRACE}
"""C and L mark a day whose rain is unknown, which is written as 0 and counted in a later total."""


class Canada(Archive):
    name = "Environment Canada's table"

    def wrote(self, grid: Grid) -> bool:
        return bool({"climateid", "climateidentifier"} & keys_of(grid))

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return FLAGS.get(cell, Verdict.SOUND), cell
