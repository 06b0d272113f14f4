"""The European Climate Assessment & Dataset."""

from hpcgsm.data.readers.archives.base import Archive, keys_of
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.tables.grid import Grid

ELEMENTS = {"RR", "TX", "TN", "TG", "SD", "FX", "FG", "PP", "SS", "HU"}
QUALITY = {"0": Verdict.SOUND, "": Verdict.SOUND, "1": Verdict.FAILED, "9": Verdict.MISSING}


class Ecad(Archive):
    name = "ECA&D"
    idle = ("SOUID",)

    def wrote(self, grid: Grid) -> bool:
        is_explained = any("1=suspect" in line.replace("'", "").replace(" ", "") for line in grid.preamble)
        columns = [i for i, name in enumerate(grid.header) if name.upper().startswith("Q_")]
        has_its_elements = any(grid.header[i].upper()[2:] in ELEMENTS for i in columns)
        has_its_codes = all(cells[i].removesuffix(".0") in QUALITY for i in columns for cells in grid.sample)
        return (
            is_explained or bool(columns and {"staid", "souid"} & keys_of(grid)) or (has_its_elements and has_its_codes)
        )

    def judge(self, header: str, cell: str) -> tuple[Verdict, str]:
        return QUALITY.get(cell.removesuffix(".0"), Verdict.UNKNOWN), cell
