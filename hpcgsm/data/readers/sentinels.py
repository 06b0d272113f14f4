"""Numbers that stand for a missing value."""

import numpy as np

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError
from hpcgsm.data.readers.records import Records

_NEGATIVE = (-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99)
CODES = (*_NEGATIVE, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 99999, 999999)
LARGEST_VALUE = 1e19  # fill values of climate archives start at 1e20
SAMPLED_VALUES = 1_000_000


def _place(records: Records, found: np.ndarray) -> str:
    day, site = np.unravel_index(found.argmax(), found.shape)
    when = f"on {records.dates[day]}" if records.dates else f"in row {day + 1}"
    return (
        f"{records.source}: {records.values[day, site]:g} at site "
        f"{records.ids[site] if records.ids else site + 1} {when}"
    )


def _spellings(codes: list[float]) -> list[float]:
    """As they come back from single precision too."""
    return list(dict.fromkeys([*map(float, codes), *np.array(codes, np.float32).tolist()]))


def is_plainly_a_code(numbers: Array) -> Mask:
    """For a site's own numbers, where -99 can be a longitude and 999 a height."""
    return np.isin(numbers, _spellings([code for code in CODES if code <= -999])) | (np.abs(numbers) > LARGEST_VALUE)


def _doubt(records: Records, code: float) -> InputError:
    return InputError(
        f"{_place(records, records.values == code)} could be a code for a missing value. "
        f"Set data.missing = [{code:g}] if it is, and data.missing = [] if it is not."
    )


def _blank_usual_codes(records: Records, notes: list[str]) -> None:
    """A code counts if it stands apart from the data. Among its neighbours it is a datum."""
    values = records.values
    coded = np.isin(values, _spellings(list(CODES)))
    is_genuine = ~(coded | np.isnan(values))
    if not (coded.any() and is_genuine.any()):
        return
    sample = values.ravel()[:: 1 + values.size // SAMPLED_VALUES][
        is_genuine.ravel()[:: 1 + values.size // SAMPLED_VALUES]
    ]
    lowest, highest = values.min(where=is_genuine, initial=np.inf), values.max(where=is_genuine, initial=-np.inf)
    for code in np.unique(values[coded]):
        found = values == code
        is_apart = code < lowest - sample.std() or (code < 0 <= lowest) or code > 2 * highest - lowest
        neighbours = np.sum(np.abs(sample - code) < 0.05 * abs(code)) * values.size / max(len(sample), 1)
        if is_apart:
            notes.append(
                f"{records.source}: {code:g} is read as missing, {found.sum():,} times. data.missing sets other codes."
            )
            values[found] = np.nan
        elif code > highest + sample.std() or found.sum() > 2 + neighbours:
            raise _doubt(records, code)


def _refuse_a_lone_negative(records: Records) -> None:
    """Amounts that are often 0, and otherwise above it but for one number."""
    negative = records.values[records.values < 0]
    if len(negative) > 2 and np.ptp(negative) == 0 and np.sum(records.values == 0) > 0.05 * records.values.size:
        raise _doubt(records, negative[0])


def blank_sentinels(records: Records, given: list[float | str] | None, notes: list[str]) -> None:
    """In place."""
    values = records.values
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{_place(records, infinite)} is infinite. Leave missing values empty or NA.")
    values[(values > LARGEST_VALUE) | (values < -LARGEST_VALUE)] = np.nan
    numbers = [code for code in given or () if not isinstance(code, str)]
    if given is not None and (numbers or not given):
        values[np.isin(values, _spellings(numbers))] = np.nan
        return
    _blank_usual_codes(records, notes)
    _refuse_a_lone_negative(records)
