"""The law of X at each site, where its scale is a blend of Pareto effects, as in the SHOT model.

native/laws/pareto_sum.hpp finds the law of the blend, and native/laws/blend_sources.hpp each site's quantile curve.
The caches belong to this module, so they are never pickled, and every copy of a mixture finds them again.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b

import numpy as np
from scipy.special import expit, logit

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices
from hpcgsm.model.mixtures.inversion import FAR
from hpcgsm.model.mixtures.marginal import Marginal, Quantiles, folded_odds, unfolded

TABLE_BYTES, TABLE_BYTES_PER_SITE = 2**27, 2**15  # together they bound the tables of one set of sites


@dataclass(frozen=True)
class SiteWeights:
    """These are the basis weights of some sites, in the order of `Pairs`. Equal weights compare equal."""

    starts: Indices = field(compare=False)
    logarithms: Array = field(compare=False)
    in_radius: Array | None = field(compare=False)
    """It is the logarithms' derivative, where the radius is estimated."""
    digest: bytes = field(init=False)

    def __post_init__(self) -> None:
        parts = (own.tobytes() for own in (self.starts, self.logarithms, self.in_radius) if own is not None)
        object.__setattr__(self, "digest", blake2b(b"".join(parts)).digest())


@lru_cache(2)
def _tables(weights: SiteWeights) -> _native.GammaTables:
    most_bytes = TABLE_BYTES + TABLE_BYTES_PER_SITE * len(weights.starts)
    return _native.GammaTables(weights.starts, weights.logarithms, most_bytes)


@lru_cache(2)
def _curves(weights: SiteWeights, gamma: float, beta: float, has_derivatives: bool) -> _native.SiteCurves:
    """All the tiles of a proposal share its curves."""
    if beta == 0 and weights.in_radius is None:
        return _tables(weights).at(gamma)
    return _native.SiteCurves(weights.starts, weights.logarithms, gamma, beta, has_derivatives, weights.in_radius)


class BlendedMarginal(Marginal):
    """At beta = 0 with a fixed radius it reads tables over gamma, which give no derivative in beta.

    Otherwise it solves each site afresh. Beyond log-odds of about 42, log |x| goes on in a straight line.
    """

    def __init__(self, weights: SiteWeights, gamma: float, beta: float) -> None:
        self._law = weights, float(gamma), float(beta)

    def portion(self, index: int, count: int) -> Array:
        weights, gamma, beta = self._law
        if beta or weights.in_radius is not None:
            return np.empty(0)
        return _tables(weights).portion(
            gamma, *((len(weights.starts) - 1) * own // count for own in (index, index + 1))
        )

    def adopt(self, portions: Array) -> None:
        _tables(self._law[0]).adopt(self._law[1], portions)

    def quantile(self, odds: Array, sites: Indices) -> Quantiles:
        layers = _curves(*self._law, True).layers(folded_odds(odds), sites)
        return unfolded(layers, odds, ("gamma", "beta", "radius"))

    def upper_quantile(self, above: Array) -> Array:
        count = len(self._law[0].starts) - 1
        odds = np.broadcast_to(-logit(above), (len(above), count))
        layers = _curves(*self._law, False).layers(folded_odds(odds.ravel()), np.tile(np.arange(count), len(odds)))
        return np.where(np.isinf(odds), odds, np.sign(odds) * np.exp(layers[0, 0].reshape(odds.shape)))

    def probabilities(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            smaller = expit(-_curves(*self._law, False).odds(np.log(np.abs(x)))) / 2
        return np.where(x < 0, np.maximum(smaller, expit(-FAR)), 1 - smaller), np.where(x < 0, 1 - smaller, smaller)
