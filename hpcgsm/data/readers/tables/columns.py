"""Which of a table's columns hold the dates, the sites, the values and their flags."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import is_whole_date
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.numbers import MISSING, TRACE, is_number
from hpcgsm.data.readers.records import NoValues
from hpcgsm.data.readers.request import Request

REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "source")
VAGUE = ("obs", "observation")  # which can be the values, or can count the rows

Sample = Sequence[list[str]]


def _clock(hour: str, minute: str = "0") -> str:
    """A time that is not written as one, such as 9999, is left out."""
    if ":" in hour:
        return f" {hour}" if re.match(r"([01]?\d|2[0-4]):[0-5]\d", hour) else ""
    if not (hour.isdecimal() and minute.isdecimal() and len(hour) <= 4):
        return ""
    hours, minutes = divmod(int(hour), 100) if len(hour) > 2 else (int(hour), int(minute))
    return f" {hours}:{minutes:02d}" if hours <= 24 and minutes < 60 else ""


class DateColumns(NamedTuple):
    kind: str
    parts: list[int]
    idle: list[int]
    """Row names, remarks, and parts of the date that another column repeats."""
    clock: Sequence[int] = ()
    """These hold the time of day, or its hour and minute."""
    is_ordinal: bool = False
    """Whether the second part is a day of the year."""

    def label(self, cells: list[str]) -> str:
        if len(self.parts) > 1:
            year, *rest = (tidy(cells[i]).removesuffix(".0") for i in self.parts)
            label = "-".join([year.zfill(4), *(own.zfill(3 * self.is_ordinal) for own in rest)])
        else:
            label = tidy(cells[self.parts[0]]) if self.parts else ""
            label = label.removesuffix(".0") if label[:8].isdecimal() else label
        if self.clock and label:
            label = re.sub(r"[ T]00:00:00$", "", label)
            return label if ":" in label else label + _clock(*(tidy(cells[i]).removesuffix(".0") for i in self.clock))
        return label


def _cells(sample: Sample, column: int) -> list[str]:
    return [cells[column] for cells in sample if cells[column]]


def _mostly(found: Sequence[object]) -> bool:
    return sum(map(bool, found)) > 0.6 * len(found)


def counts_rows(sample: Sample, column: int) -> bool:
    cells = _cells(sample, column)
    if len(cells) < 3 or not all(own.isdecimal() for own in cells):
        return False
    return sum(int(later) == int(own) + 1 for own, later in itertools.pairwise(cells)) >= 0.9 * (len(cells) - 1)


def _is_clock(sample: Sample, column: int) -> bool:
    return _mostly([re.match(r"\d\d?:\d\d", own) for own in _cells(sample, column)])


def _has_dates(sample: Sample, column: int) -> bool:
    return _mostly([is_whole_date(own.removesuffix(".0")) for own in _cells(sample, column)])


def _date_column(names: list[str], sample: Sample, source: object) -> int | None:
    """A column called Time can hold only the time of day, and one called Data the values."""
    found = [i for i, name in enumerate(names) if headers.has_role(name, "date") and not _is_clock(sample, i)]
    found = [
        i
        for i in found
        if (headers.key(names[i]) in headers.KNOWN - {"time"} or not sample)
        or _has_dates(sample, i)
        or (headers.key(names[i]) == "time" and headers.find(names, "year") is None)
    ]
    found.sort(key=lambda i: headers.SPELLINGS["date"].index(headers.key(names[i])))
    alike = [i for i in found if headers.key(names[i]) == headers.key(names[found[0]])]
    if any(len({cells[i][:10] for i in alike}) > 1 for cells in sample):
        raise InputError(f"{source}: the dates could be {listing(names[i] for i in alike)}. Set data.date_column.")
    return next(iter(found), None)


def _clock_columns(names: list[str], sample: Sample, taken: Collection[int | None]) -> list[int]:
    for i, name in enumerate(names):
        if i not in taken and (headers.has_role(name, "hour") or headers.key(name) == "time"):
            cells = [own.removesuffix(".0") for own in _cells(sample, i)]
            is_hour = all(own.isdecimal() and (int(own) <= 24 or int(own) % 100 in (0, 30)) for own in cells)
            if _is_clock(sample, i):
                return [i]
            if cells and is_hour and len(names) > len({*taken} - {None}) + 1:
                return [i] if (minute := headers.find(names, "minute")) is None else [i, minute]
    return []


def date_columns(header: list[str], sample: Sample, request: Request, source: object) -> DateColumns:
    settings = request.settings
    names = ["a site" if name in request.listed.ids or name == settings.variable else name for name in header]
    year, month, day, ordinal = (headers.find(names, role) for role in ("year", "month", "day", "ordinal"))
    if year is not None and headers.key(names[year]) == "yy" and any(len(own) < 4 for own in _cells(sample, year)):
        year = None  # whose century is unknown
    if settings.date_column:
        if (date := headers.called(header, settings.date_column, "data.date_column", source)) is None:
            raise NoValues(f"data.date_column: {source} has no such column. {suggestion(settings.date_column, header)}")
    elif (date := _date_column(names, sample, source)) is None and year is None and sample:
        unnamed = [
            i for i, name in enumerate(names[:4]) if name != "a site" and (i == 0 or not headers.names_sites(name))
        ]
        dated = [i for i in unnamed if _has_dates(sample, i)]
        date = dated[0] if len(dated) == 1 else None
    row = [0] if headers.find(names[:1], "row") == 0 or names[0] in ("X", "...1") else []
    has_ordinal = (ordinal is not None and None in (month, day)) or (day is not None and month is None)
    is_ordinal = date is None and year is not None and has_ordinal
    if date is not None:
        kind, parts = "date", [date]
    elif year is not None and is_ordinal:
        kind, parts = "year", [year, *(i for i in (ordinal, day) if i is not None)][:2]
    elif year is not None:
        kind, parts = "year", [year] if month is None else [year, month] if day is None else [year, month, day]
    else:
        kind, parts = ("day", [day]) if day is not None else ("row", row)
    used = [*row, *(i for i in (date, year, month, day, ordinal) if i is not None)]
    has_days = (
        len(parts) == 3 or is_ordinal or (date is not None and _mostly([len(it) > 7 for it in _cells(sample, date)]))
    )
    clock = _clock_columns(names, sample, used) if has_days else []
    used += [i for i, name in enumerate(names) if headers.key(name) in REMARKS]
    return DateColumns(kind, parts, [i for i in used if i not in parts], clock, is_ordinal)


def site_columns(header: Sequence[str], settings: DataSection) -> list[int]:
    """Gives those that could hold the ids, the likeliest first."""
    if settings.site_column:
        found = headers.called(list(map(str, header)), settings.site_column, "data.site_column", "a table")
        if found is not None:
            return [found]
    usual = [i for i in [headers.find(header, "site")] if i is not None]
    others = [i for i, name in enumerate(header) if headers.names_sites(name) and name not in settings.exclude]
    others.sort(key=lambda i: "name" in headers.key(header[i]))
    return list(dict.fromkeys(usual + others))


def site_column(header: Sequence[str], settings: DataSection) -> int | None:
    return next(iter(site_columns(header, settings)), None)


def _owner(header: list[str], flag: int) -> int | None:
    """This is the column that a flag is named after, as Q_RR and PRCP_ATTRIBUTES are."""
    key = headers.key(header[flag])
    for i, name in enumerate(header):
        if i != flag and (own := headers.key(name)):
            rests = {key.removeprefix(own), key.removesuffix(own)} - {key}
            if key == "q" + own or any(
                re.fullmatch(r"[mqs]?flags?|quality(code|flag)?|qc|attributes|cd|status", it) for it in rests
            ):
                return i
    return None


def _is_flag(header: list[str], column: int) -> bool:
    return flags.is_flag(header[column]) or flags.is_period(header[column]) or _owner(header, column) is not None


def _is_for(header: list[str], column: int, value: int, others: Collection[int]) -> bool:
    """A column that is named after no other is for the values that it follows. `others` hold other variables."""
    before = max((own for own in (value, *others) if own < column), default=None if others else value)
    return column != value and value == (before if (owner := _owner(header, column)) is None else owner)


def flag_columns(header: list[str], sample: Sample, value: int, others: Collection[int]) -> list[int]:
    """A period that is seldom one day is the table's own step, and no flag."""
    return [
        i
        for i, name in enumerate(header)
        if _is_flag(header, i) and _is_for(header, i, value, others)
        if not flags.is_period(name) or _mostly([cells[i] in ("", "0", "1", "1.0") for cells in sample])
    ]


def unit_column(header: list[str], value: int) -> int | None:
    words = [set(headers.words_of(name)) for name in header]
    stem = set(headers.words_of(re.split(r"[(\[]", header[value])[0]))
    own = (i for i, found in enumerate(words) if found & {"unit", "units"} and found - {"unit", "units"} == stem)
    return next(own, headers.find(header, "unit"))


def _is_text(sample: Sample, column: int) -> bool:
    cells = [own for own in _cells(sample, column) if own.lower() not in MISSING | TRACE]
    return bool(cells) and not any(map(is_number, cells))


def variable_columns(header: list[str], sample: Sample, taken: Collection[int | None]) -> list[int]:
    """Gives those that could hold the values."""
    described = {*headers.KNOWN, *headers.DESCRIPTIVE, ""} - {*headers.SPELLINGS["value"]}
    found = [i for i, name in enumerate(header) if i not in taken and headers.key(name) not in described]

    def is_row_number(i: int) -> bool:
        cells = _cells(sample, i)
        is_distinct = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 1
        return counts_rows(sample, i) or (i == 0 and headers.key(header[i]) in VAGUE and is_distinct)

    for is_other in (
        lambda i: _is_flag(header, i),
        lambda i: headers.names_sites(header[i]) or _is_text(sample, i),
        is_row_number,
    ):
        found = [i for i in found if not is_other(i)] or found
    return found or [i for i, name in enumerate(header) if name.lower() == "mm"]


def value_column(header: list[str], choices: list[int], variable: str | None, source: object) -> int:
    if variable is not None:
        if (found := headers.called(header, variable, "data.variable", source)) is None:
            raise NoValues(f"data.variable: {source} has no column {variable!r}. {suggestion(variable, header)}")
        return found
    named = [i for i in choices if headers.has_role(header[i], "value") and headers.key(header[i]) not in VAGUE]
    if len(named) != 1 and len(choices) != 1:
        names = listing(header[i] for i in choices) or "it has no other"
        raise InputError(f"{source} is a long table. Set data.variable to its column of values: {names}.")
    return (named or choices)[0]
