"""Tables of quantile functions, with a checked error. native/laws/quantile_table.hpp defines y and u."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev

from hpcgsm import _native
from hpcgsm.base.arrays import Array

Forward = Callable[[Array], tuple[Array, Array]]
"""From y to u and log du/dy."""

NEAR, FAR = 40.0, 600.0  # the reach of a table in u; one that goes further takes longer to build
TOLERANCE = 3e-12  # in u, which is the relative error of a tail probability
NOISY_TOLERANCE = 2e-11  # once halving a piece has stopped helping
PARAMETER_STEP = 1e-6
MOST_ROUNDS = 25
MOST_PIECES = 500

TERMS, LAYERS = 16, 8
POINTS = chebyshev.chebpts1(TERMS)
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(row), (0, TERMS))[TERMS - 1 :: -1] for row in np.eye(TERMS)], float).T
DIFFERENTIATE = np.vstack([chebyshev.chebder(np.eye(TERMS)), np.zeros(TERMS)])
_EDGES = np.array([-600, -160, -40, -20, -10, -5, -2.5, 0, 2.5, 5, 10, 20, 40, 80, 160, 320, 600])


@dataclass(frozen=True)
class OddsCurve:
    """A law, as its table is built from."""

    support: _native.Support
    forward: Forward
    shifted: Mapping[str, Forward] = field(default_factory=dict)
    """The same with each parameter raised by `PARAMETER_STEP`. At most two."""
    kinks: tuple[float, ...] = ()
    """The y at which it is not analytic."""


class Solver:
    """Finds points on the curve near given u. Every point that it has seen improves its next guess."""

    def __init__(self, forward: Forward, support: _native.Support) -> None:
        self._forward = forward
        self._known = np.empty((3, 0))
        widest = 1e9 if support == _native.Support.real else 660
        self.visit(np.sinh(np.linspace(-1, 1, 45) * np.arcsinh(2 * widest)) / 2)
        if self._known.shape[1] < 2:
            raise FloatingPointError("the law is too narrow or too wide to tabulate")
        # Past the last point that could be computed, the curve may still be short of the table's reach.
        for _ in range(2):
            y, u, log_slope = self._known[:, [0, -1]]
            if (np.abs(u) < FAR).any():
                steps = np.outer([-1, 1] * np.exp(-log_slope), np.geomspace(2, 200, 6))
                self.visit(np.clip(y[:, None] + steps, -widest, widest).ravel())

    @property
    def limits(self) -> tuple[float, float]:
        return self._known[1, 0], self._known[1, -1]

    def visit(self, y: Array) -> Array:
        points = np.array([y, *self._forward(y)])
        known = np.hstack([self._known, points[:, np.isfinite(points).all(axis=0)]])
        known = known[:, np.argsort(known[0])]
        self._known = known[:, np.diff(np.maximum.accumulate(known[1]), prepend=-np.inf) > 0]
        return points

    def _guess(self, u: Array) -> Array:
        """Cubic in asinh u, which straightens even a Gaussian tail, and never outside the bracket."""
        right = np.clip(np.searchsorted(self._known[1], u), 1, self._known.shape[1] - 1)
        y, known_u, log_slope = self._known[:, [right - 1, right]]
        left_end, right_end = np.arcsinh(known_u)
        t = (np.arcsinh(u) - left_end) / (right_end - left_end)
        slopes = np.exp(-log_slope) * np.hypot(1, known_u) * (right_end - left_end) / (y[1] - y[0])
        first, last = np.clip(slopes, 0.1, 2.9)  # this keeps the cubic monotone
        return y[0] + (y[1] - y[0]) * (t + t * (1 - t) * ((1 - t) * (first - 1) - t * (last - 1)))

    def __call__(self, u: Array, tolerance: Array) -> Array:
        """y, u and log du/dy, stacked."""
        points = np.full((3, *u.shape), np.nan)
        for _ in range(2 * MOST_ROUNDS):
            far = ~(np.abs(points[1] - u) < tolerance)
            if not far.any():
                return points
            points[:, far] = self.visit(self._guess(u[far]))
        raise FloatingPointError("the law's quantiles cannot be found")


def fit_pieces(solver: Solver, pieces: Array) -> tuple[Array, Array, Array]:
    """Points near each piece's Chebyshev nodes, the matrices that interpolate there, and each piece's error."""
    middle, half = pieces.mean(axis=1, keepdims=True), np.diff(pieces) / 2
    points = solver(middle + half * POINTS, 2e-3 * half)
    y, u, log_slope = points
    interpolate = np.linalg.inv(chebyshev.chebvander((u - middle) / half, TERMS - 1))
    last_terms = np.abs(interpolate[:, -2:] @ np.stack([y, log_slope], axis=2)).max(axis=1)
    steepest = np.exp(log_slope.max(axis=1))
    rounding = 2e-15 * (np.abs(y).max(axis=1) * steepest + np.abs(u).max(axis=1))
    error = np.maximum(last_terms[:, 0] * steepest, last_terms[:, 1] / 3)
    return points, interpolate, np.where(error < rounding, 0, error)


def _layers(curve: OddsCurve, pieces: Array, points: Array, interpolate: Array) -> Array:
    """Chebyshev coefficients (pieces, terms, layers) of y and log du/dy, then of their derivatives in pairs."""
    y, u, log_slope = points
    layers = np.zeros((len(pieces), TERMS, LAYERS))
    layers[..., :2] = interpolate @ np.stack([y, log_slope], axis=2)
    layers[..., 2:4] = DIFFERENTIATE @ layers[..., :2] / (np.diff(pieces)[..., None] / 2)
    along = np.linalg.solve(interpolate, layers[..., 2:4]) if curve.shifted else 0
    for place, forward in enumerate(curve.shifted.values()):
        moved_u, moved_slope = (part.reshape(y.shape) for part in forward(y.ravel()))
        change = np.stack([0 * y, moved_slope - log_slope], axis=2) - along * (moved_u - u)[..., None]
        layers[..., 4 + 2 * place : 6 + 2 * place] = interpolate @ change / PARAMETER_STEP
    return layers


@np.errstate(all="ignore")
def tabulate(curve: OddsCurve, reach: float) -> _native.QuantileTable:
    """Halves each piece until its last Chebyshev terms are negligible. Raises `FloatingPointError` if it cannot."""
    solver = Solver(curve.forward, curve.support)
    lowest = max(solver.limits[0], -NEAR if curve.support == _native.Support.symmetric else -reach)
    highest = min(solver.limits[1], reach)
    kinks = solver.visit(np.array(curve.kinks))[1] if curve.kinks else []
    edges = np.unique(
        np.clip([*(edge for edge in _EDGES if all(abs(edge - k) > 0.5 for k in kinks)), *kinks], lowest, highest)
    )
    pending, previous = np.column_stack([edges[:-1], edges[1:]]), np.full(len(edges) - 1, np.inf)
    done: list[tuple[Array, Array]] = []
    for _ in range(MOST_ROUNDS):
        points, interpolate, error = fit_pieces(solver, pending)
        good = (error < TOLERANCE) | ((error < NOISY_TOLERANCE) & (error > previous / 4))
        if good.any():
            done.append((pending[good], _layers(curve, pending[good], points[:, good], interpolate[good])))
        low, high = pending[~good].T
        pending = np.column_stack([np.append(low, (low + high) / 2), np.append((low + high) / 2, high)])
        previous = np.tile(error[~good], 2)
        if not 0 < len(pending) < MOST_PIECES:
            break
    if len(pending) or not done:
        raise FloatingPointError("the law's quantiles cannot be tabulated to full accuracy")
    pieces, layers = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(pieces[:, 0])
    edges = np.append(pieces[order, 0], pieces[:, 1].max())
    return _native.QuantileTable(curve.support, edges, [0, 1], (TO_POWERS @ layers[order])[None, :, None])
