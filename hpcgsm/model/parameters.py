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
    """Where starting values are looked for."""
    default: float | None = None
    """The value at which it is held unless the configuration frees it. None if it is estimated anyway."""
    has_gradient: bool = True
    is_hidden_by_censoring: bool = False
    """Its posterior is then a plateau beside a steep slope at small values. See `constrain_rate`."""
    divide: float | None = None
    """A value on each side of which the likelihood can have a mode."""
    reason: str = ""
    """For a bound that would surprise."""
    unit: Literal["", "distance", "radians"] = ""
    is_hyperparameter: bool = False
    """Whether it is only in the prior of other parameters."""

    def require(self, value: float, key: str) -> None:
        """Refuse a value that the model does not allow. `key` is the user's name for it."""
        at_end = (self.includes_lower and value == self.lower) or (self.includes_upper and value == self.upper)
        if not (self.lower < value < self.upper or at_end):
            interval = f"{'(['[self.includes_lower]}{self.lower:g}, {self.upper:g}{')]'[self.includes_upper]}"
            raise InputError(f"{key} is {value:g}, but must lie in {interval}. {self.reason}".strip())

    @property
    def support(self) -> tuple[float, float]:
        """Where both the model and the prior allow it."""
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
    """Infinite where its part of the model gives the prior."""
    slow: Array
    """Rows: the directions in which it moves every site together, and so mixes slowest."""
    is_by_site: bool = False
    """Whether it has one entry for each site."""
    has_units: bool = False
    """Whether its entries can be in the data's units, so that nothing can be assumed of their size."""
