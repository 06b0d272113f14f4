"""The location mixtures LM1 and LM2, and the location-scale mixtures LSM1 and LSM2 (Dell'Oro, Gaetan and Opitz).

Each adds an exponential or asymmetric Laplace S to a Gaussian or a Laplace process W. The first two are also known as
factor copula models (Krupskii, Huser and Genton 2018). The formulas apply elementwise to arrays of any shape.

For an exponential E, P(E + W <= x) is P(W <= x) less the probability of a crossing, P(W <= x < E + W). That probability
is the integral of exp(-rate s) f_W(x - s) over s > 0, and rate times it is the density.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import erfcx, expit, exprel, log_ndtr

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import Forward, OddsCurve
from hpcgsm.model.mixtures.tails import weibull_limits
from hpcgsm.model.mixtures.variables import Variable, exponential, log_rayleigh
from hpcgsm.model.parameters import Parameter


def _declare(*names: str) -> tuple[Parameter, ...]:
    prior = Uniform(lower=0, upper=20)
    return tuple(Parameter(name, prior, likely=(0.25, 4), is_hidden_by_censoring="lower" in name) for name in names)


class _Shifted(Mixture):
    has_location = True
    support = _native.Support.real

    @abstractmethod
    def _log_cdf(self, x: Array) -> Array:
        """Gives log P(W <= x)."""

    @abstractmethod
    def _log_crossing(self, x: Array, rate: Array | float) -> Array:
        """Gives log P(E + W > x | W <= x)."""

    def _rates(self, values: Values) -> tuple[float, float]:
        """Gives the upper and the lower rate. The lower is infinite for an S that is never negative."""
        upper, *lower = (values[parameter.name] for parameter in self.parameters)
        return upper, lower[0] if lower else math.inf

    def location(self, latents: Array, values: Values) -> Variable:
        upper, lower = self._rates(values)
        above = exponential(latents)
        if math.isinf(lower):
            return above.through(above.value / upper, 1 / upper, rate=above.value / -(upper**2))
        below = exponential(-latents)
        excess = above.value - math.log1p(upper / lower)
        positive, total = excess > 0, upper + lower
        value = np.where(positive, excess / upper, (math.log1p(lower / upper) - below.value) / lower)
        jacobian = {
            "rate_upper": -(np.maximum(value, 0) + 1 / total) / upper,
            "rate_lower": (1 / total - np.minimum(value, 0)) / lower,
        }
        return Variable(value, np.where(positive, above.slope / upper, below.slope / lower), jacobian)

    def location_survival(self, s: Array, values: Values, upper: bool) -> Array:
        own, other = self._rates(values)[:: 1 if upper else -1]
        size = np.maximum(np.abs(s), 1e-300)
        return np.where(s > 0, np.exp(-own * size) / (1 + own / other), 1 - np.exp(-other * size) / (1 + other / own))

    def _one_sided(self, x: Array, rate: Array | float) -> Array:
        """Gives the logarithms of the CDF, survival function and density of E + W, as (3, ...)."""
        log_cdf, crossing = self._log_cdf(x), self._log_crossing(x, rate)
        above = np.logaddexp(self._log_cdf(-x), log_cdf + crossing)
        return np.array([log_cdf + np.log(-np.expm1(crossing)), above, np.log(rate) + log_cdf + crossing])

    def _two_sided(self, x: Array, sd: Array | float, values: Values) -> Array:
        """Gives the same three logarithms for S / sd + W."""
        upper, lower = self._rates(values)
        logs = self._one_sided(x, upper * sd)
        if math.isinf(lower):
            return logs
        mirrored = self._one_sided(-x, lower * sd)[[1, 0, 2]]
        return np.logaddexp(logs - math.log1p(upper / lower), mirrored - math.log1p(lower / upper))

    def forward(self, values: Values) -> Forward:
        def odds(x: Array) -> tuple[Array, Array]:
            logs = self._two_sided(x, 1.0, values)
            usable = np.abs(logs[0] - logs[1]) < 1e6
            return np.where(usable, logs[0] - logs[1], np.nan), logs[2] - logs[0] - logs[1]

        return odds

    def cdf_given_sd(self, x: Array, sd: Array, values: Values) -> Array:
        logs = self._two_sided(x / sd, sd, values)
        return expit(logs[0] - logs[1])

    def log_blurred_location(self, x: Array, sd: Array, values: Values) -> Array:
        def side(x: Array, rate: float) -> Array:
            return rate * (rate * sd**2 / 2 - x) + _native.log_normal_cdf(x / sd - rate * sd)[0]

        upper, lower = self._rates(values)
        both = side(x, upper) if math.isinf(lower) else np.logaddexp(side(x, upper), side(-x, lower))
        return both - math.log(1 / upper + 1 / lower)


class _ShiftedGaussian(_Shifted):
    scales = 0

    def _log_cdf(self, x: Array) -> Array:
        return log_ndtr(x)

    def _log_crossing(self, x: Array, rate: Array | float) -> Array:
        # Each form keeps its digits on its own side.
        low = np.log(erfcx((rate - x) / math.sqrt(2)) / erfcx(-x / math.sqrt(2)))
        middle = np.log(erfcx((rate - x) / math.sqrt(2)) / 2) - x**2 / 2 - log_ndtr(x)
        high = rate * (rate / 2 - x) + log_ndtr(x - rate) - log_ndtr(x)
        return np.where(x < 0, low, np.where(x < rate, middle, high))

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        rate = self._rates(values)[not upper]
        return (0.0, rho) if math.isinf(rate) else (2 * np.exp(log_ndtr(-rate * np.sqrt((1 - rho) / 2))), 1.0)


class _ShiftedLaplace(_Shifted):
    def log_scale(self, latents: Array, values: Values) -> Variable:
        return log_rayleigh(latents)

    def odds_curve(self, values: Values, reach: float) -> OddsCurve:
        return replace(super().odds_curve(values, reach), kinks=(0.0,))

    def _log_cdf(self, x: Array) -> Array:
        return np.where(x < 0, x - math.log(2), np.log1p(-np.exp(-np.abs(x)) / 2))

    def _log_crossing(self, x: Array, rate: Array | float) -> Array:
        size = np.maximum(x, 0)
        from_above = (
            np.log(size * exprel(-np.abs(1 - rate) * size)) - np.minimum(1, rate) * size
        )  # smooth through rate 1
        from_below = -rate * size - np.log1p(rate)
        return np.logaddexp(from_below, from_above) - np.log1p(-np.expm1(-size))

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        rate = self._rates(values)[not upper]
        if rate >= 1:
            return 0.0, np.maximum(2 / rate - 1, weibull_limits(rho, 2)[1])
        spread = rate**2 * (1 - rho) / 2
        return 1 - np.sqrt(spread / (1 - rate**2 + spread)), 1.0


class Lm1(_ShiftedGaussian):
    parameters = _declare("rate")


class Lm2(_ShiftedGaussian):
    parameters = _declare("rate_upper", "rate_lower")


class Lsm1(_ShiftedLaplace):
    parameters = _declare("rate")
    tail_parameter = "rate"


class Lsm2(_ShiftedLaplace):
    parameters = _declare("rate_upper", "rate_lower")
    tail_parameter = "rate_upper"
