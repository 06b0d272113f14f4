"""Random-walk Metropolis (Metropolis et al. 1953), for the parameters that have no gradient."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.kernels.base import Kernel, StepInfo
from hpcgsm.mcmc.metric import Metric
from hpcgsm.mcmc.state import ChainPoint, State, Target
from hpcgsm.model.model import Model


class WalkTuning(NamedTuple):
    coordinates: list[int]
    """The walk moves these entries of the position. There may be none."""
    root: Array
    """This is a root (coordinates, coordinates) of the proposal's covariance."""


@dataclass(frozen=True)
class WalkInfo(StepInfo):
    noise: Array | None = None
    """The root turned this standard normal vector into the jump. It is None if nothing was proposed."""


WalkState = State[ChainPoint, None]


def _coordinates(model: Model) -> list[int]:
    """A parameter with no gradient takes along the others of its part of the model, which trade off against it."""
    free, coordinates = {parameter.name: i for i, parameter in enumerate(model.scalars)}, []
    for part in (model.mixture, model.field, model.margins):
        own = [parameter for parameter in part.parameters if parameter.name in free]
        if not all(model.has_gradient[free[parameter.name]] for parameter in own):
            coordinates += [free[parameter.name] for parameter in own]
    return coordinates


@dataclass(frozen=True)
class RandomWalk(Kernel[None, WalkTuning, WalkInfo]):
    name = "random_walk"

    first_step: float = 0.05

    def initial(self, model: Model, momenta: int, rng: np.random.Generator) -> tuple[None, WalkTuning]:
        coordinates = _coordinates(model)
        return None, WalkTuning(coordinates, self.first_step * np.eye(len(coordinates)))

    def step(
        self, state: WalkState, target: Target, metric: Metric, tuning: WalkTuning, rng: np.random.Generator
    ) -> tuple[WalkState, WalkInfo]:
        if not tuning.coordinates:
            return state, WalkInfo(1.0)
        start, noise = state.point, rng.standard_normal(len(tuning.root))
        position = start.position.copy()
        position[tuning.coordinates] += tuning.root @ noise
        if (end := target.propose(position, start)) is None:
            return state, WalkInfo(0.0, noise=noise)
        info = WalkInfo(math.exp(min(end.log_ratio(start), 0)), noise=noise)
        return State(end, None) if rng.random() < info.acceptance_probability else state, info

    def export(self, memory: None, tuning: WalkTuning) -> dict[str, Array]:
        return {"root": tuning.root}

    def restore(self, model: Model, arrays: Mapping[str, Array]) -> tuple[None, WalkTuning]:
        return None, WalkTuning(_coordinates(model), arrays["root"])
