"""Dry days that are not written as 0. Taken for gaps or for wet days, they would move every threshold."""

import numpy as np

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.numbers import DASH, NIL
from hpcgsm.data.readers.records import Records

FEWEST_WET, LONGEST_WET_SPELL, LONGEST_DROUGHT = 10, 10, 365  # days
LEAST_DRY = {"NIL": 0.05, "-": 0.2, "": 0.3}  # of the days, for a cell of each kind to stand for a dry one
DUST, DUST_REPEATS = 1e-7, 10  # of the largest value; and the least number of each on average
SAMPLED_SITES = 200


def _marked(values: Array, marker: float) -> Mask:
    return values.view(np.uint64) == np.float64(marker).view(np.uint64)


def may_be_dry(values: Array) -> Mask:
    return _marked(values, NIL) | _marked(values, DASH)


def _looks_like_rain(values: Array, is_gap: Mask, word: str) -> bool:
    """Rain comes in short spells, and is most often light. A flow or a temperature with gaps does neither."""
    step = 1 + values.shape[1] // SAMPLED_SITES
    values, is_gap = values[:, ::step], is_gap[:, ::step]
    is_wet = values > 0
    if is_wet.sum() < FEWEST_WET or (values < 0).any() or is_gap.sum() < LEAST_DRY[word] * (is_gap | is_wet).sum():
        return False
    light, middle = np.quantile(values[is_wet], [0.1, 0.5])
    spells = np.sum(is_wet[:-1] & is_gap[1:])
    return light < 0.5 * middle if word == "NIL" else light < 0.3 * middle and is_wet.sum() < LONGEST_WET_SPELL * spells


def _without_long_runs(is_gap: Mask) -> Mask:
    """A whole year of them is a closed station."""
    for column in is_gap.T:
        for first, end in np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2):
            column[first:end] &= end - first < LONGEST_DROUGHT
    return is_gap


def _read_words(records: Records, settings: DataSection, notes: list[str]) -> None:
    values = records.values
    lacks_zeros = ~(values == 0).any(axis=0)
    for word, marker in (("NIL", NIL), ("-", DASH)):
        if not (is_marked := _marked(values, marker)).any():
            continue
        values[is_marked] = np.nan
        if settings.dry is not None:
            continue
        sites = lacks_zeros & is_marked.any(axis=0) & (lacks_zeros.all() | ((values > 0).sum(axis=0) >= FEWEST_WET))
        if sites.any() and _looks_like_rain(values[:, sites], is_marked[:, sites], word):
            values[is_dry := _without_long_runs(is_marked & sites)] = 0
            is_marked &= ~is_dry
            notes.append(
                f"{records.source}: {word!r} is read as a dry day, {is_dry.sum():,} times, at sites that have no 0. "
                f'If it means no value, set data.missing = ["{word}"].'
            )
        if word == "NIL" and is_marked.any() and not (values < 0).any():
            notes.append(
                f"{records.source}: 'NIL' is read as missing, {is_marked.sum():,} times. "
                'If it means a dry day, set data.dry = ["NIL"].'
            )


def sweep_dust(records: Records) -> None:
    """Rain that was packed, unpacked and saved again has a few tiny numbers, such as 1e-18, in place of 0. In place."""
    values = records.values
    limit = DUST * min(np.fmax.reduce(values, axis=None), 1e4) if values.size else 0
    if (is_dust := (values > -limit) & (values < limit) & (values != 0)).any():
        dust = values[is_dust]
        if (
            len(dust) >= DUST_REPEATS * len(np.unique(dust))
            and np.fmin.reduce(np.abs(values[(values != 0) & ~is_dust])) > 50 * np.abs(dust).max()
        ):
            values[is_dust] = 0


def read_dry_days(records: Records, settings: DataSection, notes: list[str]) -> None:
    """In place."""
    _read_words(records, settings, notes)
    values = records.values
    is_gap = np.isnan(values)
    if settings.dry is None and is_gap.any() and not (values == 0).any() and _looks_like_rain(values, is_gap, ""):
        notes.append(
            f"{records.source} has no 0 and many short gaps, as rain has if its dry days are left out. If empty cells "
            'are dry days, set data.dry = [""]. If they are not, data.dry = [] ends this warning.'
        )
