"""Australia's Bureau of Meteorology. Its totals of several days are told by their period, as in any table."""

from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid

QUALITY = dict.fromkeys(("Y", "N", "X", ""), Verdict.SOUND) | dict.fromkeys("WSI", Verdict.FAILED)
"""N is not yet checked, and X has no record of a check. The others are wrong, suspect and inconsistent."""


class Bom(Archive):
    name = "the Bureau of Meteorology's table"

    def wrote(self, grid: Grid) -> bool:
        return any(
            key.startswith(("bureauofmeteorology", "periodoverwhich", "daysofaccumulation")) for key in keys_of(grid)
        )

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return QUALITY.get(cell, Verdict.UNKNOWN), cell
