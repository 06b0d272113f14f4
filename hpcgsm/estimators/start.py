"""Where a search begins: the best of a coarse grid, one parameter at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgsm.arrays import Values
from hpcgsm.estimators.space import Space
from hpcgsm.parameters import Parameter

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


def sides(space: Space) -> list[Space]:
    """The space, once for each mode that it can have, with its likely values there."""
    for own in space.parameters:
        if own.divide is not None and own.support[0] < own.divide < own.support[1]:
            halves = [(own.likely[0], own.divide - 0.5), (own.divide + 0.5, own.likely[1])]
            return [Space(replace(p, likely=half) if p is own else p for p in space.parameters) for half in halves]
    return [space]


def middle(space: Space) -> dict[str, float]:
    return {parameter.name: _candidates(parameter)[CANDIDATES // 2] for parameter in space.parameters}


def first_guess(merit: Callable[[Values], float], space: Space, values: Values) -> dict[str, float]:
    """`values` has every parameter."""
    best = dict(values)
    for parameter in sorted(space.parameters, key=lambda own: own.name not in SEARCHED_FIRST):
        if parameter.name not in LEFT_IN_THE_MIDDLE:
            trials = [best | {parameter.name: value} for value in _candidates(parameter)]
            best = trials[np.argmax(np.nan_to_num([merit(trial) for trial in trials], nan=-np.inf))]
    return best
