"""The mass matrix of the shared parameters, and the integrator's steps that it sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.model.model import Model
from hpcgsm.model.prior import Wall


@dataclass(frozen=True)
class MetricOptions:
    boost: float = 2.0
    """The step is held down by the number of sites, not by any one direction, so slow ones can go this much further."""
    boost_dimension: int = 200
    """Beyond this dimension the boost grows as the step shrinks, with the sixth root."""
    boosted_share: float = 0.2
    """A direction that misses this share of its information gets the whole boost."""
    widest_angle: float = 1.2
    friction: float = 0.5
    """It is per radian. The latents' own noise damps a direction by its missing information, and this adds the rest."""
    damped_share: float = 0.4
    """A direction that misses this share of its information needs no friction."""
    least_friction: float = 0.02
    """It is per step."""
    secant_ridge: float = 0.002
    stiffness_limits: tuple[float, float] = (0.3, 4.0)
    """The true curvature over the Gauss-Newton one is taken to lie between these."""
    most_bounces: int = 30
    wall_stiffness: float = 4.0
    """A bounce makes a larger error in the energy, so a direction that leads to a near wall takes shorter steps."""
    wall_reach: float = 3.0
    """A wall steadies the metric only from so near that the log-density would rise by this much on the way to it."""


class MetricEstimates(NamedTuple):
    """A metric is built from these running means."""

    gauss_newton: Array
    """This is the Gauss-Newton curvature in the position, in the shape that its `Curvature` has."""
    missing_information: Array
    """It is (slow axes, slow axes), as `Metric.missing_information` gives it."""
    secants: Array
    """They are (2, slow axes + 1, slow axes + 1), as `Metric.secants` gives them."""


class Drift(NamedTuple):
    """This is one move of the position by a metric, with the change that it made to the gradient."""

    momentum: Array
    angles: Array
    gradient_change: Array


def slow_axes(model: Model) -> Array:
    """Gives the directions (axes, dimension) that the latents can make slow: the scalars, and each vector's mean."""
    axes = [{p.name: 1.0} for p in model.scalars if p.has_gradient]
    axes += [{vector.name: row} for vector in model.vectors for row in vector.slow]
    return np.reshape([model.flatten(axis) for axis in axes], (len(axes), model.dimension))


def _power(matrix: Array, power: float, least: float = 1e-12, most: float = np.inf) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.clip(eigenvalues, least, most) ** power @ vectors.T


class Metric:
    """A kick by tan(angle / 2), a drift by sin(angle) and that kick again turn a standard normal through the angle.

    So the energy changes only as far as the mass matrix misses the curvature, and steps can be of a radian. A momentum
    is a standard normal vector of length `momenta`. There is one angle for each slow direction, and one for the rest.

    The step is the leapfrog, with its two lengths changed so that it is exact for a normal posterior.
    """

    def __init__(
        self,
        directions: Any,
        axes: Array,
        estimates: MetricEstimates,
        options: MetricOptions,
        walls: Sequence[Wall] = (),
    ) -> None:
        """`directions` is a dense or sparse matrix (dimension, momenta) that whitens the Gauss-Newton curvature."""
        self._directions, self._options, self._walls = directions, options, walls
        self.momenta: int = directions.shape[1]
        self._boost = options.boost * max(1, axes.shape[1] / options.boost_dimension) ** (1 / 6)
        along = axes @ directions
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        # This is an orthonormal frame of the slow directions that turns smoothly with the mass matrix.
        self._frame = _power(along @ along.T, -0.5) @ along
        ridge = options.secant_ridge * np.eye(len(axes) + 1)
        stiffness = np.linalg.solve(estimates.secants[0] + ridge, estimates.secants[1] + ridge)
        correction = _power((stiffness + stiffness.T) / 2, -0.5, *options.stiffness_limits)
        self._of_rest = correction[-1, -1]
        self._correction = correction[:-1, :-1] - self._of_rest * np.eye(len(axes))
        shares, vectors = np.linalg.eigh(correction[:-1, :-1] @ estimates.missing_information @ correction[:-1, :-1])
        self._slow = np.linalg.qr(self._frame.T @ vectors[:, ::-1])[0]
        self._missing_shares = np.append(shares[::-1][: self._slow.shape[1]], 0.0)

    def _corrected(self, whitened: Array) -> Array:
        return self._of_rest * whitened + whitened @ self._frame.T @ self._correction @ self._frame

    def _scaled(self, momentum: Array, factors: Array) -> Array:
        """Scales it by one factor in each slow direction, and by the last factor in all the others."""
        return factors[-1] * momentum + self._slow @ ((factors[:-1] - factors[-1]) * (momentum @ self._slow))

    def angles(self, step_size: float) -> Array:
        boosts = 1 + (self._boost - 1) * np.minimum(self._missing_shares / self._options.boosted_share, 1)
        return np.minimum(step_size * boosts, self._options.widest_angle)

    def half_kick(self, gradient: Array, angles: Array) -> Array:
        """Gives the change (momenta,) in the momentum, from the gradient (dimension,)."""
        return self._scaled(self._corrected(gradient @ self._directions), np.tan(angles / 2))

    def _whitened_drift(self, momentum: Array, angles: Array) -> Array:
        return self._corrected(self._scaled(momentum, np.sin(angles)))

    def drift(self, momentum: Array, angles: Array) -> Array:
        """Gives the change (dimension,) in the position."""
        return self._directions @ self._whitened_drift(momentum, angles)

    def _towards(self, wall: Wall) -> Array:
        """Gives the whitened direction (momenta,) that leads straight to the wall."""
        return wall.outward * (np.arange(self._directions.shape[0]) == wall.entry) @ self._directions

    def bounced(self, position: Array, momentum: Array, angles: Array) -> tuple[Array, Array] | None:
        """Gives the position and the momentum after a drift that reflects off the walls (Neal 2011, section 5.1).

        It gives None after too many reflections.
        """
        left = 1.0
        for _ in range(self._options.most_bounces):
            change = left * self.drift(momentum, angles)
            reached = [own for own in self._walls if own.distance(position + change) < 0]
            if not reached:
                return position + change, momentum
            share, wall = min((own.distance(position) / (own.outward * change[own.entry]), own) for own in reached)
            normal = self._scaled(self._corrected(self._towards(wall)), np.sin(angles))
            momentum = momentum - 2 * (momentum @ normal) / (normal @ normal) * normal
            position, left = position + share * change, left * (1 - share)
        return None

    def wall_curvature(self, position: Array, gradient: Array) -> Singles:
        """Gives rows (walls, dimension) to add to the samples of the curvature.

        Pressed against a wall, the posterior is exponential, and its rate sets its width as a curvature would.
        """
        rows, whitened = np.zeros((len(self._walls), len(position)), np.float32), gradient @ self._directions
        for row, wall in zip(rows, self._walls, strict=True):
            towards, distance = self._towards(wall), wall.distance(position)
            rate = max(whitened @ towards / (towards @ towards), 0)
            row[wall.entry] = self._options.wall_stiffness * rate * (rate * distance < self._options.wall_reach)
        return rows

    def refreshed(self, momentum: Array, noise: Array, angles: Array) -> Array:
        """Refreshes the momentum in part (Horowitz 1991), with each direction's own friction."""
        options = self._options
        friction = options.friction * angles * (1 - self._missing_shares / options.damped_share)
        kept = np.exp(-np.maximum(friction, options.least_friction))
        return self._scaled(momentum, kept) + self._scaled(noise, np.sqrt(1 - kept**2))

    def secants(self, drift: Drift) -> Array:
        """Gives two matrices whose means' ratio is the true curvature over the Gauss-Newton one.

        Gauss-Newton sees only part of the curvature in a scale or a variance. This corrects each slow direction, and
        in its last entry all the others by one factor.
        """
        step = self._whitened_drift(drift.momentum, drift.angles)
        surprise = -drift.gradient_change @ self._directions - step
        longest = self._options.stiffness_limits[1] * np.linalg.norm(step)
        surprise *= min(1, longest / (np.linalg.norm(surprise) + 1e-300))
        both = np.array([step, step + surprise])
        slow = both @ self._frame.T
        rest = both - slow @ self._frame
        secants = np.zeros((2, len(self._frame) + 1, len(self._frame) + 1))
        secants[:, :-1, :-1] = slow[0][:, None] * slow[:, None] / (1 + slow[0] @ slow[0])
        secants[:, -1, -1] = rest @ rest[0] / (1 + rest[0] @ rest[0])
        return secants

    def missing_information(self, gradient_change: Array) -> Array:
        """Estimates the fraction of missing information (Louis 1982), as (slow axes, slow axes).

        That is the share of the information given the latents which the data alone lack. This is one noisy estimate,
        from the change that a move of the latents made to the gradient.
        """
        along = np.clip(self._frame @ (gradient_change @ self._directions), -5, 5)
        return np.outer(along, along) / 2
