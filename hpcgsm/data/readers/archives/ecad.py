"""The European Climate Assessment & Dataset."""

from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid

QUALITY = {"0": Verdict.SOUND, "": Verdict.SOUND, "1": Verdict.FAILED, "9": Verdict.MISSING}


class Ecad(Archive):
    name = "ECA&D"
    idle = ("SOUID",)

    def wrote(self, grid: Grid) -> bool:
        is_explained = any("1=suspect" in line.replace("'", "").replace(" ", "") for line in grid.preamble)
        return is_explained or (
            bool({"staid", "souid"} & keys_of(grid)) and any(it.upper().startswith("Q_") for it in grid.header)
        )

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return QUALITY.get(cell.removesuffix(".0"), Verdict.UNKNOWN), cell
