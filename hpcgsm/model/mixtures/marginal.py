"""The law of X at each site, at one value of the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.model.mixtures.inversion import FAR, NEAR

NEAREST_TO_MEDIAN = 1e-12  # in log-odds; a symmetric law's table does not reach its median
SMALL_PROBABILITY = 1e-3  # below this, a complement has lost too many digits


class Quantiles(NamedTuple):
    """Each array is (2, entries). Its rows are of x, and of the logarithm of X's density there."""

    value: Array
    slope: Array
    """This is the derivative in the log-odds."""
    jacobian: dict[str, Array]
    """These are the derivatives in the law's parameters, at the entry's own site."""


def folded_odds(odds: Array) -> Array:
    """Gives the log-odds u of P(|X| <= |x|) for a symmetric law, from those of P(X <= x)."""
    size = np.maximum(np.abs(odds), NEAREST_TO_MEDIAN)
    return size + np.log(-np.expm1(-size) / 2)


def unfolded(layers: Array, odds: Array, names: Sequence[str]) -> Quantiles:
    """Gives a symmetric law's quantiles at these log-odds, by overwriting `layers`, which is (layers, 2, entries).

    Its first layer holds y = log |x| and log du/dy. The others hold their derivatives in u, and then in `names`.
    """
    size = np.maximum(np.abs(odds), NEAREST_TO_MEDIAN)
    smaller, less_one = np.exp(-size), np.expm1(-size)
    value, slope, *jacobian = layers
    inside = -less_one / (1 + smaller)
    value[1] += np.log(inside) - size - np.log1p(smaller)  # the density of u is logistic
    slope[1] += 1 - 2 * inside
    x = np.copysign(np.exp(value[0]), odds)
    for pair in (value, slope, *jacobian):
        pair[1] -= pair[0]
        pair[0] = x if pair is value else pair[0] * x
    slope /= np.copysign(less_one, odds)
    return Quantiles(value, slope, dict(zip(names, jacobian, strict=False)))


class Marginal(ABC):
    @abstractmethod
    def upper_quantile(self, above: Array) -> Array:
        """Gives the x that is exceeded with each probability in `above`. Both are (levels, sites)."""

    @abstractmethod
    def quantile(self, odds: Array, sites: Indices) -> Quantiles:
        """Gives the x where P(X <= x) has these log-odds. Both arguments are (entries,)."""

    @abstractmethod
    def probabilities(self, x: Array) -> tuple[Array, Array]:
        """Gives P(X <= x) and P(X > x), for an array (days, sites)."""

    def portion(self, index: int, count: int) -> Array:
        """Builds one of `count` shares of any tables that it lacks, for the other ranks to `adopt`."""
        return np.empty(0)

    def adopt(self, portions: Array) -> None:  # noqa: B027  (most laws have no such tables)
        """Takes all of those, joined. It saves time, and changes no result."""


class TabulatedMarginal(Marginal):
    """It reads a table of the quantile function, which `inversion` builds."""

    def __init__(
        self,
        table: Callable[[float], _native.QuantileTable],
        shape: Callable[[Indices], Array | float],
        support: _native.Support,
        names: Sequence[str],
    ) -> None:
        """`table` takes a reach, and has derivatives in `names`. `shape` gives its second argument at some sites."""
        self._table, self._shape, self._names = table, shape, names
        self._is_symmetric = support == _native.Support.symmetric

    def upper_quantile(self, above: Array) -> Array:
        return self._table(NEAR).isf(above, self._shape(np.arange(above.shape[1])))

    def probabilities(self, x: Array) -> tuple[Array, Array]:
        table, shape = self._table(NEAR), self._shape(np.arange(x.shape[1]))
        above = table.sf(x, shape)
        below = 1 - above
        if (is_low := below < SMALL_PROBABILITY).any():
            below[is_low] = np.maximum(table.cdf(x[is_low], np.broadcast_to(shape, x.shape)[is_low]), expit(-FAR))
        return below, above

    def quantile(self, odds: Array, sites: Indices) -> Quantiles:
        """An entry beyond the furthest table is NaN."""
        size = np.maximum(np.abs(odds), NEAREST_TO_MEDIAN)
        u = folded_odds(odds) if self._is_symmetric else odds
        is_reached = size < FAR
        table = self._table(NEAR if size.max(where=is_reached, initial=0) < NEAR else FAR)
        layers = table.layers(np.where(is_reached, u, np.nan), self._shape(sites)).reshape(4, 2, -1)
        if self._is_symmetric:
            return unfolded(layers, odds, self._names)
        value, slope, *jacobian = layers
        value[1] -= size + 2 * np.log1p(np.exp(-size))  # the density of u is logistic
        slope[1] -= np.tanh(odds / 2)
        return Quantiles(value, slope, dict(zip(self._names, jacobian, strict=False)))
