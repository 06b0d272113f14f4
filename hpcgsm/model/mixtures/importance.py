"""Days that are drawn to be extreme, with weights that undo it. Every weight is bounded."""

import numpy as np
from scipy.special import ndtri_exp

from hpcgsm.base.arrays import Array

PLAIN_SHARE = 0.15
INFLATION = 5.0  # of the exponential variable behind one latent
SHIFTS = np.array([0.0, 1.0, 2.0, 3.0, 4.0])  # of the sites' mean, in its standard deviations
LARGEST_WEIGHT = len(SHIFTS) / PLAIN_SHARE  # of a day whose latents and field are both drawn so


def inflated_latents(shares: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """(count, latents) and the weights. On most days one latent is large, and `shares` says how often each is."""
    exponentials = rng.standard_exponential((count, len(shares)))
    if not len(shares):
        return exponentials, np.ones(count)
    shares = shares / shares.sum()
    inflated = np.flatnonzero(rng.random(count) > PLAIN_SHARE)
    exponentials[inflated, rng.choice(len(shares), len(inflated), p=shares)] *= INFLATION
    ratio = np.exp(exponentials * (1 - 1 / INFLATION)) @ shares / INFLATION
    return -ndtri_exp(-exponentials), 1 / (PLAIN_SHARE + (1 - PLAIN_SHARE) * ratio)


def raised_field(lower: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Z as (count, sites), from a root of its correlation, and the weights."""
    direction = lower.sum(axis=0) / np.linalg.norm(lower.sum(axis=0))
    white = rng.standard_normal((count, len(lower))) + rng.choice(SHIFTS, count)[:, None] * direction
    return white @ lower.T, 1 / np.exp(np.outer(white @ direction, SHIFTS) - SHIFTS**2 / 2).mean(axis=1)


def upper_quantiles(sample: Array, weights: Array, chances: Array) -> Array:
    order = np.argsort(-sample)
    return np.interp(chances, (np.cumsum(weights[order]) - weights[order] / 2) / len(sample), sample[order])
