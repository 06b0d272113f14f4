"""The values that kernels take and give."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.model.prior import PriorPoint

Point = TypeVar("Point")
Memory = TypeVar("Memory")


class State(NamedTuple, Generic[Point, Memory]):
    """It holds where a chain stands, and what one kernel remembers from step to step, such as a momentum."""

    point: Point
    memory: Memory


class LikelihoodSums(NamedTuple):
    """These are sums over some days, given their latents."""

    log_likelihood: float
    """It includes the prior of any latents that follow the parameters."""
    gradient: Array
    """This is the gradient (dimension,) in the parameters' values."""
    latent_gradient: Array
    """This is the part (dimension,) of the gradient in the position that comes through the latents which follow it."""
    log_jacobian: float
    """This is the log-Jacobian of the move that a proposal made to those latents."""

    def row(self, *further: float) -> Array:
        """Gives them as one array, which is quick to send and to add, with further numbers at its end."""
        return np.concatenate([self.gradient, self.latent_gradient, (self.log_likelihood, self.log_jacobian, *further)])

    @classmethod
    def of_row(cls, row: Array) -> "LikelihoodSums":
        """The row must have no further numbers."""
        gradient, latent_gradient = row[:-2].reshape(2, -1)
        return cls(float(row[-2]), gradient, latent_gradient, float(row[-1]))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(np.hstack(self)).all())


@dataclass(frozen=True)
class ChainPoint:
    """This is a position of the shared parameters, with the posterior's density there given the latents."""

    prior: PriorPoint
    sums: LikelihoodSums
    proposal: int
    """The shards know the point by this number, which is that of the proposal that found it."""

    @property
    def position(self) -> Array:
        return self.prior.position

    @property
    def log_density(self) -> float:
        return self.prior.log_density + self.sums.log_likelihood

    def log_ratio(self, start: "ChainPoint") -> float:
        """Gives the logarithm of the Metropolis ratio, for this point as a symmetric proposal from `start`."""
        return self.log_density + self.sums.log_jacobian - start.log_density

    @cached_property
    def gradient(self) -> Array:
        """This is the log-density's gradient (dimension,) in the position."""
        return self.prior.gradient + self.prior.pullback(self.sums.gradient) + self.sums.latent_gradient


class Target(Protocol):
    """This is the posterior of the shared parameters given the latents, as their kernels see it."""

    def propose(self, position: Array, start: ChainPoint | None) -> ChainPoint | None:
        """Gives None where the density is zero or cannot be computed. It changes nothing that the chain depends on."""
