"""The shared parameters as one unconstrained vector, with their prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hpcgsm.arrays import Array, Values
from hpcgsm.model import Model
from hpcgsm.parameters import Parameter


def _constrain(position: float, lower: float, upper: float) -> tuple[float, float, float]:
    """The value, its slope, and the slope of the log-Jacobian."""
    if math.isinf(upper):
        slope = np.exp(position)
        return lower + slope, slope, 1.0
    share, rest = expit(position), expit(-position)
    return lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share


def _unconstrain(value: float, lower: float, upper: float) -> float:
    return math.log(value - lower) - (0.0 if math.isinf(upper) else math.log(upper - value))


@dataclass(frozen=True)
class Point:
    position: Array
    values: Values
    log_prior: float
    """Of the position, so with the Jacobian."""
    prior_gradient: Array
    pull_back: Callable[[Array], Array]
    """Turns derivatives in the values, on the last axis, into derivatives in the position."""


class Target:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._bounds = [self._working_bounds(parameter) for parameter in model.scalars]

    def _working_bounds(self, parameter: Parameter) -> tuple[float, float]:
        # The margins rescale their parameters, so a prior's bounds do not hold for the working values.
        in_margins = any(parameter.name == own.name for own in self.model.margins.parameters)
        return (parameter.lower, parameter.upper) if in_margins else parameter.support

    def position_of(self, values: Values) -> Array:
        model = self.model
        log_typical, _ = model.mixture.log_typical_scale(values)
        position = model.flatten(model.margins.to_working(values, log_typical, model.places))
        for i, bounds in enumerate(self._bounds):
            position[i] = _unconstrain(position[i], *bounds)
        return position

    def at(self, position: Array) -> Point | None:
        """None where the prior rules the position out, or it cannot be computed."""
        model = self.model
        count = len(model.scalars)
        constrained = [_constrain(position[i], *bounds) for i, bounds in enumerate(self._bounds)]
        scalars, slopes, jacobian_slopes = np.reshape(constrained, (count, 3)).T
        named = model.split(np.concatenate([scalars, position[count:]]))
        working = {**model.fixed, **{name: value[()] for name, value in named.items()}}
        log_typical, typical_slopes = model.mixture.log_typical_scale(working)
        values, log_jacobian, margins_pullback = model.margins.from_working(working, log_typical, model.places)
        if not all(p.support[0] < values[p.name] < p.support[1] for p in model.scalars):
            return None

        def pull_back(derivatives: Array, jacobian_weight: float = 0.0) -> Array:
            result = derivatives.copy()
            by_name = model.split(result)
            d_log_typical = margins_pullback(by_name, jacobian_weight)
            for name in typical_slopes.keys() & by_name.keys():
                by_name[name] += d_log_typical * typical_slopes[name]
            result[..., :count] = result[..., :count] * slopes + jacobian_weight * jacobian_slopes
            return result

        log_prior, prior_slopes = model.margins.log_prior(values)
        gradient = model.flatten(prior_slopes)
        for i, parameter in enumerate(model.scalars):
            density, slope = parameter.prior.log_density(values[parameter.name])
            log_prior += density
            gradient[i] += slope
        log_prior += log_jacobian + np.log(slopes).sum()
        gradient = pull_back(gradient, 1.0)
        if not (np.isfinite(log_prior) and np.isfinite(gradient).all()):
            return None
        return Point(position, values, log_prior, gradient, pull_back)
