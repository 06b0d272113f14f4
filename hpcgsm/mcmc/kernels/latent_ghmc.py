"""The update of the days' latents: MALA, generalised to several leapfrog steps and to lasting momentum.

Each day accepts or rejects for itself. A rejection reverses its momentum.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.likelihood.noise import refresh
from hpcgsm.likelihood.tile import Evaluation, Latents, Steps, TileLikelihood
from hpcgsm.mcmc.latent_maps.shear import Centring
from hpcgsm.mcmc.stages import Tuning

TARGET_ACCEPTANCE = 0.94
FIRST_LOG_STEP = -1.5
LARGEST_LOG_STEP = 1.0
LONGEST_STEP = 1.0
# A day that is thrown far out in warm-up can shrink its step until it never comes back. So a step stays near its
# tile's, and early on one that makes almost no error grows fast.
EARLY_SHORTFALL, LATE_SHORTFALL = 1.2, 2.0  # in the logarithm of the step
TINY_ERROR = 1e-3
RECOVERY = 0.6
JITTER = 0.3
MIXTURE_STEP = 1.5  # times the field's, where there is no curvature
PERSISTENCE = 0.8  # the momentum's correlation from one trajectory to the next
MIXTURE_PERSISTENCE = 0.5  # times that; a law's parameters wait for the energy of its knots to change

TRAJECTORY_LENGTH = 1.1  # in radians of the prior's rotation
DRY_SHARE = 0.5  # of that length and of the most steps, for a tile with no exceedance
FEWEST_STEPS = 2
MOST_STEPS = 8
NARROW_FIELD = 200  # latents, beyond which steps shrink with the fourth root of their number

MOMENTA = tuple(f"{name}_momentum" for name in Latents._fields)
BY_EXCEEDANCE = ("noise", "noise_momentum")


def _shrinkage(latents: Latents) -> float:
    return max(1, latents.field.shape[1] / NARROW_FIELD) ** 0.25


@dataclass
class DayState:
    """All that a tile keeps of one chain from one iteration to the next. One row a day."""

    latents: Latents
    momentum: Singles
    """Of the latents, side by side."""
    log_step: Array
    curvature: Array
    """Of the log-likelihood in the mixture's latents, which a storm pins down far harder than the field."""
    centring: Centring

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        latents = Latents(*(arrays[name] for name in Latents._fields))
        centring = Centring(*(arrays[name].astype(np.float32) for name in ("stiffness", "response")))
        momentum = np.hstack([arrays[name] for name in MOMENTA], dtype=np.float32)
        return cls(latents, momentum, arrays["log_step"], arrays["curvature"], centring)

    @classmethod
    def at(cls, latents: Latents, momentum: Singles, centring: Centring) -> Self:
        log_step = np.full(len(momentum), FIRST_LOG_STEP - np.log(_shrinkage(latents)))
        return cls(latents, momentum, log_step, np.zeros(latents.mixture.shape), centring)

    def arrays(self) -> dict[str, Any]:
        momenta = np.hsplit(self.momentum, np.cumsum([part.shape[1] for part in self.latents[:-1]]))
        tuned = {"log_step": self.log_step, "curvature": self.curvature, **vars(self.centring)}
        return self.latents._asdict() | dict(zip(MOMENTA, momenta, strict=True)) | tuned


class DayKernel:
    """Lasts one iteration. It holds the slacks, and changes `state` in place."""

    def __init__(self, state: DayState, rng: np.random.Generator, leapfrog_steps: int | None, tuning: Tuning) -> None:
        self.state = state
        self._rng = rng
        self._leapfrog_steps = leapfrog_steps
        self._tuning = tuning
        days = len(state.log_step)
        self._jitter = rng.uniform(1 - JITTER, 1 + JITTER, days)
        self._slack = rng.standard_exponential(days)
        self._remembers = leapfrog_steps != 1 and not tuning.is_early
        self._set_steps()

    def forget(self) -> None:
        """Start the next trajectory with a new momentum and a new slack."""
        self._remembers = False

    def _refresh(self) -> None:
        momentum, (field, noise, mixture) = self.state.momentum, self.state.latents
        self.state.momentum = momentum = refresh(momentum, PERSISTENCE * self._remembers, self._rng)
        if field.size and mixture.shape[1] > 1:
            of_mixture = momentum[:, field.shape[1] + noise.shape[1] :]
            of_mixture[:] = refresh(of_mixture, MIXTURE_PERSISTENCE, self._rng)
        if not self._remembers or self._tuning.is_early:
            self._slack = self._rng.standard_exponential(len(self._jitter))
        self._remembers = self._leapfrog_steps != 1

    def _set_steps(self) -> None:
        step = np.exp(self.state.log_step)
        is_dry = self.state.latents.field.size and not self.state.latents.noise.size
        most = MOST_STEPS * _shrinkage(self.state.latents)
        wanted = np.minimum(TRAJECTORY_LENGTH / step, most) * (DRY_SHARE if is_dry else 1)
        number = np.maximum(np.round(wanted), FEWEST_STEPS).astype(np.intp)
        if self._leapfrog_steps:
            number[:] = self._leapfrog_steps
        of_mixture = np.minimum(MIXTURE_STEP * step[:, None] / np.sqrt(1 + self.state.curvature), LONGEST_STEP)
        self._steps = Steps(number, np.minimum(step, LONGEST_STEP) * self._jitter, of_mixture * self._jitter[:, None])

    def move(self, likelihood: TileLikelihood, current: Evaluation) -> tuple[Evaluation, Array, int]:
        """The evaluation at the new latents, each day's chance of acceptance, and how many were not finite."""
        self._refresh()
        state = self.state
        position, momentum, error = likelihood.travel(state.latents, current.field, state.momentum, self._steps)
        proposal = likelihood(position)
        error += current.value - proposal.value
        failed = ~np.isfinite(error + proposal.d_mixture.sum(axis=1) + sum(proposal.scores.values()))
        error[failed] = np.inf
        chance, size = np.exp(-np.maximum(error, 0)), np.abs(error)

        rejected = np.flatnonzero(error >= self._slack)
        for new, old in zip(position, state.latents, strict=True):
            new[rejected] = old[rejected]
        momentum[rejected] = -state.momentum[rejected]
        proposal.copy_days(current, rejected)
        error[rejected] = 0
        state.latents, state.momentum = position, momentum
        self._slack -= error

        if self._tuning.step_rate:
            recovery = RECOVERY * self._tuning.is_early * (size < TINY_ERROR)
            change = self._tuning.step_rate * (chance - TARGET_ACCEPTANCE + recovery)
            state.log_step = np.minimum(state.log_step + change, LARGEST_LOG_STEP)
            shortfall = EARLY_SHORTFALL if self._tuning.is_early else LATE_SHORTFALL
            state.log_step = np.maximum(state.log_step, np.median(state.log_step) - shortfall)
            self._set_steps()
        return proposal, chance, int(failed.sum())

    def learn_curvature(self, probe: Array, weight: float) -> None:
        self.state.curvature += weight * (np.square(probe) - self.state.curvature)
        self._set_steps()
