from numpy.typing import ArrayLike

from hpcgsm.arrays import Array, Indices, Mask, Singles

def instruction_set() -> str: ...
def log_normal_cdf(t: ArrayLike) -> tuple[Array, Array]: ...

class HotLaw:
    def __init__(self, beta: float, gamma: float) -> None: ...
    def sf(self, x: ArrayLike, /) -> Array: ...
    def logpdf(self, x: ArrayLike, /) -> Array: ...
    def isf(self, probability: ArrayLike, /) -> Array: ...

class Layout:
    most_exceedances: int
    def __init__(self, censored: Mask, exceeds: Mask) -> None: ...

class Covariance:
    def __init__(self, smooth: Array, root: Array, /) -> None: ...

class Mixing:
    def __init__(self, weights: Array, beta: float, effect: Array, slope: Array, /) -> None: ...
    @staticmethod
    def nodes() -> Array:
        """The latents at which `effect` and `slope` are given."""

class Tile:
    def __init__(
        self, layout: Layout, covariance: Covariance, mixing: Mixing, base: Array, excess: Array, /
    ) -> None: ...
    def evaluate(
        self, white: Array, field: Array, noise: Array, effects: Array, negligible_pull: float, probe: Array | None, /
    ) -> tuple[Array, Singles, Array, Array, Array]:
        """The value, then the derivatives in the base, the excesses, the effects and the parameters."""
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
