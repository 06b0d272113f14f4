from numpy.typing import ArrayLike

from hpcgsm.arrays import Array, Mask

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
    def __init__(self, smooth: Array, nugget: Array, root: ArrayLike, negligible: float) -> None: ...

class Conditioning:
    def __init__(self, layout: Layout, covariance: Covariance, /) -> None: ...
    def evaluate(
        self,
        x: Array,
        scale: Array,
        white: Array,
        field: ArrayLike,
        noise: Array,
        force_only: bool,
        probe: Array | None = None,
    ) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The derivatives in scale, white and noise. Then the value, and the derivatives in x and the parameters."""
