"""One Cholesky factor reduces each day, whatever its gaps, to the few numbers that its density depends on."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.model.fields.base import Field

MOST_NUMBERS = 4_000_000  # in one batch of small matrices


class QuadraticForm(NamedTuple):
    """Over a day's observed sites, (x - s)' Sigma^-1 (x - s) = residual + precision (centre - s)^2 for any number s.

    So the centre is the generalised least-squares mean. Each array is (days,).
    """

    residual: Array
    centre: Array
    precision: Array
    log_determinant: Array
    sites: Array

    @property
    def square(self) -> Array:
        """This is the squared Mahalanobis distance x' Sigma^-1 x."""
        return self.residual + self.precision * self.centre**2


def _batches(present: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Yields days with equally many gaps, and the sites (days, gaps) of those gaps."""
    gaps = present.shape[1] - present.sum(axis=1)
    for count in np.unique(gaps[gaps > 0]):
        days = np.flatnonzero(gaps == count)
        for some in np.array_split(days, min(len(days), 1 + len(days) * count**2 // MOST_NUMBERS)):
            yield some, np.nonzero(~present[some])[1].reshape(len(some), count)


class Correlation:
    """This is the correlation (sites, sites) of Z. Its methods raise `LinAlgError` unless it is positive definite."""

    def __init__(self, field: Field, values: Values) -> None:
        self.matrix = field.whole_correlation(values)

    @cached_property
    def _whitener(self) -> Array:
        return dtrtri(cholesky(self.matrix, lower=True, check_finite=False), lower=True)[0]

    @cached_property
    def _precision(self) -> Array:
        return self._whitener.T @ self._whitener

    def _whitened(self, rows: Array) -> Array:
        return dtrmm(1.0, self._whitener, rows.T, lower=True).T

    def reduce(self, x: Array, present: Mask) -> QuadraticForm:
        """Reduces x (days, sites), which has 0 in its gaps and at least one value a day.

        The quadratic form of the observed sites equals that of all the sites, once kriging has filled the gaps.
        """
        count = present.sum(axis=1).astype(float)
        mean = x.sum(axis=1) / count
        x = (x - mean[:, None]) * present
        log_determinant = np.full(len(x), -2 * np.log(np.diag(self._whitener)).sum())
        ones = np.ones((1, x.shape[1])) if present.all() else present.astype(float)
        weighted = np.stack([x @ self._precision, ones @ self._precision], axis=2) if not present.all() else x
        for days, sites in _batches(present):
            block = self._precision[sites[:, :, None], sites[:, None]]
            log_determinant[days] += 2 * np.log(np.linalg.cholesky(block).diagonal(0, 1, 2)).sum(axis=1)
            filled = -np.linalg.solve(block, weighted[days[:, None], sites])
            x[days[:, None], sites], ones[days[:, None], sites] = filled[..., 0], filled[..., 1]
        x, ones = self._whitened(x), self._whitened(ones)
        precision, cross = np.vecdot(ones, ones), np.vecdot(x, ones)
        residual = np.maximum(np.vecdot(x, x) - cross**2 / precision, 0)
        return QuadraticForm(residual, mean + cross / precision, precision + 0 * mean, log_determinant, count)

    def sd_of_average(self, present: Mask) -> Array:
        total = self.matrix.sum() if present.all() else np.vecdot(present @ self.matrix, present)
        return np.sqrt(total) / present.sum(axis=1)
