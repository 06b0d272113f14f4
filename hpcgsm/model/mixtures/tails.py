"""Limits of chi and chi-bar that several scale mixtures share (HOT theorems 1 and 2)."""

import numpy as np
from scipy.special import stdtr

from hpcgsm.base.arrays import Array


def pareto_limits(rho: Array, index: float) -> tuple[Array, float]:
    """Where P(R > r) falls as r^-index."""
    return 2 * stdtr(index + 1, -np.sqrt((index + 1) * (1 - rho) / (1 + rho))), 1.0


def weibull_limits(rho: Array, power: float) -> tuple[float, Array]:
    """Where log P(R > r) falls as -r^power."""
    return 0.0, 2 * ((1 + rho) / 2) ** (power / (power + 2)) - 1
