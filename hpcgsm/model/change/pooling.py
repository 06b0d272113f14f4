"""Shrinks each site's coefficients in time towards the region's, as far as the blocks of days show them to be noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, softmax

from hpcgsm.base.arrays import Array
from hpcgsm.data.blocks import Blocks
from hpcgsm.model.change.sitewise import SiteFits

LOG_RATIOS = np.linspace(-8, 16, 97)  # of the variance between the sites to that of a typical site's noise


class Pooled(NamedTuple):
    estimate: Array
    """It is (coefficients, sites)."""
    influence: Array
    """It is (blocks, coefficients, sites)."""
    hidden_sd: Array
    """This is the size of the error that shrinking makes, which no block shows."""


def _pool_one(estimate: Array, influence: Array, nominal: Array, blocks: Blocks) -> tuple[Array, Array, Array]:
    """The sites' true coefficients are normal about the region's, with a flat prior on the share that a site keeps.

    One event reaches many sites, so their noise is dependent. The likelihood of their spread is therefore weighted by
    the degrees of freedom that this noise has (Satterthwaite 1946).
    """
    weights = 1 / nominal / np.sum(1 / nominal)
    centred, gaps = blocks.centred(influence), estimate - estimate @ weights
    noise = (centred - (centred @ weights)[:, None]) / np.sqrt(nominal)
    variance, products, count = nominal * max(np.square(noise).sum() / len(gaps), 1e-6), noise @ noise.T, len(blocks)
    between_blocks = (np.square(products).sum() - np.square(np.diag(products)).sum()) * count / max(count - 1, 1)
    freedom = np.clip(np.trace(products) ** 2 / (between_blocks + 1e-300), 1, max(len(gaps) - 1, 1))
    whole = np.median(variance) * np.exp(LOG_RATIOS)[:, None] + variance
    log_likelihood = -freedom / 2 * np.mean(np.log(whole) + gaps**2 / whole, axis=1)
    chances, shares = softmax(log_likelihood + log_expit(LOG_RATIOS) + log_expit(-LOG_RATIOS)), 1 - variance / whole
    kept = chances @ shares
    weights = (1 - kept) / variance / np.sum((1 - kept) / variance)
    shrunk, of_blocks = (kept * own + (1 - kept) * (own @ weights)[..., None] for own in (estimate, influence))
    return shrunk, of_blocks, np.sqrt(kept * (1 - kept) * variance + chances @ np.square(shares - kept) * gaps**2)


def pool(fits: SiteFits, blocks: Blocks) -> Pooled:
    pooled = Pooled(*(np.empty(own.shape) for own in fits))
    for index in range(len(fits.estimate)):
        found = _pool_one(fits.estimate[index], fits.influence[:, index], fits.variance[index], blocks)
        pooled.estimate[index], pooled.influence[:, index], pooled.hidden_sd[index] = found
    return pooled
