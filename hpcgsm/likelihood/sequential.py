"""Sequential algebra: the censored sites are drawn one by one below their thresholds, and no day has a matrix."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Algebra, FieldFactor, Layout, Widths
from hpcgsm.likelihood.options import LookaheadOptions
from hpcgsm.model.fields.regressions import DIFFERENCE_STEP, RegressionFamily
from hpcgsm.model.model import Model

Key = tuple[tuple[str, float], ...]
"""These are the names and the reference values of the field's parameters."""


class Steering(NamedTuple):
    lookaheads: _native.Lookaheads
    reference: Key


class SequentialAlgebra(Algebra[Steering]):
    keeps_plans = True

    def __init__(self, model: Model, options: LookaheadOptions) -> None:
        super().__init__(model)
        self._options = options
        self.covariance = RegressionFamily(model.field, model.fixed)
        self.table = self.covariance.table
        self._at_reference = lru_cache(1)(self._prepare)

    def _prepare(self, reference: Key) -> _native.Reference:
        family, options = self.covariance, self._options
        correlations, coefficients, sd = zip(*family.around(dict(reference)), strict=True)
        limits = options.parents, options.exceedances, options.least_gain
        return _native.Reference(
            family.ordering, correlations, np.array(coefficients), np.array(sd), DIFFERENCE_STEP, *limits
        )

    def layout(self, observed: Observations) -> Layout[Steering]:
        native, field = _native.SequentialLayout(observed.censored, observed.exceeds), self.model.field
        in_use: WeakValueDictionary[Key, _native.Lookaheads] = WeakValueDictionary()

        def plan(reference: Values) -> Steering:
            key = tuple((own.name, float(reference[own.name])) for own in field.parameters)
            if (lookaheads := in_use.get(key)) is None:
                lookaheads = in_use[key] = _native.Lookaheads(native, self._at_reference(key))
            return Steering(lookaheads, key)

        return Layout(Widths(field.sites, 0, field.sites), plan)

    def portion(self, values: Values, index: int, count: int) -> tuple[Array, ...]:
        return self.covariance.portion(values, index, count)

    def factor(self, values: Values, mixing: _native.Mixing, portions: tuple[Array, ...]) -> FieldFactor[Steering]:
        regressions = self.covariance(values, portions)
        followed = lru_cache(1)(lambda reference: self.covariance.chart.offsets(values, dict(reference)))

        def kernels(plan: Steering, base: Array, excess: Array) -> _native.SequentialTile:
            return _native.SequentialTile(plan.lookaheads, regressions, mixing, followed(plan.reference), base, excess)

        return FieldFactor(self.covariance.names, kernels)
