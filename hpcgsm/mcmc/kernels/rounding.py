"""Data augmentation for rounded values: each exceedance's place within its interval is a latent.

The place is Phi(w) of the way along, and w is standard normal under the prior. So the mean of the likelihood over w is
the probability of the intervals. A step is one of split Hamiltonian Monte Carlo, and each day accepts for itself.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcgsm.base.arrays import Array
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.records import Evaluation, Latents
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.stages import WarmupStage

EDGE = 1e-6  # of an interval; a value never comes nearer to an end, where it could round to its threshold


class Places(NamedTuple):
    latents: Array
    """This is w (days, most exceedances), padded with zeros. It has no columns for exact values."""
    log_step: Array
    """Its shape is (days,)."""


class PlacedTile(NamedTuple):
    """These are a tile's places, with the likelihood of the values there and its evaluation."""

    places: Places
    likelihood: TileLikelihood
    evaluation: Evaluation


def _intervals(observed: Observations) -> tuple[Array, Array]:
    entries = observed.entries
    bounds = len(entries.sites) - len(entries.days)
    return observed.interval(entries.values[bounds:], entries.sites[bounds:])


def placed(observed: Observations, latents: Array) -> Observations:
    """Gives the observations with each exceedance at its place."""
    if not latents.size:
        return observed
    (lower, upper), values = _intervals(observed), observed.values.copy()
    shares = np.clip(ndtr(latents.ravel()[observed.entries.slots]), EDGE, 1 - EDGE)
    values[observed.exceeds] = lower + (upper - lower) * shares
    return replace(observed, values=values)


@dataclass(frozen=True)
class RoundingKernel:
    first_step: float = 0.8
    """It is in radians of the prior's rotation, of which a quarter turn forgets the place."""
    target_acceptance: float = 0.7
    rate_factor: float = 2.0
    coarse: float = 0.8
    """From this `Observations.coarseness` up every cycle takes a step. Finer rounding matters less, and takes fewer."""
    falloff: float = 1.0
    """Their frequency is this power of the coarseness's share of that."""
    least_frequency: float = 1 / 16

    def frequency(self, observed: Observations) -> float:
        """Gives the chance that a cycle takes a step."""
        coarseness = observed.coarseness()
        return (
            float(np.clip((coarseness / self.coarse) ** self.falloff, self.least_frequency, 1)) if coarseness else 0.0
        )

    def initial(self, observed: Observations) -> Places:
        days, width = observed.excess.shape
        return Places(
            np.zeros((days, 0 if observed.resolution is None else width)), np.full(days, np.log(self.first_step))
        )

    def step(
        self, start: PlacedTile, recorded: Observations, latents: Latents, stage: WarmupStage, rng: np.random.Generator
    ) -> PlacedTile:
        """The force leaves out the Jacobian's curvature, which changes only the acceptance probability."""
        (first, log_step), slots, (lower, upper) = start.places, recorded.entries.slots, _intervals(recorded)

        def scattered(by_exceedance: Array) -> Array:
            result = np.zeros(first.shape)
            result.ravel()[slots] = by_exceedance
            return result

        def force(place: Array, likelihood: TileLikelihood, evaluation: Evaluation) -> Array:
            per_share = scattered(likelihood.slope * (upper - lower))
            return evaluation.d_excess * per_share * np.exp(-(place**2) / 2) / np.sqrt(2 * np.pi)

        angle, momentum = np.exp(log_step)[:, None], scattered(rng.standard_normal(len(slots)))
        kicked = momentum + np.tan(angle / 2) * force(first, start.likelihood, start.evaluation)
        last, kicked = first * np.cos(angle) + kicked * np.sin(angle), kicked * np.cos(angle) - first * np.sin(angle)
        likelihood = start.likelihood.of_values(placed(recorded, last))
        evaluation = likelihood(latents)
        kicked += np.tan(angle / 2) * force(last, likelihood, evaluation)
        error = (
            (last**2 - first**2 + kicked**2 - momentum**2).sum(axis=1) / 2 + start.evaluation.value - evaluation.value
        )
        error = np.where(np.isfinite(error), error, np.inf)

        if len(rejected := np.flatnonzero(error >= rng.standard_exponential(len(error)))):
            last[rejected] = first[rejected]
            likelihood = likelihood.of_values(placed(recorded, last))
            evaluation.copy_days(start.evaluation, rejected)
        surplus = np.exp(-np.maximum(error, 0)) - self.target_acceptance
        log_step = np.minimum(log_step + self.rate_factor * stage.step_rate * surplus, np.log(np.pi / 2))
        return PlacedTile(Places(last, log_step), likelihood, evaluation)
