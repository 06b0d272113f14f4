"""Each day's full log-likelihood, and its restricted one (Dell'Oro, Gaetan and Opitz, section 5.1)."""

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.estimators.quadratic import Correlation, QuadraticForm
from hpcgsm.estimators.radial import NEGLIGIBLE, log_radial, log_sum, radial_terms
from hpcgsm.estimators.sample import Sample
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.model import Model

TILE_DAYS = 250
LOG_TWO_PI = np.log(2 * np.pi)


def log_density(mixture: Mixture, values: Values, days: QuadraticForm) -> Array:
    """Gives the log-density (days,) of X. Given R, the integral over S is the density of S plus a normal variable."""
    constant = -(days.log_determinant + days.sites * LOG_TWO_PI) / 2
    if not mixture.has_location:
        return constant + log_radial(mixture, values, days.square, days.sites)
    constant += (LOG_TWO_PI - np.log(days.precision)) / 2
    if not mixture.scales:
        return constant - days.residual / 2 + mixture.log_blurred_location(days.centre, days.precision**-0.5, values)
    terms = radial_terms(mixture, values, days.residual, days.sites - 1)
    # S's density is bounded, so only the terms within reach of a first estimate need it.
    logs, sd = terms.logs, np.exp(terms.log_scale) / np.sqrt(days.precision)[:, None]
    peaks = np.arange(len(logs)), logs.argmax(axis=1)
    at_peaks = logs[peaks] + mixture.log_blurred_location(days.centre, sd[peaks], values)
    rows, nodes = np.nonzero(logs > at_peaks[:, None] - NEGLIGIBLE)
    terms_of_both = logs[rows, nodes] + mixture.log_blurred_location(days.centre[rows], sd[rows, nodes], values)
    logs = np.full(logs.shape, -np.inf)
    logs[rows, nodes] = terms_of_both
    return constant + log_sum(logs)


class FullLikelihood:
    """A call gives the log-likelihoods (days,) of one tile."""

    def __init__(self, model: Model, sample: Sample, index: int) -> None:
        self._mixture, self._sample = model.mixture, sample

    @staticmethod
    def cut(sample: Sample) -> list[Indices]:
        days = np.flatnonzero(sample.present.any(axis=1))
        return np.array_split(days, -(-len(days) // TILE_DAYS))

    def __call__(self, correlation: Correlation, values: Values) -> Array:
        x, log_jacobian = self._sample.on_scale_of_x(self._mixture, values)
        return log_density(self._mixture, values, correlation.reduce(x, self._sample.present)) + log_jacobian


class RestrictedLikelihood(FullLikelihood):
    """This is the likelihood of differences, ratios, or ratios of differences, from which S and R cancel.

    It extends restricted maximum likelihood (Patterson and Thompson 1971). The terms that do not depend on the field's
    parameters are left out, and the reference sites appear only in those. A day with no ratios, such as one of all
    zeros, gives 0.
    """

    def __call__(self, correlation: Correlation, values: Values) -> Array:
        mixture = self._mixture
        days = correlation.reduce(self._sample.on_scale_of_x(mixture, values)[0], self._sample.present)
        log_determinant, square = days.log_determinant, days.square
        if mixture.has_location:
            log_determinant, square = log_determinant + np.log(days.precision), days.residual
        if not mixture.scales:
            return -(log_determinant + square) / 2
        has_ratios = square > 1e-24 * days.square
        freedom = days.sites - mixture.has_location
        return np.where(has_ratios, -(log_determinant + freedom * np.log(np.where(has_ratios, square, 1))) / 2, 0)
