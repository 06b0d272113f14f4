"""Generalised Hamiltonian Monte Carlo (Horowitz 1991) for the shared parameters, with one leapfrog step at a time.

The momentum is refreshed only in part, and a rejection reverses it, which would undo progress. So the uniform number of
the accept test is kept from step to step as a slice level (Neal 2020), and rejections come in clusters.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.kernels.base import Kernel, StepInfo
from hpcgsm.mcmc.metric import Drift, Metric
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import ChainPoint, State, Target
from hpcgsm.model.model import Model


class GHMCMemory(NamedTuple):
    """`ParameterGHMC.begin` sets all but the momentum."""

    momentum: Array
    """Its shape is (momenta,)."""
    slice_level: float = math.nan
    """This is the largest error in the energy that is accepted, which is a standard exponential variable."""
    jitter: float = math.nan
    """The step size is multiplied by this."""
    is_cautious: bool = False
    """If so, each step takes a new slice level and a momentum of ordinary length, as it must early on."""


class GHMCTuning(NamedTuple):
    log_step: float


GHMCState = State[ChainPoint, GHMCMemory]


@dataclass(frozen=True)
class ParameterGHMC(Kernel[GHMCMemory, GHMCTuning, StepInfo]):
    name = "parameter_ghmc"

    first_step: float = 0.2
    """It is an angle, in radians."""
    jitter: float = 0.2
    spare_length: float = 5.0
    """A kick is cut to this much more than a momentum's usual length. Any force leaves the chain exact."""
    hottest: float = math.inf
    """Warm-up draws a new momentum if it is this much longer than usual, as it is after a fall into the posterior."""

    def initial(self, model: Model, momenta: int, rng: np.random.Generator) -> tuple[GHMCMemory, GHMCTuning]:
        return GHMCMemory(rng.standard_normal(momenta)), GHMCTuning(math.log(self.first_step))

    def begin(self, memory: GHMCMemory, stage: WarmupStage, rng: np.random.Generator) -> GHMCMemory:
        jitter, slice_level = rng.uniform(1 - self.jitter, 1 + self.jitter), rng.standard_exponential()
        momentum, count = memory.momentum, len(memory.momentum)
        if stage.is_early or (stage.step_rate and np.linalg.norm(momentum) > self.hottest + math.sqrt(count)):
            momentum = rng.standard_normal(count)
        return GHMCMemory(momentum, slice_level, jitter, stage.is_early)

    def _shortened(self, momentum: Array) -> Array:
        longest = self.spare_length + math.sqrt(len(momentum))
        return momentum * (longest / max(longest, math.sqrt(momentum @ momentum)))

    def step(
        self, state: GHMCState, target: Target, metric: Metric, tuning: GHMCTuning, rng: np.random.Generator
    ) -> tuple[GHMCState, StepInfo]:
        start, memory = state
        angles = metric.angles(math.exp(tuning.log_step)) * memory.jitter
        momentum = metric.refreshed(memory.momentum, rng.standard_normal(metric.momenta), angles)
        halfway = momentum + self._shortened(metric.half_kick(start.gradient, angles))
        drifted = metric.bounced(start.position, halfway, angles)
        end = target.propose(drifted[0], start) if drifted else None
        slice_level = rng.standard_exponential() if memory.is_cautious else memory.slice_level
        rejected = State(start, memory._replace(momentum=-momentum, slice_level=slice_level))
        if drifted is None or end is None:
            return rejected, StepInfo(0.0)

        end_momentum = drifted[1] + self._shortened(metric.half_kick(end.gradient, angles))
        kinetic = (end_momentum @ end_momentum - momentum @ momentum) / 2
        energy_error = float(np.nan_to_num(kinetic - end.log_ratio(start), nan=math.inf))
        straight = Drift(halfway, angles, end.gradient - start.gradient) if drifted[1] is halfway else None
        info = StepInfo(
            math.exp(-max(energy_error, 0)), straight, energy_error=energy_error, has_bounced=straight is None
        )
        if energy_error >= slice_level:
            return rejected, info
        if memory.is_cautious:
            end_momentum = self._shortened(end_momentum)
        return State(end, memory._replace(momentum=end_momentum, slice_level=slice_level - energy_error)), info

    def step_size(self, tuning: GHMCTuning) -> float:
        return float(np.exp(tuning.log_step))

    def export(self, memory: GHMCMemory, tuning: GHMCTuning) -> dict[str, Array]:
        return {"momentum": memory.momentum, "log_step": np.asarray(tuning.log_step)}

    def restore(self, model: Model, arrays: Mapping[str, Array]) -> tuple[GHMCMemory, GHMCTuning]:
        return GHMCMemory(arrays["momentum"]), GHMCTuning(float(arrays["log_step"]))
