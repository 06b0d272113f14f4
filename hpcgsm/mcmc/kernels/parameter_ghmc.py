"""The update of the shared parameters, with the days' whitened latents held fixed or sheared along."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.distributed import Days, Totals
from hpcgsm.mcmc.metric import Metric
from hpcgsm.mcmc.stages import Tuning
from hpcgsm.model.prior import Point, Target

TARGET_ACCEPTANCE = 0.94
STEP_GAIN = 1.5
WORST_CHANCE = 0.5  # that the step's adaptation counts
SECANT_WEIGHT = 0.025
FIRST_LOG_STEP = math.log(0.2)
LARGEST_LOG_STEP = math.log(0.9)
JITTER = 0.2
SPARE_LENGTH = 5.0  # a kick is cut to this more than a momentum's usual length; any force leaves the chain exact


@dataclass
class SharedState:
    """All that rank 0 keeps of one chain from one iteration to the next."""

    position: Array
    momentum: Array
    log_step: float
    information: Array
    missing: Array
    secants: Array
    """This and the last are as `Metric` takes them."""
    stretch_moments: Array
    """Empty unless the latents are stretched."""
    walk_shape: Array
    reference: Array
    """The field's parameters at which sparse algebra builds its guide."""


@dataclass(frozen=True)
class Location:
    """Where the chain is, and what the days make of it."""

    point: Point
    totals: Totals

    @property
    def log_density(self) -> float:
        return self.point.log_prior + self.totals.log_likelihood

    def log_ratio(self, start: "Location") -> float:
        """Metropolis's, for this as a proposal from there."""
        return self.log_density + self.totals.log_jacobian - start.log_density

    @cached_property
    def gradient(self) -> Array:
        return self.point.prior_gradient + self.point.pull_back(self.totals.scores) + self.totals.latent_scores


def locate(target: Target, days: Days, position: Array, start: Location | None) -> Location | None:
    """Propose a position to the days. None where the posterior is zero or cannot be computed."""
    point = target.at(position)
    if point is None:
        return None
    totals = days.propose(point.values, position - start.point.position if start else None)
    return Location(point, totals) if totals else None


def _shortened(momentum: Array) -> Array:
    longest = SPARE_LENGTH + math.sqrt(len(momentum))
    return momentum * (longest / max(longest, math.sqrt(momentum @ momentum)))


class SharedKernel:
    """One step at a time, with a lasting momentum. It lasts one iteration, and changes `state` in place."""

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
        if tuning.is_early:
            state.momentum = rng.standard_normal(len(state.momentum))

    def move(self, current: Location, metric: Metric) -> tuple[Location, float]:
        """The new location, and the chance of acceptance."""
        state = self._state
        angles = metric.angles(math.exp(state.log_step)) * self._jitter

        def half_kick(location: Location) -> Array:
            return _shortened(metric.half_kick(location.gradient, angles))

        state.momentum = metric.refreshed(state.momentum, self._rng.standard_normal(len(state.momentum)), angles)
        momentum = state.momentum + half_kick(current)
        proposal = locate(self._target, self._days, current.point.position + metric.drift(momentum, angles), current)
        error = math.inf
        if proposal is not None:
            if self._tuning.probe_weight:
                secants = metric.secants(momentum, angles, proposal.gradient - current.gradient)
                state.secants += SECANT_WEIGHT * (secants - state.secants)
            momentum += half_kick(proposal)
            kinetic = (momentum @ momentum - state.momentum @ state.momentum) / 2
            error = float(np.nan_to_num(kinetic - proposal.log_ratio(current), nan=math.inf))
        chance = math.exp(-max(error, 0))
        if self._tuning.step_rate:
            change = STEP_GAIN * self._tuning.step_rate * (max(chance, WORST_CHANCE) - TARGET_ACCEPTANCE)
            state.log_step = min(state.log_step + change, LARGEST_LOG_STEP)
        if self._tuning.is_early:
            self._slack = self._rng.standard_exponential()
        if proposal is None or error >= self._slack:
            state.momentum = -state.momentum
            return current, chance
        self._days.accept()
        state.momentum = _shortened(momentum) if self._tuning.is_early else momentum
        self._slack -= error
        return proposal, chance
