"""The mass matrix of the shared parameters."""

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular

from hpcgsm.arrays import Array
from hpcgsm.margins.parametric import COEFFICIENTS
from hpcgsm.mcmc.target import Point
from hpcgsm.model import Model

LEAST_CURVATURE = 0.5  # about that of a flat prior on the logit scale
BOOST = 2.0


def curvature(model: Model, point: Point, probe_rows: Array, latent_rows: Array) -> Array:
    """One noisy estimate of the curvature of the log-posterior in the position, given the latents."""
    prior_rows = [
        model.flatten(rows, (len(next(iter(rows.values()))),)) for rows in model.margins.prior_information(point.values)
    ]
    rows = point.pull_back(np.concatenate([probe_rows, *prior_rows]))
    rows[: len(latent_rows)] += latent_rows
    of_vectors = model.flatten({vector.name: vector.sd**-2 for vector in model.vectors})
    return rows.T @ rows + np.diag(of_vectors)


def step_directions(model: Model, information: Array) -> Array:
    """The matrix that turns a standard normal momentum into a velocity. Parameters with no gradient get none.

    The step size is held down by the number of sites, not by any one direction. So the few directions that
    the latents make slow, those of the scalars and of each vector's mean, can go further than the rest.
    """
    moving = model.has_gradient
    identity = np.eye(moving.sum())
    directions = np.zeros((model.dimension, len(identity)))
    floor = LEAST_CURVATURE * model.flatten({name: 1.0 for name in model.places if name != COEFFICIENTS})
    if moving.any():
        factor = cholesky(information[np.ix_(moving, moving)] + np.diag(floor[moving]))
        directions[moving] = solve_triangular(factor, identity)
        axes = [{p.name: 1.0} for p in model.scalars] + [{v.name: row} for v in model.vectors for row in v.slow]
        slow = orth(np.array([model.flatten(axis) for axis in axes]).dot(directions).T)
        directions += (BOOST - 1) * (directions @ slow) @ slow.T
    return directions
