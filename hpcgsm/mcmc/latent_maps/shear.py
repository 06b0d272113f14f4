"""Partial non-centring: a shear that lets the mixing latents follow the parameters where the data pin them down.

With the latents fixed, an uncensored day's R moves with every parameter of its law, against the data. The centred
update holds R fixed instead. Here a step d of the position moves a day's latents by A d, where A is the sensitivity of
their posterior mode. That is the centred update where the data decide the latents, and the non-centred one where the
prior does. It also covers the margins and the range. A shear has a Jacobian of 1.

Papaspiliopoulos, Roberts and Skold (2007) describe partial non-centring. This way of doing it is the project's own.
"""

from typing import Self

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.mcmc.latent_maps.base import LatentMap


class ShearMap(LatentMap):
    moves_latents = True

    def __init__(self, precision: Singles, mode_sensitivity: Singles) -> None:
        self.precision = precision
        """A is learned from this mean curvature (days, latents, latents) of the latents' log-posterior."""
        self.mode_sensitivity = mode_sensitivity
        """This is A, as (days, latents, dimension)."""

    @classmethod
    def initial(cls, days: int, latents: int, dimension: int) -> Self:
        return cls(np.zeros((days, latents, latents), np.float32), np.zeros((days, latents, dimension), np.float32))

    def apply(self, latents: Array, step: Array) -> tuple[Array, float]:
        shift = self.mode_sensitivity.reshape(-1, len(step)) @ step.astype(np.float32)
        return latents + shift.reshape(latents.shape).astype(float), 0.0

    def pullback(self, latents: Array, gradient: Array) -> Array:
        return (gradient.astype(np.float32).ravel() @ self.mode_sensitivity.reshape(gradient.size, -1)).astype(float)

    def curvature_sample(self, of_position: Array, of_latents: Array, rng: np.random.Generator) -> Array:
        """The latents' prior adds a curvature of 1, which standard normal noise samples."""
        with_prior = of_latents + rng.standard_normal(of_latents.shape)
        return of_position + np.einsum("dk,dkp->dp", with_prior, self.mode_sensitivity)
