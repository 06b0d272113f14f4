"""The update of the days' latents: MALA, generalised to several leapfrog steps and to lasting momentum.

Each day accepts or rejects for itself. A rejection reverses its momentum.
"""
import os
from dataclasses import dataclass

import numpy as np

from hpcgsm.arrays import Array
from hpcgsm.mcmc.leapfrog import kick, kick_and_rotate
from hpcgsm.mcmc.likelihood import Evaluation, Latents, TileLikelihood

TARGET_ACCEPTANCE = float(os.environ.get("DA", .85))
LONGEST_STEP = float(os.environ.get("DL", 1))
MODE = os.environ.get("MODE", "xi")
FRESH = int(os.environ.get("FRESH", 0))


@dataclass
class DayState:
    """All that a tile keeps of one chain from one iteration to the next."""

    latents: Latents
    log_step: Array
    curvature: Latents


def _prior_energy(position: Latents, momentum: Latents) -> Array:
    return sum(np.vecdot(part, part) for part in (*position, *momentum)) / 2


class DayKernel:
    def __init__(self, state: DayState, rng: np.random.Generator, leapfrog_steps: int) -> None:
        self.state = state
        self._leapfrog_steps = leapfrog_steps
        self._momentum = Latents(*(rng.standard_normal(part.shape) for part in state.latents))
        self._slack = rng.standard_exponential(len(state.log_step))
        self._jitter = rng.uniform(0.7, 1.3, len(state.log_step))
        self._energy = _prior_energy(state.latents, self._momentum)
        self.rng = rng
        self._set_steps()

    def _set_steps(self):
        step = (np.exp(self.state.log_step) * self._jitter)[:, None]
        c = self.state.curvature
        if MODE == "xi":
            c = [np.zeros(c[0].shape), np.zeros(c[1].shape), c[2]]
        if MODE == "mean":
            c = [np.zeros(k.shape) + k.mean(axis=1, keepdims=True) if k.size else k for k in c[:2]] + [c[2]]
        if MODE == "none":
            c = [0 * k for k in c]
        self._steps = [np.minimum(step / np.sqrt(1 + k), LONGEST_STEP * self._jitter[:, None]) for k in c]

    def move(self, likelihood: TileLikelihood, current: Evaluation, rate: float) -> tuple[Evaluation, Array]:
        state = self.state
        position, momentum, proposal = state.latents, self._momentum, current
        for remaining in reversed(range(self._leapfrog_steps)):
            moved = list(map(kick_and_rotate, position, momentum, proposal.gradient, self._steps))
            position, momentum = (Latents(*parts) for parts in zip(*moved, strict=True))
            proposal = likelihood(position, with_scores=remaining == 0)
            for part in zip(momentum, proposal.gradient, self._steps, strict=True):
                kick(*part)
        energy = _prior_energy(position, momentum)
        error = energy - self._energy + current.value - proposal.value
        error[~np.isfinite(error)] = np.inf
        if FRESH or rate>.4: self._slack = self.rng.standard_exponential(len(error))
        rejected = error >= self._slack
        for new, old in zip(position, state.latents, strict=True):
            new[rejected] = old[rejected]
        for new, old in zip(momentum, self._momentum, strict=True):
            new[rejected] = -old[rejected]
        proposal.copy_days(current, rejected)
        state.latents, self._momentum = position, momentum
        self._energy = np.where(rejected, self._energy, energy)
        self._slack -= np.where(rejected, 0, error)
        chance = np.exp(-np.maximum(error, 0))
        if rate:
            state.log_step = np.minimum(state.log_step + rate * (chance - TARGET_ACCEPTANCE), 1)
            self._set_steps()
        return proposal, chance
