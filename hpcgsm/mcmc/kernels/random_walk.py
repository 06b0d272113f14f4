"""Adaptive Metropolis, for the parameters that have no gradient (Vihola 2012).

The proposal learns its shape from the chances of acceptance alone, so it fits the posterior given the latents,
which is the one that it has to move in.
"""

import math

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.distributed import Days
from hpcgsm.mcmc.kernels.parameter_ghmc import Location, locate
from hpcgsm.mcmc.stages import Tuning
from hpcgsm.model.prior import Target

TARGET_ACCEPTANCE = 0.3
FIRST_STEP = 0.05
GAIN = 2.0  # times the step rate


class RandomWalk:
    """A parameter with no gradient takes along the others of its part of the model, which trade off against it."""

    def __init__(self, target: Target, days: Days) -> None:
        self._target = target
        self._days = days
        model = target.model
        free = {parameter.name: i for i, parameter in enumerate(model.scalars)}
        self.coordinates: list[int] = []
        for part in (model.mixture, model.field, model.margins):
            own = [parameter for parameter in part.parameters if parameter.name in free]
            if not all(parameter.has_gradient for parameter in own):
                self.coordinates += [free[parameter.name] for parameter in own]

    def first_shape(self) -> Array:
        return FIRST_STEP * np.eye(len(self.coordinates))

    def move(self, current: Location, shape: Array, rng: np.random.Generator, tuning: Tuning) -> tuple[Location, Array]:
        """The new location, and the new root of the proposal's covariance."""
        noise = rng.standard_normal(len(shape))
        jump = shape @ noise
        position = current.point.position.copy()
        position[self.coordinates] += jump
        proposal = locate(self._target, self._days, position, current)
        chance = 0.0 if proposal is None else math.exp(min(proposal.log_ratio(current), 0))
        if tuning.step_rate:
            stretch = math.sqrt(1 + GAIN * tuning.step_rate * (chance - TARGET_ACCEPTANCE)) - 1
            shape = shape + stretch * np.outer(jump, noise) / (noise @ noise)
        if proposal is None or rng.random() >= chance:
            return current, shape
        self._days.accept()
        return proposal, shape
