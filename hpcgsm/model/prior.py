"""The shared parameters as one unconstrained vector, called the position, with its prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter
from hpcgsm.model.transforms import constrain, constrain_rate, from_pole, to_pole, unconstrain, unconstrain_rate

CURVATURE_STEP = 1e-4

Transform = tuple[Callable[[float, float, float], tuple[float, float, float]], Callable[[float, float, float], float]]
"""These take a position to a value, and a value to a position."""


@dataclass(frozen=True)
class PriorPoint:
    position: Array
    """Its shape is (dimension,), as is the gradient's."""
    values: Values
    """It holds every parameter, the fixed ones too."""
    log_density: float
    """This is the density of the position up to a constant, so it includes the transform's Jacobian."""
    gradient: Array
    pullback: Callable[[Array], Array]
    """Turns gradients in the values, on the last axis, into gradients in the position."""


class Wall(NamedTuple):
    """The position is allowed where `outward` times that entry of it is below `limit`."""

    entry: int
    outward: int
    limit: float

    def distance(self, position: Array) -> float:
        return self.limit - self.outward * position[self.entry]


class UnconstrainedPrior:
    """A position becomes working values by each scalar's transform, and the margins turn those into values."""

    def __init__(self, model: Model, has_walls: bool = False) -> None:
        """With `has_walls` the field's parameters keep their bounds, since a logit would bend their narrow ridge."""
        self.model = model
        self._bounds = [self._working_bounds(parameter) for parameter in model.scalars]
        self._transforms: list[Transform] = [
            (constrain_rate, unconstrain_rate) if parameter.is_hidden_by_censoring else (constrain, unconstrain)
            for parameter in model.scalars
        ]
        self.walls: list[Wall] = []
        for i, own in enumerate(model.scalars):
            if has_walls and any(own.name == of_field.name for of_field in model.field.parameters):
                self._transforms[i] = partial(from_pole, own.pole), partial(to_pole, own.pole)
                ends = zip((-1, 1), (to_pole(own.pole, end, *own.support) for end in own.support), strict=True)
                self.walls += [Wall(i, outward, outward * end) for outward, end in ends if np.isfinite(end)]

    def _working_bounds(self, parameter: Parameter) -> tuple[float, float]:
        # The margins may rescale their parameters, so a prior's bounds do not hold for the working values.
        in_margins = any(parameter.name == own.name for own in self.model.margins.parameters)
        return (parameter.lower, parameter.upper) if in_margins else parameter.support

    def position_of(self, values: Values) -> Array:
        model = self.model
        position = model.flatten(model.margins.to_working(values, model.mixture, model.slices))
        for i, bounds in enumerate(self._bounds):
            position[i] = self._transforms[i][1](position[i], *bounds)
        return position

    def _log_density(self, values: Values) -> tuple[float, Array]:
        """Gives the log-prior of the values, and its gradient (dimension,) in them."""
        model = self.model
        log_density, of_margins = model.margins.log_prior(values)
        gradient = model.flatten(of_margins)
        for i, parameter in enumerate(model.scalars):
            density, derivative = parameter.prior.log_density(values[parameter.name])
            log_density += density
            gradient[i] += derivative
        for vector in model.vectors:
            standardised = (values[vector.name] - vector.mean) / vector.sd
            log_density -= standardised @ standardised / 2
            gradient[model.slices[vector.name]] -= standardised / vector.sd
        return log_density, gradient

    def _scalar_curvature_root(self, index: int, value: float) -> float:
        """Gives the root of the curvature of a scalar's own prior in its position, in units of its value."""
        prior, bounds = self.model.scalars[index].prior, self.model.scalars[index].support
        there, back = self._transforms[index]
        ends = [there(back(value, *bounds) + step, *bounds) for step in (-CURVATURE_STEP, CURVATURE_STEP)]
        low, high = (prior.log_density(own)[1] * slope + of_jacobian for own, slope, of_jacobian in ends)
        return np.sqrt(max(low - high, 0) / (2 * CURVATURE_STEP)) / ends[0][1]

    def curvature_sample(self, point: PriorPoint, rng: np.random.Generator) -> Array:
        """Gives a random gradient (dimension,) in the position, whose covariance is the prior's curvature there."""
        model, values = self.model, point.values
        roots: dict[str, Any] = {vector.name: 1 / vector.sd for vector in model.vectors}
        roots |= {own.name: self._scalar_curvature_root(i, values[own.name]) for i, own in enumerate(model.scalars)}
        gradient = np.nan_to_num(model.flatten(roots)) * rng.choice([-1, 1], model.dimension)
        for part in model.margins.prior_curvature_rows(values, rng.standard_normal((1, model.field.sites))):
            gradient += rng.choice([-1, 1]) * model.flatten(part, (1,))[0]
        return point.pullback(gradient)

    def at(self, position: Array) -> PriorPoint | None:
        """Gives None where the prior rules the position out, or cannot be computed."""
        model, count = self.model, len(self.model.scalars)
        constrained = [self._transforms[i][0](position[i], *bounds) for i, bounds in enumerate(self._bounds)]
        scalars, derivatives, log_jacobian_gradient = np.reshape(constrained, (count, 3)).T
        if not all(lower < value < upper for value, (lower, upper) in zip(scalars, self._bounds, strict=True)):
            return None
        named = model.split(np.concatenate([scalars, position[count:]]))
        working = {**model.fixed, **{name: value[()] for name, value in named.items()}}
        try:
            values, log_jacobian, of_margins = model.margins.from_working(working, model.mixture, model.slices)
        except ArithmeticError:
            return None
        if not all(p.support[0] < values[p.name] < p.support[1] for p in model.scalars):
            return None

        def pullback(gradients: Array, jacobian_weight: float = 0.0) -> Array:
            result = gradients.copy()
            of_margins(model.split(result), jacobian_weight)
            result[..., :count] = result[..., :count] * derivatives + jacobian_weight * log_jacobian_gradient
            return result

        log_density, gradient = self._log_density(values)
        log_density, gradient = log_density + (log_jacobian + np.log(derivatives).sum()), pullback(gradient, 1.0)
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return None
        return PriorPoint(position, values, log_density, gradient, pullback)
