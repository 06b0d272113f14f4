"""The law of X at one site, with SciPy's method names."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgsm.arrays import Array


class MarginalLaw(ABC):
    """Methods take numbers or arrays, and give NaN outside their domain."""

    @abstractmethod
    def sf(self, x: ArrayLike) -> Array:
        """P(X > x)."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Array:
        """P(X <= x)."""

    @abstractmethod
    def isf(self, q: ArrayLike) -> Array:
        """The inverse of `sf`."""

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Array:
        """The logarithm of the density."""

    def pdf(self, x: ArrayLike) -> Array:
        """The density."""
        return np.exp(self.logpdf(x))

    @abstractmethod
    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Independent draws. `random_state` is a seed or a NumPy generator."""

    @abstractmethod
    def chi(self, rho: ArrayLike) -> Array:
        """The limit of P(U1 > u | U2 > u) for two sites whose Gaussian parts have correlation `rho`."""

    @abstractmethod
    def chibar(self, rho: ArrayLike) -> Array:
        """The limit of 2 log(1 - u) / log P(U1 > u, U2 > u) - 1 for the same two sites."""


class SymmetricLaw(MarginalLaw):
    def cdf(self, x: ArrayLike) -> Array:
        return self.sf(-np.asarray(x, dtype=float))

    def ppf(self, q: ArrayLike) -> Array:
        return 0.0 - self.isf(q)


def as_correlation(rho: ArrayLike) -> Array:
    """NaN outside [-1, 1]."""
    values = np.asarray(rho, dtype=float)
    return np.where(np.abs(values) <= 1, values, np.nan)[()]
