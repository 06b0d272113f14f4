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
    """Where a chain stands, and what one kernel remembers from step to step, such as a momentum."""

    point: Point
    memory: Memory


class LikelihoodSums(NamedTuple):
    """Sums over some days, given their latents."""

    log_likelihood: float
    """It includes the prior of any latents that follow the parameters."""
    gradient: Array
    """(dimension,), in the parameters' values."""
    latent_gradient: Array
    """(dimension,), in the position, through the latents that follow it."""
    log_jacobian: float
    """That of the move which a proposal made to those latents."""

    def plus(self, other: "LikelihoodSums") -> "LikelihoodSums":
        return LikelihoodSums(
            self.log_likelihood + other.log_likelihood,
            self.gradient + other.gradient,
            self.latent_gradient + other.latent_gradient,
            self.log_jacobian + other.log_jacobian,
        )

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(np.hstack(self)).all())


@dataclass(frozen=True)
class ChainPoint:
    """A position of the shared parameters, with the posterior's density there given the latents."""

    prior: PriorPoint
    sums: LikelihoodSums
    proposal: int
    """The number of the proposal that found it, by which the shards know it."""

    @property
    def position(self) -> Array:
        return self.prior.position

    @property
    def log_density(self) -> float:
        return self.prior.log_density + self.sums.log_likelihood

    def log_ratio(self, start: "ChainPoint") -> float:
        """The logarithm of the Metropolis ratio, for this as a symmetric proposal from there."""
        return self.log_density + self.sums.log_jacobian - start.log_density

    @cached_property
    def gradient(self) -> Array:
        """That of the log-density in the position, as (dimension,)."""
        return self.prior.gradient + self.prior.pullback(self.sums.gradient) + self.sums.latent_gradient


class Target(Protocol):
    """The posterior of the shared parameters given the latents, as their kernels see it."""

    def propose(self, position: Array, start: ChainPoint | None) -> ChainPoint | None:
        """Gives None where the density is zero or cannot be computed. It changes nothing that the chain depends on."""
