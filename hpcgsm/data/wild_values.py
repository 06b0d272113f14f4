"""Values so far from all the others that they are probably errors.

Extremes are what the data are for, so being large is not enough. A value is wild only if an empty stretch parts it
from the rest, and that stretch is far longer than the tail of the rest would leave by chance.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, listing
from hpcgsm.data.sites import Sites

# Each ratio is of two distances from the median of all the values.
LEAST_RATIO = 4  # from this ratio up, a gap always holds a whole empty octave
PLAIN_RATIO = 1000  # enough by itself where the tail cannot be judged
REFUSED_RATIO = 1e6
CHANCE = 1e-3  # that a Pareto tail leaves a gap that is taken for too long
TAIL_DAYS, FEW_DAYS = 30, 10
WEATHER_SHARE, WEATHER_LEVELS = 1e-3, 50
SAMPLED_VALUES, VALUES_AT_ONCE = 200_000, 500_000
LOWEST_OCTAVE, OCTAVES = -1074, 2100  # of double precision
MOST_NAMED = 5


class _Split(NamedTuple):
    """It describes the values on the two sides of a gap."""

    days: Indices
    sites: Indices
    """It and `days` index the values beyond the gap."""
    distances: Array
    """These are the distances from the median of the values beyond the gap."""
    tail: Array
    """It has each day's largest distance short of the gap, largest first, without zeros."""
    ends: tuple[float, float]
    """These are the lowest and the highest value short of the gap."""


def _median(values: Array) -> float:
    """Gives the median of a sample that reaches every site alike."""
    step = 1 + values.size // SAMPLED_VALUES
    while math.gcd(step, values.shape[1]) > 1:
        step += 1
    sample = values.flat[::step]
    return float(np.nanmedian(values if np.isnan(sample).all() else sample))


def _blocks(values: Array) -> Iterator[tuple[int, Array]]:
    """Yields a few days at a time with the number of the first, so that the data are never copied whole."""
    days = max(1, VALUES_AT_ONCE // values.shape[1])
    for first in range(0, len(values), days):
        yield first, values[first : first + days]


def _gaps(values: Array, centre: float) -> list[float]:
    """Gives a distance within each run of empty octaves that has most of the values short of it, nearest first."""
    counts = np.zeros(OCTAVES, np.int64)
    for _, block in _blocks(values):
        distances = np.abs(block - centre)
        counts += np.bincount(np.frexp(distances[distances > 0])[1] - LOWEST_OCTAVE, minlength=OCTAVES)
    beyond = counts.sum() - np.cumsum(counts)
    starts = (counts[:-1] > 0) & (counts[1:] == 0) & (beyond[:-1] > 0) & (2 * beyond[:-1] <= counts.sum())
    return [math.ldexp(1, int(octave) + LOWEST_OCTAVE) for octave in np.flatnonzero(starts)]


def _split(values: Array, centre: float, gap: float) -> _Split:
    indices, lows, highs = [], [], []
    for first, block in _blocks(values):
        is_beyond = np.abs(block - centre) > gap
        indices.append(np.flatnonzero(is_beyond) + first * values.shape[1])
        rest = np.where(is_beyond, np.nan, block)
        lows.append(np.fmin.reduce(rest, axis=1))
        highs.append(np.fmax.reduce(rest, axis=1))
    days, sites = np.divmod(np.concatenate(indices), values.shape[1])
    low, high = np.concatenate(lows), np.concatenate(highs)
    daily = np.maximum(high - centre, centre - low)
    ends = float(np.nanmin(low)), float(np.nanmax(high))
    return _Split(days, sites, np.abs(values[days, sites] - centre), np.sort(daily[daily > 0])[::-1], ends)


def _is_too_long(split: _Split, log_ratio: float) -> bool:
    """Tests the gap against a Pareto tail. Days are the sample, since one storm can raise every site at once.

    In a Pareto tail, i times the log of the ratio of the ith largest value to the next is exponential, with a mean that
    Hill's (1975) estimator takes from the k values below. The quotient of the two passes q with probability (1 + q / k)
    ** -k.
    """
    logs = np.log(split.tail[: TAIL_DAYS + 1])
    below, levels = len(logs) - 1, len(np.unique(logs))
    if levels <= FEW_DAYS and log_ratio > math.log(PLAIN_RATIO):
        return True
    if levels <= 3:
        return False
    above = min(len(np.unique(split.days)), len(np.unique(split.distances)))
    hill = np.mean((above + np.arange(1, below + 1)) * -np.diff(logs))
    return bool(above * log_ratio > hill * below * (CHANCE ** (-1 / below) - 1))


def _is_weather(split: _Split, values: Array) -> bool:
    """Tells whether many amounts lie beyond the gap, at several sites and throughout the record.

    That happens where a climate model's dry days hold rounding noise.
    """
    return bool(
        len(split.days) > WEATHER_SHARE * values.size
        and len(np.unique(split.distances)) > WEATHER_LEVELS
        and len(np.unique(split.sites)) > 2
        and len(np.unique(split.days)) > FEW_DAYS
        and np.ptp(split.days) > len(values) / 2
    )


def _has_a_whole_site(split: _Split, values: Array) -> bool:
    """Tells whether all of a site's values lie beyond the gap, as a large river's do among the streams that feed it."""
    sites, counts = np.unique(split.sites, return_counts=True)
    return bool(np.any(counts == np.sum(~np.isnan(values), axis=0)[sites]))


def _find(values: Array) -> _Split | None:
    centre = _median(values)
    for gap in _gaps(values, centre):
        split = _split(values, centre, gap)
        log_ratio = math.log(split.distances.min()) - math.log(split.tail[0])
        if log_ratio < math.log(LEAST_RATIO) or not _is_too_long(split, log_ratio) or _is_weather(split, values):
            continue
        if log_ratio > math.log(PLAIN_RATIO) or not _has_a_whole_site(split, values):
            return split
    return None


def _when(dates: list[str], first: int, last: int) -> str:
    if not dates:
        return f"in row {first + 1}" if first == last else f"in rows {first + 1} to {last + 1}"
    if first != last:
        return f"from {dates[first]} to {dates[last]}"
    return f"{'on' if dates[first].count('-') == 2 else 'in'} {dates[first]}"


class Record(Protocol):
    """The check reads this much of a data set."""

    @property
    def values(self) -> Array: ...
    @property
    def sites(self) -> Sites: ...
    @property
    def dates(self) -> list[str]: ...


def _places(dataset: Record, wild: _Split) -> str:
    """The wildest come first. Those that follow one another at a site are told as one run."""
    order = np.lexsort((wild.days, wild.sites))
    days, sites, distances = wild.days[order], wild.sites[order], wild.distances[order]
    starts = np.flatnonzero(np.append(True, (np.diff(days) != 1) | (np.diff(sites) != 0)))
    stops = np.append(starts[1:], len(days))
    named = np.argsort(-np.maximum.reduceat(distances, starts), kind="stable")[:MOST_NAMED]
    parts, ids = [], dataset.sites.ids
    for start, stop in zip(starts[named], stops[named], strict=True):
        run = dataset.values[days[start:stop], sites[start]]
        amount = " to ".join(f"{end:.10g}" for end in np.unique([run.min(), run.max()]))
        parts.append(f"{amount} at site {ids[sites[start]]} {_when(dataset.dates, days[start], days[stop - 1])}")
    unnamed = len(days) - np.sum(stops[named] - starts[named])
    return "; ".join(parts) + (f"; and {unnamed:,} more" if unnamed else "")


def _message(dataset: Record, wild: _Split) -> str:
    count, numbers = len(wild.days), np.unique(dataset.values[wild.days, wild.sites]).tolist()
    subject, it = ("One value is", "it") if count == 1 else (f"{count:,} values are", "them")
    cure = f"correct {it} in the data or leave {it} empty"
    if len(numbers) <= MOST_NAMED:
        cure += f", or set data.missing = {numbers}, with any other codes that the data use"
    elif len(sites := np.unique(wild.sites)) <= min(MOST_NAMED, dataset.values.shape[1] - 2):
        ids = dataset.sites.ids
        cure += f", or add {listing(ids[site] for site in sites)} to data.exclude"
    return (
        f"{subject} far from all the others, which lie between {wild.ends[0]:.4g} and {wild.ends[1]:.4g}: "
        f"{_places(dataset, wild)}. One wrong value can distort a whole fit. "
        f"If {'it is' if count == 1 else 'they are'} wrong, {cure}."
    )


def wild_value_warnings(dataset: Record, refuse_absurd: bool = False) -> list[str]:
    """Gives one warning that names the wild values and the cure, or none.

    With `refuse_absurd`, values so far out that they can break a fit's arithmetic are an `InputError` instead.
    """
    wild = _find(dataset.values)
    if wild is None:
        return []
    message = _message(dataset, wild)
    if refuse_absurd and wild.distances.max() / REFUSED_RATIO > wild.tail[0]:
        raise InputError(
            f"{message} A value so far out can break the fit's arithmetic, so it is refused. "
            "If it is right, set data.missing = []."
        )
    return [message]
