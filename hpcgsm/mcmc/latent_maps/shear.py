"""Lets the mixture's latents follow the shared parameters, where the data pin them down.

With the latents fixed, an uncensored day's R moves with every parameter of its law, and the day objects.
The centred update holds R fixed instead. Here each day has a matrix, its response, and a step d of the position
moves its latents by response @ d. That is a shear, so it needs no Jacobian and is exact for any response.
The response learned in warm-up is that of the latents' posterior mode. It is the centred update where the data
decide the latents, and the non-centred one where the prior does. It also covers the margins and the range.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.data.observations import Observations
from hpcgsm.model.model import Model

FEW_LATENTS = 2  # cost so little that they are always centred
PINNING_SHARE = 0.3  # of the values uncensored, above which many latents are worth centring too
MOST_RESPONSES = 1e8  # numbers a chain, for many latents
NUDGE = 0.05  # of a latent's posterior standard deviation
LEAST_STIFFNESS = 0.5


def is_centred(model: Model, observed: Observations) -> bool:
    pinned = observed.exceeds.sum() > PINNING_SHARE * (observed.exceeds | observed.censored).sum()
    affordable = len(observed.values) * model.mixture.latents * model.dimension <= MOST_RESPONSES
    return model.mixture.latents > 0 and (model.mixture.latents <= FEW_LATENTS or bool(pinned and affordable))


@dataclass
class Centring:
    """Of one tile. Both arrays have no latents where there is no centring."""

    stiffness: Singles
    """(days, latents, latents): the mean curvature of the latents' log-posterior."""
    response: Singles
    """(days, latents, dimension)"""

    @classmethod
    def none_yet(cls, days: int, latents: int, dimension: int) -> "Centring":
        return cls(np.zeros((days, latents, latents), np.float32), np.zeros((days, latents, dimension), np.float32))

    def __bool__(self) -> bool:
        return bool(self.response.size)

    def shift(self, step: Array) -> Array:
        """Of the latents. A step and its reverse give opposite shifts."""
        flat = self.response.reshape(-1, len(step)) @ step.astype(np.float32)
        return flat.reshape(self.response.shape[:2]).astype(float)

    def scores(self, slope: Array, by_day: bool) -> Array:
        """The derivative in the position that comes from a derivative in the latents."""
        if by_day:
            return np.einsum("dk,dkp->dp", slope, self.response)
        return (slope.astype(np.float32).ravel() @ self.response.reshape(slope.size, -1)).astype(float)

    def learn(self, gradients: Callable[[Array], tuple[Array, Array]], curvature: Array, weight: float) -> None:
        """`gradients` gives each day's, in its latents and in the position, after a nudge to the latents."""
        days, latents = curvature.shape
        nudges = NUDGE / np.sqrt(1 + curvature)
        here = np.hstack(gradients(np.zeros((days, latents))))
        rows = [(here - np.hstack(gradients(nudges * unit))) / (nudges @ unit)[:, None] for unit in np.eye(latents)]
        hessian = np.stack(rows, axis=1)
        hessian[~np.isfinite(hessian).all(axis=(1, 2))] = 0
        own, cross = hessian[..., :latents], hessian[..., latents:]
        # Away from the mode a day can curve the wrong way.
        eigenvalues, vectors = np.linalg.eigh(np.eye(latents) + (own + own.mT) / 2)
        own = vectors * np.maximum(np.abs(eigenvalues), LEAST_STIFFNESS)[:, None] @ vectors.mT
        pull = (1 - weight) * (self.stiffness @ self.response) - weight * cross
        stiffness = (1 - weight) * self.stiffness + weight * own
        self.stiffness, self.response = (
            stiffness.astype(np.float32),
            np.linalg.solve(stiffness, pull).astype(np.float32),
        )
