"""Stochastic approximation (Robbins and Monro 1951) that brings each kernel's acceptance probability to its target."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgsm.mcmc.kernels.base import StepInfo
from hpcgsm.mcmc.kernels.latent_ghmc import LatentInfo, LatentTuning
from hpcgsm.mcmc.kernels.parameter_ghmc import GHMCTuning
from hpcgsm.mcmc.kernels.random_walk import WalkInfo, WalkTuning
from hpcgsm.mcmc.stages import WarmupStage


@dataclass(frozen=True)
class ParameterStepAdaptation:
    target_acceptance: float = 0.94
    rate_factor: float = 1.5
    """The stage's learning rate is multiplied by this."""
    worst_acceptance: float = 0.5
    """A lower probability counts as this one, so that one wild proposal does not undo the step."""
    largest_step: float = 0.9
    bounce_allowance: float = 0.15
    """A step that bounces off a wall makes a larger error, so its target is lower by this."""
    tiny_error: float = 0.01
    recovery: float = 0.0
    """A step whose error is tiny counts as this much more, so that one which has collapsed soon grows again."""

    def __call__(self, tuning: GHMCTuning, info: StepInfo, stage: WarmupStage) -> GHMCTuning:
        surplus = max(info.acceptance_probability, self.worst_acceptance) - self.target_acceptance
        surplus += self.bounce_allowance * info.has_bounced + self.recovery * (abs(info.energy_error) < self.tiny_error)
        return GHMCTuning(
            min(tuning.log_step + self.rate_factor * stage.step_rate * surplus, math.log(self.largest_step))
        )


@dataclass(frozen=True)
class LatentStepAdaptation:
    """A day that is thrown far out in warm-up can shrink its step until it never comes back.

    So a step stays near its tile's median, and early on one that makes almost no error grows fast.
    """

    target_acceptance: float = 0.94
    largest_log_step: float = 1.0
    early_shortfall: float = 1.2
    """The logarithm of a step can lie this far below the median."""
    late_shortfall: float = 2.0
    tiny_error: float = 1e-3
    recovery: float = 0.6

    def __call__(self, tuning: LatentTuning, info: LatentInfo, stage: WarmupStage) -> LatentTuning:
        surplus = info.acceptance_probability - self.target_acceptance
        if stage.is_early:
            surplus += np.where(np.abs(info.energy_error) < self.tiny_error, self.recovery, 0)
        log_step = np.minimum(tuning.log_step + stage.step_rate * surplus, self.largest_log_step)
        shortfall = self.early_shortfall if stage.is_early else self.late_shortfall
        return tuning._replace(log_step=np.maximum(log_step, np.median(log_step) - shortfall))


@dataclass(frozen=True)
class RobustAdaptiveMetropolis:
    """This is robust adaptive Metropolis (Vihola 2012), a rank-one update of the root of a random walk's proposal.

    It learns the shape from the acceptance probabilities alone. So it fits the posterior given the latents, which is
    the one that the walk has to move in.
    """

    target_acceptance: float = 0.3
    rate_factor: float = 2.0
    """The stage's learning rate is multiplied by this."""

    def __call__(self, tuning: WalkTuning, info: WalkInfo, stage: WarmupStage) -> WalkTuning:
        if (noise := info.noise) is None:
            return tuning
        growth = (
            math.sqrt(1 + self.rate_factor * stage.step_rate * (info.acceptance_probability - self.target_acceptance))
            - 1
        )
        return tuning._replace(root=tuning.root + growth * np.outer(tuning.root @ noise, noise) / (noise @ noise))
