"""A piecewise linear map that lets the knots' latents follow the parameters in a censored fit.

The data pin down the large effects under a storm and leave the others free, and which knot is the large one changes
from draw to draw. So a day's fixed shear is not enough. Here a step d of the position shifts every latent, and
stretches it by one factor above a pivot and another below. The three amounts are linear in d, and in how firmly the
data hold that knot on that day. Each day can add a shift of its own, which is linear in the step of the scalars.

The map is this project's own. Like the shear, it is a form of partial non-centring (Papaspiliopoulos, Roberts and Skold
2007), and its Jacobian enters the Metropolis ratio.
"""

from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.mcmc.latent_maps.base import LatentMap

TERMS = 6  # the shift and the logarithms of the two factors, each alone and times the firmness


@dataclass(frozen=True)
class StretchMap(LatentMap):
    firmness: Array
    """Its shape is (days, knots), and it runs from 0 to 1."""
    coefficients: Array
    """They are each term's amount for a unit step in each coordinate, as (terms, dimension)."""
    pivot: float
    own_shifts: Array
    """They are each latent's further shift for a unit step in each scalar, as (days, scalars, knots), or no scalars."""
    mean_score: Array
    """Those are learned from how each day's gradient in the scalars departs from this running mean (days, scalars)."""

    moves_latents = True

    def apply(self, latents: Array, step: Array) -> tuple[Array, float]:
        if not (self.coefficients.any() or self.own_shifts.size):
            return latents, 0.0
        amounts, firmness = self.coefficients @ step, self.firmness
        half_shift = (amounts[0] + amounts[3] * firmness) / 2
        if self.own_shifts.size:
            half_shift += step[: self.own_shifts.shape[1]] / 2 @ self.own_shifts
        offset = latents + half_shift - self.pivot
        side = 2 - (offset > 0).astype(np.intp)  # the term's index: 1 above the pivot, and 2 below
        log_factor = amounts.take(side) + amounts[3:].take(side) * firmness
        return offset * np.exp(log_factor) + half_shift + self.pivot, float(log_factor.sum())

    def gradient_in_amounts(self, latents: Array, gradient: Array) -> Array:
        """Gives each day's gradient (days, terms) in the amounts, with the map's Jacobian, from that in the latents."""
        stretched = (latents - self.pivot) * gradient + 1
        above = stretched * (latents > self.pivot)
        parts = gradient, above, stretched - above
        weights = np.ones(latents.shape[1]), self.firmness
        return np.column_stack([np.vecdot(part, weight) for weight in weights for part in parts])

    def through_own_shifts(self, gradient: Array) -> Array:
        """Gives the part (days, scalars) that they add to each day's gradient in the position."""
        return np.einsum("dpk,dk->dp", self.own_shifts, gradient)

    def pullback(self, latents: Array, gradient: Array) -> Array:
        total = np.zeros(self.coefficients.shape[1])
        if self.coefficients.any():
            total = self.gradient_in_amounts(latents, gradient).sum(axis=0) @ self.coefficients
        if self.own_shifts.size:
            total[: self.own_shifts.shape[1]] += self.through_own_shifts(gradient).sum(axis=0)
        return total
