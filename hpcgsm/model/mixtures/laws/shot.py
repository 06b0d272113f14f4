"""The SHOT model, a Gaussian scale mixture whose scale varies over space (Hazra, Huser and Bolin 2023, eq. 9).

Each knot k has a Pareto effect V_k, and V(s) is the sum over the knots of B_k(s)^(1/gamma) V_k. The scale R(s) follows
from V(s) as in the HOT model. The latents have the shape (days, knots).
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from hpcgsm.base.arrays import Array, Gradients, Values
from hpcgsm.model.mixtures.base import Blend
from hpcgsm.model.mixtures.blended_marginal import BlendedMarginal, SiteWeights
from hpcgsm.model.mixtures.knots import Basis
from hpcgsm.model.mixtures.laws.hot import Hot, log_pareto
from hpcgsm.model.mixtures.marginal import Marginal
from hpcgsm.model.mixtures.variables import Variable
from hpcgsm.model.parameters import Parameter


class Shot(Hot):
    has_knots = True

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.scales = basis.count
        self.parameters = (*Hot.parameters, basis.radius)
        self._last: tuple[float, SiteWeights] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        if fixed.get("beta") == 0:
            return self.parameters
        beta, gamma, radius = self.parameters
        reason = "With beta above 0, a smaller gamma can leave SHOT's scale undefined."
        return beta, replace(gamma, lower=1.0, includes_lower=True, reason=reason), radius

    def log_scale(self, latents: Array, values: Values) -> Variable:
        return log_pareto(latents, values["gamma"])

    def blend(self, values: Values) -> Blend:
        gamma = values["gamma"]
        pairs, log_basis, in_radius = self.basis.at(self.basis.radius_in(values))
        weights = np.exp(log_basis / gamma)
        jacobian = {name: weights * derivative / gamma for name, derivative in in_radius.items()}
        return Blend(pairs, weights, {"gamma": weights * log_basis / -(gamma**2), **jacobian}, values["beta"])

    def from_blend_power(self, gradient: Array) -> Gradients:
        return {"beta": gradient}

    def marginal(self, values: Values) -> Marginal:
        radius = self.basis.radius_in(values)
        if self._last is None or self._last[0] != radius:
            pairs, log_basis, in_radius = self.basis.at(radius)
            self._last = radius, SiteWeights(pairs.starts, log_basis, in_radius.get(self.basis.radius.name))
        return BlendedMarginal(self._last[1], values["gamma"], values["beta"])

    def chi_between(self, first: Array, second: Array, rho: Array, values: Values) -> Array:
        return chi_of_process(first, second, rho, values["gamma"]) * (values["beta"] == 0)


def chi_of_scale(first: Array, second: Array) -> Array:
    """Gives the limit of chi for R at beta = 0 (SHOT's Proposition 2), from two sites' weights (..., knots)."""
    return np.minimum(first, second).sum(axis=-1)


def chi_of_process(first: Array, second: Array, rho: Array, gamma: float) -> Array:
    """Gives the limit of chi for X at beta = 0 (SHOT's Proposition 3).

    The two sites' weights are (..., knots). `rho` and the result have that shape without its last axis.
    """
    rho = np.asarray(rho)[..., None]

    def term(own: Array, other: Array) -> Array:
        with np.errstate(all="ignore"):
            gap = (own / other) ** (1 / gamma) - rho
            t = np.where(gap == 0, 0, np.sqrt((gamma + 1) / (1 - rho**2)) * gap)
        return np.where((own > 0) & (other > 0), own * stdtr(gamma + 1, -t), 0 * rho)

    return (term(first, second) + term(second, first)).sum(axis=-1)
