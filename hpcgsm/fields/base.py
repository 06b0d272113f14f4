"""What every Gaussian field provides."""

import math
from abc import ABC, abstractmethod

from hpcgsm.arrays import Array, Values
from hpcgsm.parameters import Parameter
from hpcgsm.priors import Uniform


class Field(ABC):
    """The correlation of Z between the sites, before the nugget."""

    parameters: tuple[Parameter, ...]

    def __init__(self, sites: int, diameter: float, likely_angle: float | None = None) -> None:
        """An anisotropic field is given a first guess of its angle."""
        self.sites = sites
        self.is_anisotropic = likely_angle is not None
        self.diameter = diameter
        self.parameters = (
            Parameter("range", Uniform(lower=0, upper=2 * diameter), likely=(0.02 * diameter, diameter)),
            Parameter("ratio", Uniform(lower=0, upper=1), upper=1, likely=(0.2, 0.98)),
        )
        if likely_angle is not None:
            # Any half turn holds every direction once. This one keeps its ends away from the posterior.
            half_turn = Uniform(lower=likely_angle - math.pi / 2, upper=likely_angle + math.pi / 2)
            self.parameters += (
                Parameter("angle", half_turn, lower=-math.inf, likely=(likely_angle - 0.5, likely_angle + 0.5)),
                Parameter("aspect", Uniform(lower=1, upper=20), likely=(1.2, 4)),
            )

    @abstractmethod
    def correlation(self, values: Values) -> Array:
        """(sites, sites), with ones on the diagonal."""

    @abstractmethod
    def slopes(self, values: Values, names: list[str]) -> list[Array]:
        """The derivatives of `correlation` in parameters that have a gradient."""
