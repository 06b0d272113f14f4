"""The update of the days' latents: MALA, generalised to several leapfrog steps and to lasting momentum.

Each day accepts or rejects for itself. A rejection reverses its momentum.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.mcmc.leapfrog import half_kick, kick_and_rotate
from hpcgsm.mcmc.likelihood import Evaluation, Latents, TileLikelihood
from hpcgsm.mcmc.tuning import Tuning

TARGET_ACCEPTANCE = 0.9
FIRST_LOG_STEP = -1.5
LARGEST_LOG_STEP = 1.0
LONGEST_STEP = 1.0
JITTER = 0.3
MIXTURE_STEP = 1.5  # times the field's, where there is no curvature
PERSISTENCE = 0.7  # the momentum's correlation from one trajectory to the next

TRAJECTORY_LENGTH = 0.75  # in radians of the prior's rotation; days with no exceedance need half
FEWEST_STEPS = 2
MOST_STEPS = 8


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


def _suitable_steps(state: DayState) -> int:
    length = TRAJECTORY_LENGTH * (1.0 if state.latents.noise.size else 0.5)
    return int(np.clip(np.round(length / np.exp(np.median(state.log_step))), FEWEST_STEPS, MOST_STEPS))


def _by_step(arrays: list[Array], steps: Array) -> list[Array]:
    """Views with one row for each step size."""
    return [array.reshape(len(steps), array.size // max(len(steps), 1)) for array in arrays]


class DayKernel:
    """Lasts one iteration. It holds the momenta and the slacks, and changes `state` in place."""

    def __init__(self, state: DayState, rng: np.random.Generator, leapfrog_steps: int | None, tuning: Tuning) -> None:
        self.state = state
        self._rng = rng
        self._is_plain = leapfrog_steps == 1
        self._leapfrog_steps = leapfrog_steps or _suitable_steps(state)
        self._tuning = tuning
        self._jitter = rng.uniform(1 - JITTER, 1 + JITTER, len(state.log_step))
        self._momentum: Latents | None = None
        self._set_steps()

    def forget(self) -> None:
        """Start the next trajectory with a new momentum and a new slack."""
        self._momentum = None

    def _next_momentum(self) -> Latents:
        fresh = Latents(*(self._rng.standard_normal(part.shape) for part in self.state.latents))
        if self._momentum is None or self._is_plain or self._tuning.fresh_slack:
            self._slack = self._rng.standard_exponential(len(self._jitter))
        if self._momentum is not None and not self._is_plain:
            for new, old in zip(fresh, self._momentum, strict=True):
                new *= np.sqrt(1 - PERSISTENCE**2)
                new += PERSISTENCE * old
        return fresh

    def _set_steps(self) -> None:
        step = np.exp(self.state.log_step)
        of_mixture = np.minimum(MIXTURE_STEP * step[:, None] / np.sqrt(1 + self.state.curvature), LONGEST_STEP)
        of_field = np.minimum(step, LONGEST_STEP) * self._jitter
        self._steps = of_field, of_field, (of_mixture * self._jitter[:, None]).ravel()

    def _trajectory(
        self, likelihood: TileLikelihood, force: Latents, momentum: Latents
    ) -> tuple[Latents, Latents, Evaluation]:
        position, momentum = (Latents(*(part.copy() for part in parts)) for parts in (self.state.latents, momentum))
        for done in range(self._leapfrog_steps):
            if done:
                force = likelihood.force(position)
            for *arrays, steps in zip(position, momentum, force, self._steps, strict=True):
                kick_and_rotate(*_by_step(arrays, steps), steps, 1.0 if done else 0.5)
        evaluation = likelihood(position)
        for *arrays, steps in zip(momentum, evaluation.gradient, self._steps, strict=True):
            half_kick(*_by_step(arrays, steps), steps)
        return position, momentum, evaluation

    def move(self, likelihood: TileLikelihood, current: Evaluation) -> tuple[Evaluation, Array]:
        """The evaluation at the new latents, and each day's chance of acceptance."""
        first_momentum = self._next_momentum()
        position, momentum, proposal = self._trajectory(likelihood, current.gradient, first_momentum)
        error = _prior_energy(position, momentum) - _prior_energy(self.state.latents, first_momentum)
        error += current.value - proposal.value
        error[~np.isfinite(error)] = np.inf
        rejected = error >= self._slack
        for new, old in zip(position, self.state.latents, strict=True):
            new[rejected] = old[rejected]
        for new, old in zip(momentum, first_momentum, strict=True):
            new[rejected] = -old[rejected]
        proposal.copy_days(current, rejected)
        self.state.latents, self._momentum = position, momentum
        self._slack -= np.where(rejected, 0, error)

        chance = np.exp(-np.maximum(error, 0))
        if self._tuning.step_rate:
            change = self._tuning.step_rate * (chance - TARGET_ACCEPTANCE)
            self.state.log_step = np.minimum(self.state.log_step + change, LARGEST_LOG_STEP)
            self._set_steps()
        return proposal, chance

    def learn_curvature(self, probe: Evaluation, weight: float) -> None:
        self.state.curvature += weight * (np.square(probe.gradient.mixture) - self.state.curvature)
        self._set_steps()
