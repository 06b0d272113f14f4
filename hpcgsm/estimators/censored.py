"""Each day's censored log-likelihood for a scale mixture (Huser, Opitz and Thibaud 2017, section 4.1).

It is the density of the exceedances, times the probability that the other sites stay below their thresholds given them.
That is a normal probability, by Genz's (1992) separation of variables, averaged over R given the exceedances. One
quasi-Monte Carlo rule does both. Its points and its order of the sites are fixed, so the result is smooth in the
parameters.
"""

from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.distance import cdist

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.estimators.quadratic import Correlation
from hpcgsm.estimators.radial import log_kernel, log_sum, radial_terms
from hpcgsm.estimators.sample import Sample
from hpcgsm.estimators.uncensored import LOG_TWO_PI
from hpcgsm.model.model import Model

TILE_TERMS = 100
REPLICATES = 4  # of the rule, each with its own fixed shift. Their spread gives the error.
FEWEST_POINTS, MOST_DOUBLINGS = 256, 7  # of one replicate. A term that many days share gets more.

# The trapezoid rule for R's latent, in standard deviations given the day. sinh gathers the nodes near the mean.
_STEP = 5.2 / _native.SCALE_NODES
_T = _STEP * (np.arange(_native.SCALE_NODES) + (np.arange(REPLICATES)[:, None] + 0.5) / REPLICATES) - 2.6
NODES, LOG_WEIGHTS = 1.2 * np.sinh(_T), np.log(np.cosh(_T))
LATENTS = np.linspace(-14, 14, 561)


@cache
def _points(sites: int, count: int) -> NDArray[np.uint32]:
    """Gives the first points of Sobol's sequence, as (sites, count)."""
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(sites, scramble=False).random(count).T * 2**32, dtype=np.uint32)


def _distinct_days(sample: Sample) -> tuple[Indices, Indices]:
    """Gives the first day of each set of equal days, and the set to which each day belongs."""
    rows = np.hstack([np.nan_to_num(sample.levels, nan=np.inf), sample.censored])
    _, first, sets = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, sets.ravel()


class CensoredLikelihood:
    """A call gives the log-likelihoods (days,) of one tile.

    Equal days, such as those with no exceedance, share a term.
    """

    def __init__(self, model: Model, sample: Sample, index: int) -> None:
        first, self._term_of_day = _distinct_days(sample)
        self._mixture, self._sample = model.mixture, sample.on_days(first)
        self._days = np.bincount(self._term_of_day)
        exceeds, present = self._sample.present & ~self._sample.censored, self._sample.present
        self._exceedances, self._present = exceeds.sum(axis=1), present.sum(axis=1)
        # The exceedances come first, and then the censored sites that they press hardest.
        distance = np.round(cdist(model.field.coordinates, model.field.coordinates) / model.field.diameter, 6)
        nearest = np.where(exceeds[:, None], distance, 2).min(axis=2)
        self._order = np.argsort(np.where(exceeds, -1, np.where(present, nearest, 3)), axis=1, kind="stable")
        doublings = np.minimum(np.round(np.log2(self._days) * 2 / 3), MOST_DOUBLINGS).astype(np.intp)
        self._counts = FEWEST_POINTS << doublings
        shape = len(first), REPLICATES, model.field.sites
        self._shifts = (np.random.PCG64(index).random_raw(shape) >> 32).astype(np.uint32)

    @staticmethod
    def cut(sample: Sample) -> list[Indices]:
        tile = _distinct_days(sample)[1] // TILE_TERMS
        days = np.flatnonzero(sample.present.any(axis=1))
        return [days[tile[days] == own] for own in np.unique(tile[days])]

    def _scales(self, square: Array, values: Values) -> tuple[Array, Array, Array]:
        """Gives the log-mean of the radial kernel (terms,), and a rule for R given the exceedances.

        The rule's values of 1 / R and its weights are both (terms, replicates, nodes).
        """
        count, shape = self._exceedances.astype(float), (len(square), *NODES.shape)
        if not self._mixture.scales:
            return -square / 2, np.ones(shape), np.ones(shape)
        terms = radial_terms(self._mixture, values, square, count)
        log_mean = log_sum(terms.logs)
        shares = np.exp(np.maximum(terms.logs - log_mean[:, None], -700))
        mean = shares @ terms.latents
        sd = np.sqrt(np.maximum(shares @ terms.latents**2 - mean**2, 1e-12))
        latents = np.clip(mean[:, None, None] + sd[:, None, None] * NODES, LATENTS[0], LATENTS[-1])
        curve = map(partial(np.nan_to_num, posinf=1e3, neginf=-1e3), self._mixture.log_scale(LATENTS, values)[:2])
        log_scale = np.clip(CubicHermiteSpline(LATENTS, *curve)(latents), -300, 300)
        logs = LOG_WEIGHTS - latents**2 / 2 + log_kernel(log_scale, square[:, None, None], count[:, None, None])
        return log_mean, np.exp(-log_scale), np.exp(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -700))

    def _terms(self, correlation: Correlation, values: Values) -> tuple[Array, Array]:
        """Gives the exceedances' log-density (terms,), and the censored sites' probability (terms, replicates)."""
        x, log_jacobian = self._sample.on_scale_of_x(self._mixture, values)
        order, sites = self._order, self._order.shape[1]
        lower = np.linalg.cholesky(correlation.matrix[order[:, :, None], order[:, None]]).astype(float, copy=False)
        gaps, is_known = np.take_along_axis(x, order, axis=1), np.arange(sites) < self._exceedances[:, None]
        square = np.zeros(len(x))
        for site in range(self._exceedances.max()):
            white = is_known[:, site] * gaps[:, site] / lower[:, site, site]
            gaps -= white[:, None] * lower[:, :, site]
            square += white**2
        log_mean, inverse_scales, weights = self._scales(square, values)
        constant = np.vecdot(is_known, np.log(lower.diagonal(0, 1, 2)) + LOG_TWO_PI / 2)
        points = _points(sites, int(self._counts.max()))
        probabilities = _native.normal_probabilities(
            lower, gaps, self._exceedances, self._present, inverse_scales, weights, points, self._counts, self._shifts
        )
        return log_mean - constant + log_jacobian, np.maximum(probabilities, 1e-300)

    def __call__(self, correlation: Correlation, values: Values) -> Array:
        log_density, probabilities = self._terms(correlation, values)
        return (log_density + np.log(probabilities.mean(axis=1)))[self._term_of_day]

    def error_variance(self, correlation: Correlation, values: Values) -> float:
        """Gives the variance that quasi-Monte Carlo leaves in the sum over the days, by the delta method."""
        probabilities = self._terms(correlation, values)[1]
        return float(
            self._days**2
            @ np.var(probabilities / probabilities.mean(axis=1, keepdims=True), axis=1, ddof=1)
            / REPLICATES
        )
