"""Importance sampling of extreme days, from defensive mixtures (Hesterberg 1995).

A share of the days come from the model's own law, so every weight is bounded.
"""

import numpy as np
from scipy.special import ndtri_exp

from hpcgsm.base.arrays import Array

PLAIN_SHARE = 0.15
INFLATION = 5.0  # of the exponential variable behind one latent
SHIFTS = np.array([0.0, 1.0, 2.0, 3.0, 4.0])  # of the sites' mean, in its standard deviations
LARGEST_WEIGHT = len(SHIFTS) / PLAIN_SHARE  # of a day whose latents and field are both drawn so


def inflated_latents(shares: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Gives mixing latents (count, latents) and their importance weights (count,).

    On most days one latent is drawn from a heavier tail, and `shares` (latents,) says how often each is the one.
    """
    exponentials = rng.standard_exponential((count, len(shares)))
    if not len(shares):
        return exponentials, np.ones(count)
    shares = shares / shares.sum()
    inflated = np.flatnonzero(rng.random(count) > PLAIN_SHARE)
    exponentials[inflated, rng.choice(len(shares), len(inflated), p=shares)] *= INFLATION
    ratio = np.exp(exponentials * (1 - 1 / INFLATION)) @ shares / INFLATION
    return -ndtri_exp(-exponentials), 1 / (PLAIN_SHARE + (1 - PLAIN_SHARE) * ratio)


def raised_field(lower: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Gives Z (count, sites) with its spatial mean shifted upwards, and the importance weights (count,).

    `lower` is a root (sites, sites) of the correlation.
    """
    direction = lower.sum(axis=0) / np.linalg.norm(lower.sum(axis=0))
    white = rng.standard_normal((count, len(lower))) + rng.choice(SHIFTS, count)[:, None] * direction
    return white @ lower.T, 1 / np.exp(np.outer(white @ direction, SHIFTS) - SHIFTS**2 / 2).mean(axis=1)


def upper_quantiles(sample: Array, weights: Array, probabilities: Array) -> Array:
    """Gives the levels that a weighted sample (count,) exceeds with these probabilities, which are (levels,)."""
    order = np.argsort(-sample)
    return np.interp(probabilities, (np.cumsum(weights[order]) - weights[order] / 2) / len(sample), sample[order])
