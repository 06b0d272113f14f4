"""Numbers that stand for a missing value."""

import numpy as np
import pandas as pd

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.records import Records

_NEGATIVE = (-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99)
CODES = (*_NEGATIVE, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 99999, 999999)
_DIGITS = [int(digit * length) for digit in "789" for length in range(2, 8)]
_DIGITS += [6999, 7999, 9990, 9997, 9998, 99998, 32766, 32767, 32768, 65534, 65535]
_SIZES = {own / 10**decimals for own in _DIGITS for decimals in range(4) if own >= 77 * 10**decimals}
RARER_CODES = sorted({*_SIZES, *(-own for own in _SIZES), -9, -9.9, -9.99} - {*CODES})
"""Such a number is more often a datum, so it takes more to show that it is a code."""
_LIMITS_OF_TYPES = (-32768, -32767, -32766, 255, 32766, 32767, 65534, 65535)
WHOLE_CODES = (*_LIMITS_OF_TYPES, -99999, -9999, -999, -99, 999, 8888, 9999, 99999)
"""These are looked for among packed numbers."""
FEWEST_REPEATS, FEWEST_OTHERS = 3, 30  # days with such a number, and other values to set it beside
LARGEST_VALUE = 1e19  # fill values of climate archives start at 1e20
SAMPLED_VALUES = 1_000_000


def _place(records: Records, found: np.ndarray) -> str:
    day, site = np.unravel_index(found.argmax(), found.shape)
    when = f"on {records.dates[day]}" if records.dates else f"in row {day + 1}"
    return (
        f"{records.source}: {records.values[day, site]:g} at site "
        f"{records.ids[site] if records.ids else site + 1} {when}"
    )


def numbers_among(codes: list[float | str] | None) -> list[float]:
    """A setting such as `data.missing` lists words too."""
    return [code for code in codes or () if not isinstance(code, str)]


def _spellings(codes: list[float]) -> list[float]:
    """As they come back from single precision too."""
    return list(dict.fromkeys([*map(float, codes), *np.array(codes, np.float32).tolist()]))


def is_plainly_a_code(numbers: Array) -> Mask:
    """For a site's own numbers, where -99 can be a longitude and 999 a height."""
    return np.isin(numbers, _spellings([code for code in CODES if code <= -999])) | (np.abs(numbers) > LARGEST_VALUE)


def _doubt(records: Records, code: float) -> InputError:
    text = str(np.float32(code) if np.float32(code) == code else code).removesuffix(".0")
    return InputError(
        f"{_place(records, records.values == code)} could be a code for a missing value. "
        f"Set data.missing = [{text}] if it is, and data.missing = [] if it is not."
        + f" If it marks a trace or a dry day, set data.dry = [{text}]."
        * bool(-99 < code < 0)
    )


def _is_one_of(values: Array, numbers: list[float]) -> Mask:
    found = np.empty(values.shape, bool)
    for first in range(0, len(values), rows := 1 + SAMPLED_VALUES // values.shape[1]):
        block = values[first : first + rows]
        found[first : first + rows] = pd.Series(block.ravel()).isin(numbers).to_numpy().reshape(block.shape)
    return found


def _stands_apart_at_a_site(values: Array, found: Mask, is_genuine: Mask, code: float) -> bool:
    """A small river's code can lie among a large river's flows."""
    for site in np.flatnonzero(found.sum(axis=0) >= FEWEST_REPEATS):
        own = values[is_genuine[:, site], site]
        if len(own) >= FEWEST_OTHERS and not own.min() - np.ptp(own) <= code <= own.max() + np.ptp(own):
            return True
    return False


def _blank_usual_codes(records: Records, notes: list[str]) -> None:
    """A code counts if it stands apart from the data. Among its neighbours it is a datum."""
    values, usual, rarer = records.values, _spellings(list(CODES)), _spellings(RARER_CODES)
    coded = _is_one_of(values, [*usual, *rarer, 255, *records.packed_codes])
    is_genuine = ~(coded | np.isnan(values))
    if not (coded.any() and is_genuine.any()):
        return
    step = 1 + values.size // SAMPLED_VALUES
    spread = values.flat[::step][is_genuine.flat[::step]].std() if is_genuine.flat[::step].any() else 0
    lowest, highest = values.min(where=is_genuine, initial=np.inf), values.max(where=is_genuine, initial=-np.inf)
    for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True):
        found, is_usual = values == code, code in usual
        is_repeated = found.any(axis=1).sum() >= FEWEST_REPEATS
        if not (is_usual or is_repeated or (abs(code) >= 1000 and code in rarer)):
            continue
        reach = abs(code) * (0.05 if is_usual else 0.15)
        is_apart = code < lowest - spread or (code < 0 <= lowest) or code > 2 * highest - lowest
        is_apart |= code in records.packed_codes and code > highest + spread
        if is_apart and (is_usual or is_genuine.sum() >= FEWEST_OTHERS):
            notes.append(
                f"{records.source}: {code:g} is read as missing, {count:,} times. data.missing sets other codes."
            )
            values[found] = np.nan
            continue
        neighbours = np.sum(is_genuine & (values > code - reach) & (values < code + reach))
        is_frequent = count > 2 + neighbours if is_usual else code in rarer and count > 4 + 3 * neighbours
        is_far = code > highest + spread and (is_usual or is_repeated)
        if is_frequent or is_far or _stands_apart_at_a_site(values, found, is_genuine, code):
            raise _doubt(records, code)


def _refuse_a_lone_negative(records: Records) -> None:
    """Amounts that are often 0, and otherwise above it but for one number."""
    negative = records.values[records.values < 0]
    if len(negative) > 2 and np.ptp(negative) == 0 and np.sum(records.values == 0) > 0.05 * records.values.size:
        raise _doubt(records, negative[0])


def blank_codes(records: Records, settings: DataSection, notes: list[str]) -> None:
    """In place. The numbers in `data.dry` become 0."""
    values, given = records.values, settings.missing
    if not values.size:
        return
    if dry := numbers_among(settings.dry):
        values[_is_one_of(values, _spellings(dry))] = 0
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{_place(records, infinite)} is infinite. Leave missing values empty or NA.")
    values[(values > LARGEST_VALUE) | (values < -LARGEST_VALUE)] = np.nan
    numbers = numbers_among(given)
    if given is not None and (numbers or not given):
        values[np.isin(values, _spellings(numbers))] = np.nan
        return
    _blank_usual_codes(records, notes)
    _refuse_a_lone_negative(records)
