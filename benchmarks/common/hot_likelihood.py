"""HOT's equation (20) with ranks, in plain SciPy, for validation/hot_table.py.

R is on a fine grid, and each normal probability is by Geweke, Hajivassiliou and Keane's simulator.
"""

from functools import cache

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

EXPONENTIALS = np.arange(0.0025, 30, 0.005)
PARTICLES, MOST_PARTICLES = 8000, 2_000_000  # of one day, and of all the days with no exceedance


def _chance_below(limits: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> float:
    """The mean over the columns of `limits`."""
    lower, z, chance = np.linalg.cholesky(covariance), np.zeros_like(limits), np.ones(limits.shape[1])
    for site, row in enumerate(lower):
        own = ndtr((limits[site] - row[:site] @ z[:site]) / row[site])
        z[site] = ndtri(np.maximum(own * rng.random(len(own)), 1e-300))
        chance *= own
    return float(chance.mean())


def log_likelihood(x: np.ndarray, threshold: float, correlation: np.ndarray, beta: float, gamma: float) -> float:
    scales = np.exp(np.log1p(beta * EXPONENTIALS / gamma) / beta if beta else EXPONENTIALS / gamma)
    prior, rng = np.exp(-EXPONENTIALS) / np.exp(-EXPONENTIALS).sum(), np.random.default_rng(0)

    @cache
    def quantile(u: float) -> float:
        return np.exp(optimize.brentq(lambda log: prior @ ndtr(np.exp(log) / scales) - u, -5, 100))

    uniform, total = np.maximum(stats.rankdata(x, axis=0) / (len(x) + 1), threshold), 0.0
    for day, count in zip(*np.unique(uniform, axis=0, return_counts=True), strict=True):
        above = day > threshold
        levels = np.array([quantile(u) for u in day[above]])
        own, cross = correlation[np.ix_(above, above)], correlation[np.ix_(above, ~above)]
        weights = prior * scales ** -len(levels) * np.exp(-levels @ np.linalg.solve(own, levels) / 2 / scales**2)
        margins = stats.norm.pdf(levels[:, None], scale=scales) @ prior
        density = np.log(weights.sum()) - np.linalg.slogdet(2 * np.pi * own)[1] / 2 - np.log(margins).sum()
        size, slopes = min(PARTICLES * count, MOST_PARTICLES), np.linalg.solve(own, cross)
        drawn = scales[np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(size) + 0.5) / size)]
        limits = (quantile(threshold) - levels @ slopes)[:, None] / drawn
        rest = correlation[np.ix_(~above, ~above)] - cross.T @ slopes
        total += count * (density + np.log(_chance_below(limits, rest, rng)))
    return total
