"""The dense Matern field (SHOT eq. 5)."""

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammaln, kve

from hpcgsm.arrays import Array, Values
from hpcgsm.fields.base import Field
from hpcgsm.parameters import Parameter
from hpcgsm.priors import Uniform


def _bessel_term(scaled: Array, smoothness: float, power: float, order: float) -> Array:
    """h^power K_order(h) / (Gamma(nu) 2^(nu - 1)). The clip keeps both factors finite."""
    scaled = np.clip(scaled, 1e-20, 1e4)
    log_constant = gammaln(smoothness) + (smoothness - 1) * np.log(2)
    return np.exp(power * np.log(scaled) - scaled - log_constant) * kve(order, scaled)


class MaternField(Field):
    def __init__(self, sites: Array, diameter: float) -> None:
        super().__init__(diameter)
        prior = Uniform(lower=0.1, upper=4)
        self.parameters += (Parameter("smoothness", prior, upper=10, default=1.0, has_gradient=False),)
        self.distances = pdist(sites)

    def correlation(self, values: Values) -> Array:
        smoothness = values["smoothness"]
        matrix = squareform(_bessel_term(self.distances / values["range"], smoothness, smoothness, smoothness))
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def slope(self, values: Values, name: str) -> Array:
        smoothness, length = values["smoothness"], values["range"]
        return squareform(_bessel_term(self.distances / length, smoothness, smoothness + 1, smoothness - 1)) / length
