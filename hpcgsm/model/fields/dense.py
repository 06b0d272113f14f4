"""Fields whose correlation is a formula in the distance: the Matern and the powered exponential."""

from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import squareform
from scipy.special import gammaln, kve

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.fields.base import Field
from hpcgsm.model.parameters import Parameter

MANY_PAIRS, SPLINE_STEP = 4000, 2**-8


class DenseField(Field):
    smoothness: Parameter

    def __init__(self, sites: Array, diameter: float, likely_angle: float | None = None) -> None:
        super().__init__(sites, diameter, likely_angle)
        self.parameters += (self.smoothness,)

    @cached_property
    def _lags(self) -> Array:
        first, second = np.triu_indices(self.sites, 1)
        return (self.coordinates[first] - self.coordinates[second]).T

    @abstractmethod
    def _fall(self, scaled: Array, smoothness: float) -> Array:
        """Gives minus the profile's derivative in the logarithm of the distance."""

    def _geometry(self, values: Values) -> tuple[Array, Array, Array]:
        """Gives each pair's lag along the angle, its lag across it and its distance, in ranges, as (pairs,)."""
        along, across = self.anisotropy_matrix(values) @ self._lags
        return along, across, np.maximum(np.sqrt(along**2 + across**2), 1e-100)

    def correlation(self, values: Values) -> Array:
        matrix = squareform(self.profile(self._geometry(values)[2], values))
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def correlation_jacobian(self, values: Values, names: list[str]) -> list[Array]:
        along, across, scaled = self._geometry(values)
        aspect, fall = values.get("aspect", 1.0), self._fall(scaled, values["smoothness"])
        in_log_distance = {
            "range": -1 / values["range"],
            "aspect": (across / scaled) ** 2 / aspect,
            "angle": (1 / aspect - aspect) * (along / scaled) * (across / scaled),
            "smoothness": np.log(scaled) / values["smoothness"],  # right for the powered exponential alone
        }
        return [squareform(-fall * in_log_distance[name]) for name in names]


def _log_scaled_bessel(order: float, scaled: Array) -> Array:
    """Gives log(exp(h) K_order(h)). For many distances it is a cubic spline in log h, with an error below 1e-12."""
    if scaled.size < MANY_PAIRS:
        return np.log(kve(order, scaled))
    from scipy.interpolate import CubicSpline

    logs = np.log(scaled)
    nodes = SPLINE_STEP * np.arange(np.floor(logs.min() / SPLINE_STEP) - 10, logs.max() / SPLINE_STEP + 10)
    return CubicSpline(nodes, np.log(kve(order, np.exp(nodes))))(logs)


def _bessel_term(scaled: Array, smoothness: float, power: float, order: float) -> Array:
    """Gives h^power K_order(h) / (Gamma(nu) 2^(nu - 1)). The clip keeps both factors finite."""
    scaled = np.clip(scaled, 1e-20, 1e4)
    log_constant = gammaln(smoothness) + (smoothness - 1) * np.log(2)
    return np.exp(power * np.log(scaled) - scaled - log_constant + _log_scaled_bessel(order, scaled))


@lru_cache(2)
def _correlogram(smoothness: float) -> _native.Correlogram:
    return _native.Correlogram(_bessel_term(_native.Correlogram.nodes(), smoothness, smoothness, smoothness))


class MaternField(DenseField):
    """The Matern correlation is h^nu K_nu(h) / (Gamma(nu) 2^(nu - 1)), with h = distance / range.

    The smoothness is nu. The range is that of Hazra, Huser and Bolin (2023, eq. 5).
    """

    is_matern = True
    smoothness = Parameter(
        "smoothness", Uniform(lower=0.1, upper=4), upper=10, default=1.0, has_gradient=False, likely=(0.5, 2)
    )

    def profile(self, scaled: Array, values: Values) -> Array:
        smoothness = values.get("smoothness", 1.0)  # an SPDE field, for which this can stand, has no such parameter
        return _bessel_term(scaled, smoothness, smoothness, smoothness)

    def pair_correlation(self, values: Values) -> _native.PairCorrelation:
        places = (self.coordinates - self.coordinates[0]) @ self.anisotropy_matrix(values).T
        return _native.PairCorrelation(_correlogram(float(values.get("smoothness", 1.0))), places, values["ratio"])

    def _fall(self, scaled: Array, smoothness: float) -> Array:
        return _bessel_term(scaled, smoothness, smoothness + 1, smoothness - 1)


class PoweredExponentialField(DenseField):
    """The correlation is exp(-(distance / range)^smoothness), as in Huser, Opitz and Thibaud (2017)."""

    smoothness = Parameter("smoothness", Uniform(lower=0, upper=2), upper=2, includes_upper=True, likely=(0.6, 1.6))

    def profile(self, scaled: Array, values: Values) -> Array:
        return np.exp(-(scaled ** values["smoothness"]))

    def _fall(self, scaled: Array, smoothness: float) -> Array:
        return smoothness * scaled**smoothness * np.exp(-(scaled**smoothness))
