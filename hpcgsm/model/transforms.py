"""Maps between a bounded parameter and the real line, on which the sampler moves."""

import math

import numpy as np
from scipy.special import expit

RATE_UNIT = 6.0  # of the position, for each unit of a small rate's reciprocal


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
