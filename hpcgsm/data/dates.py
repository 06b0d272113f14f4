"""Dates in any calendar, as text that sorts: YYYY, YYYY-MM or YYYY-MM-DD, with a time only where a day has several."""

import calendar
import datetime
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hpcgsm.base.errors import InputError

_MONTH_NAMES = (
    "jan ene gen, feb fev fév, mar mär mrz mrt, apr abr avr, may mai mei mag, jun juin giu, jul juil lug, "
    "aug ago aoû aou, sep set, oct okt ott out, nov, dec dic dez déc"
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), start=1) for name in names.split()}
HOUR, DAY = 3600, 86_400  # seconds
CENTURY_PIVOT = 40  # a year of two digits below it is in the 2000s
SPREADSHEET_DAYS, SPREADSHEET_EPOCH = range(367, 110_000), datetime.date(1899, 12, 30)
_TIME = re.compile(
    r"(?:t|_|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([ap]m)? *(z|utc|gmt|[-+]\d\d:?\d*)?$", re.ASCII
)
_UTC = re.compile(r":\d\d([.,]\d+)? *(z|utc|gmt|\+00:?0*)$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")


class Parts(NamedTuple):
    numbers: tuple[int, ...]
    """They are the year, the month and the day, or fewer."""
    could_swap: bool
    """If so, the month and the day are only in the order in which they were written."""
    has_short_year: bool
    time: str


def month_called(word: str) -> int | None:
    return MONTHS.get(word[:4], MONTHS.get(word[:3])) if word.isalpha() else None


def _of_ordinal(year: int, day: int) -> str:
    """Writes a day of the year as a date. One that the year does not have gets the month 0."""
    date = datetime.date(2001 - calendar.isleap(year), 1, 1) + datetime.timedelta(day - 1)
    return f"{year:04d} {date.month * (1 <= day <= 365 + calendar.isleap(year))} {date.day}"


@lru_cache(maxsize=100_000)
def parts_of(label: str) -> Parts | None:
    text, time = _WEEKDAY.sub("", label.lower()), ""
    if packed := re.fullmatch(r"(\d{8})[t_ ]?(\d\d):?(\d\d)?(\d\d)?z?", text, re.ASCII):
        text = f"{packed[1]} {packed[2]}:{packed[3] or '00'}:{packed[4] or '00'}"
    if match := _TIME.search(text):
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        text, time = text[: match.start()], f" {hour:02d}:{match[2]}:{match[3] or '00'}"
        if time > " 24:00:00" or int(match[2]) > 59:
            return None
    if re.fullmatch(r"\d{8}|\d{6}", text):
        text = f"{text[:4]} {text[4:6]} {text[6:]}"
    elif ordinal := re.fullmatch(r"([12]\d{3}(?=\d)|\d{4}(?=-))-?(\d{3})", text, re.ASCII):
        text = _of_ordinal(int(ordinal[1]), int(ordinal[2]))
    words = [
        word
        for word in re.split(r"[-/., \u2010-\u2013]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", text)
        if word not in ("", "st", "nd", "rd", "th", "of")
    ]
    named = [month for word in words if (month := month_called(word))]
    digits = [word for word in words if word.isascii() and word.isdigit() and len(word) <= 4]
    if not digits or len(named) > 1 or len(named) + len(digits) != len(words) or len(words) > 3:
        return None
    is_year_first = len(digits[0]) > 2
    year = digits.pop(0 if is_year_first else -1)
    if (is_short := len(year) <= 2) and len(words) < 2 + (not named):
        return None
    whole = int(year) + is_short * (2000 if int(year) < CENTURY_PIVOT else 1900)
    return Parts((whole, *named, *map(int, digits)), len(digits) == 2 and not is_year_first, is_short, time)


def is_date(label: str) -> bool:
    """Tells whether it is written as a date, or as the number of a day."""
    return label.isdigit() or parts_of(label) is not None


def is_whole_date(label: str) -> bool:
    """Tells whether it has a year, a month and a day, and could hardly be an id or a value."""
    if not (parts := parts_of(label)) or len(parts.numbers) < 3 or re.fullmatch(r"\d{7}", label):
        return False
    year, *rest = parts.numbers
    month, day = sorted(rest) if parts.could_swap else rest
    return 1 <= month <= 12 and 1 <= day <= 31 and (1700 < year < 2400 or not label.isdigit())


def is_in_utc(label: str) -> bool:
    return bool(_UTC.search(label))


def _is_day_first(labels: Sequence[str], parts: list[Parts], order: str | None, source: str) -> bool:
    unsure = [(label, own.numbers) for label, own in zip(labels, parts, strict=True) if own.could_swap]
    if order or not unsure:
        return order == "day-first"
    day_first, month_first = (next((label for label, own in unsure if own[place] > 12), None) for place in (1, 2))
    if day_first and month_first:
        raise InputError(
            f"{source}: {day_first!r} has the day first, and {month_first!r} the month. Write them one way."
        )
    example = next((label for label, own in unsure if own[1] != own[2]), None)
    if not (day_first or month_first) and example:
        raise InputError(
            f"{source}: in {example!r} the day and the month could be either way round. "
            'Set data.date_order to "day-first" or "month-first".'
        )
    return bool(day_first)


def written(numbers: Sequence[int], times: str = "") -> str:
    return ("%04d" + "-%02d" * (len(numbers) - 1)) % tuple(numbers) + times


def clocks_in(stamps: Sequence[str]) -> frozenset[str]:
    return frozenset(stamp.partition(" ")[2] for stamp in stamps) - {""}


def without_idle_times(dates: list[str]) -> list[str]:
    days = [date.partition(" ")[0] for date in dates]
    return days if len(set(days)) == len(set(dates)) else dates


def _of_whole_numbers(labels: Sequence[str], kind: str, source: str, notes: list[str]) -> list[str]:
    numbers = list(map(int, labels))
    if kind == "year" or (kind != "day" and all(1000 < own < 3000 for own in numbers)):
        return [written([own]) for own in numbers]
    if kind == "date" and all(own in SPREADSHEET_DAYS for own in numbers):
        dates = [str(SPREADSHEET_EPOCH + datetime.timedelta(own)) for own in numbers]
        notes.append(f"{source}: the dates are read as a spreadsheet's day numbers, so that {labels[0]} is {dates[0]}.")
        return dates
    return []


def _with_clocks_put_back(stamps: list[str], labels: Sequence[str]) -> list[str]:
    """The hour that comes twice when summer time ends is told by its zone, and is put a second later."""
    zones: dict[str, str] = {}
    found = []
    for stamp, label in zip(stamps, labels, strict=True):
        zone = (match[5] or "") if (match := _TIME.search(label.lower())) else ""
        found.append(stamp if zones.setdefault(stamp, zone) == zone else stamp[:-2] + "01")
    return found


def days_in_month(year: int, month: int) -> int:
    return calendar.monthrange(2000 + year % 400, month)[1]


def _exists(year: int, month: int, day: int, has_360_days: bool) -> bool:
    if not 1 <= month <= 12:
        return False
    return 1 <= day <= 28 or 28 < day <= (30 if has_360_days else days_in_month(year, month))


def parse_stamps(labels: Sequence[str], kind: str, order: str | None, source: str, notes: list[str]) -> list[str]:
    """Gives dates with any times of day, or none where the labels only count the rows.

    `kind` is their header's name: date, year, day or row.
    """
    if all(label.isascii() and label.isdigit() and len(label) <= 5 for label in labels):
        return _of_whole_numbers(labels, kind, source, notes) if labels else []
    found = list(map(parts_of, labels))
    if kind == "row" and not any(found):
        return []
    for label, own in zip(labels, found, strict=True):
        if own is None or len(own.numbers) != len((found[0] or own).numbers):
            raise InputError(f"{source}: {label!r} is not a date like the others. Write dates as 2001-12-31.")
    parts = [own for own in found if own]
    swap = _is_day_first(labels, parts, order, source)
    dates = [(own.numbers[0], *own.numbers[:0:-1]) if swap and own.could_swap else own.numbers for own in parts]
    has_360_days = {(2, 30)} == {own[1:] for own in dates if own[1:] == (2, 30) or own[2:] == (31,)}
    for label, (year, month, day, *_) in zip(labels, ((*own, 1, 1) for own in dates), strict=True):
        if not _exists(year, month, day, has_360_days):
            raise InputError(
                f"{source}: there is no such date as {label!r}. If its order is the cause, set data.date_order."
            )
    if any(own.has_short_year for own in parts):
        notes.append(
            f"{source}: years of two digits are read as from {1900 + CENTURY_PIVOT} to {1999 + CENTURY_PIVOT}."
        )
    midnight = " 00:00:00" * any(own.time for own in parts)
    stamps = [written(date, own.time or midnight) for date, own in zip(dates, parts, strict=True)]
    return _with_clocks_put_back(stamps, labels) if midnight and len(set(stamps)) < len(stamps) else stamps


def parse_dates(labels: Sequence[str], kind: str, order: str | None, source: str, notes: list[str]) -> list[str]:
    """The same, with times only where a day has several."""
    return without_idle_times(parse_stamps(labels, kind, order, source, notes))


def year_and_month(date: str) -> tuple[int, int]:
    """The month is 0 for a year alone."""
    year, month, *_ = *date.partition(" ")[0].split("-"), "0"
    return int(year), int(month)


def _spacing(dates: Sequence[str]) -> float | None:
    """Gives the usual days between two rows of one month, which holds in any calendar. Monthly rows have none."""

    def place(date: str) -> float:
        numbers = re.split("[- :]", date)[2:]
        return sum(float(own) / length for own, length in zip(numbers, (1, 24, 1440, 86400), strict=False))

    pairs = [pair for pair in itertools.pairwise(dates) if year_and_month(pair[0]) == year_and_month(pair[1])]
    gaps = Counter(round(86400 * (place(later) - place(earlier))) for earlier, later in pairs)
    return gaps.most_common(1)[0][0] / 86400 if gaps else None


def is_short_and_unbroken(dates: Sequence[str]) -> bool:
    """Tells whether the dates cover under 24 months, and leave none out."""
    months = set(map(year_and_month, dates))
    serial = [12 * year + month for year, month in months]
    return max(serial) - min(serial) < len(months) < 24 and all(month for _, month in months)


def rows_per_year(dates: Sequence[str]) -> float | None:
    """Counts the rows of the fullest year, with 29 February as a quarter.

    A short unbroken record stands for whole years.
    """
    if not dates:
        return None
    counts = Counter(year for year, _ in map(year_and_month, dates))
    if is_short_and_unbroken(dates):
        return 365.25 / spacing if (spacing := _spacing(dates)) else 12.0
    leap_days = Counter(date[:4] for date in dates if date[5:10] == "02-29")
    if not leap_days or any(date[5:10] == "02-30" for date in dates):
        return float(max(counts.values()))
    return max(count - leap_days[f"{year:04d}"] for year, count in counts.items()) + max(leap_days.values()) / 4
