"""What every map of the latents provides."""

import numpy as np

from hpcgsm.base.arrays import Array


class LatentMap:
    """A map says how one tile's mixing latents (days, latents) follow a step of the position. Here they do not.

    The opposite step must undo a map. With its Jacobian it then leaves the posterior exact, however it was learned.
    """

    moves_latents = False
    """If it can move them, their prior is part of the density that the shared parameters' kernels see."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension

    def apply(self, latents: Array, step: Array) -> tuple[Array, float]:
        """Gives the latents after that step, and the logarithm of the map's Jacobian."""
        return latents, 0.0

    def pullback(self, latents: Array, gradient: Array) -> Array:
        """Turns the gradient of a log-density in the latents into the part that they add to it in the position."""
        return np.zeros(self._dimension)

    def curvature_sample(self, of_position: Array, of_latents: Array, rng: np.random.Generator) -> Array:
        """Adds the latents' part to a sample (days, dimension) of the curvature in the position, if the map has one."""
        return of_position
