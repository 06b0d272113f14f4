"""No mixing: X = Z."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from hpcgsm.arrays import Array, Values
from hpcgsm.mixtures.base import Effects, Mixture
from hpcgsm.mixtures.marginal import MarginalLaw, SymmetricLaw, as_correlation


class GaussianLaw(SymmetricLaw):
    def sf(self, x: ArrayLike) -> Array:
        return ndtr(-np.asarray(x, dtype=float))

    def isf(self, q: ArrayLike) -> Array:
        return 0.0 - ndtri(q)

    def logpdf(self, x: ArrayLike) -> Array:
        return -(np.square(x, dtype=float) + np.log(2 * np.pi)) / 2

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        return np.asarray(np.random.default_rng(random_state).standard_normal(size))[()]

    def chi(self, rho: ArrayLike) -> Array:
        return np.heaviside(as_correlation(rho) - 1, 1.0)

    def chibar(self, rho: ArrayLike) -> Array:
        return as_correlation(rho)


class Gaussian(Mixture):
    latents = 0

    def effects(self, latents: Array, values: Values) -> Effects:
        return Effects(np.ones_like(latents), np.zeros_like(latents), {})

    def marginal(self, values: Values) -> MarginalLaw:
        return GaussianLaw()
