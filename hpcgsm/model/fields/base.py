"""What every Gaussian field provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Gradients, Mask, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.fields.ordering import Ordering, maximin_ordering
from hpcgsm.model.parameters import Parameter

FIRST_ASPECTS = (1.2, 2, 4)  # that are tried for a starting value
MOST_MESHED = 300  # new sites; for more, kriging takes the Matern field that the mesh stands for


class Field(ABC):
    """A field gives the correlation of Z between the sites, before the nugget."""

    parameters: tuple[Parameter, ...]
    is_dense = True
    """It tells whether simulation takes a matrix (sites, sites), however many sites there are."""
    is_matern = False
    """It tells whether it is the Matern field, or an approximation to that."""
    is_costly = False
    """It tells whether the correlation takes so long that a table of it over the range pays."""

    def __init__(self, coordinates: Array, diameter: float, likely_angle: float | None = None) -> None:
        """An anisotropic field is given a first guess of its angle."""
        self.coordinates = coordinates
        self.sites = len(coordinates)
        self.is_anisotropic = likely_angle is not None
        self.diameter = diameter
        shortest = min(0.02, 0.5 / math.sqrt(self.sites))
        self.parameters = (
            Parameter(
                "range", Uniform(lower=0, upper=2 * diameter), likely=(shortest * diameter, diameter), unit="distance"
            ),
            Parameter("ratio", Uniform(lower=0, upper=1), upper=1, likely=(0.2, 0.98), pole=1.01),
        )
        if likely_angle is not None:
            # Any half turn holds every direction once. This one keeps its ends away from the posterior.
            near = (likely_angle - 0.5, likely_angle + 0.5)
            half_turn = Uniform(lower=likely_angle - math.pi / 2, upper=likely_angle + math.pi / 2)
            self.parameters += (
                Parameter("angle", half_turn, lower=-math.inf, likely=near, pole=math.inf, unit="radians"),
                Parameter("aspect", Uniform(lower=1, upper=20), likely=(1.2, 4)),
            )

    def anisotropy_matrix(self, values: Values) -> Array:
        """Gives the matrix (2, 2) that takes a lag to its parts along the angle and across it, in ranges.

        This is geometric anisotropy, as in Huser, Opitz and Thibaud (2017, section 5).
        """
        angle, aspect = (values["angle"], values["aspect"]) if self.is_anisotropic else (0.0, 1.0)
        cosine, sine = math.cos(angle), math.sin(angle)
        return np.array([[cosine, sine], [-aspect * sine, aspect * cosine]]) / values["range"]

    @abstractmethod
    def profile(self, scaled: Array, values: Values) -> Array:
        """Gives the correlation function at distances in ranges. A mesh gives that of the field it approximates."""

    def profile_at(self, lags: Array, values: Values) -> Array:
        """Gives the correlation at lags (pairs, 2), before the nugget."""
        return self.profile(np.linalg.norm(lags @ self.anisotropy_matrix(values).T, axis=1), values)

    def smooth_share(self, values: Values) -> float:
        """Gives the share of Z's variance that is not the nugget's."""
        return values["ratio"]

    def from_log_ratio(self, d_log_ratio: Array, values: Values) -> Gradients:
        """Gives the gradient in its parameters, from that in the logarithm of `smooth_share`."""
        return {"ratio": d_log_ratio / values["ratio"]}

    def axes(self, values: Values) -> Array:
        """Gives two rows: the unit vector along the field's axis of anisotropy, and the one across it."""
        angle = values["angle"] if self.is_anisotropic else 0.0
        return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])

    def starting_grid(self, free: Mapping[str, Parameter]) -> tuple[list[dict[str, float]], list[dict[str, float]]]:
        """Gives trial values of the free parameters of the profile, and of those of the nugget."""
        lengths = [{"range": own} for own in free["range"].candidates(20)] if "range" in free else [{}]
        shapes = [{"aspect": free["aspect"].inside(own)} for own in FIRST_ASPECTS] if "aspect" in free else [{}]
        nuggets = [{"ratio": own} for own in 1 - np.geomspace(0.01, 0.8, 20)] if "ratio" in free else [{}]
        return [length | shape for length in lengths for shape in shapes], nuggets

    def at(self, coordinates: Array, is_rough: bool = False) -> "Field":
        """Gives the same field at other coordinates (sites, 2). With `is_rough`, a cheaper approximation will do."""
        return type(self)(coordinates, self.diameter, 0.0 if self.is_anisotropic else None)

    def whole_correlation(self, values: Values) -> Array:
        """Gives the correlation (sites, sites) of Z, with its nugget."""
        correlation = values["ratio"] * self.correlation(values)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def pair_correlation(self, values: Values) -> _native.PairCorrelation:
        """Gives the correlation of Z, from which each site's regression on its parents follows."""
        return _native.PairCorrelation(self.whole_correlation(values))

    @cached_property
    def ordering(self) -> Ordering:
        """Here every earlier site is a parent."""
        return maximin_ordering(self.coordinates, self.sites)

    def root(self, values: Values) -> Array:
        """Gives the lower Cholesky factor of `whole_correlation`, with a tiny nugget if it could be singular."""
        matrix = self.whole_correlation({**values, "ratio": min(values["ratio"], 1 - 1e-9)})
        return np.linalg.cholesky(matrix).astype(float, copy=False)

    def simulate(self, values: Values, days: int, rng: np.random.Generator) -> Array:
        """Draws Z, as (days, sites)."""
        return rng.standard_normal((days, self.sites)) @ self.root(values).T

    def times_correlation(self, values: Values) -> Callable[[Array], Array]:
        """Gives the product with a vector (sites,) of the covariance that `simulate` draws from."""
        lower = self.root(values)
        return lambda vector: lower @ (vector @ lower)

    @property
    def for_answers(self) -> "Field":
        """This is the field, or one that stands for it where it has too many sites to be conditioned on."""
        return self

    def extended(self, coordinates: Array) -> "Field":
        """Gives the field at its own sites and then at these, for `draw_rest`."""
        return self.at(np.vstack([self.coordinates, coordinates]), is_rough=len(coordinates) > MOST_MESHED)

    def draw_rest(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        """Draws Z at the later sites, given that at the first ones. Both have one row a day."""
        lower, known = self.root(values), z.shape[1]
        white = solve_triangular(lower[:known, :known], z.T, lower=True).T
        return np.hstack([white, rng.standard_normal((len(z), self.sites - known))]) @ lower[known:].T

    def kriging(self, hidden: Mask, values: Values) -> tuple[Any, Array]:
        """Gives the weights (other sites, hidden sites) that predict Z, and the standard deviations of their errors."""
        matrix = self.whole_correlation(values)
        weights = np.linalg.solve(matrix[np.ix_(~hidden, ~hidden)], matrix[np.ix_(~hidden, hidden)])
        return weights, np.sqrt(np.maximum(1 - np.vecdot(weights.T, matrix[np.ix_(hidden, ~hidden)]), 1e-12))

    def smooth_part(self, z: Array, values: Values, rng: np.random.Generator) -> Array:
        """Draws Z without its nugget, given Z. Both are (days, sites)."""
        sd = np.sqrt(1 - self.smooth_share(values))
        variances, vectors = np.linalg.eigh(self.whole_correlation(values))
        kept = np.clip(1 - sd**2 / variances, 0, 1)
        return (z @ vectors * kept + sd * np.sqrt(kept) * rng.standard_normal(z.shape)) @ vectors.T

    @abstractmethod
    def correlation(self, values: Values) -> Array:
        """Gives the correlation (sites, sites) before the nugget, with ones on the diagonal."""

    @abstractmethod
    def correlation_jacobian(self, values: Values, names: list[str]) -> list[Array]:
        """Gives the derivative (sites, sites) of `correlation` in each named parameter."""
