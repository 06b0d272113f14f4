"""A scale that varies over space (SHOT eq. 9): HOT, with V(s) = sum over knots of B_k(s)^(1/gamma) V_k."""

from dataclasses import replace

import numpy as np

from hpcgsm.arrays import Array, Values
from hpcgsm.mixtures.base import Blend, Effects
from hpcgsm.mixtures.hot import Hot, pareto_effects
from hpcgsm.parameters import Parameter


class Shot(Hot):
    has_knots = True

    def __init__(self, basis: Array) -> None:
        """`basis` is (sites, knots), and each row sums to one."""
        self.latents = basis.shape[1]
        self.covered = basis.T > 0
        self.log_basis = np.log(basis.T, out=np.zeros(self.covered.shape), where=self.covered)

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        if fixed.get("beta") == 0:
            return self.parameters
        beta, gamma = self.parameters
        reason = "With beta above 0, a smaller gamma can leave SHOT's scale undefined."
        return beta, replace(gamma, lower=1.0, includes_lower=True, reason=reason)

    def effects(self, latents: Array, values: Values) -> Effects:
        return pareto_effects(latents, values["gamma"])

    def blend(self, values: Values) -> Blend:
        gamma = values["gamma"]
        weights = np.exp(self.log_basis / gamma) * self.covered
        return Blend(weights, {"gamma": weights * self.log_basis / -(gamma**2)}, values["beta"])
