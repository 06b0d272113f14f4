"""Knots, and the Wendland basis on them (SHOT sections 2.2.3 and 2.3)."""

import numpy as np
from scipy.spatial.distance import cdist

from hpcgsm.arrays import Array


def _first_best(merit: Array) -> int:
    """The first of the entries that tie for largest, so that units and rounding do not pick among them."""
    return int(np.argmax(merit >= merit.max() - 1e-9 * abs(merit.max())))


def maximin_knots(sites: Array, count: int) -> Array:
    """The most central site, then repeatedly the site furthest from those already chosen."""
    mean_distance = np.array([np.linalg.norm(sites - site, axis=1).mean() for site in sites])
    chosen = [_first_best(-mean_distance)]
    nearest = np.full(len(sites), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.linalg.norm(sites - sites[chosen[-1]], axis=1))
        chosen.append(_first_best(nearest))
    return sites[chosen]


def radius_limits(sites: Array, knots: Array) -> tuple[float, float]:
    """Up to the first, some site has no knot in reach. Above the second, one knot reaches every site."""
    distance = cdist(sites, knots)
    return float(distance.min(axis=1).max()), float(distance.max(axis=0).min())


def default_radius(sites: Array, knots: Array) -> float:
    smallest, largest = radius_limits(sites, knots)
    # The limits meet when there are very few knots, and the radius must stay above the first.
    return 0.75 * smallest + 0.25 * largest if largest > 1.001 * smallest else 1.25 * smallest


def wendland_basis(sites: Array, knots: Array, radius: float) -> Array:
    """(sites, knots), normalised so that each site's weights sum to one."""
    h = np.minimum(cdist(sites, knots) / radius, 1.0)
    weights = (1 - h) ** 6 * (35 * h**2 + 18 * h + 3)
    return weights / weights.sum(axis=1, keepdims=True)
