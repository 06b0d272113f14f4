"""What every mixing law provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hpcgsm.arrays import Array, Scores, Values
from hpcgsm.mixtures.marginal import MarginalLaw
from hpcgsm.parameters import Parameter

ScalePullback = Callable[[Array, bool], tuple[Array, Scores]]
"""(derivative in the scale, whether scores are wanted) -> derivatives in the latents and the parameters."""

TYPICAL_LATENT = 0.6  # with every latent here, the scale grows with the parameters as X's 95% quantile does


class Mixture(ABC):
    """X = R Z, where a day's scale R is a smooth function of standard normal latents."""

    parameters: tuple[Parameter, ...] = ()
    latents: int
    """How many a day."""
    has_knots = False
    """Whether it is built from a basis, as (sites, knots), or from nothing."""

    def parameters_given(self, fixed: Values) -> tuple[Parameter, ...]:
        """The parameters, with any bounds that depend on which others are fixed, and where."""
        return self.parameters

    @abstractmethod
    def scale(self, latents: Array, values: Values) -> tuple[Array, ScalePullback]:
        """R as (days, sites), or as (days, 1) when all sites share it."""

    @abstractmethod
    def marginal(self, values: Values) -> MarginalLaw:
        """The law of X at one site or, where that depends on the site, the law whose tail they all share."""

    def log_typical_scale(self, values: Values) -> tuple[float, dict[str, float]]:
        """The logarithm of a scale typical of threshold exceedances, and its derivatives."""
        scale, pullback = self.scale(np.full((1, self.latents), TYPICAL_LATENT), values)
        _, scores = pullback(1 / (scale * scale.size), True)
        return float(np.log(scale).mean()), {name: float(score[0]) for name, score in scores.items()}
