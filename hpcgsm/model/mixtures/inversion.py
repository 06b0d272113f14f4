"""Quantile functions by numerical inversion, as adaptive piecewise Chebyshev interpolants (Trefethen 2013).

A table gives y, which is x or log |x|, against the log-odds u. native/laws/quantile_table.hpp defines both.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev

from hpcgsm import _native
from hpcgsm.base.arrays import Array

Forward = Callable[[Array], tuple[Array, Array]]
"""It takes y, and gives u and log du/dy in the same shape."""

NEAR, FAR = 40.0, 600.0  # the reach of a table in u; one that goes further takes longer to build
TOLERANCE = 3e-12  # in u, which is the relative error of a tail probability
NOISY_TOLERANCE = 2e-11  # once halving a piece has stopped helping
PARAMETER_STEP = 1e-6
MOST_ITERATIONS = 25
MOST_PIECES = 500

TERMS, LAYERS = 16, 8
POINTS = chebyshev.chebpts1(TERMS)
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(row), (0, TERMS))[TERMS - 1 :: -1] for row in np.eye(TERMS)], float).T
DIFFERENTIATE = np.vstack([chebyshev.chebder(np.eye(TERMS)), np.zeros(TERMS)])
_EDGES = np.array([-600, -160, -40, -20, -10, -5, -2.5, 0, 2.5, 5, 10, 20, 40, 80, 160, 320, 600])


@dataclass(frozen=True)
class OddsCurve:
    """This is a law's CDF, in the form from which its table is built."""

    support: _native.Support
    forward: Forward
    shifted: Mapping[str, Forward] = field(default_factory=dict)
    """These are the curve with each parameter raised by `PARAMETER_STEP`. There are at most two."""
    kinks: tuple[float, ...] = ()
    """The curve is not analytic at these y."""


class Solver:
    """It finds points on the curve near given u, by inverse interpolation between all the points seen so far."""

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
        """Gives y by monotone cubic Hermite interpolation in asinh u, which straightens even a Gaussian tail."""
        right = np.clip(np.searchsorted(self._known[1], u), 1, self._known.shape[1] - 1)
        y, known_u, log_slope = self._known[:, [right - 1, right]]
        left_end, right_end = np.arcsinh(known_u)
        t = (np.arcsinh(u) - left_end) / (right_end - left_end)
        derivatives = np.exp(-log_slope) * np.hypot(1, known_u) * (right_end - left_end) / (y[1] - y[0])
        first, last = np.clip(derivatives, 0.1, 2.9)  # this keeps the cubic monotone
        return y[0] + (y[1] - y[0]) * (t + t * (1 - t) * ((1 - t) * (first - 1) - t * (last - 1)))

    def __call__(self, u: Array, tolerance: Array) -> Array:
        """Gives y, u and log du/dy at points within the tolerance of these u, as (3, *u.shape)."""
        points = np.full((3, *u.shape), np.nan)
        for _ in range(2 * MOST_ITERATIONS):
            far = ~(np.abs(points[1] - u) < tolerance)
            if not far.any():
                return points
            points[:, far] = self.visit(self._guess(u[far]))
        raise FloatingPointError("the law's quantiles cannot be found")


def fit_pieces(solver: Solver, pieces: Array) -> tuple[Array, Array, Array]:
    """Interpolates the curve on each of the pieces, whose ends are (pieces, 2).

    It gives points (3, pieces, terms) near the Chebyshev nodes, the matrices (pieces, terms, terms) that turn values
    there into coefficients, and the errors (pieces,).
    """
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
    """Gives the Chebyshev coefficients (pieces, terms, layers) of y and log du/dy, then of their derivatives."""
    y, u, log_slope = points
    layers = np.zeros((len(pieces), TERMS, LAYERS))
    layers[..., :2] = interpolate @ np.stack([y, log_slope], axis=2)
    layers[..., 2:4] = DIFFERENTIATE @ layers[..., :2] / (np.diff(pieces)[..., None] / 2)
    along = np.linalg.solve(interpolate, layers[..., 2:4]) if curve.shifted else 0
    for index, forward in enumerate(curve.shifted.values()):
        moved_u, moved_slope = (part.reshape(y.shape) for part in forward(y.ravel()))
        change = np.stack([0 * y, moved_slope - log_slope], axis=2) - along * (moved_u - u)[..., None]
        layers[..., 4 + 2 * index : 6 + 2 * index] = interpolate @ change / PARAMETER_STEP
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
    for _ in range(MOST_ITERATIONS):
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
