"""The field as a chain of regressions, of each site on its parents. With every earlier site as a parent it is exact."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.chart import Chart
from hpcgsm.model.fields.range_table import RangeTable

DIFFERENCE_STEP = 1e-4  # in the chart's coordinates
MOST_SMALL_PARENTS = 48  # with more, one factorisation of the whole matrix is faster than one for each site


class FieldPoint(NamedTuple):
    """This is the field at one value of its parameters."""

    correlation: _native.PairCorrelation
    coefficients: Array
    """Its shape is (links,)."""
    sd: Array
    """This is the standard deviation (positions,) of each site given its parents."""


class RegressionFamily:
    """Maps parameter values to the regressions. Their derivatives are finite differences."""

    def __init__(self, field: Field, fixed: Values) -> None:
        self._field, self.chart = field, Chart(field, fixed)
        self.names = self.chart.names[:-1]
        """The regressions have derivatives in these, and then in the logarithm of the field's smooth share."""
        ordering = field.ordering
        self.ordering, self._order = ordering.native(), ordering.order
        self._is_whole = 2 * len(ordering.parents) == field.sites * (field.sites - 1)
        self._is_whole &= field.sites > MOST_SMALL_PARENTS
        if self._is_whole:
            positions = np.argsort(ordering.order)
            self._rows = positions[ordering.children()]
            self._links = self._rows * field.sites + positions[ordering.parents]
        self.table = RangeTable(lambda length: field.correlation({**fixed, "range": length}), (field.sites,) * 2)
        self._tabulated = lru_cache(2)(lambda length: self.table(length)[0])

    def _correlation(self, values: Values) -> _native.PairCorrelation:
        if not (self._field.is_costly and self.names == ("range",)):
            return self._field.pair_correlation(values)
        whole = values["ratio"] * self._tabulated(float(values["range"]))
        np.fill_diagonal(whole, 1.0)
        return _native.PairCorrelation(whole)

    def _by_cholesky(self, correlation: _native.PairCorrelation) -> tuple[Array, Array] | None:
        upper, failure = lapack.dpotrf(correlation.matrix().take(self._order, 0).take(self._order, 1).T)
        sd, whitening = np.diag(upper).copy(), lapack.dtrtri(upper, overwrite_c=True)[0].T
        return None if failure else (-sd[self._rows] * whitening.take(self._links), sd)

    def _at(self, values: Values, first: int, end: int) -> FieldPoint:
        correlation = self._correlation(values)
        if (
            found := self._by_cholesky(correlation)
            if self._is_whole
            else self.ordering.regress(correlation, first, end)
        ):
            return FieldPoint(correlation, *found)
        raise np.linalg.LinAlgError("The field's correlation is singular.")

    def at(self, values: Values) -> FieldPoint:
        return self._at(values, 0, self._field.sites)

    def _points(self, values: Values) -> list[Values]:
        return [values, *self.chart.nudged(values, DIFFERENCE_STEP)]

    def around(self, values: Values) -> list[FieldPoint]:
        """Gives the field there, and then after `DIFFERENCE_STEP` along each of the chart's coordinates."""
        return [self.at(own) for own in self._points(values)]

    def portion(self, values: Values, index: int, count: int) -> tuple[Array, Array]:
        """Gives one of `count` runs of the coefficients and standard deviations of `around`, as if laid end to end."""
        points, sites = self._points(values), self._field.sites
        unit = sites if self._is_whole else 1
        first, end = (unit * (own * len(points) * sites // unit // count) for own in (index, index + 1))
        found = [
            self._at(points[point], max(first - point * sites, 0), min(end - point * sites, sites))[1:]
            for point in range(first // sites, -(-end // sites) * (end > first))
        ]
        coefficients, sd = zip((np.empty(0), np.empty(0)), *found, strict=True)
        return np.concatenate(coefficients), np.concatenate(sd)

    def __call__(self, values: Values, portions: tuple[Array, ...] = ()) -> _native.Regressions:
        """`portions` are all of them, joined. Without them it does that work itself."""
        coefficients, sd = (own.reshape(len(self.names) + 2, -1) for own in portions or self.portion(values, 0, 1))
        slopes = self.chart.offsets(values, values)[1, :, None] / DIFFERENCE_STEP
        layers = [np.vstack([own[:1], (own[1:] - own[0]) * slopes]) for own in (coefficients, np.log(sd))]
        return _native.Regressions(self.ordering, *layers)
