"""Maps between a bounded parameter and the real line, on which the sampler moves."""

import math

import numpy as np
from scipy.special import expit

RATE_UNIT = 6.0  # of the position, for each unit of a small rate's reciprocal


def constrain(position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """Gives the value at a position, its derivative, and the derivative of the log-Jacobian.

    This is the inverse of the log transform for one bound, and of the logit transform for two.
    """
    if math.isinf(lower):
        return position, 1.0, 0.0
    if math.isinf(upper):
        derivative = np.exp(position)
        return lower + derivative, derivative, 1.0
    share, rest = expit(position), expit(-position)
    return lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share


def unconstrain(value: float, lower: float, upper: float) -> float:
    if math.isinf(lower):
        return value
    return math.log(value - lower) - (0.0 if math.isinf(upper) else math.log(upper - value))


def _rate_span(lower: float, upper: float) -> float:
    return RATE_UNIT * (1 / lower - 1 / upper) if lower else math.inf


def constrain_rate(position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """Gives what `constrain` does, by a transform that is linear in the rate's reciprocal away from its ends.

    The likelihood is nearly linear in that reciprocal too, so one step size suits the whole posterior. The transform is
    a difference of two softplus functions.
    """
    span = _rate_span(lower, upper)
    value = 1 / (1 / upper + (np.logaddexp(0, -position) - np.logaddexp(0, -position - span)) / RATE_UNIT)
    growth = value * expit(-position) * expit(position + span) * -math.expm1(-span) / RATE_UNIT
    return value, value * growth, 2 * growth - expit(position) + expit(-position - span)


def unconstrain_rate(value: float, lower: float, upper: float) -> float:
    reach = _rate_span(value, upper)
    return math.log(math.expm1(reach - _rate_span(lower, upper)) / math.expm1(-reach)) - reach


def from_pole(pole: float, position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """It is like `constrain`, but the position is the logarithm of the distance from the pole, and keeps its bounds."""
    if math.isinf(pole):
        return position, 1.0, 0.0
    sign = 1 if pole <= lower else -1
    distance = math.exp(min(sign * position, 700))
    return pole + sign * distance, distance, sign


def to_pole(pole: float, value: float, lower: float, upper: float) -> float:
    if math.isinf(pole):
        return value
    return (1 if pole <= lower else -1) * (math.log(abs(value - pole)) if value != pole else -math.inf)
