"""The limits of chi and chi-bar that several scale mixtures share (Huser, Opitz and Thibaud 2017).

The two coefficients of tail dependence are those of Coles, Heffernan and Tawn (1999). `rho` is the correlation of Z,
and can have any shape. A limit that depends on it has the same shape.
"""

import numpy as np
from scipy.special import stdtr

from hpcgsm.base.arrays import Array


def pareto_limits(rho: Array, index: float) -> tuple[Array, float]:
    """Gives chi and chi-bar where P(R > r) falls as r^-index, which is asymptotic dependence (Theorem 3)."""
    return 2 * stdtr(index + 1, -np.sqrt((index + 1) * (1 - rho) / (1 + rho))), 1.0


def weibull_limits(rho: Array, power: float) -> tuple[float, Array]:
    """Gives chi and chi-bar where log P(R > r) falls as -r^power, which is asymptotic independence (Theorem 2)."""
    return 0.0, 2 * ((1 + rho) / 2) ** (power / (power + 2)) - 1
