"""Chooses the threshold by the expected quantile discrepancy (EQD) of Murphy, Tawn and Varty (2025).

The discrepancy is the mean distance between the quantiles of resampled excesses and those of a GPD fitted to them. A
low threshold raises it by bias, and a high one by noise. Here the sites are pooled, each in units of its own mean
excess, whole blocks of days are resampled, and the GPD is fitted by L-moments (Hosking and Wallis 1987).
"""

import numpy as np
from scipy.special import exprel

from hpcgsm.base.arrays import Array, Mask, evenly_chosen
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.rounding import steps_by_site

CANDIDATES = (0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99)
OF_SHORT_RECORDS = (0.5, 0.6, 0.7, 0.8, 0.85)
FEWEST_EXCEEDANCES = 25  # at the median site
MOST_TIED = 0.05  # of the sites, whose threshold may lie among a mass of equal values, such as dry days
MOST_SITES, RESAMPLES = 100, 100
PROBABILITIES = np.arange(1, 501) / 501


def _discrepancy(excess: Array, weights: Array) -> float:
    """The excesses are in order, and the weights sum to one."""
    below = np.cumsum(weights) - weights / 2
    mean, l_scale = weights @ excess, weights * (2 * below - 1) @ excess
    shape, reduced = 2 - mean / l_scale, -np.log1p(-PROBABILITIES)
    fitted = mean * (1 - shape) * reduced * exprel(shape * reduced)
    return float(np.abs(fitted - np.interp(PROBABILITIES, below[weights > 0], excess[weights > 0])).mean())


def expected_discrepancy(values: Array, quantile: float, blocks: Blocks) -> float:
    """It is in the units of the values (days, sites), which must have no ties above the threshold."""
    threshold = np.nanquantile(values, quantile, axis=0)
    days, sites = np.nonzero(values > threshold)
    excess = values[days, sites] - threshold[sites]
    scaled = excess * np.bincount(sites)[sites] / np.bincount(sites, excess)[sites]
    order, rng, found = np.argsort(scaled), np.random.default_rng(0), []
    members = [np.flatnonzero(blocks.strata == own) for own in np.unique(blocks.strata)]
    scaled, block = scaled[order], blocks.of_day[days[order]]
    for _ in range(RESAMPLES):
        counts = np.bincount(np.concatenate([rng.choice(own, len(own)) for own in members]), minlength=len(blocks))
        if np.count_nonzero(weights := counts[block]) > 2:
            found.append(_discrepancy(scaled, weights / weights.sum()))
    return float(np.nanmean(found) * excess.mean()) if found else np.inf


def at_their_bound(values: Array) -> Mask:
    """Tells which sites have so many ties at their largest value that no usual threshold leaves an exceedance."""
    highest = np.nanmax(values, axis=0)
    is_many = np.sum(values == highest, axis=0) >= FEWEST_EXCEEDANCES
    return np.where(is_many, np.nanquantile(values, CANDIDATES[0], axis=0), np.nanmedian(values, axis=0)) >= highest


def usable_quantiles(values: Array) -> list[float]:
    """Gives the candidates that leave every site an exceedance and most sites enough, clear of the lowest value."""
    every = np.array([*OF_SHORT_RECORDS, *CANDIDATES])
    thresholds = np.nanquantile(values, every, axis=0)
    counts = np.array([np.sum(values > own, axis=0) for own in thresholds])
    is_possible = counts.min(axis=1) > 0
    is_clear = is_possible & (np.mean(thresholds <= np.nanmin(values, axis=0), axis=1) <= MOST_TIED)
    is_enough = is_clear & (np.median(counts, axis=1) >= FEWEST_EXCEEDANCES)
    if usual := [own for own in every[is_enough].tolist() if own in CANDIDATES]:
        return usual
    return every[is_enough].tolist()[-1:] or every[is_clear].tolist()[:1] or every[is_possible].tolist()[-1:]


@np.errstate(all="ignore")
def discrepancies(values: Array, resolution: float | None, blocks: Blocks, highest: float = 1) -> dict[float, float]:
    """Gives the EQD of each usable quantile. Rounded values are first spread at random over their intervals."""
    some = values[:, evenly_chosen(values.shape[1], MOST_SITES)]
    if resolution:
        some = some + steps_by_site(some, resolution) * np.random.default_rng(0).uniform(-0.5, 0.5, some.shape)
    usable = usable_quantiles(values)
    return {own: expected_discrepancy(some, own, blocks) for own in usable if own <= max(highest, usable[0])}
