"""From times to days: readings once a day lose their times, and `data.daily` makes days of shorter steps."""

import datetime
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cftime
import numpy as np

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import DAY, HOUR, written
from hpcgsm.data.readers.records import Records
from hpcgsm.data.readers.units import conversion, unit_of

LEAST_STEPS = {"sum": 1.0, "max": 0.8, "min": 0.8, "mean": 0.8}  # of a day's, for it to count
FEWEST_GAPS = 10  # for a site to show a step of its own
LATEST_EVENING = 21.25 * HOUR  # by the sun, which is when midnight comes in the west of Spain in summer


def _clocks(stamps: Sequence[str]) -> Indices:
    """Gives the seconds since midnight, or -1 where there is no time."""
    texts = [own.partition(" ")[2] for own in stamps]
    seconds = {own: int(own[:2]) * HOUR + int(own[3:5]) * 60 + int(own[6:8]) if own else -1 for own in set(texts)}
    return np.array([seconds[own] for own in texts], np.int64)


def _calendar(records: Records) -> Any:
    """A table shows a 360-day calendar by its dates."""
    if records.calendar not in ("", "standard"):
        return records.calendar
    return "360_day" if any(own[5:10] == "02-30" for own in records.dates) else "proleptic_gregorian"


def _seconds(records: Records) -> Indices:
    """Gives the times since the start of the year 1."""
    calendar = _calendar(records)
    first, numbers = cftime.datetime(1, 1, 1, calendar=calendar), {}
    for date in {own.partition(" ")[0] for own in records.dates}:
        year, month, day = (*map(int, date.split("-")), 1, 1)[:3]
        try:
            numbers[date] = (cftime.datetime(year, month, day, calendar=calendar) - first).days
        except ValueError:
            raise InputError(f"{records.source}: there is no such date as {date} in its calendar.") from None
    starts = DAY * np.array([numbers[own.partition(" ")[0]] for own in records.dates], np.int64)
    return starts + np.maximum(_clocks(records.dates), 0)


def _dates(days: Indices, records: Records) -> list[str]:
    first = cftime.datetime(1, 1, 1, calendar=_calendar(records))
    return [
        written((own.year, own.month, own.day)) for own in (first + datetime.timedelta(day) for day in days.tolist())
    ]


def _has_times(records: Records) -> bool:
    return any(" " in own for own in records.dates)


def _is_daily(records: Records) -> bool:
    return len(records.dates) < 2 or not _has_times(records) or np.diff(np.sort(_seconds(records))).min() >= DAY - HOUR


def _day_start(parts: list[Records], longitude: float, notes: list[str]) -> int:
    """A day that is stamped in UTC at its local midnight starts on the date before.

    The stamps are in UTC if they say so, or if summer time moves them by an hour.
    """
    clocks = sorted({int(own) or DAY for part in parts for own in _clocks([f" {own}" for own in part.clocks])})
    if not clocks or clocks[1:] not in ([], [clocks[0] + HOUR]) or clocks[0] in (DAY, DAY // 2) or clocks[0] % 900:
        return 0
    by_the_sun, start = clocks[-1] + longitude * HOUR / 15, clocks[0] - DAY
    if by_the_sun < LATEST_EVENING or not all(map(_is_daily, parts)):
        return 0
    stamped = f"{parts[0].source}: the days are stamped at {clocks[0] // HOUR:02d}:{clocks[0] % HOUR // 60:02d}"
    if len(clocks) == 2 or parts[0].is_in_utc:
        notes.append(
            f"{stamped} UTC, and are given the local date, which is the next. data.day_start = 0 keeps theirs."
        )
        return start
    if by_the_sun - DAY <= DAY - LATEST_EVENING:
        notes.append(f"{stamped}. If that is local midnight in UTC, set data.day_start = {start / HOUR:g}.")
    return 0


def _by_day(records: Records, start: int) -> Records | None:
    """Gives None if a site has several values on a day."""
    if not _has_times(records):
        return records
    dates = [sys.intern(own.partition(" ")[0]) for own in records.dates]
    if start:
        dates = _dates((_seconds(records) - start) // DAY, records)
    days, firsts, row = np.unique(dates, return_index=True, return_inverse=True)
    if len(days) == len(dates):
        return replace(records, dates=dates)
    values = records.values[firsts]
    for i in np.setdiff1d(np.arange(len(row)), firsts):
        is_given = ~np.isnan(records.values[i])
        if not np.isnan(values[row[i], is_given]).all():
            return None
        values[row[i], is_given] = records.values[i, is_given]
    return replace(records, values=values, dates=days.tolist())


def without_idle_clocks(
    parts: list[Records], settings: DataSection, longitude: float, notes: list[str]
) -> list[Records]:
    """If no site is read more than once a day, the hour at which each is read does not matter."""
    if settings.daily or not any(map(_has_times, parts)):
        return parts
    start = _day_start(parts, longitude, notes) if settings.day_start is None else round(settings.day_start * HOUR)
    found = [own for part in parts if (own := _by_day(part, start))]
    return found if len(found) == len(parts) else parts


def doubts_of_steps(records: Records) -> list[str]:
    """Rows of part of a day are fitted as they are, unless they only split up the sites."""
    if not _has_times(records):
        return []
    days = [own.partition(" ")[0] for own in records.dates]
    starts = np.unique(days, return_index=True)[1]
    counts = np.add.reduceat(~np.isnan(records.values), starts, dtype=np.int32)
    if counts.max() > 1 and counts.sum() < 1.2 * np.count_nonzero(counts) and len(days) > 1.5 * len(starts):
        day, site = np.argwhere(counts > 1)[0]
        raise InputError(
            f"{records.source}: the sites are read about once a day at different times, but {records.ids[site]} has "
            f"{counts[day, site]} values on {days[starts[day]]}. Set data.daily to say how they make a day's."
        )
    return [
        f"{records.source} has several rows a day. Each is fitted as a day of its own. data.daily makes days of them."
    ]


def _usual_gap(seconds: Indices) -> int:
    gaps, counts = np.unique(60 * np.round(np.diff(seconds) / 60), return_counts=True)
    return int(np.clip(gaps[gaps > 0][counts[gaps > 0].argmax()], 60, DAY)) if (gaps > 0).any() else DAY


def _of_one_site(values: Array, seconds: Indices, usual: int, kind: str) -> tuple[Indices, Array]:
    """Gives the days that have a value, and their values, which are NaN where too many steps are missing."""
    step = _usual_gap(seconds) if len(seconds) > FEWEST_GAPS else usual
    days, starts, counts = np.unique(seconds // DAY, return_index=True, return_counts=True)
    slots = np.diff(seconds % DAY // step + seconds // DAY * DAY, prepend=-1) > 0
    is_whole = np.add.reduceat(slots, starts, dtype=np.int32) >= LEAST_STEPS[kind] * (DAY // step)
    found = {"max": np.maximum, "min": np.minimum}.get(kind, np.add).reduceat(values, starts)
    return days, np.where(is_whole, found / counts if kind == "mean" else found, np.nan)


def _units_of_sum(records: Records, step: int, notes: list[str]) -> str:
    if not unit_of(records.units).is_rate_of_rain:
        return records.units
    if (rule := conversion(records.units, "mm/s")) and np.isclose(rule[0] * step, 1):
        return "mm"
    notes.append(
        f'{records.source} is a rate, in {records.units}, so its sum is no depth. data.daily = "mean" keeps the rate.'
    )
    return ""


def _is_running_total(records: Records, seconds: Indices) -> bool:
    """Such a total falls at no time of day, or only at the one at which it is reset."""
    changes = np.diff(records.values[:, :: 1 + len(records.ids) // 20], axis=0)
    noise = max(records.packing_step * 1.5, 1e-4 * np.fmax.reduce(np.abs(changes), axis=None, initial=0))
    rises, falls = (len(np.unique(seconds[1:][own.any(axis=1)] % DAY)) for own in (changes > noise, changes < -noise))
    return falls <= 1 and rises > 3 and int(np.sum(changes > noise)) > 100


def as_days(records: Records, settings: DataSection, notes: list[str]) -> Records:
    """The rows must be in order. A time belongs to the day that holds it, or that it ends if it ends its step."""
    kind = settings.daily
    if kind is None or not _has_times(records):
        notes += [f"{records.source} has no times of day, so data.daily changes nothing."] * bool(kind)
        return records
    clocks = _clocks(records.dates)
    is_at_end = records.is_stamped_at_end or (clocks.max() == DAY and not (clocks == 0).any())
    start = round((settings.day_start or 0) * HOUR)
    seconds = _seconds(records) - (clocks >= 0) * (start + is_at_end)
    order = np.argsort(seconds, kind="stable")
    days, usual = np.unique(seconds // DAY), _usual_gap(seconds[order])
    values, incomplete = np.full((len(days), len(records.ids)), np.nan), 0
    for site, column in enumerate(records.values.T):
        if len(rows := order[~np.isnan(column[order])]):
            own, found = _of_one_site(column[rows], seconds[rows], usual, kind)
            values[np.searchsorted(days, own), site] = found
            incomplete += int(np.isnan(found).sum())
    if kind == "sum" and _is_running_total(records, seconds):
        notes.append(
            f"{records.source} looks like a running total, whose sum means nothing. Take its differences first."
        )
    if not len(whole := np.flatnonzero(~np.isnan(values).all(axis=1))):
        raise InputError(f"data.daily: no day of {records.source} has enough of its steps of {usual / HOUR:g} h.")
    if incomplete:
        rule = "a sum needs every step" if kind == "sum" else f"a day needs {LEAST_STEPS[kind]:.0%} of its steps"
        notes.append(f"{incomplete:,} of the sites' days are incomplete and are left out, since {rule}.")
    kept = slice(whole[0], whole[-1] + 1)
    if kind == "sum":  # so that 0.1 + 0.2 ties with 0.3
        values = values.round(12 - int(np.log10(np.nanmax(np.abs(values)) or 1)))
    hours, minutes = divmod(start % DAY // 60, 60)
    layout = f"each day is the {kind} of steps of {usual / HOUR:g} h, from {hours:02d}:{minutes:02d}"
    layout += " on the date before" * (start < 0) + ", with each time taken to end its step" * bool(is_at_end)
    units = _units_of_sum(records, usual, notes) if kind == "sum" else records.units
    return replace(records, values=values[kept], dates=_dates(days[kept], records), units=units, layout=layout)
