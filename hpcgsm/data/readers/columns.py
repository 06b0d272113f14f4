"""Which of a table's columns hold the dates, the sites and the values."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers

DESCRIPTIVE = ("elev", "elevation", "alt", "altitude", "height", "state", "country", "region", "unit", "units")
REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "source")
FLAG_ENDINGS = ("attributes", "flag", "flags", "qc", "quality")


class DateColumns(NamedTuple):
    kind: str
    parts: list[int]
    idle: list[int]
    """Row names, remarks, and parts of the date that another column repeats."""

    def label(self, cells: list[str]) -> str:
        if len(self.parts) > 1:
            year, *rest = (tidy(cells[i]).removesuffix(".0") for i in self.parts)
            return "-".join([year.zfill(4), *rest])
        return tidy(cells[self.parts[0]]) if self.parts else ""


def date_columns(header: list[str], settings: DataSection, ids: Collection[str], path: Path) -> DateColumns:
    names = ["a site" if name in ids else name for name in header]
    date, year, month, day = (headers.find(names, role) for role in ("date", "year", "month", "day"))
    if settings.date_column:
        if settings.date_column not in header:
            raise InputError(f"data.date_column: {path} has no such column. {suggestion(settings.date_column, header)}")
        date = header.index(settings.date_column)
    row = [0] if headers.find(names[:1], "row") == 0 or names[0] in ("X", "...1") else []
    used = [*row, *(i for i in (date, year, month, day) if i is not None)]
    if date is not None:
        kind, parts = "date", [date]
    elif year is not None:
        kind, parts = "year", [year] if month is None else [year, month] if day is None else [year, month, day]
    else:
        kind, parts = ("day", [day]) if day is not None else ("row", row)
    used += [i for i, name in enumerate(names) if headers.key(name) in REMARKS]
    return DateColumns(kind, parts, [i for i in used if i not in parts])


def site_column(header: list[str], settings: DataSection) -> int | None:
    return header.index(settings.site_column) if settings.site_column in header else headers.find(header, "site")


def value_column(header: list[str], taken: Collection[int | None], variable: str | None, path: Path) -> int:
    keys = list(map(headers.key, header))
    if variable is not None:
        if headers.key(variable) not in keys:
            raise InputError(f"data.variable: {path} has no column {variable!r}. {suggestion(variable, header)}")
        return keys.index(headers.key(variable))
    if (named := headers.find(header, "value")) is not None:
        return named
    described = {*headers.KNOWN, *DESCRIPTIVE, ""}
    others = [
        i for i, key in enumerate(keys) if i not in taken and key not in described and not key.endswith(FLAG_ENDINGS)
    ]
    if len(others) != 1:
        choices = listing(header[i] for i in others) or "it has no other"
        raise InputError(f"{path} is a long table. Set data.variable to its column of values: {choices}.")
    return others[0]
