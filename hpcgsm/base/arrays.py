"""Names for the array types that cross module boundaries, and an even choice of indices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

Values = Mapping[str, Any]
"""It holds parameter values by name: a float for a scalar, and an array for a vector."""

Gradients = dict[str, Array]
"""It holds derivatives by the name of the parameter that they are in. Any first axis is of the days."""


def evenly_chosen(count: int, most: int) -> Indices:
    """Gives at most so many of `count` indices, spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def nearby_order(points: Array) -> Indices:
    """Orders points (count, 2) so that those which follow one another are near in space."""
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=1).indices


def evenly_spread(points: Array, most: int) -> Indices:
    """Gives at most so many of the points, which are dense where the points are."""
    return np.sort(nearby_order(points)[evenly_chosen(len(points), most)])
