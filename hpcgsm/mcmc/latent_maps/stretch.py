"""Lets the knots' latents follow the shared parameters in a censored fit.

The data pin down the large effects under a storm and leave the others free, and which knot is the large one changes
from draw to draw. So a day's fixed shear gains little. Here a step d of the position shifts every latent, and stretches
it by one factor above a pivot and another below. The three amounts are linear in d, and in how firmly the data hold
that knot on that day. The step -d undoes the map, so with its Jacobian it is exact for any coefficients.

Warm-up learns the coefficients that take the most noise out of the days' scores.
"""

import numpy as np
from scipy import sparse

from hpcgsm.base.arrays import Array
from hpcgsm.data.observations import Observations
from hpcgsm.model.model import Model

PIVOT = 0.75
HALF_FIRM = 2.0  # exceedances
TERMS = 6  # the shift and the two logarithms of factors, each alone and times the firmness
RIDGE, RIDGE_DAYS = 0.002, 2.0


def firmness_of(model: Model, observed: Observations) -> Array:
    """(days, knots): from 0 to 1, with the number of exceedances that each knot has to explain."""
    basis = model.mixture.basis
    pairs, log_weights, _ = basis.at(model.fixed.get("radius", np.mean(basis.radius.likely)))
    counts = observed.exceeds @ sparse.csr_array(
        (np.exp(log_weights), pairs.knots, pairs.starts), (basis.sites, basis.count)
    )
    return np.ascontiguousarray(counts / (HALF_FIRM + counts))


def stretch(latents: Array, firmness: Array, amounts: Array) -> tuple[Array, float]:
    """The new latents, and the logarithm of the Jacobian."""
    half_shift = (amounts[0] + amounts[3] * firmness) / 2
    offset = latents + half_shift - PIVOT
    is_above = offset > 0
    log_factor = np.where(is_above, amounts[1], amounts[2]) + np.where(is_above, amounts[4], amounts[5]) * firmness
    return offset * np.exp(log_factor) + half_shift + PIVOT, float(log_factor.sum())


def slopes(latents: Array, firmness: Array, gradient: Array) -> Array:
    """(days, terms): the derivatives in the amounts of a day's log-density with this gradient, Jacobian included."""
    stretched = (latents - PIVOT) * gradient + 1
    above = stretched * (latents > PIVOT)
    parts = gradient, above, stretched - above
    weights = np.ones(latents.shape[1]), firmness
    return np.column_stack([np.vecdot(part, weight) for weight in weights for part in parts])


def coefficients(moments: Array, days: int) -> Array:
    """(terms, dimension), from the sum over days of `slopes` times themselves, beside that of them times the scores.

    Each slope has mean zero under its day's posterior, so the regression needs no intercept.
    """
    own, cross = moments[:, :TERMS], moments[:, TERMS:]
    ridge = np.diag((RIDGE + RIDGE_DAYS / days) * np.diag(own) + 1e-12)
    return np.asarray(-np.linalg.solve(own + ridge, cross), float)
