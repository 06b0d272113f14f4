"""An array that depends on the range, interpolated so that a step of the sampler factorises nothing."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from hpcgsm.base.arrays import Array
from hpcgsm.parallel.node_memory import NodeMemory

PANEL_WIDTH = 0.5  # in log range
NODES = 10
CACHE_BYTES = 64e6
FEWEST_PANELS = 3

_POINTS = chebyshev.chebpts2(NODES)  # these include both ends, so neighbouring panels join up
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_DIFFERENTIATE = np.vstack([chebyshev.chebder(np.eye(NODES)), np.zeros(NODES)])


class RangeTable:
    """This is piecewise Chebyshev interpolation (Trefethen 2013) in the logarithm of the range.

    The panels lie on a fixed grid and are built when first visited, so a value never depends on the order of visits.
    """

    def __init__(self, function: Callable[[float], Array], shape: tuple[int, ...]) -> None:
        self._function = function
        self._shape = shape
        panels = max(FEWEST_PANELS, int(CACHE_BYTES / (8 * NODES * math.prod(shape))))
        self._panel = lru_cache(panels)(self._build_panel)
        self.memory: NodeMemory | None = None
        """With it, the ranks on a node share the panels. It must serve no other table."""

    def _build_panel(self, index: int) -> Array:
        ranges = np.exp(PANEL_WIDTH * (index + (_POINTS + 1) / 2))

        def row(node: int) -> Array:
            return self._function(ranges[node]).ravel()

        shape = NODES, math.prod(self._shape)
        shared = self.memory.array(index, shape, row, _TO_COEFFICIENTS.__matmul__) if self.memory else None
        return _TO_COEFFICIENTS @ np.array([row(node) for node in range(NODES)]) if shared is None else shared

    def __call__(self, length: float) -> Array:
        """Gives the array and its derivative in the range, as (2, *shape)."""
        index, offset = divmod(math.log(length) / PANEL_WIDTH, 1)
        polynomials = np.cos(np.arange(NODES) * math.acos(2 * offset - 1))
        weights = np.array([polynomials, polynomials @ _DIFFERENTIATE * (2 / (PANEL_WIDTH * length))])
        return (weights @ self._panel(int(index))).reshape(2, *self._shape)
