"""A low-rank thin-plate regression spline (Wood 2003), built on knots.

The basis is transformed so that the penalty is the sum of the coefficients' squares.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from hpcgsm.base.arrays import Array
from hpcgsm.model.mixtures.knots import maximin_knots

FEWEST_KNOTS = 4


def spline_basis(sites: Array, count: int) -> Array:
    """Gives the basis (sites, count) at coordinates (sites, 2), without the plane, which is not penalised.

    The penalty's symmetric root is unique, so a coefficient means the same on every machine.

    The columns are centred, and a row's sum of squares is 1 on average.
    """
    scaled = (sites - sites.mean(axis=0)) / sites.std(axis=0).max()
    knots = maximin_knots(scaled, count)

    def kernel(points: Array) -> Array:
        squares = cdist(points, knots, "sqeuclidean")
        return xlogy(squares, squares)

    def off_the_plane(points: Array, matrix: Array) -> Array:
        plane = np.column_stack([np.ones(len(points)), points])
        return matrix - plane @ np.linalg.lstsq(plane, matrix, rcond=1e-9)[0]

    penalties, vectors = np.linalg.eigh(off_the_plane(knots, off_the_plane(knots, kernel(knots)).T))
    kept = penalties > 1e-10 * penalties.max()
    basis = off_the_plane(scaled, kernel(scaled) @ (vectors[:, kept] / np.sqrt(penalties[kept])) @ vectors[:, kept].T)
    return basis / np.sqrt(np.square(basis).sum(axis=1).mean())
