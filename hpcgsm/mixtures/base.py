"""What every mixing law provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hpcgsm.arrays import Array, Values
from hpcgsm.mixtures.marginal import MarginalLaw
from hpcgsm.parameters import Parameter

TYPICAL_LATENT = 0.6  # with every latent here, the scale grows with the parameters as X's 95% quantile does


class Effects(NamedTuple):
    """Each array has the shape of the latents."""

    value: Array
    slope: Array
    """The derivative in the latent."""
    sensitivities: dict[str, Array]
    """The derivatives in the parameters."""


class Blend(NamedTuple):
    """V = effects @ weights, and R = (1 + beta log V)^(1 / beta), which is V at beta = 0."""

    weights: Array
    """(effects, sites), or (effects, 1) when all sites share one scale."""
    sensitivities: dict[str, Array]
    """The weights' derivatives in the parameters."""
    beta: float = 0.0


class Mixture(ABC):
    """X = R Z. Each of a day's standard normal latents gives one positive effect, and R blends the effects."""

    parameters: tuple[Parameter, ...] = ()
    latents: int
    """How many a day. With none, R is 1."""
    has_knots = False
    """Whether it is built from a basis, as (sites, knots), or from nothing."""

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        """The parameters, with any bounds that depend on which others are fixed, and where."""
        return self.parameters

    @abstractmethod
    def effects(self, latents: Array, values: Values) -> Effects:
        """A smooth function of each latent alone."""

    def blend(self, values: Values) -> Blend:
        return Blend(np.ones((self.latents, 1)), {})

    @abstractmethod
    def marginal(self, values: Values) -> MarginalLaw:
        """The law of X at one site or, where that depends on the site, the law whose tail they all share."""

    def scale(self, latents: Array, values: Values) -> Array:
        """R as (days, sites), or as (days, 1) when all sites share it."""
        if not self.latents:
            return np.ones((len(latents), 1))
        weights, _, beta = self.blend(values)
        total = self.effects(latents, values).value @ weights
        return np.exp(np.log1p(beta * np.log(total)) / beta) if beta else total

    def log_typical_scale(self, values: Values) -> tuple[float, dict[str, float]]:
        """The logarithm of a scale typical of threshold exceedances, and its derivatives."""
        if not self.latents:
            return 0.0, {}
        effects = self.effects(np.full(self.latents, TYPICAL_LATENT), values)
        weights, weight_sensitivities, beta = self.blend(values)
        total = effects.value @ weights
        log_total = np.log(total)
        power = 1 + beta * log_total
        log_scale = np.log1p(beta * log_total) / beta if beta else log_total
        changes = {name: change @ weights for name, change in effects.sensitivities.items()}
        for name, change in weight_sensitivities.items():
            changes[name] = changes.get(name, 0) + effects.value @ change
        slopes = {name: float(np.mean(change / (total * power))) for name, change in changes.items()}
        if beta:
            slopes["beta"] = float(np.mean(log_total / power - log_scale) / beta)
        return float(log_scale.mean()), slopes
