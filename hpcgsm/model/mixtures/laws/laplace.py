"""The Laplace process (Opitz 2016), which is SM1 of Dell'Oro, Gaetan and Opitz.

The scale R is Rayleigh, which gives X the standard Laplace law.
"""

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import Forward
from hpcgsm.model.mixtures.laws.variance_gamma import gamma_radial
from hpcgsm.model.mixtures.tails import weibull_limits
from hpcgsm.model.mixtures.variables import Variable, log_rayleigh


def odds_of_hazard(hazard: Array, log_slope: Array) -> tuple[Array, Array]:
    """Gives what a `Forward` does, from -log P(|X| > x) and the logarithm of its derivative in log x."""
    log_below = np.log(-np.expm1(-hazard))
    return hazard + log_below, log_slope - log_below


class Laplace(Mixture):
    def log_scale(self, latents: Array, values: Values) -> Variable:
        return log_rayleigh(latents)

    def forward(self, values: Values) -> Forward:
        return lambda y: odds_of_hazard(np.exp(y), y)

    def log_radial(self, square: Array, count: Array, values: Values) -> Array:
        """This is the variance-gamma case, since R^2 / 2 is Gamma(1, 1)."""
        return gamma_radial(square / 2, count, 1.0) - count * np.log(2) / 2

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[float, Array]:
        return weibull_limits(rho, 2)
