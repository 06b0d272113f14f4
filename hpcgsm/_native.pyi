from enum import Enum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcgsm.arrays import Array, Indices, Mask, Singles

NOISE_SEED_WORDS: int
DAY_LANES: int
SCALE_NODES: int

_Compressed = tuple[Indices, Indices, Array]

def instruction_set() -> str: ...
def instruction_sets() -> list[str]:
    """Those that the build and the processor both have, the best last."""

def use_instruction_set(name: str, /) -> None: ...
def time_peak(repeats: int, /) -> tuple[float, float]:
    """The seconds and the flops of single-precision multiply-adds that load nothing."""

def refresh_momentum(momentum: Singles, kept: float, seed: NDArray[np.uint64], /) -> None: ...
def log_normal_cdf(t: ArrayLike, /) -> tuple[Array, Array]: ...
def score_of_odds(odds: ArrayLike, /) -> Array: ...
def normal_probabilities(
    lower: Array,
    gaps: Array,
    first: Indices,
    last: Indices,
    inverse_scales: Array,
    weights: Array,
    points: NDArray[np.uint32],
    counts: Indices,
    shifts: NDArray[np.uint32],
    /,
) -> Array:
    """(terms, replicates). native/laws/normal_probability.hpp describes one of them."""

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

class DenseLayout:
    def __init__(self, censored: Mask, exceeds: Mask, has_field: bool, /) -> None: ...

class DenseCovariance:
    def __init__(self, roots: Array, ratio: float, /) -> None: ...

class Mixing:
    def __init__(
        self,
        scales: int,
        starts: Indices,
        knots: Indices,
        weights: Array,
        beta: float,
        powers: Array | None,
        scale: Array,
        location: Array | None,
        /,
    ) -> None: ...
    @staticmethod
    def nodes() -> Array:
        """The latents at which `scale` and `location` give a row of effects and a row of slopes."""

class DenseMixing:
    def __init__(self, mixing: Mixing, /) -> None: ...

class DayKernels:
    def evaluate(
        self, field_noise: Array, nugget_noise: Array, effects: Array, probe: tuple[Singles, Singles] | None, /
    ) -> tuple[Array, Singles, Singles, Array, Singles, Array, Array]:
        """The value, the field, then the derivatives in the base, excesses, powers, effects and parameters."""
    def integrate(
        self,
        field_noise: Array,
        field: Singles,
        nugget_noise: Array,
        mixing_latents: Array,
        momentum: Singles,
        steps: Indices,
        step: Array,
        mixing_step: Array,
        reach: float,
        /,
    ) -> tuple[Array, Array, Array, Singles, Array]:
        """The new latents and momentum, then the change in the energy of the prior and the momentum."""

class DenseTile(DayKernels):
    def __init__(
        self, layout: DenseLayout, covariance: DenseCovariance, mixing: DenseMixing, base: Array, excess: Array, /
    ) -> None: ...

class SparseFactor:
    def __init__(self, lower: _Compressed, pivots: Array, /) -> None: ...
    def solve(self, sides: Array, /) -> Array: ...

class SparseCovariance:
    def __init__(
        self,
        lower: _Compressed,
        pivots: Array,
        noise_columns: Indices,
        corners: Indices,
        weights: Array,
        operators: list[_Compressed],
        log_scale_jacobian: Array,
        ratio: float,
        /,
    ) -> None: ...

class SparseLayout:
    def __init__(
        self, censored: Mask, exceeds: Mask, coordinates: Array, site_order: Indices, vertices: int, neighbours: int, /
    ) -> None: ...

class VecchiaPreconditioner:
    iterations: int
    def __init__(
        self,
        layout: SparseLayout,
        covariance: SparseCovariance,
        table: Array,
        anisotropy_matrix: Array,
        fewest_iterations: int,
        tolerance: float,
        /,
    ) -> None: ...

class SparseTile(DayKernels):
    def __init__(
        self,
        preconditioner: VecchiaPreconditioner,
        covariance: SparseCovariance,
        mixing: Mixing,
        base: Array,
        excess: Array,
        /,
    ) -> None: ...
