from enum import Enum
from typing import final, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcgsm.base.arrays import Array, Indices, Mask, Singles

NOISE_SEED_WORDS: int
DAY_LANES: int
DAY_GROUP: int
SCALE_NODES: int

_Compressed = tuple[Indices, Indices, Array]

def instruction_set() -> str: ...
def instruction_sets() -> list[str]:
    """Those that the build and the processor both have, the best last."""

def use_instruction_set(name: str, /) -> None: ...
def time_peak(repeats: int, /) -> tuple[float, float]:
    """The seconds and the flops of single-precision multiply-adds that load nothing."""

def refreshed_momentum(momentum: Singles, kept: float, seed: NDArray[np.uint64], /) -> Singles:
    """Returns kept * momentum + sqrt(1 - kept^2) * noise as a new array, where the noise is standard normal.

    The momentum may have any shape and strides. The seed is (NOISE_SEED_WORDS,).
    """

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

class SiteCurves:
    def __init__(
        self, starts: Indices, log_basis: Array, gamma: float, beta: float, derivatives: bool, change: Array | None, /
    ) -> None: ...
    def layers(self, odds: Array, sites: Indices, /) -> Array: ...
    def odds(self, y: Array, /) -> Array: ...

class GammaTables:
    def __init__(self, starts: Indices, log_basis: Array, most_bytes: int, /) -> None: ...
    def at(self, gamma: float, /) -> SiteCurves: ...
    def portion(self, gamma: float, first: int, end: int, /) -> Array:
        """Builds those sites' tables about that gamma, for `adopt`. It is empty once they have been adopted."""
    def adopt(self, gamma: float, portions: Array, /) -> None: ...
    @property
    def bytes(self) -> int: ...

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

@final
class Density:
    """The days' log-likelihood and its gradient. The arrays can be written to, and reading one copies nothing."""

    @property
    def value(self) -> Array:
        """The log-likelihood on the scale of X, (days,)."""
    @property
    def field(self) -> Singles:
        """The unconditional field, which `integrate` takes back. It is (days, sites), or (days, 0) if not needed."""
    @property
    def d_base(self) -> Singles:
        """The gradient in each site's base, (days, sites)."""
    @property
    def d_excess(self) -> Array:
        """The gradient in the excesses, (days, most exceedances). It is 0 past a day's own."""
    @property
    def d_power(self) -> Singles:
        """The gradient in each site's power, (days, sites). It is (days, 0) if the mixing has no powers."""
    @property
    def d_effects(self) -> Array:
        """The gradient in the effects by each layer of weights, (days, layers, effects). Layer 0 is the true one."""
    @property
    def d_covariance(self) -> Array:
        """The gradient in the covariance's parameters other than the ratio, (days, parameters)."""
    @property
    def d_log_ratio(self) -> Array:
        """The derivative in the logarithm of the ratio, (days,)."""
    @property
    def d_beta(self) -> Array:
        """The derivative in beta, (days,)."""

@final
class TrajectoryEnd:
    """Where the days' trajectories end. Each array but the last has the shape of the argument with its name."""

    @property
    def field_noise(self) -> Array:
        """The latents w behind the unconditional field."""
    @property
    def nugget_noise(self) -> Array:
        """The latents eta behind that field's nugget at the exceedances."""
    @property
    def mixing_latents(self) -> Array:
        """The latents xi behind the effects."""
    @property
    def momentum(self) -> Singles:
        """The momenta of those three, side by side."""
    @property
    def energy_change(self) -> Array:
        """The change in the prior's and the momentum's energy, (days,). It leaves out the likelihood."""

class DayKernels:
    """The methods that all the tiles share. It is a class only for type checkers."""

    def evaluate(
        self, field_noise: Array, nugget_noise: Array, effects: Array, probe: tuple[Singles, Singles] | None, /
    ) -> Density:
        """Finds each day's log-likelihood and its gradient. native/days/interface.hpp gives the shapes.

        A probe is two arrays of standard normals. With one, the gradient is replaced by a random vector whose expected
        outer product is the day's Gauss-Newton matrix.
        """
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
    ) -> TrajectoryEnd:
        """Follows each day's Hamiltonian trajectory. native/days/interface.hpp gives the shapes."""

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
    @property
    def iterations(self) -> int:
        """The number of Chebyshev iterations in a solve. It is 0 if no day has an exceedance."""
    @property
    def step_sizes(self) -> Singles:
        """The factor on each iteration's preconditioned residual, (iterations, days). It cannot be written to."""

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

def truncated_normals(noise: Singles, bounds: Singles, /) -> Singles:
    """Both are (DAY_GROUP,). Its rows are the draw, its derivatives in those two, and that of log Phi(bound)."""

class Correlogram:
    def __init__(self, at_nodes: Array, /) -> None: ...
    @staticmethod
    def nodes() -> Array:
        """The distances, in ranges, at which it takes the correlation."""

class PairCorrelation:
    @overload
    def __init__(self, whole: Array, /) -> None: ...
    @overload
    def __init__(self, correlogram: Correlogram, places: Array, ratio: float, /) -> None: ...
    def matrix(self) -> Array: ...

class Ordering:
    def __init__(self, order: Indices, starts: Indices, parents: Indices, /) -> None: ...
    def regress(self, correlation: PairCorrelation, first: int, end: int, /) -> tuple[Array, Array] | None:
        """The coefficients and the standard deviations of those positions, or None if a matrix is singular."""

class Regressions:
    def __init__(self, ordering: Ordering, coefficients: Array, log_sd: Array, /) -> None: ...

class SequentialLayout:
    def __init__(self, censored: Mask, exceeds: Mask, /) -> None: ...

class Reference:
    def __init__(
        self,
        ordering: Ordering,
        correlations: tuple[PairCorrelation, ...],
        coefficients: Array,
        sd: Array,
        step: float,
        parents: int,
        exceedances: int,
        least_gain: float,
        /,
    ) -> None: ...

class Lookaheads:
    def __init__(self, layout: SequentialLayout, reference: Reference, /) -> None: ...
    def table(self, ordering: Ordering, /) -> Array:
        """A row for each term, for tests. native/bindings/sequential.cpp gives its columns."""

class SequentialTile(DayKernels):
    def __init__(
        self,
        lookaheads: Lookaheads,
        regressions: Regressions,
        mixing: Mixing,
        followed: Array,
        base: Array,
        excess: Array,
        /,
    ) -> None: ...
    def draw(self, field_noise: Array, effects: Array, /) -> Array:
        """Z as (days, sites): the scores of the exceedances, and the draws at the other sites."""
