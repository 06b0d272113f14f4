"""The box in which an optimiser searches. A prior lends it only its limits."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from hpcgsm.base.arrays import Array, Mask, Values
from hpcgsm.model.parameters import Parameter

OPEN_END = 1e-3  # of the least likely value, or the reciprocal times the largest, where a limit is 0 or infinite
ON_LIMIT = 1e-6

Map = Callable[[float], float]


def _maps(parameter: Parameter) -> tuple[Map, Map]:
    """Gives the map to a position in which a step of 1 is large, and its inverse."""
    if parameter.lower < 0:
        return float, float
    if parameter.upper == 1:
        return lambda value: -math.log(1.01 - value), lambda position: 1.01 - math.exp(-position)
    return (math.log1p, math.expm1) if parameter.includes_lower else (math.log, math.exp)


def is_free_angle(parameter: Parameter) -> bool:
    """Tells whether it is an angle whose prior allows every direction, so that it has no edge."""
    return parameter.name == "angle" and parameter.support[1] - parameter.support[0] > 3.14


def _limits(parameter: Parameter) -> tuple[float, float]:
    lower, upper = parameter.support
    if is_free_angle(parameter):
        return lower - 100, upper + 100
    if lower == 0 and not parameter.includes_lower:
        lower = min(OPEN_END * parameter.likely[0], upper / 2)
    return max(lower, -1 / OPEN_END), upper if math.isfinite(upper) else parameter.likely[1] / OPEN_END


class Space:
    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameters)
        self.names = [parameter.name for parameter in self.parameters]
        self._maps = [_maps(parameter) for parameter in self.parameters]
        self._limits = [_limits(parameter) for parameter in self.parameters]
        ends = [[there(limit) for limit in own] for (there, _), own in zip(self._maps, self._limits, strict=True)]
        self.lower, self.upper = np.reshape(ends, (-1, 2)).T

    def position(self, values: Values) -> Array:
        parts = zip(self.names, self._maps, self._limits, strict=True)
        return np.array([there(np.clip(values[name], *limits)) for name, (there, _), limits in parts])

    def values(self, position: Array) -> dict[str, float]:
        """At or beyond an end, they are exactly the limits."""
        parts = zip(self.names, self._maps, self._limits, position, self.lower, self.upper, strict=True)
        return {
            name: float(limits[0] if own <= lower else limits[1] if own >= upper else back(own))
            for name, (_, back), limits, own, lower, upper in parts
        }

    def snapped(self, position: Array) -> Array:
        position = np.where(position < self.lower + ON_LIMIT, self.lower, position)
        return np.where(position > self.upper - ON_LIMIT, self.upper, position)

    def on_limit(self, position: Array) -> Mask:
        return (position < self.lower + ON_LIMIT) | (position > self.upper - ON_LIMIT)
