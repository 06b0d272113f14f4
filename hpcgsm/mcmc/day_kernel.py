"""The update of the days' latents: MALA, generalised to several leapfrog steps and to lasting momentum.

Each day accepts or rejects for itself. A rejection reverses its momentum.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.mcmc.leapfrog import kick, kick_and_rotate
from hpcgsm.mcmc.likelihood import Evaluation, Latents, TileLikelihood
from hpcgsm.mcmc.tuning import Tuning

TARGET_ACCEPTANCE = 0.85
FIRST_LOG_STEP = -1.5
LARGEST_LOG_STEP = 1.0
LONGEST_STEP = 1.0
JITTER = 0.3


@dataclass
class DayState:
    """All that a tile keeps of one chain from one iteration to the next. One row a day."""

    latents: Latents
    log_step: Array
    curvature: Array
    """Of the log-likelihood in the mixture's latents, which a storm pins down far harder than the field."""

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        return cls(Latents(*(arrays[name] for name in Latents._fields)), arrays["log_step"], arrays["curvature"])

    @classmethod
    def at(cls, latents: Latents) -> Self:
        return cls(latents, np.full(len(latents.field), FIRST_LOG_STEP), np.zeros(latents.mixture.shape))

    def arrays(self) -> dict[str, Array]:
        return {**self.latents._asdict(), "log_step": self.log_step, "curvature": self.curvature}


def _prior_energy(position: Latents, momentum: Latents) -> Array:
    return np.sum([np.vecdot(part, part) for part in (*position, *momentum)], axis=0) / 2


class DayKernel:
    """Lasts one iteration. It holds the momenta and the slacks, and changes `state` in place."""

    def __init__(self, state: DayState, rng: np.random.Generator, leapfrog_steps: int, tuning: Tuning) -> None:
        self.state = state
        self._rng = rng
        self._leapfrog_steps = leapfrog_steps
        self._tuning = tuning
        self._jitter = rng.uniform(1 - JITTER, 1 + JITTER, (len(state.log_step), 1))
        self._set_steps()
        self.refresh()

    def refresh(self) -> None:
        self._momentum = Latents(*(self._rng.standard_normal(part.shape) for part in self.state.latents))
        self._slack = self._rng.standard_exponential(len(self.state.log_step))
        self._energy = _prior_energy(self.state.latents, self._momentum)

    def _set_steps(self) -> None:
        state = self.state
        step = np.exp(state.log_step)[:, None]
        shares = (np.ones(state.latents.field.shape), np.ones(state.latents.noise.shape), (1 + state.curvature) ** -0.5)
        self._steps = [np.minimum(step * share, LONGEST_STEP) * self._jitter for share in shares]

    def _trajectory(self, likelihood: TileLikelihood, current: Evaluation) -> tuple[Latents, Latents, Evaluation]:
        position, momentum, force = self.state.latents, self._momentum, current.gradient
        for remaining in reversed(range(self._leapfrog_steps)):
            moved = map(kick_and_rotate, position, momentum, force, self._steps)
            position, momentum = (Latents(*parts) for parts in zip(*moved, strict=True))
            if remaining:
                force = likelihood.force(position)
            else:
                evaluation = likelihood(position)
                force = evaluation.gradient
            for part in zip(momentum, force, self._steps, strict=True):
                kick(*part)
        return position, momentum, evaluation

    def move(self, likelihood: TileLikelihood, current: Evaluation) -> tuple[Evaluation, Array]:
        """The evaluation at the new latents, and each day's chance of acceptance."""
        position, momentum, proposal = self._trajectory(likelihood, current)
        energy = _prior_energy(position, momentum)
        error = energy - self._energy + current.value - proposal.value
        error[~np.isfinite(error)] = np.inf
        if self._tuning.fresh_slack:
            self._slack = self._rng.standard_exponential(len(error))
        rejected = error >= self._slack
        for new, old in zip(position, self.state.latents, strict=True):
            new[rejected] = old[rejected]
        for new, old in zip(momentum, self._momentum, strict=True):
            new[rejected] = -old[rejected]
        proposal.copy_days(current, rejected)
        self.state.latents, self._momentum = position, momentum
        self._energy = np.where(rejected, self._energy, energy)
        self._slack -= np.where(rejected, 0, error)

        chance = np.exp(-np.maximum(error, 0))
        if self._tuning.step_rate:
            change = self._tuning.step_rate * (chance - TARGET_ACCEPTANCE)
            self.state.log_step = np.minimum(self.state.log_step + change, LARGEST_LOG_STEP)
            self._set_steps()
        if self._leapfrog_steps == 1:  # plain MALA carries nothing over
            self.refresh()
        return proposal, chance

    def learn_curvature(self, probe: Evaluation, weight: float) -> None:
        self.state.curvature += weight * (np.square(probe.gradient.mixture) - self.state.curvature)
        self._set_steps()
