"""How a part of the model declares its parameters."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.config.priors import Prior

RATE_UNIT = 6.0  # of the position, for each unit of a small rate's reciprocal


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


@dataclass(frozen=True)
class Vector:
    """A vector of unbounded parameters, with independent normal priors."""

    name: str
    mean: Array
    sd: Array
    """Infinite where its part of the model gives the prior."""
    slow: Array
    """Rows: the directions in which it moves every site together, and so mixes slowest."""


def constrain(position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """The value at a position on the real line, its slope, and the slope of the log-Jacobian."""
    if math.isinf(lower):
        return position, 1.0, 0.0
    if math.isinf(upper):
        slope = np.exp(position)
        return lower + slope, slope, 1.0
    share, rest = expit(position), expit(-position)
    return lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share


def unconstrain(value: float, lower: float, upper: float) -> float:
    if math.isinf(lower):
        return value
    return math.log(value - lower) - (0.0 if math.isinf(upper) else math.log(upper - value))


def _rate_span(lower: float, upper: float) -> float:
    return RATE_UNIT * (1 / lower - 1 / upper) if lower else math.inf


def constrain_rate(position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """As `constrain`, but linear in the reciprocal away from its ends, as the likelihood is. So one step suits."""
    span = _rate_span(lower, upper)
    value = 1 / (1 / upper + (np.logaddexp(0, -position) - np.logaddexp(0, -position - span)) / RATE_UNIT)
    growth = value * expit(-position) * expit(position + span) * -math.expm1(-span) / RATE_UNIT
    return value, value * growth, 2 * growth - expit(position) + expit(-position - span)


def unconstrain_rate(value: float, lower: float, upper: float) -> float:
    reach = _rate_span(value, upper)
    return math.log(math.expm1(reach - _rate_span(lower, upper)) / math.expm1(-reach)) - reach
