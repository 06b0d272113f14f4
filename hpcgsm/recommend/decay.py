"""The smoothness with which the Matern field follows the dependence between sites at every distance.

A likelihood is ruled by the nearest neighbours. With the wrong smoothness it gets them right and distant sites wrong,
and with those the size of storms and every regional answer. So this weighs near and far pairs alike. It looks at a mild
level, where the random scale hardly adds to the correlation of the field.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri, owens_t

from hpcgsm.analysis.empirical import DISTANCE_GROUPS, DistanceGroups, some_sites
from hpcgsm.base.arrays import Array
from hpcgsm.model.fields.dense import MaternField

USUAL, OTHERS = 1.0, (0.5, 2.0, 4.0)
FEWEST_SITES, FEWEST_VALUES = 20, 200  # at a site, above the level
LEAST_MISFIT, IMPROVEMENT = 0.04, 0.8  # in the logarithm of the variogram, and another's misfit as a share of it
CORRELATIONS = np.linspace(-0.9, 0.99999, 4000)


def _tetrachoric(both: Array, one: Array) -> Array:
    """Gives the correlations of normal pairs that pass a level together, and singly, with these chances."""
    slopes = np.sqrt((1 - CORRELATIONS) / (1 + CORRELATIONS))
    pairs = zip(both, one, strict=True)
    return np.array([np.interp(joint, own - 2 * owens_t(ndtri(own), slopes), CORRELATIONS) for joint, own in pairs])


def _misfit(field: MaternField, distances: Array, correlations: Array, smoothness: float) -> float:
    def gaps(point: Array) -> Array:
        fitted = point[1] * field.profile(distances / np.exp(point[0]), {"smoothness": smoothness})
        return np.log((1 - fitted) / (1 - correlations))

    found = least_squares(gaps, [0.0, 0.8], bounds=([-10, 0], [10, CORRELATIONS[-1]]))
    return float(np.sqrt(np.mean(found.fun**2)))


def smoothness_by_distance(coordinates: Array, values: Array) -> float | None:
    """Gives one of `OTHERS` if it is clearly better than the usual. The values have their extremes at the top."""
    some = some_sites(len(coordinates))
    values, pairs = values[:, some], DistanceGroups(coordinates[some])
    at_floor = np.sum(values == np.nanmin(values, axis=0), axis=0) / np.sum(~np.isnan(values), axis=0)
    level, members = max(0.5, np.quantile(at_floor, 0.9) + 0.03), pairs.members()
    if len(some) < FEWEST_SITES or members.shape[1] < DISTANCE_GROUPS or (1 - level) * len(values) < FEWEST_VALUES:
        return None
    both, one, days = pairs.counts(values, np.nanquantile(values, level, axis=0)) @ members
    distances, correlations = pairs.distance @ members / members.sum(axis=0), _tetrachoric(both / days, one / days)
    if not (np.isfinite(correlations).all() and distances[0] > 0):
        return None
    field, scaled = MaternField(coordinates[some], 1.0), distances / np.median(distances)
    misfits = {own: _misfit(field, scaled, correlations, own) for own in (USUAL, *OTHERS)}
    best = min(OTHERS, key=misfits.__getitem__)
    return best if misfits[USUAL] > LEAST_MISFIT and misfits[best] < IMPROVEMENT * misfits[USUAL] else None
