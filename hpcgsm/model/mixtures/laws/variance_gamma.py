"""The variance-gamma process (Madan and Seneta 1990), in which R^2 is Gamma(alpha, 1).

It is SM2 of Dell'Oro, Gaetan and Opitz.
"""

import numpy as np
from scipy.special import gammaln, kve

from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.tails import weibull_limits
from hpcgsm.model.mixtures.variables import Variable, log_gamma
from hpcgsm.model.parameters import Parameter


def gamma_radial(square: Array, count: Array, alpha: float) -> Array:
    """Gives `Mixture.log_radial` for this law, which is a Bessel function. The arrays are (days,)."""
    order, root = alpha - count / 2, np.sqrt(2 * square)
    return np.log(2 * kve(order, root)) - root + order * np.log(root / 2) - gammaln(alpha)


class VarianceGamma(Mixture):
    parameters = (Parameter("alpha", Uniform(lower=0, upper=50), likely=(0.4, 10)),)

    def log_scale(self, latents: Array, values: Values) -> Variable:
        square = log_gamma(latents, values["alpha"], "alpha")
        return square.through(square.value / 2, 0.5)

    def log_radial(self, square: Array, count: Array, values: Values) -> Array:
        return gamma_radial(square, count, values["alpha"])

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[float, Array]:
        return weibull_limits(rho, 2)
