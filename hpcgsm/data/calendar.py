"""What a row of the data stands for, and which part of the year the rows cover."""

import math
from collections.abc import Sequence

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Mask
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import is_short_and_unbroken, rows_per_year, year_and_month

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MONTH_DAYS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
ALL_YEAR = "all year"
FEWEST_ROWS, RARELY = 20, 0.2  # in a month, for it to count; and a site's share of them, over its best month's


def require_days_a_year(given: float | None) -> None:
    if given is not None and not 0 < given < math.inf:
        raise InputError(f"The days in a year must be above 0, not {given:g}.")


def rows_a_year(dates: Sequence[str], settings: DataSection, given: float | None) -> float:
    """One season that `data.months` chose stands for that season alone, and not for a whole year."""
    require_days_a_year(given)
    if chosen := given or settings.days_per_year:
        return chosen
    if not (found := rows_per_year(dates)):
        raise InputError("The data have no dates, so give the days in a year: --days-per-year, or data.days_per_year.")
    if settings.months and is_short_and_unbroken(dates) and found != 12:
        return found / 365.25 * sum(MONTH_DAYS[month - 1] for month in set(settings.months))
    return (
        float(len(set(settings.months))) if settings.months and found == 12 and is_short_and_unbroken(dates) else found
    )


def row_name(dates: Sequence[str], rows_a_year: float | None) -> str:
    """Data with no dates are taken to be daily, unless they have 1 or 12 rows a year."""
    if not dates:
        return {1: "year", 12: "month"}.get(round(rows_a_year or 0), "day")
    months = set(map(year_and_month, dates))
    if len({year for year, _ in months}) == len(dates):
        return "year"
    if len(months) == len(dates):
        return "month"
    return "time step" if " " in dates[0] else "day"


def season(dates: Sequence[str], months_of_maxima: Sequence[int]) -> str:
    """Names the months, as in "Nov-Mar". It is empty where the data do not say, as with maxima taken elsewhere."""
    if row_name(dates, None) == "year":  # such a date only labels the year, or is the day of its maximum
        months = set(months_of_maxima)
    else:
        months = {month for _, month in map(year_and_month, dates)}
    if len(months) == 12:
        return ALL_YEAR
    stretches = []
    for first in sorted(month for month in months if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        stretches.append(MONTHS[first - 1] + (f"-{MONTHS[last - 1]}" if last != first else ""))
    return " and ".join(stretches)


def lacks_months(values: Array, dates: Sequence[str]) -> Mask:
    """Tells which sites have hardly any values (days, sites) in some month of the year that other sites cover."""
    if not dates or row_name(dates, None) == "year":
        return np.zeros(values.shape[1], bool)
    months = np.array([year_and_month(date)[1] for date in dates])
    counted = np.flatnonzero(np.bincount(months) >= FEWEST_ROWS)
    shares = np.reshape([np.mean(~np.isnan(values[months == own]), axis=0) for own in counted], (-1, values.shape[1]))
    is_rare = shares < RARELY * shares.max(axis=0, initial=0)
    return is_rare[is_rare.mean(axis=1) < 1].any(axis=0)


def months_of(dates: Sequence[str]) -> Indices:
    return np.array([year_and_month(date)[1] for date in dates])


def phases_of(dates: Sequence[str]) -> Array:
    """Gives how far through the year each row lies, from 0 to 1. A row with no day lies in the middle of its month."""
    months = np.maximum(months_of(dates) - 1, 0)
    lengths, firsts = np.array(MONTH_DAYS)[months], np.cumsum([0, *MONTH_DAYS])[months]
    days = np.array([float(date.partition(" ")[0][8:] or "nan") for date in dates])
    return (firsts + np.where(np.isnan(days), lengths / 2, np.minimum(days - 0.5, lengths))) / 365.25


def months_at(phases: Array) -> Indices:
    return np.minimum(np.searchsorted(np.cumsum(MONTH_DAYS), 365.25 * phases - 1e-6) + 1, 12)
