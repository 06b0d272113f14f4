"""How a part of the model declares its parameters."""

import math
from dataclasses import dataclass

from hpcgsm.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """A scalar parameter."""

    name: str
    prior: Prior
    lower: float = 0.0
    upper: float = math.inf
    includes_lower: bool = False
    default: float | None = None
    """The value at which it is held unless the configuration frees it. None if it is estimated anyway."""
    has_gradient: bool = True

    def admits(self, value: float) -> bool:
        return self.lower < value < self.upper or (self.includes_lower and value == self.lower)

    @property
    def interval(self) -> str:
        return f"{'[' if self.includes_lower else '('}{self.lower:g}, {self.upper:g})"

    @property
    def support(self) -> tuple[float, float]:
        """Where both the model and the prior allow it."""
        lower, upper = self.prior.support
        return max(lower, self.lower), min(upper, self.upper)
