"""A scale that varies over space (SHOT eq. 9): HOT, with V(s) = sum over knots of B_k(s)^(1/gamma) V_k."""

from dataclasses import replace

import numpy as np

from hpcgsm.arrays import Array, Scores, Values
from hpcgsm.mixtures.base import ScalePullback
from hpcgsm.mixtures.hot import Hot
from hpcgsm.parameters import Parameter


class Shot(Hot):
    has_knots = True

    def __init__(self, basis: Array) -> None:
        """`basis` is (sites, knots), and each row sums to one."""
        self.latents = basis.shape[1]
        self.covered = basis > 0
        self.log_basis = np.log(basis, out=np.zeros(basis.shape), where=self.covered)
        self._weights = np.nan, basis  # at the latest gamma, which every tile asks for in turn

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        if fixed.get("beta") == 0:
            return self.parameters
        beta, gamma = self.parameters
        reason = "With beta above 0, a smaller gamma can leave SHOT's scale undefined."
        return beta, replace(gamma, lower=1.0, includes_lower=True, reason=reason)

    def pareto(self, latents: Array, gamma: float) -> tuple[Array, ScalePullback]:
        effects, effects_pullback = super().pareto(latents, gamma)
        if gamma != self._weights[0]:
            self._weights = gamma, np.exp(self.log_basis / gamma) * self.covered
        weights = self._weights[1]

        def pullback(d_pareto: Array, with_scores: bool) -> tuple[Array, Scores]:
            d_latents, scores = effects_pullback(d_pareto @ weights, with_scores)
            if with_scores:
                scores["gamma"] -= np.vecdot(d_pareto @ (weights * self.log_basis), effects) / gamma**2
            return d_latents, scores

        return effects @ weights.T, pullback
