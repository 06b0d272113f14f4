"""Generalised Hamiltonian Monte Carlo (Horowitz 1991) for the latents of a tile of days. With one step it is MALA.

Each day has its own step size, and accepts or rejects for itself. As in `parameter_ghmc`, a rejection reverses the
momentum and the slice level lasts from step to step (Neal 2020). Every array has one row a day.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Widths
from hpcgsm.likelihood.noise import normals, refreshed
from hpcgsm.likelihood.records import Evaluation, Latents, Steps
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.stages import WarmupStage
from hpcgsm.mcmc.state import State


class LatentPoint(NamedTuple):
    latents: Latents
    evaluation: Evaluation


class LatentMemory(NamedTuple):
    """`LatentGHMC.begin` sets all but the momentum."""

    momentum: Singles
    """Its columns are those of the three latents, side by side."""
    slice_level: Array = np.empty(0)
    """This is the largest error (days,) in each day's energy that is accepted."""
    jitter: Array = np.empty(0)
    """Each day's step sizes are multiplied by this, which is (days,)."""
    is_cautious: bool = False
    """If so, each step takes a new slice level, as it must far from the posterior."""
    persists: bool = False
    """If so, the next step keeps part of this momentum, and this slice level."""


class LatentTuning(NamedTuple):
    log_step: Array
    """Its shape is (days,)."""
    curvature: Array
    """This is the log-likelihood's curvature (days, mixing latents). A storm pins those far harder than the field."""


class LatentInfo(NamedTuple):
    acceptance_probability: Array
    energy_error: Array
    """It is infinite on a day whose proposal was not finite."""
    nonfinite_proposals: int


LatentState = State[LatentPoint, LatentMemory]


@dataclass(frozen=True)
class LatentGHMC:
    leapfrog_steps: int | None = None
    """With None each day takes as many as its step size calls for."""
    trajectory_length: float = 1.1
    """It is in radians of the prior's rotation."""
    dry_share: float = 0.5
    """A tile with no exceedance takes this share of that length, and of the most steps."""
    storm_steps: float = 0.0
    """A large storm takes so many further steps. Only a long trajectory hands a storm from one knot to another."""
    storm_budget: float = 2.2
    """`for_data` keeps their mean over all the days below this."""
    large_storm: int = 80
    """It has this many exceedances. A smaller one counts as the square of its share of them."""
    dry_spacing: int = 1
    """Dry days put little noise into the parameters, so their tiles can move only once in so many cycles."""
    fewest_steps: int = 2
    most_steps: int = 8
    narrow_field: int = 200
    """Beyond this many latents of the field, steps shrink with the fourth root of their number."""
    first_log_step: float = -1.5
    longest_step: float = 1.0
    mixing_step: float = 1.5
    """This is the step of a mixing latent that has no curvature, over the field's."""
    lone_step: float = 1.5
    """This takes its place where a day has only one."""
    storm_caution: float = 0.0
    """In a large storm, whose knots are bound together, their steps are shorter by this share."""
    shared_curvature: float = 0.0
    """Any knot may take such a storm over, so each is taken to have this share of the day's largest curvature."""
    jitter: float = 0.3
    persistence: float = 0.8
    """This is the momentum's correlation from one trajectory to the next."""
    mixing_persistence: float = 0.5
    """The knots' momenta persist less by this factor, since a law's parameters wait for their energy to change."""
    fewest_refreshed: int = 2
    """That holds from this many mixing latents up."""
    force_reach: float = 2.6
    """A censored site exerts no force from this many of the nugget's standard deviations below its threshold."""
    first_spread: float = 0.3
    """The mixing latents start with this spread. A storm that starts with a tiny R drags the parameters far away."""
    first_lifts: tuple[float, ...] = ()
    """With a heavy tail, a storm's R is millions of times a dry day's. `lifted` tries adding each of these."""

    def _shrinkage(self, latents: Latents) -> float:
        return max(1, latents.field_noise.shape[1] / self.narrow_field) ** 0.25

    def initial(
        self, days: int, widths: Widths, mixing_latents: int, rng: np.random.Generator
    ) -> tuple[Latents, LatentMemory, LatentTuning]:
        columns = widths.field_noise, widths.nugget_noise, mixing_latents
        latents = Latents(*(rng.standard_normal((days, own)) for own in columns))
        latents = latents._replace(mixing_latents=self.first_spread * latents.mixing_latents)
        log_step = np.full(days, self.first_log_step - np.log(self._shrinkage(latents)))
        tuning = LatentTuning(log_step, np.zeros((days, mixing_latents)))
        return latents, LatentMemory(normals(days, sum(columns), rng)), tuning

    def lifted(self, latents: Latents, likelihood: TileLikelihood) -> Latents:
        """Gives a better start, by adding to each day's mixing latents whichever lift suits that day best."""
        if not self.first_lifts:
            return latents
        trials = np.add.outer((0, *self.first_lifts), latents.mixing_latents)
        merits = [likelihood(latents._replace(mixing_latents=own)).value - np.vecdot(own, own) / 2 for own in trials]
        best = np.argmax(np.nan_to_num(merits, nan=-np.inf), axis=0)
        return latents._replace(mixing_latents=trials[best, np.arange(len(best))])

    def begin(self, memory: LatentMemory, stage: WarmupStage, rng: np.random.Generator) -> LatentMemory:
        """Draws what lasts for one iteration, and so needs no place in a checkpoint."""
        days, persists = len(memory.momentum), self.leapfrog_steps != 1 and not stage.is_early
        jitter = rng.uniform(1 - self.jitter, 1 + self.jitter, days)
        return LatentMemory(memory.momentum, rng.standard_exponential(days), jitter, stage.is_early, persists)

    def storminess(self, exceedances: Array) -> Array:
        return np.minimum(exceedances / self.large_storm, 1) ** 2

    def for_data(self, observed: Observations, mixing_latents: int) -> Self:
        """Gives the kernel with no more storm steps, and no more rest, than suit these data.

        A day's noise grows with its exceedances, and its best share of the moves with the root of that noise.
        """
        counts = observed.exceedances
        spacing = np.clip(round(np.sqrt(counts.sum() / max(np.count_nonzero(counts), 1))), 1, self.dry_spacing)
        affordable = self.storm_budget / max(float(self.storminess(counts).mean()), 1e-9) * (mixing_latents > 1)
        return replace(self, storm_steps=min(self.storm_steps, affordable), dry_spacing=int(spacing))

    def _steps(self, latents: Latents, tuning: LatentTuning, jitter: Array, exceedances: Array) -> Steps:
        step, storminess, curvature = np.exp(tuning.log_step), self.storminess(exceedances), tuning.curvature
        if self.leapfrog_steps:
            number = np.full(len(step), self.leapfrog_steps, np.intp)
        else:
            wanted = np.minimum(self.trajectory_length / step, self.most_steps * self._shrinkage(latents))
            if latents.field_noise.size and not latents.nugget_noise.size:
                wanted *= self.dry_share
            number = np.maximum(np.round(wanted + self.storm_steps * storminess), self.fewest_steps).astype(np.intp)
        ratio: Array | float = self.lone_step
        if curvature.shape[1] > 1:
            ratio = self.mixing_step * (1 - self.storm_caution * np.sqrt(storminess))
        if curvature.shape[1] > 1 and self.shared_curvature and exceedances.any():
            curvature = np.maximum(curvature, (self.shared_curvature * storminess * curvature.max(axis=1))[:, None])
        of_mixture = np.minimum((ratio * step)[:, None] / np.sqrt(1 + curvature), self.longest_step)
        return Steps(number, np.minimum(step, self.longest_step) * jitter, of_mixture * jitter[:, None])

    def _refreshed(self, latents: Latents, memory: LatentMemory, rng: np.random.Generator) -> tuple[Singles, Array]:
        """Gives the momentum and the slice levels with which a trajectory starts."""
        momentum = refreshed(memory.momentum, self.persistence if memory.persists else 0.0, rng)
        if latents.field_noise.size and (knots := latents.mixing_latents.shape[1]) >= self.fewest_refreshed:
            momentum[:, -knots:] = refreshed(momentum[:, -knots:], self.mixing_persistence, rng)
        keeps_level = memory.persists and not memory.is_cautious
        return momentum, memory.slice_level if keeps_level else rng.standard_exponential(len(momentum))

    def step(
        self, state: LatentState, likelihood: TileLikelihood, tuning: LatentTuning, rng: np.random.Generator
    ) -> tuple[LatentState, LatentInfo]:
        (latents, evaluation), memory = state
        momentum, slice_level = self._refreshed(latents, memory, rng)
        steps = self._steps(latents, tuning, memory.jitter, likelihood.observed.exceedances)
        end = likelihood.integrate(latents, evaluation.field, momentum, steps, self.force_reach)
        at_end = likelihood(end.latents)
        energy_error = end.energy_change + (evaluation.value - at_end.value)
        failed = ~np.isfinite(energy_error + at_end.d_mixing_latents.sum(axis=1) + sum(at_end.gradients.values()))
        energy_error[failed] = np.inf

        # The arrays of the trajectory's end are this step's own, so the days that reject are put back in them.
        is_rejected = energy_error >= slice_level
        rejected = np.flatnonzero(is_rejected)
        for new, old in zip(end.latents, latents, strict=True):
            new[rejected] = old[rejected]
        end.momentum[rejected] = -momentum[rejected]
        at_end.copy_days(evaluation, rejected)
        slice_level = np.where(is_rejected, slice_level, slice_level - energy_error)

        memory = LatentMemory(end.momentum, slice_level, memory.jitter, memory.is_cautious, self.leapfrog_steps != 1)
        info = LatentInfo(np.exp(-np.maximum(energy_error, 0)), energy_error, int(failed.sum()))
        return State(LatentPoint(end.latents, at_end), memory), info
