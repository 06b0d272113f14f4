"""From values that each have their own time and site to a table of days by sites."""

import sys
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import clocks_in
from hpcgsm.data.readers.records import require_size

MOST_CLOCKS = 2  # that midnight has in UTC, in summer and in winter
ADVICE = "If these are steps of one day, give them their times, and set data.daily."


def _has_repeats(numbers: Indices) -> bool:
    return bool(pd.Series(numbers).duplicated().any())


def gathered(
    stamps: Sequence[str],
    ids: Sequence[str],
    places: tuple[Indices, Indices],
    values: Array,
    settings: DataSection,
    where: Callable[[int], str],
) -> tuple[Array, list[str]]:
    """Gives the table and its stamps, in order. `places` has each value's stamp and site, and `where` names its line.

    A value can be given twice. Gauges that are read once a day, each at its own time, share a row.
    """
    stamp, site = places
    distinct, row_of = np.unique(np.array(stamps, str), return_inverse=True)
    is_by_day = settings.daily is None and settings.day_start is None
    if is_by_day and len(clocks_in(stamps)) > MOST_CLOCKS:
        days, day_of = np.unique([own.partition(" ")[0] for own in stamps], return_inverse=True)
        if not _has_repeats(day_of[stamp] * len(ids) + site):
            distinct, row_of = days, day_of
    require_size(len(distinct), len(ids), where(-1))
    table = np.full((len(distinct), len(ids)), np.nan)
    cells, flat, is_given = table.ravel(), row_of[stamp] * len(ids) + site, ~np.isnan(values)
    cells[flat] = values
    cells[flat[is_given][::-1]] = values[is_given][::-1]
    if (differs := is_given & (cells[flat] != values)).any():
        i = int(differs.argmax())
        raise InputError(
            f"{where(i)}: {ids[site[i]]} repeats the date {stamps[stamp[i]]!r} with another value. {ADVICE}"
        )
    return table, list(map(sys.intern, distinct.tolist()))  # which thousands of files then share
