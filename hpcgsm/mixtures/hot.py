"""One scale a day, with P(R > r) = exp(-gamma (r^beta - 1) / beta) for r >= 1 (HOT eq. 17).

R = (1 + beta log V)^(1/beta), where V = exp(E / gamma) is Pareto and E = -log Phi(-latent) is
exponential. At beta = 0, R = V.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from hpcgsm import _native
from hpcgsm.arrays import Array, Values
from hpcgsm.mixtures.base import Effects, Mixture
from hpcgsm.mixtures.marginal import MarginalLaw, SymmetricLaw, as_correlation
from hpcgsm.parameters import Parameter
from hpcgsm.priors import Uniform


class HotLaw(SymmetricLaw):
    def __init__(self, beta: float, gamma: float) -> None:
        self.beta = beta
        self.gamma = gamma

    def sf(self, x: ArrayLike) -> Array:
        return _native.HotLaw(self.beta, self.gamma).sf(x)[()]

    def isf(self, q: ArrayLike) -> Array:
        return _native.HotLaw(self.beta, self.gamma).isf(q)[()]

    def logpdf(self, x: ArrayLike) -> Array:
        return _native.HotLaw(self.beta, self.gamma).logpdf(x)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        rng = np.random.default_rng(random_state)
        log_pareto = rng.exponential(1 / self.gamma, size)
        log_scale = np.log1p(self.beta * log_pareto) / self.beta if self.beta > 0 else log_pareto
        return np.exp(log_scale) * rng.standard_normal(size)

    def chi(self, rho: ArrayLike) -> Array:
        rho = as_correlation(rho)
        if self.beta > 0:
            return np.heaviside(rho - 1, 1.0)
        with np.errstate(divide="ignore"):
            return 2 * stdtr(self.gamma + 1, -np.sqrt((self.gamma + 1) * (1 - rho) / (1 + rho)))

    def chibar(self, rho: ArrayLike) -> Array:
        base = (1 + as_correlation(rho)) / 2
        return 2 * np.where(base > 0, base ** (self.beta / (self.beta + 2)), base) - 1


def pareto_effects(latents: Array, gamma: float) -> Effects:
    log_survival, hazard = _native.log_normal_cdf(-latents)
    pareto = np.exp(log_survival * (-1 / gamma))
    growth = pareto * (1 / gamma)  # in E
    return Effects(pareto, growth * hazard, {"gamma": growth * log_survival * (1 / gamma)})


class Hot(Mixture):
    latents = 1
    parameters = (
        Parameter("beta", Uniform(lower=0, upper=10), includes_lower=True, default=0.0),
        Parameter("gamma", Uniform(lower=0, upper=50)),
    )

    def effects(self, latents: Array, values: Values) -> Effects:
        beta, gamma = values["beta"], values["gamma"]
        if beta == 0:
            return pareto_effects(latents, gamma)
        log_survival, hazard = _native.log_normal_cdf(-latents)
        log_pareto = log_survival / -gamma
        log_scale = np.log1p(beta * log_pareto) / beta
        scale = np.exp(log_scale)
        growth = scale / (1 + beta * log_pareto)  # in log V
        sensitivities = {
            "beta": (growth * log_pareto - scale * log_scale) / beta,
            "gamma": growth * log_pareto / -gamma,
        }
        return Effects(scale, growth * hazard / gamma, sensitivities)

    def marginal(self, values: Values) -> MarginalLaw:
        return HotLaw(values["beta"], values["gamma"])
