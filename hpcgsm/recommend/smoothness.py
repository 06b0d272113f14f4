"""Whether the data are smoother than the Matern field of smoothness 1, as the output of a weather model often is.

It looks inside storms, where a site and its nearest parents all exceed and so nothing is censored. Each trial field
predicts those sites' normal scores from their parents', and is judged by its Gaussian likelihood with a free scale.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from hpcgsm.base.arrays import Array, evenly_chosen
from hpcgsm.data.observations import Observations
from hpcgsm.model.fields.dense import MaternField
from hpcgsm.model.fields.ordering import maximin_ordering

MOST_SITES, PARENTS = 400, 12
FEWEST_VALUES, MOST_VALUES = 1000, 10_000
SMOOTHNESSES = (0.5, 1.0, 1.5, 2.0, 3.0)
RANGES = (1, 2, 4, 8, 16, 32)  # in spacings of the sites
NUGGETS = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3)
TINY = 1e-3
LEAST_GAIN = 0.02  # in the log-likelihood of one value


def _likelihoods(coordinates: Array, observed: Observations, smoothnesses: Sequence[float]) -> Array | None:
    """Gives one value's log-likelihood (smoothnesses, nuggets) at its best range, or None if storms are too few."""
    _, distinct = np.unique(coordinates, axis=0, return_index=True)
    if len(distinct) <= 2 * PARENTS:
        return None
    from_centre = np.linalg.norm(coordinates[distinct] - np.median(coordinates, axis=0), axis=1)
    sites = distinct[np.argsort(from_centre, kind="stable")[:MOST_SITES]]
    places, values, exceeds = coordinates[sites], observed.values[:, sites], observed.exceeds[:, sites]
    ordering = maximin_ordering(places, PARENTS)
    positions = np.arange(len(sites) // 2, len(sites))  # the later half have their parents nearest
    links = ordering.starts[positions, None] + np.arange(PARENTS)
    children, parents = ordering.order[positions], ordering.parents[links]
    days, rows = np.nonzero(exceeds[:, children] & exceeds[:, parents].all(axis=2))
    if len(days) < FEWEST_VALUES:
        return None
    days, rows = (own[evenly_chosen(len(own), MOST_VALUES)] for own in (days, rows))
    scores = ndtri(rankdata(values, axis=0, nan_policy="omit") / (np.isfinite(values).sum(axis=0) + 1))
    own, given = scores[days, children[rows]], scores[days[:, None], parents[rows]]

    field, native = MaternField(places, float(np.ptp(places, axis=0).max())), ordering.native()
    spacing, best = np.median(KDTree(places).query(places, [2])[0]), np.full((len(smoothnesses), len(NUGGETS)), -np.inf)
    for index, length in product(np.ndindex(best.shape), RANGES):
        trial = {"smoothness": smoothnesses[index[0]], "range": length * spacing, "ratio": 1 - NUGGETS[index[1]]}
        if found := native.regress(field.pair_correlation(trial), 0, field.sites):
            coefficients, sd = found[0][links][rows], found[1][positions][rows]
            errors = (own - np.vecdot(coefficients, given)) / sd
            best[index] = max(best[index], -np.log(np.mean(errors**2) + 1e-300) / 2 - np.log(sd).mean())
    return best


def better_smoothness(coordinates: Array, observed: Observations) -> float | None:
    """Gives the best of `SMOOTHNESSES` if it is clearly better than any up to 1."""
    if (found := _likelihoods(coordinates, observed, SMOOTHNESSES)) is None:
        return None
    best = found.max(axis=1)
    return SMOOTHNESSES[best.argmax()] if best.max() > best[np.less_equal(SMOOTHNESSES, 1)].max() + LEAST_GAIN else None


def lacks_a_nugget(coordinates: Array, observed: Observations, smoothness: float) -> bool:
    """Tells whether at this smoothness the best nugget is a tiny one, and clearly better than any of 1% or more."""
    if (found := _likelihoods(coordinates, observed, [smoothness])) is None:
        return False
    (by_nugget,), nuggets = found, np.array(NUGGETS)
    return bool(
        nuggets[by_nugget.argmax()] <= TINY and by_nugget.max() > by_nugget[nuggets >= 0.01].max() + LEAST_GAIN / 4
    )
