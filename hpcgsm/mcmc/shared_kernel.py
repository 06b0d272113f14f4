"""The update of the shared parameters, with the days' whitened latents held fixed or sheared along."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.mcmc.days import Days, Totals
from hpcgsm.mcmc.metric import step_directions
from hpcgsm.mcmc.target import Point, Target
from hpcgsm.mcmc.tuning import Tuning

TARGET_ACCEPTANCE = 0.9
FIRST_LOG_STEP = math.log(0.2)
LARGEST_LOG_STEP = math.log(0.7)
JITTER = 0.2
PERSISTENCE = 0.7  # the momentum's correlation from one iteration to the next
HARDEST_KICK = 5.0  # matters only far from the posterior, and any force leaves the chain exact


@dataclass
class SharedState:
    """All that rank 0 keeps of one chain from one iteration to the next."""

    position: Array
    momentum: Array
    log_step: float
    information: Array
    walk_shape: Array


@dataclass(frozen=True)
class Location:
    """Where the chain is, and what the days make of it."""

    point: Point
    totals: Totals

    @property
    def log_density(self) -> float:
        return self.point.log_prior + self.totals.log_likelihood

    @property
    def gradient(self) -> Array:
        return self.point.prior_gradient + self.point.pull_back(self.totals.scores) + self.totals.latent_scores


def locate(target: Target, days: Days, position: Array, start: Location | None) -> Location | None:
    """Propose a position to the days. None where the posterior is zero or cannot be computed."""
    point = target.at(position)
    if point is None:
        return None
    totals = days.propose(point.values, position - start.point.position if start else None)
    return Location(point, totals) if totals else None


class SharedKernel:
    """One leapfrog step at a time, with a lasting momentum. It lasts one iteration, and changes `state` in place."""

    def __init__(
        self, target: Target, days: Days, state: SharedState, rng: np.random.Generator, tuning: Tuning
    ) -> None:
        self._target = target
        self._days = days
        self._state = state
        self._rng = rng
        self._tuning = tuning
        self._jitter = rng.uniform(1 - JITTER, 1 + JITTER)
        self._slack = rng.standard_exponential()
        kept = 0.0 if tuning.fresh_slack else PERSISTENCE
        state.momentum = kept * state.momentum + math.sqrt(1 - kept**2) * rng.standard_normal(len(state.momentum))
        self.read_information()

    def read_information(self) -> None:
        self._directions = step_directions(self._target.model, self._state.information)

    def _half_kick(self, location: Location, step: float) -> Array:
        return np.clip(step / 2 * (location.gradient @ self._directions), -HARDEST_KICK, HARDEST_KICK)

    def move(self, current: Location) -> tuple[Location, float]:
        """The new location, and the chance of acceptance."""
        state = self._state
        step = math.exp(state.log_step) * self._jitter
        momentum = state.momentum + self._half_kick(current, step)
        proposal = locate(
            self._target, self._days, current.point.position + step * (self._directions @ momentum), current
        )
        error = math.inf
        if proposal is not None:
            momentum += self._half_kick(proposal, step)
            kinetic = (momentum @ momentum - state.momentum @ state.momentum) / 2
            error = float(np.nan_to_num(kinetic + current.log_density - proposal.log_density, nan=math.inf))
        chance = math.exp(-max(error, 0))
        if self._tuning.step_rate:
            change = self._tuning.step_rate / 2 * (chance - TARGET_ACCEPTANCE)
            state.log_step = min(state.log_step + change, LARGEST_LOG_STEP)
        if self._tuning.fresh_slack:
            self._slack = self._rng.standard_exponential()
        if proposal is None or error >= self._slack:
            state.momentum = -state.momentum
            return current, chance
        self._days.accept()
        state.momentum = momentum
        self._slack -= error
        return proposal, chance
