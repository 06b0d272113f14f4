from enum import Enum

from numpy.typing import ArrayLike

from hpcgsm.arrays import Array, Indices, Mask, Singles

def instruction_set() -> str: ...
def log_normal_cdf(t: ArrayLike, /) -> tuple[Array, Array]: ...

class Kernel(Enum):
    half_normal = ...
    rayleigh = ...
    odds = ...

def mixture_odds(kernel: Kernel, log_scale: Array, log_weight: Array, y: Array, /) -> tuple[Array, Array]: ...

class Support(Enum):
    real = ...
    positive = ...
    symmetric = ...

class QuantileTable:
    def __init__(self, support: Support, odds: ArrayLike, shapes: ArrayLike, coefficients: Array, /) -> None: ...
    def isf(self, probability: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def ppf(self, probability: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def sf(self, x: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def cdf(self, x: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def logpdf(self, x: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def odds(self, x: ArrayLike, shape: ArrayLike, /) -> Array: ...
    def layers(self, odds: ArrayLike, shape: ArrayLike, /) -> Array: ...

class Layout:
    field_width: int
    noise_width: int
    def __init__(self, censored: Mask, exceeds: Mask, has_field: bool, /) -> None: ...

class Covariance:
    def __init__(self, smooth: Array, root: Array, /) -> None: ...

class Mixing:
    def __init__(
        self, weights: Array, beta: float, powers: Array | None, scale: Array, location: Array | None, /
    ) -> None: ...
    @staticmethod
    def nodes() -> Array:
        """The latents at which `scale` and `location` give a row of effects and a row of slopes."""

class Tile:
    def __init__(
        self, layout: Layout, covariance: Covariance, mixing: Mixing, base: Array, excess: Array, /
    ) -> None: ...
    def evaluate(
        self, white: Array, field: Array, noise: Array, effects: Array, negligible_pull: float, probe: Array | None, /
    ) -> tuple[Array, Singles, Array, Singles, Array, Array]:
        """The value, then the derivatives in the base, the excesses, the powers, the effects and the parameters."""
    def travel(
        self,
        white: Array,
        field: Array,
        noise: Array,
        latent: Array,
        momentum: Singles,
        velocity: Singles,
        steps: Indices,
        step: Array,
        latent_step: Array,
        reach: float,
        /,
    ) -> tuple[Array, Array, Array, Singles, Array]:
        """The new white, noise, latent and momentum, then the change in the energy of the prior and the momentum."""
