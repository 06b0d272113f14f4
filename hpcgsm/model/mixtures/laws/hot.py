"""The HOT model, a Gaussian scale mixture that spans both classes of tail dependence.

It is Model 2 of Huser, Opitz and Thibaud (2017, eq. 17). P(R > r) is exp(-gamma (r^beta - 1) / beta) for r >= 1, which
is r^-gamma at beta = 0.
"""

import numpy as np
from scipy.special import gammainc, gammaln

from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.special import box_cox_log
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.tails import pareto_limits, weibull_limits
from hpcgsm.model.mixtures.variables import Variable, exponential
from hpcgsm.model.parameters import Parameter


def log_pareto(latents: Array, gamma: float) -> Variable:
    """Gives the logarithm of a Pareto variable with tail index gamma, in the shape of the latents."""
    e = exponential(latents)
    value = e.value * (1 / gamma)
    return e.through(value, 1 / gamma, gamma=value * (-1 / gamma))


class Hot(Mixture):
    parameters: tuple[Parameter, ...] = (
        Parameter("beta", Uniform(lower=0, upper=10), includes_lower=True, default=0.0, likely=(0.1, 3)),
        Parameter("gamma", Uniform(lower=0, upper=50), likely=(0.5, 20)),
    )
    tail_parameter = "beta"

    def log_scale(self, latents: Array, values: Values) -> Variable:
        pareto = log_pareto(latents, values["gamma"])
        value, in_beta = box_cox_log(pareto.value, values["beta"])
        return pareto.through(value, 1 / (1 + values["beta"] * pareto.value), beta=in_beta)

    def log_radial(self, square: Array, count: Array, values: Values) -> Array | None:
        if values["beta"]:
            return None
        shape = (count + values["gamma"]) / 2
        share = gammainc(shape, square / 2)
        log_share = np.log(np.where(share > 1e-290, share, 0))
        return np.log(values["gamma"] / 2) + gammaln(shape) + log_share - shape * np.log(square / 2)

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array | float, Array | float]:
        return weibull_limits(rho, values["beta"]) if values["beta"] else pareto_limits(rho, values["gamma"])
