"""How a part of the model declares its parameters."""

import math
from dataclasses import dataclass

from hpcgsm.errors import InputError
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
    reason: str = ""
    """For a bound that would surprise."""

    def require(self, value: float, key: str) -> None:
        """Refuse a value that the model does not allow. `key` is the user's name for it."""
        if not (self.lower < value < self.upper or (self.includes_lower and value == self.lower)):
            interval = f"{'[' if self.includes_lower else '('}{self.lower:g}, {self.upper:g})"
            raise InputError(f"{key} is {value:g}, but must lie in {interval}. {self.reason}".strip())

    @property
    def support(self) -> tuple[float, float]:
        """Where both the model and the prior allow it."""
        lower, upper = self.prior.support
        return max(lower, self.lower), min(upper, self.upper)
