"""Where a search begins: the best of a coarse grid, one parameter at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgsm.base.arrays import Values
from hpcgsm.estimators.space import Space
from hpcgsm.model.parameters import Parameter

CANDIDATES = 5
SEARCHED_FIRST = ("range", "angle")
LEFT_IN_THE_MIDDLE = ("smoothness", "aspect", "ratio")


def _candidates(parameter: Parameter) -> list[float]:
    space, (low, high) = Space([parameter]), parameter.likely
    if parameter.name == "angle":
        grid = (low + high) / 2 + np.pi * (np.arange(CANDIDATES) - CANDIDATES // 2) / CANDIDATES
    else:
        grid = (np.geomspace if low > 0 else np.linspace)(low, high, CANDIDATES)
    return [space.values(space.position({parameter.name: value}))[parameter.name] for value in grid]


def _likely_at_each_mode(parameter: Parameter) -> list[tuple[float, float]]:
    (lower, upper), (low, high), divide = parameter.support, parameter.likely, parameter.divide
    if divide is not None and lower < divide < upper:
        return [(low, divide - 0.5), (divide + 0.5, high)]
    if parameter.includes_lower and lower == parameter.default:  # hot's beta, which trades off against gamma
        return [(lower, lower), ((low + high) / 2,) * 2]
    return []


def sides(space: Space) -> list[Space]:
    """Gives the space once for each mode that it can have, with its likely values there."""
    for own in space.parameters:
        if modes := _likely_at_each_mode(own):
            return [Space(replace(p, likely=mode) if p is own else p for p in space.parameters) for mode in modes]
    return [space]


def middle(space: Space) -> dict[str, float]:
    return {parameter.name: _candidates(parameter)[CANDIDATES // 2] for parameter in space.parameters}


def first_guess(merit: Callable[[Values], float], space: Space, values: Values) -> dict[str, float]:
    """Makes one pass of a coordinate search on a grid. `values` has every parameter."""
    best = dict(values)
    for parameter in sorted(space.parameters, key=lambda own: own.name not in SEARCHED_FIRST):
        if parameter.name not in LEFT_IN_THE_MIDDLE:
            trials = [best | {parameter.name: value} for value in _candidates(parameter)]
            best = trials[np.argmax(np.nan_to_num([merit(trial) for trial in trials], nan=-np.inf))]
    return best
