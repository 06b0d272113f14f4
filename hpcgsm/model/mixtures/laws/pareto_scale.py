"""The mixture whose scale R is generalised Pareto, with scale 1 and shape xi.

It is Model 1 of Huser, Opitz and Thibaud (2017), and SM5 of Dell'Oro, Gaetan and Opitz.
"""

import math

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.special import exp_remainder
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.tails import pareto_limits, weibull_limits
from hpcgsm.model.mixtures.variables import Variable, exponential
from hpcgsm.model.parameters import Parameter


class ParetoScale(Mixture):
    parameters = (Parameter("xi", Uniform(lower=-2, upper=2), lower=-math.inf, likely=(-0.8, 0.8)),)
    tail_parameter = "xi"

    def log_scale(self, latents: Array, values: Values) -> Variable:
        """R = E (exp(a) - 1) / a, where E is exponential and a = xi E. Only exp(-|a|) is ever taken."""
        xi, e = values["xi"], exponential(latents)
        falling = -abs(xi) * e.value
        remainder = exp_remainder(falling)
        ratio = np.where(falling > -1, 1 + falling * remainder, np.expm1(falling) / np.minimum(falling, -1))
        value, share = np.log(e.value * ratio), remainder / ratio
        if xi > 0:
            return e.through(value - falling, 1 / (e.value * ratio), xi=e.value * share)
        return e.through(value, np.exp(falling) / (e.value * ratio), xi=e.value * (1 - share))

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        xi = values["xi"]
        if xi == 0:
            return weibull_limits(rho, 1)
        return pareto_limits(rho, 1 / xi) if xi > 0 else (0.0, rho)
