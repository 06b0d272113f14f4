"""The axis of time, in any of the ways in which files write it, as the stamps of `dates.py`."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError
from hpcgsm.base.text import tidy
from hpcgsm.data.dates import DAY, HOUR, is_in_utc, is_whole_date, parse_stamps, parts_of, written
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.request import Request

CALENDARS = {"365_day": "noleap", "366_day": "all_leap"} | dict.fromkeys(
    ("gregorian", "proleptic_gregorian", "utc", "tai"), "standard"
)
SECONDS = {"d": DAY, "h": HOUR, "mi": 60, "s": 1, "mil": 1e-3, "ms": 1e-3, "mic": 1e-6, "n": 1e-9, "w": 7 * DAY}
EPOCH = "1970-01-01"
_SINCE = re.compile(
    r"([a-z]+) +since +(-?\d+)(?:-(\d+))?(?:-(\d+))?(?:[t _]+(\d+(?::[\d.]+)*))? *(?:[a-z]+ *)?([-+][\d:]+)?[^-+]*"
)


class Stamps(NamedTuple):
    texts: list[str]
    """There is one for each time, in the order of the flattened variable. A time that is missing is empty."""
    calendar: str = ""
    spans_days: Mask | None = None
    """These are the steps of a daily axis whose bounds are several days apart."""
    has_bounds: bool = False
    is_in_utc: bool = False


class _Elapsed(NamedTuple):
    seconds: Array
    origin: str
    calendar: str


def texts_of(labels: np.ndarray) -> list[str]:
    whole = labels.astype(int) if labels.dtype.kind == "f" and (labels % 1 == 0).all() else labels
    return [tidy(own.decode(errors="replace") if isinstance(own, bytes) else str(own)) for own in whole.tolist()]


def _first(own: xr.DataArray) -> Any:
    return own[(0,) * own.ndim].values.item() if own.size else None


def _is_decoded(own: xr.DataArray) -> bool:
    return own.dtype.kind == "M" or (own.dtype.kind == "O" and hasattr(_first(own), "year"))


def _is_named(own: xr.DataArray) -> bool:
    is_marked = own.attrs.get("standard_name") == "time" or own.attrs.get("axis") == "T"
    return is_marked or headers.has_role(own.name, "date", "year", "day")


def has_dates(own: xr.DataArray) -> bool:
    if _is_decoded(own) or re.search(" (since|as) ", str(own.attrs.get("units"))):
        return True
    if not (own.size and _is_named(own)):
        return False
    text = texts_of(np.array([_first(own)]))[0]
    if own.dtype.kind in "iuf":
        return is_whole_date(text.partition(".")[0]) or (own.dtype.kind != "f" and headers.has_role(own.name, "year"))
    return (not text.isdigit() and parts_of(text) is not None) or is_whole_date(text)


def time_of(data: xr.Dataset, variable: xr.DataArray) -> xr.DataArray | None:
    """It runs along one of the variable's dimensions, or along both where each station has its own times."""
    named = [name for name in variable.dims if _is_named(data[name]) or has_dates(data[name])]
    found = [
        own
        for own in (data[name] for name in data.variables if name != variable.name)
        if set(own.dims) <= set(variable.dims) and own.ndim in (0, 1, 2 * (variable.ndim == 2)) and has_dates(own)
        if not named or set(named) & set(own.dims)
        if _is_named(own) or own.ndim == 1 or (own.ndim == 2 and "time" in str(own.name).lower())
    ]
    found.sort(
        key=lambda own: (
            own.name not in variable.dims,
            not _is_named(own),
            own.ndim == 0,
            headers.has_role(own.name, "year"),
        )
    )
    return found[0] if found else data[named[0]] if named else None


def stamps_of_labels(labels: pd.Index) -> list[str]:
    """Of datetimes in any calendar, or of years. It is empty for anything else."""
    if labels.dtype.kind in "iu" and headers.has_role(labels.name, "year"):
        return [written([year]) for year in labels.tolist()]
    if not all(hasattr(own, "day") and own is not pd.NaT for own in labels):
        return []
    stamps = [
        written((own.year, own.month, own.day), f" {getattr(own, 'hour', 0):02d}:{getattr(own, 'minute', 0):02d}:00")
        for own in labels
    ]
    is_again = pd.Index(stamps).duplicated() & ~labels.duplicated()  # as when summer time ends
    return [stamp[:-2] + "01" if again else stamp for stamp, again in zip(stamps, is_again, strict=True)]


def _zone(text: str | None) -> int:
    """Gives the seconds ahead of UTC."""
    match = re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", text or "")
    return (int(match[2]) * HOUR + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1) if match else 0


def _of_decoded(own: xr.DataArray, labels: dict[Hashable, Any]) -> _Elapsed:
    """xarray has put in UTC what the file had in a zone of its own."""
    units = _SINCE.fullmatch(str(labels.get("units")).lower().strip())
    flat = own.to_index() if own.ndim == 1 else pd.Index(own.values.ravel())
    if isinstance(_first(own), cftime.datetime):
        calendar = _first(own).calendar
        seconds = cftime.date2num(list(flat), f"seconds since {EPOCH}", calendar).astype(float)
    else:
        calendar, times = "proleptic_gregorian", pd.DatetimeIndex(flat).tz_localize(None).as_unit("ms")
        seconds = np.where(times.isna(), np.nan, times.asi8 / 1000)
    return _Elapsed(np.round(seconds).reshape(own.shape) + _zone(units and units[6]), EPOCH, calendar)


def _elapsed(own: xr.DataArray, labels: dict[Hashable, Any]) -> _Elapsed | None:
    """Times stay in the zone of their units, since that is where the file's days begin."""
    if _is_decoded(own):
        return _of_decoded(own, labels)
    if not (match := _SINCE.fullmatch(str(labels.get("units")).lower().strip())):
        return None
    calendar, stored = str(labels.get("calendar", "standard")).lower(), own.values
    numbers = np.where(np.abs(stored) < 9e18, stored, np.nan).astype(float)
    year, month, day = int(match[2]), int(match[3] or 1), int(match[4] or 1)
    origin, known = f"{year:04d}-{month}-{day} {match[5] or 0}" + ":0" * (":" not in (match[5] or "")), calendar
    if calendar in ("utc", "tai"):
        known = "proleptic_gregorian"
    if match[1].startswith(("mon", "y")):
        months = np.floor(numbers * (12 if match[1][0] == "y" else 1) + 1e-3).astype(int) + 12 * year + month - 1
        dates = [cftime.datetime(it // 12, it % 12 + 1, min(day, 28), calendar=known) for it in months.ravel().tolist()]
        return _Elapsed(
            cftime.date2num(dates, f"seconds since {origin}", known).reshape(own.shape) * 1.0, origin, known
        )
    length = SECONDS[max((start for start in SECONDS if match[1].startswith(start)), key=len)]
    seconds = np.round(numbers * length)
    if calendar == "utc":  # which counts leap seconds, of which there have been fewer than 30
        seconds = 60 * np.round(seconds / 60)
    if stored.dtype == np.float32:
        quarters = 900 * np.round(seconds / 900)
        seconds = np.where(np.abs(quarters - seconds) <= np.spacing(np.abs(stored)) * length, quarters, seconds)
    return _Elapsed(seconds, origin, known)


def _written(elapsed: _Elapsed) -> list[str]:
    distinct, index = np.unique(elapsed.seconds.ravel(), return_inverse=True)
    known = distinct[~np.isnan(distinct)].astype(np.int64)
    dates = cftime.num2date(known, f"seconds since {elapsed.origin}", elapsed.calendar) if len(known) else []
    texts = [written((own.year, own.month, own.day), f" {own.hour:02d}:{own.minute:02d}:00") for own in dates]
    return np.array([*texts, ""], object)[index].tolist()


def _by_bounds(elapsed: _Elapsed, bounds: Array) -> Stamps:
    """A step of a day belongs to the date that holds most of it. Any other goes by its start.

    A stamp inside its bounds stands.
    """
    start, end, stamp = bounds.min(axis=1), bounds.max(axis=1), elapsed.seconds
    usual = np.median(end - start)
    is_daily = 23 * HOUR <= usual <= 25 * HOUR
    moved = np.maximum((start + end) / 2, end - DAY / 2) - 1 if is_daily else start
    texts = _written(elapsed._replace(seconds=np.where((start < stamp) & (stamp < end), stamp, moved)))
    texts = [own.partition(" ")[0] for own in texts] if usual >= 23 * HOUR else texts
    return Stamps(texts, "", is_daily & (end - start > 1.5 * DAY), True)


def _absolute(numbers: Array, units: str) -> list[str]:
    """CDO writes noon on 1 March 2003 as 20030301.5."""
    digits = 8 if "%d" in units else 6 if "%m" in units else 4 if "%Y" in units else 0
    minutes = np.minimum(np.round(numbers % 1 * 1440), 1439).astype(int).tolist()
    return [
        f"{int(number):0{digits}d}" + f" {own // 60}:{own % 60:02d}" * (len(str(int(number))) == 8 or digits == 8)
        for number, own in zip(numbers, minutes, strict=True)
    ]


def _as_text(data: xr.Dataset, time: xr.DataArray) -> list[str]:
    if time.dtype.kind not in "iuf":
        return texts_of(time.values.ravel())
    beside = [name for name in data.variables if data[name].dims == time.dims]
    columns = [headers.find(beside, role) for role in ("year", "month", "day")]
    if headers.has_role(time.name, "year") and columns[1] is not None:
        parts = (texts_of(data[beside[i]].values.ravel()) for i in columns if i is not None)
        return ["-".join([year.zfill(4), *rest]) for year, *rest in zip(*parts, strict=True)]
    return _absolute(time.values.ravel().astype(float), str(time.attrs.get("units")))


def stamps_of(data: xr.Dataset, time: xr.DataArray, source: str, request: Request) -> Stamps:
    if not has_dates(time):
        return Stamps([])
    labels = time.encoding | time.attrs
    calendar = str(labels.get("calendar", getattr(_first(time), "calendar", ""))).lower()
    calendar, units = CALENDARS.get(calendar, calendar), str(labels.get("units"))
    try:
        if not (elapsed := _elapsed(time, labels)):
            if " since " in units and time.dtype.kind in "iuf":
                raise ValueError(units)
            distinct, index = np.unique(texts := _as_text(data, time), return_inverse=True)
            kind = "year" if headers.has_role(time.name, "year") or units.startswith("year") else "date"
            dates = parse_stamps(list(filter(None, distinct)), kind, request.settings.date_order, source, request.notes)
            dates = [""] * (len(distinct) - len(dates)) + dates
            return Stamps([dates[i] for i in index], calendar, is_in_utc=is_in_utc(texts[0]))
        names = [labels.get("bounds"), f"{time.name}_bnds", f"{time.name}_bounds"]
        bounds = next((data[name] for name in names if name in data.variables and data[name].ndim == 2), None)
        if bounds is not None and time.ndim == 1 and time.size and bounds.size == 2 * time.size:
            ends = _elapsed(bounds.transpose(*time.dims, ...), labels | bounds.encoding | bounds.attrs)
            if ends and ends.origin != elapsed.origin:
                origin = cftime.num2date(0, f"seconds since {ends.origin}", ends.calendar)
                shift = cftime.date2num(origin, f"seconds since {elapsed.origin}", ends.calendar)
                ends = ends._replace(seconds=ends.seconds + np.asarray(shift, float))
            if ends and (np.ptp(ends.seconds, axis=1) > 0).all():
                return _by_bounds(elapsed, ends.seconds)._replace(calendar=calendar)
        texts = _written(elapsed)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}: times in {units!r}, in the calendar {calendar or 'standard'!r}, are not dates that can be read."
        ) from None
    if names[0] and bounds is None and texts and texts[0].endswith("00:00:00"):
        request.notes.append(
            f"{source} lacks the bounds of its times, {names[0]}. Each time is taken to start its step, not to end it."
        )
    return Stamps(texts, calendar)
