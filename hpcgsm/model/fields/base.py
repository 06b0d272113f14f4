"""What every Gaussian field provides."""

import math
from abc import ABC, abstractmethod

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.priors import Uniform
from hpcgsm.model.parameters import Parameter


class Field(ABC):
    """The correlation of Z between the sites, before the nugget."""

    parameters: tuple[Parameter, ...]

    def __init__(self, coordinates: Array, diameter: float, likely_angle: float | None = None) -> None:
        """An anisotropic field is given a first guess of its angle."""
        self.coordinates = coordinates
        self.sites = len(coordinates)
        self.is_anisotropic = likely_angle is not None
        self.diameter = diameter
        shortest = min(0.02, 0.5 / math.sqrt(self.sites))
        self.parameters = (
            Parameter("range", Uniform(lower=0, upper=2 * diameter), likely=(shortest * diameter, diameter)),
            Parameter("ratio", Uniform(lower=0, upper=1), upper=1, likely=(0.2, 0.98)),
        )
        if likely_angle is not None:
            # Any half turn holds every direction once. This one keeps its ends away from the posterior.
            half_turn = Uniform(lower=likely_angle - math.pi / 2, upper=likely_angle + math.pi / 2)
            self.parameters += (
                Parameter("angle", half_turn, lower=-math.inf, likely=(likely_angle - 0.5, likely_angle + 0.5)),
                Parameter("aspect", Uniform(lower=1, upper=20), likely=(1.2, 4)),
            )

    def stretch(self, values: Values) -> Array:
        """The matrix that takes a lag to its parts along the angle and across it, in ranges (HOT section 5)."""
        angle, aspect = (values["angle"], values["aspect"]) if self.is_anisotropic else (0.0, 1.0)
        cosine, sine = math.cos(angle), math.sin(angle)
        return np.array([[cosine, sine], [-aspect * sine, aspect * cosine]]) / values["range"]

    @abstractmethod
    def profile(self, scaled: Array, values: Values) -> Array:
        """The correlation at distances in ranges: for a mesh, that of the field which it stands for."""

    def whole_correlation(self, values: Values) -> Array:
        """Of Z, with its nugget."""
        correlation = values["ratio"] * self.correlation(values)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def root(self, values: Values) -> Array:
        """The lower Cholesky factor of that. Without a nugget it can be singular, and gets a tiny one."""
        matrix = self.whole_correlation({**values, "ratio": min(values["ratio"], 1 - 1e-9)})
        return np.linalg.cholesky(matrix).astype(float, copy=False)

    def simulate(self, values: Values, days: int, rng: np.random.Generator) -> Array:
        """Z, as (days, sites)."""
        return rng.standard_normal((days, self.sites)) @ self.root(values).T

    @abstractmethod
    def correlation(self, values: Values) -> Array:
        """(sites, sites), with ones on the diagonal."""

    @abstractmethod
    def slopes(self, values: Values, names: list[str]) -> list[Array]:
        """The derivatives of `correlation` in parameters that have a gradient."""
