"""The shared parameters as one unconstrained vector, with their prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.margins.linear import LinearMargins
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter, constrain, constrain_rate, unconstrain, unconstrain_rate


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
        self._maps = [
            (constrain_rate, unconstrain_rate) if parameter.is_hidden_by_censoring else (constrain, unconstrain)
            for parameter in model.scalars
        ]

    def _working_bounds(self, parameter: Parameter) -> tuple[float, float]:
        # The margins rescale their parameters, so a prior's bounds do not hold for the working values.
        in_margins = any(parameter.name == own.name for own in self.model.margins.parameters)
        return (parameter.lower, parameter.upper) if in_margins else parameter.support

    def _log_typical(self, values: Values) -> tuple[float, dict[str, float]]:
        is_needed = isinstance(self.model.margins, LinearMargins)
        return self.model.mixture.log_typical_scale(values) if is_needed else (0.0, {})

    def _offset(self, values: Values, log_typical: float) -> tuple[float, dict[str, float]]:
        """What the position leaves out of the working mu, with its derivatives.

        The data fix mu plus the upper tail of S, so mu follows a parameter that shifts that tail, along a curve.
        """
        if not (self.model.mixture.has_location and "mu" in self.model.places):
            return 0.0, {}
        location, slopes = self.model.mixture.typical_location(values)
        shrink = np.exp(-log_typical)
        return location * shrink, {name: slope * shrink for name, slope in slopes.items()}

    def position_of(self, values: Values) -> Array:
        model = self.model
        log_typical, _ = self._log_typical(values)
        position = model.flatten(model.margins.to_working(values, log_typical, model.places))
        position -= model.flatten({"mu": self._offset(values, log_typical)[0]})
        for i, bounds in enumerate(self._bounds):
            position[i] = self._maps[i][1](position[i], *bounds)
        return position

    def at(self, position: Array) -> Point | None:
        """None where the prior rules the position out, or it cannot be computed."""
        model = self.model
        count = len(model.scalars)
        constrained = [self._maps[i][0](position[i], *bounds) for i, bounds in enumerate(self._bounds)]
        scalars, slopes, jacobian_slopes = np.reshape(constrained, (count, 3)).T
        named = model.split(np.concatenate([scalars, position[count:]]))
        working = {**model.fixed, **{name: value[()] for name, value in named.items()}}
        if not all(lower < value < upper for value, (lower, upper) in zip(scalars, self._bounds, strict=True)):
            return None
        try:
            log_typical, typical_slopes = self._log_typical(working)
            offset, offset_slopes = self._offset(working, log_typical)
        except ArithmeticError:
            return None
        if offset:
            working["mu"] = working["mu"] + offset
        values, log_jacobian, margins_pullback = model.margins.from_working(working, log_typical, model.places)
        if not all(p.support[0] < values[p.name] < p.support[1] for p in model.scalars):
            return None

        def pull_back(derivatives: Array, jacobian_weight: float = 0.0) -> Array:
            result = derivatives.copy()
            by_name = model.split(result)
            d_log_typical = margins_pullback(by_name, jacobian_weight)
            for name in typical_slopes.keys() & by_name.keys():
                by_name[name] += d_log_typical * typical_slopes[name]
            for name in offset_slopes.keys() & by_name.keys():
                by_name[name] += by_name["mu"].sum(axis=-1) * offset_slopes[name]
            result[..., :count] = result[..., :count] * slopes + jacobian_weight * jacobian_slopes
            return result

        log_prior, prior_slopes = model.margins.log_prior(values)
        gradient = model.flatten(prior_slopes)
        for i, parameter in enumerate(model.scalars):
            density, slope = parameter.prior.log_density(values[parameter.name])
            log_prior += density
            gradient[i] += slope
        for vector in model.vectors:
            score = (values[vector.name] - vector.mean) / vector.sd
            log_prior -= score @ score / 2
            gradient[model.places[vector.name]] -= score / vector.sd
        log_prior += log_jacobian + np.log(slopes).sum()
        gradient = pull_back(gradient, 1.0)
        if not (np.isfinite(log_prior) and np.isfinite(gradient).all()):
            return None
        return Point(position, values, log_prior, gradient, pull_back)
