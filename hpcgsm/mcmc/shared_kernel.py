"""The update of the shared parameters, with the days' whitened latents held fixed."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.mcmc.days import Days, Totals
from hpcgsm.mcmc.target import Point, Target
from hpcgsm.mcmc.tuning import Tuning

TARGET_ACCEPTANCE = 0.9
FIRST_LOG_STEP = math.log(0.2)
LARGEST_LOG_STEP = math.log(0.7)
JITTER = 0.2
HARDEST_KICK = 5.0  # matters only far from the posterior, and any force leaves the chain exact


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
        return self.point.prior_gradient + self.point.pull_back(self.totals.scores)


def locate(target: Target, days: Days, position: Array) -> Location | None:
    """Propose a position to the days. None where the posterior is zero or cannot be computed."""
    point = target.at(position)
    if point is None:
        return None
    totals = days.propose(point.values)
    return Location(point, totals) if np.isfinite(totals.log_likelihood + totals.scores.sum()) else None


class SharedKernel:
    """One leapfrog step at a time, with a momentum and a slack that last one iteration."""

    def __init__(
        self, target: Target, days: Days, rng: np.random.Generator, directions: Array, log_step: float, tuning: Tuning
    ) -> None:
        self.directions = directions
        self.log_step = log_step
        self._target = target
        self._days = days
        self._rng = rng
        self._tuning = tuning
        self._jitter = rng.uniform(1 - JITTER, 1 + JITTER)
        self._momentum = rng.standard_normal(directions.shape[1])
        self._slack = rng.standard_exponential()

    def _half_kick(self, location: Location, step: float) -> Array:
        return np.clip(step / 2 * (location.gradient @ self.directions), -HARDEST_KICK, HARDEST_KICK)

    def move(self, current: Location) -> tuple[Location, float]:
        """The new location, and the chance of acceptance."""
        step = math.exp(self.log_step) * self._jitter
        momentum = self._momentum + self._half_kick(current, step)
        proposal = locate(self._target, self._days, current.point.position + step * (self.directions @ momentum))
        error = math.inf
        if proposal is not None:
            momentum += self._half_kick(proposal, step)
            kinetic = (momentum @ momentum - self._momentum @ self._momentum) / 2
            error = float(np.nan_to_num(kinetic + current.log_density - proposal.log_density, nan=math.inf))
        chance = math.exp(-max(error, 0))
        if self._tuning.step_rate:
            change = self._tuning.step_rate / 2 * (chance - TARGET_ACCEPTANCE)
            self.log_step = min(self.log_step + change, LARGEST_LOG_STEP)
        if self._tuning.fresh_slack:
            self._slack = self._rng.standard_exponential()
        if proposal is None or error >= self._slack:
            self._momentum = -self._momentum
            return current, chance
        self._days.accept()
        self._momentum = momentum
        self._slack -= error
        return proposal, chance
