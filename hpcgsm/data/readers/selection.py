"""The dates and the sites that the settings choose, and block maxima."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import parts_of, written, year_and_month
from hpcgsm.data.readers.records import Records

SINGLE_PRECISION = 1.2e-7  # of a coordinate, by which a cell on a box's edge can seem to lie outside
LEAST_COVERAGE = 0.8  # of the fullest block's days, for a maximum to count


def _years_and_months(dates: Sequence[str], source: str, needs_months: bool) -> tuple[Array, Array]:
    years, months = np.reshape([year_and_month(date) for date in dates], (-1, 2)).T
    if not dates or (needs_months and not months.all()):
        raise InputError(f"{source} lacks the dates that data.months, data.years and data.maxima need.")
    return years, months


def chosen_days(dates: Sequence[str], count: int, settings: DataSection, source: str) -> Mask:
    if not (settings.months or settings.years):
        return np.ones(count, dtype=bool)
    years, months = _years_and_months(dates, source, bool(settings.months))
    first, last = settings.years or (-np.inf, np.inf)
    return (years >= first) & (years <= last) & (np.isin(months, settings.months) if settings.months else True)


def may_be_chosen(label: str, settings: DataSection) -> bool:
    """Judges one date as it is written, before the others have shown its order and which day its time belongs to."""
    if not (settings.months or settings.years):
        return True
    if (label.isdigit() and len(label) < 6) or not (parts := parts_of(label)):
        return True
    year, month, day = (*parts.numbers, 0, 0)[:3]
    can_move = bool(parts.time) and (parts.time != " 00:00:00" or bool(settings.day_start or settings.daily))
    first, last = settings.years or (-np.inf, np.inf)
    for own, date in [(month, day), (day, month)][: 1 + parts.could_swap]:
        for step in (0, -(date == 1), date >= 28) if can_move else (0,):
            moved_year, moved_month = divmod(12 * year + max(own, 1) - 1 + step, 12)
            if first <= moved_year <= last and (not own or moved_month + 1 in (settings.months or range(1, 13))):
                return True
    return False


def possible_days(dates: Sequence[str], count: int, settings: DataSection) -> Mask:
    return np.array([may_be_chosen(date, settings) for date in dates]) if dates else np.ones(count, bool)


def in_box(east: Array, north: Array, is_degrees: bool, box: Sequence[float] | None) -> Mask:
    """Longitudes run eastward from the first to the second, so a box can cross Greenwich or the date line."""
    if box is None:
        return np.isfinite(east + north)
    slack = SINGLE_PRECISION * (360 if is_degrees else np.abs(box).max())
    left, bottom, right, top = np.add(box, [-slack, -slack, slack, slack])
    across = (east >= left) & (east <= right)
    if is_degrees:
        across = (east - left) % 360 <= ((right - left) % 360 if right - left < 360 else 360)
    return across & (north >= bottom) & (north <= top)


def block_maxima(records: Records, settings: DataSection) -> Records:
    """A season that spans New Year counts for the year in which it ends. The lower tail takes minima."""
    years, months = _years_and_months(records.dates, records.source, True)
    if settings.maxima == "month":
        blocks = years * 100 + months
    else:
        absent = set(range(1, 13)) - set(settings.months or range(1, 13))
        blocks = years + (months > max(absent) if absent and 1 not in absent else 0)
    labels, starts, sizes = np.unique(blocks, return_index=True, return_counts=True)
    maxima = (np.fmax if settings.sign > 0 else np.fmin).reduceat(records.values, starts)
    maxima[np.add.reduceat(~np.isnan(records.values), starts, dtype=np.int32) < LEAST_COVERAGE * sizes.max()] = np.nan
    kept = ~np.isnan(maxima).all(axis=1)
    dates = [written(divmod(label, 100) if settings.maxima == "month" else [label]) for label in labels[kept].tolist()]
    return replace(records, values=maxima[kept], dates=dates)
