"""New samples (days, sites) for the parametric and the block bootstrap (Davison and Hinkley 1997)."""

import numpy as np
from scipy.special import logit

from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.data.observations import Observations
from hpcgsm.estimators.sample import Sample
from hpcgsm.model.margins.copula import CopulaMargins
from hpcgsm.model.margins.ranks import RankMargins
from hpcgsm.model.mixtures.inversion import NEAR
from hpcgsm.model.model import Model

FEWEST_BLOCKS = 5  # of one pattern of gaps, for them to be resampled among themselves


def _ranked(values: Array, quantile: float | None) -> Sample:
    """Ranks are taken again, so that their error reaches the intervals."""
    threshold = np.full(values.shape[1], -np.inf) if quantile is None else np.nanquantile(values, quantile, axis=0)
    observed = Observations(values, np.nan_to_num(threshold, nan=-np.inf, neginf=-np.inf))
    return Sample.of(observed, RankMargins(observed), {})


def simulated_sample(
    model: Model, observed: Observations, quantile: float | None, values: Values, rng: np.random.Generator
) -> Sample:
    """Simulates a sample from the fitted model, with the data's gaps. This is the parametric bootstrap."""
    days, mixture, margins = len(observed.values), model.mixture, model.margins
    x = mixture.simulate(model.field.simulate(values, days, rng), values, rng)
    x[np.isnan(observed.values)] = np.nan
    if isinstance(margins, RankMargins):
        return _ranked(x, quantile)
    if not isinstance(margins, CopulaMargins):
        return Sample.of(Observations(x, observed.threshold), margins, values)
    table, bounds = mixture.table(values, NEAR), np.full(x.shape[1], -np.inf)
    bounded = np.flatnonzero(np.isfinite(observed.threshold))
    bounds[bounded] = margins.probabilities(observed.threshold[bounded], bounded, values).value[0]
    odds = np.where(x > 0, -logit(table.sf(x, 0.0)), logit(table.cdf(x, 0.0)))
    return Sample(np.maximum(odds, bounds), odds <= bounds, True)


def resampled_days(missing: Mask, length: int, rng: np.random.Generator) -> Indices:
    """Gives the days of a non-overlapping block bootstrap (Carlstein 1986), from the mask (days, sites) of gaps.

    It is stratified: each block is replaced by one in which the same sites were out for most of the time. Days bring
    their own gaps, so a site keeps its outages, and its share of scattered gaps.
    """
    blocks = np.array_split(np.arange(len(missing)), max(len(missing) // length, 1))
    outages = np.array([missing[block].mean(axis=0) > 0.5 for block in blocks])
    _, kinds, sizes = np.unique(outages, axis=0, return_inverse=True, return_counts=True)
    kinds = np.where(sizes[kinds.ravel()] < FEWEST_BLOCKS, -1, kinds.ravel())
    chosen = np.arange(len(blocks))
    for kind in np.unique(kinds):
        chosen[kinds == kind] = rng.choice(np.flatnonzero(kinds == kind), np.sum(kinds == kind))
    return np.concatenate([blocks[block] for block in chosen])


def block_sample(
    model: Model, observed: Observations, quantile: float | None, length: int, rng: np.random.Generator
) -> Sample:
    resampled = observed.on_days(resampled_days(np.isnan(observed.values), length, rng))
    if isinstance(model.margins, RankMargins):
        return _ranked(resampled.values, quantile)
    return Sample.of(resampled, model.margins, model.fixed)
