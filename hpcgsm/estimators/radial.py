"""Integrals over a day's random scale, which give the density of a Gaussian scale mixture.

Given R, a day's density is the kernel R^-count exp(-square / (2 R^2)) times constants (Huser, Opitz and Thibaud 2017,
section 2.2). `count` is the number of sites and `square` the squared Mahalanobis distance, both as (days,).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.quadrature import Window, scale_rule

REACH = 100.0  # the law of R is followed to a tail probability of exp(-REACH)
PANEL = 5.0  # in standard deviations of log R given the day, which are 1 / sqrt(2 count)
NEGLIGIBLE = 40.0  # in the logarithm of a term


class Terms(NamedTuple):
    latents: Array
    log_scale: Array
    logs: Array
    """These are the logarithms of the integral's terms, as (days, nodes). The other arrays are (nodes,)."""


def log_kernel(log_scale: Array, square: Array, count: Array) -> Array:
    return -count * log_scale - square / 2 * np.exp(-2 * np.maximum(log_scale, -300))


def radial_terms(mixture: Mixture, values: Values, square: Array, count: Array) -> Terms:
    """Applies one Gauss-Legendre rule to all the days, with narrow panels wherever one of them has its peak."""
    sharpness = np.maximum(count, 1)
    peaks = np.log(np.maximum(square, 1e-30) / sharpness)[count > 0] / 2 if count.any() else np.zeros(1)
    width = (2 * sharpness.max()) ** -0.5
    window = Window(peaks.min() - 10 * width, peaks.max() + 10 * width, PANEL * width)
    (log_scale, _, _), log_weight, latents = scale_rule(partial(mixture.log_scale, values=values), REACH, window)
    # Above every peak the kernels only fall, so a node there is bounded by the first of them.
    first = np.searchsorted(log_scale, window.high)
    bound = log_weight - count.min() * log_scale
    kept = (np.arange(len(latents)) <= first) | (bound > bound[first:].max(initial=-np.inf) - NEGLIGIBLE - count.max())
    logs = log_weight[kept] + log_kernel(log_scale[kept], square[:, None], count[:, None])
    return Terms(latents[kept], log_scale[kept], logs)


def log_sum(logs: Array) -> Array:
    """Gives the log-sum-exp over the last axis. SciPy's logsumexp takes several times as long."""
    largest = logs.max(axis=-1)
    return largest + np.log(np.exp(np.maximum(logs - largest[..., None], -700)).sum(axis=-1))


def log_radial(mixture: Mixture, values: Values, square: Array, count: Array) -> Array:
    """Gives the logarithm of the kernel's mean over R, as (days,)."""
    closed = mixture.log_radial(square, count, values)
    result = np.full(len(square), np.nan) if closed is None else closed
    if (rest := ~np.isfinite(result)).any():
        result[rest] = log_sum(radial_terms(mixture, values, square[rest], count[rest]).logs)
    return result
