"""How a part of the model declares its parameters."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.config.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """A scalar parameter."""

    name: str
    prior: Prior
    lower: float = 0.0
    upper: float = math.inf
    includes_lower: bool = False
    includes_upper: bool = False
    likely: tuple[float, float] = (0.1, 10)
    """Starting values are looked for in this interval."""
    default: float | None = None
    """It is held at this value unless the configuration frees it. With None it is estimated."""
    has_gradient: bool = True
    is_hidden_by_censoring: bool = False
    """If so, its posterior is flat except for a steep fall at small values, and `constrain_rate` transforms it."""
    pole: float = 0.0
    """A field's likelihood is nearly normal in the logarithm of the distance from this. If infinite, in the value."""
    divide: float | None = None
    """The likelihood can have a mode on each side of this value."""
    reason: str = ""
    """It explains a bound that would surprise the user."""
    unit: Literal["", "distance", "radians"] = ""
    is_hyperparameter: bool = False
    """It tells whether the parameter appears only in the prior of others."""

    def require(self, value: float, key: str) -> None:
        """Refuse a value that the model does not allow. `key` is the user's name for it."""
        at_end = (self.includes_lower and value == self.lower) or (self.includes_upper and value == self.upper)
        if not (self.lower < value < self.upper or at_end):
            interval = f"{'(['[self.includes_lower]}{self.lower:g}, {self.upper:g}{')]'[self.includes_upper]}"
            raise InputError(f"{key} is {value:g}, but must lie in {interval}. {self.reason}".strip())

    @property
    def support(self) -> tuple[float, float]:
        """This is the interval that both the model and the prior allow."""
        lower, upper = self.prior.support
        return max(lower, self.lower), min(upper, self.upper)

    def inside(self, value: float) -> float:
        """Gives the value, or else one a little inside the support."""
        lower, upper = self.support
        if lower < value < upper:
            return value
        margin = 0.05 * min(upper - lower, abs(lower if value <= lower else upper) or 1.0)
        return lower + margin if value <= lower else upper - margin

    def candidates(self, count: int) -> list[float]:
        """Gives a grid over its likely values, moved inside the support."""
        low, high = self.likely
        return [self.inside(value) for value in (np.geomspace if low > 0 else np.linspace)(low, high, count)]


@dataclass(frozen=True)
class Vector:
    """A vector of unbounded parameters, with independent normal priors."""

    name: str
    mean: Array
    sd: Array
    """It is infinite where the vector's part of the model gives the prior. It and `mean` are (entries,)."""
    slow: Array
    """Its rows (directions, entries) are the directions that move every site together, and so mix slowest."""
    is_by_site: bool = False
    """It tells whether the vector has one entry for each site."""
    has_units: bool = False
    """It tells whether the entries can be in the data's units, so that nothing can be assumed of their size."""
