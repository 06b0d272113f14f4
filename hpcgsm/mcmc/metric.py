"""The mass matrix of the shared parameters, and the steps that it sets."""

from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.model.model import Model

# The step is held down by the number of sites, not by any one direction, so the few slow ones can go further.
BOOST = 2.0
BOOST_DIMENSION = 200  # beyond it the boost grows as the step shrinks, with the sixth root
BOOSTED_SHARE = 0.2  # of the information missing, from which a direction gets all of that
WIDEST_ANGLE = 1.2

# The latents' own noise damps a direction in proportion to its missing information. The rest is made up by friction.
FRICTION = 0.5  # for each radian
DAMPED_SHARE = 0.4
LEAST_FRICTION = 0.02  # for each step

SECANT_RIDGE = 0.002
STIFFNESS_LIMITS = (0.3, 4.0)  # of the true curvature over the probes'


def slow_axes(model: Model) -> Array:
    """Rows: the scalars and each vector's mean, which the latents can make slow."""
    axes = [{p.name: 1.0} for p in model.scalars if p.has_gradient]
    axes += [{vector.name: row} for vector in model.vectors for row in vector.slow]
    return np.reshape([model.flatten(axis) for axis in axes], (len(axes), model.dimension))


def _power(matrix: Array, power: float, least: float = 1e-12, most: float = np.inf) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.clip(eigenvalues, least, most) ** power @ vectors.T


class Metric:
    """A kick by tan(angle / 2), a drift by sin(angle) and that kick again turn a standard normal through the angle.

    So the energy changes only as far as the mass matrix misses the curvature, and steps can be of a radian.
    """

    def __init__(self, directions: Any, axes: Array, missing: Array, secants: Array) -> None:
        """`directions` whitens the probes' curvature. The last two are running means of the methods of their names."""
        self._directions = directions
        self._boost = BOOST * max(1, axes.shape[1] / BOOST_DIMENSION) ** (1 / 6)
        along = axes @ directions
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        # An orthonormal frame of the slow directions that turns smoothly with the mass matrix.
        self._frame = _power(along @ along.T, -0.5) @ along
        ridge = SECANT_RIDGE * np.eye(len(axes) + 1)
        stiffness = np.linalg.solve(secants[0] + ridge, secants[1] + ridge)
        correction = _power((stiffness + stiffness.T) / 2, -0.5, *STIFFNESS_LIMITS)
        self._of_rest = correction[-1, -1]
        self._correction = correction[:-1, :-1] - self._of_rest * np.eye(len(axes))
        shares, vectors = np.linalg.eigh(correction[:-1, :-1] @ missing @ correction[:-1, :-1])
        self._slow = np.linalg.qr(self._frame.T @ vectors[:, ::-1])[0]
        self._missing = np.append(shares[::-1][: self._slow.shape[1]], 0.0)

    def _corrected(self, whitened: Array) -> Array:
        return self._of_rest * whitened + whitened @ self._frame.T @ self._correction @ self._frame

    def _scaled(self, momentum: Array, factors: Array) -> Array:
        """By one factor for each slow direction, and by the last in all others."""
        return factors[-1] * momentum + self._slow @ ((factors[:-1] - factors[-1]) * (momentum @ self._slow))

    def angles(self, step: float) -> Array:
        return np.minimum(step * (1 + (self._boost - 1) * np.minimum(self._missing / BOOSTED_SHARE, 1)), WIDEST_ANGLE)

    def half_kick(self, gradient: Array, angles: Array) -> Array:
        return self._scaled(self._corrected(gradient @ self._directions), np.tan(angles / 2))

    def _whitened_drift(self, momentum: Array, angles: Array) -> Array:
        return self._corrected(self._scaled(momentum, np.sin(angles)))

    def drift(self, momentum: Array, angles: Array) -> Array:
        return self._directions @ self._whitened_drift(momentum, angles)

    def refreshed(self, momentum: Array, noise: Array, angles: Array) -> Array:
        kept = np.exp(-np.maximum(FRICTION * angles * (1 - self._missing / DAMPED_SHARE), LEAST_FRICTION))
        return self._scaled(momentum, kept) + self._scaled(noise, np.sqrt(1 - kept**2))

    def secants(self, momentum: Array, angles: Array, change: Array) -> Array:
        """From a drift and the change that it made to the gradient: two matrices whose means' ratio is a curvature.

        The probes see only part of the curvature in a scale or a variance. This corrects each slow direction,
        and in its last entry all the others by one factor.
        """
        step = self._whitened_drift(momentum, angles)
        surprise = -change @ self._directions - step
        surprise *= min(1, STIFFNESS_LIMITS[1] * np.linalg.norm(step) / (np.linalg.norm(surprise) + 1e-300))
        both = np.array([step, step + surprise])
        slow = both @ self._frame.T
        rest = both - slow @ self._frame
        secants = np.zeros((2, len(self._frame) + 1, len(self._frame) + 1))
        secants[:, :-1, :-1] = slow[0][:, None] * slow[:, None] / (1 + slow[0] @ slow[0])
        secants[:, -1, -1] = rest @ rest[0] / (1 + rest[0] @ rest[0])
        return secants

    def missing(self, change: Array) -> Array:
        """In the slow directions, the share of the information given the latents that the data alone lack (Louis 1982).

        It is one noisy estimate, from the change that a move of the latents made to the gradient.
        """
        along = np.clip(self._frame @ (change @ self._directions), -5, 5)
        return np.outer(along, along) / 2
