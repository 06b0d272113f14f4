"""The scale mixture SM4 of Dell'Oro, Gaetan and Opitz, under which |X| has the generalised Pareto law.

R is a Rayleigh variable over a Gamma(1 / xi, 1 / xi) one. The data would fix only the ratio of the two, so R has a
single latent, which a table of its quantiles turns into R.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.special import logsumexp

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.inversion import NEAR, PARAMETER_STEP, Forward, OddsCurve, tabulate
from hpcgsm.model.mixtures.laws.laplace import odds_of_hazard
from hpcgsm.model.mixtures.tails import pareto_limits
from hpcgsm.model.mixtures.variables import Variable
from hpcgsm.model.parameters import Parameter

DEPTH = 70  # the gamma variable's density is followed down to exp(-DEPTH)


@lru_cache(4)
def _scale_table(xi: float) -> _native.QuantileTable:
    """Tabulates the quantiles of R. Its CDF is by the trapezoid rule in the logarithm of the gamma variable."""
    width = np.sqrt(2 * DEPTH * xi)
    log_gamma = np.arange(-min(width + DEPTH * xi, 700), np.log1p(width + DEPTH * xi), min(0.12, 0.4 * np.sqrt(xi)))

    def forward(xi: float) -> Forward:
        log_weight = (log_gamma - np.expm1(log_gamma)) / xi
        return partial(_native.mixture_odds, _native.Kernel.rayleigh, -log_gamma, log_weight - logsumexp(log_weight))

    return tabulate(OddsCurve(_native.Support.positive, forward(xi), {"xi": forward(xi + PARAMETER_STEP)}), NEAR)


class EllipticalPareto(Mixture):
    parameters = (Parameter("xi", Uniform(lower=0, upper=2), likely=(0.03, 1)),)

    def log_scale(self, latents: Array, values: Values) -> Variable:
        (below, up), (above, down) = _native.log_normal_cdf(latents), _native.log_normal_cdf(-latents)
        layers = _scale_table(float(values["xi"])).layers(below - above, 0.0).reshape(-1, *latents.shape)
        return Variable(layers[0], layers[2] * (up + down), {"xi": layers[4]})

    def forward(self, values: Values) -> Forward:
        xi = values["xi"]

        def odds(y: Array) -> tuple[Array, Array]:
            hazard = np.log1p(xi * np.exp(y)) / xi
            return odds_of_hazard(hazard, y - xi * hazard)

        return odds

    def tail_limits(self, rho: Array, values: Values, upper: bool) -> tuple[Array, float]:
        return pareto_limits(rho, 1 / values["xi"])
