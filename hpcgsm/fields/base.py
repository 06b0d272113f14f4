"""What every Gaussian field provides."""

from abc import ABC, abstractmethod

from hpcgsm.arrays import Array, Values
from hpcgsm.parameters import Parameter
from hpcgsm.priors import Uniform


class Field(ABC):
    """The correlation of Z between the sites, before the nugget."""

    parameters: tuple[Parameter, ...]

    def __init__(self, diameter: float) -> None:
        self.diameter = diameter
        self.parameters = (
            Parameter("range", Uniform(lower=0, upper=2 * diameter)),
            Parameter("ratio", Uniform(lower=0, upper=1), upper=1),
        )

    @abstractmethod
    def correlation(self, values: Values) -> Array:
        """(sites, sites), with ones on the diagonal."""

    @abstractmethod
    def slope(self, values: Values, name: str) -> Array:
        """The derivative of `correlation` in one parameter that has a gradient."""
