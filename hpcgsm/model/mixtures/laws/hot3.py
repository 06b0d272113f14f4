"""Model 3 of Huser, Opitz and Thibaud (2017, eq. 18), a Gaussian scale mixture with one parameter.

R has a Weibull tail for beta > 0, and a Pareto tail of index -beta for beta < 0. P(R > r) is exp(-H(s)), where H(s) =
(exp(beta s) - 1) / beta - beta s, s = s0 + log r, and s0 is the largest zero of H.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.special import exp_remainder
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.tails import pareto_limits, weibull_limits
from hpcgsm.model.mixtures.variables import Variable, exponential
from hpcgsm.model.parameters import Parameter


def _in_beta(s: Array, beta: float) -> Array:
    return s * s * (exprel(beta * s) - exp_remainder(beta * s)) - s


def _last_zero(beta: float) -> float:
    """Gives s0, the largest zero of H. It solves H(s) / s = 0 in a form that is accurate as beta falls to 1."""
    if beta <= 1:
        return 0.0
    return brentq(lambda x: x * exp_remainder(x) + 1 - beta, 0, min(2 + 2 * math.log(beta), 709), xtol=1e-300) / beta


class Hot3(Mixture):
    parameters = (Parameter("beta", Uniform(lower=-10, upper=10), lower=-math.inf, likely=(-3, 4), divide=0.0),)
    tail_parameter = "beta"

    def warnings(self, supports: dict[str, tuple[float, float]]) -> list[str]:
        """The tail is heaviest at beta = 0, and a chain cannot cross that to the other side."""
        lower, upper = supports.get("beta", (0, 0))
        text = (
            "hot3 can have a mode on each side of beta = 0, and the chains find only one, which R-hat cannot show. "
            "To see both, fit it twice, with a priors.beta that keeps to each side."
        )
        return [text] if lower < 0 < upper else []

    def log_scale(self, latents: Array, values: Values) -> Variable:
        beta, e = values["beta"], exponential(latents)
        last_zero = _last_zero(beta)
        power = math.exp(beta * last_zero)
        first_slope = math.expm1(beta * last_zero) + (1 - beta)
        # Newton's method is monotone from a bound: the upper one where H is convex, and else the lower.
        if beta > 0:
            bound = np.log1p(np.sqrt(2 * beta * e.value / power) + beta * e.value / power) / beta
            value = np.minimum(bound, e.value / max(first_slope, 1e-200))
        else:
            value = e.value / first_slope
        for _ in range(50):
            slope = first_slope + power * np.expm1(beta * value)
            step = (value * (first_slope + power * beta * value * exp_remainder(beta * value)) - e.value) / slope
            value = value - step
            if not (np.abs(step) > 1e-13 * value).any():
                break
        in_beta = -_in_beta(last_zero + value, beta) / slope
        if beta > 1:
            in_beta += _in_beta(np.array(last_zero), beta) / first_slope
        return e.through(value, 1 / slope, beta=in_beta)

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        beta = values["beta"]
        return weibull_limits(rho, beta) if beta > 0 else pareto_limits(rho, -beta or 1.0)
