"""Sparse algebra: solves on the SPDE's mesh, with kriging by Chebyshev iterations preconditioned by Vecchia (1988)."""

from functools import lru_cache

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Algebra, FieldFactor, Layout, Widths
from hpcgsm.likelihood.options import VecchiaOptions
from hpcgsm.model.fields.sparse_covariance import SparseCovarianceFamily
from hpcgsm.model.fields.spde import SpdeField
from hpcgsm.model.model import Model

CORRELOGRAM_NODES, CORRELOGRAM_RANGES = 2048, 25


class SparseAlgebra(Algebra[_native.VecchiaPreconditioner]):
    def __init__(self, model: Model, options: VecchiaOptions) -> None:
        super().__init__(model)
        assert isinstance(model.field, SpdeField), "the configuration's rules allow no other"
        self._field = model.field
        self._options = options
        self.covariance = SparseCovarianceFamily(model.field, model.fixed)
        self.table = self.covariance.table
        # A scattered order puts distant neighbours first. The golden ratio gives one without a generator.
        self._site_order = np.argsort(np.arange(model.field.sites) ** 2 * 0x9E3779B1 % 2**32, stable=True)
        self._at_reference = lru_cache(1)(self._prepare)

    def _prepare(self, *pairs: tuple[str, float]) -> tuple[_native.SparseCovariance, Array, Array]:
        """Gives what all the preconditioners share: the covariance, a table of correlations, and the anisotropy."""
        field, reference = self._field, dict(pairs)
        table = field.profile(np.square(np.linspace(0, 1, CORRELOGRAM_NODES)) * CORRELOGRAM_RANGES, reference)
        anisotropy = field.anisotropy_matrix(reference) * ((CORRELOGRAM_NODES - 1) ** 2 / CORRELOGRAM_RANGES)
        return self.covariance(reference).native, table, anisotropy

    def layout(self, observed: Observations) -> Layout[_native.VecchiaPreconditioner]:
        field, vertices, options = self._field, len(self._field.mass), self._options
        native = _native.SparseLayout(
            observed.censored, observed.exceeds, field.coordinates, self._site_order, vertices, options.neighbours
        )

        def precondition(reference: Values) -> _native.VecchiaPreconditioner:
            shared = self._at_reference(*((own.name, reference[own.name]) for own in field.parameters))
            return _native.VecchiaPreconditioner(native, *shared, options.fewest_iterations, options.residual_tolerance)

        return Layout(Widths(vertices, observed.excess.shape[1], vertices + field.sites), precondition)

    def factor(
        self, values: Values, mixing: _native.Mixing, portions: tuple[Array, ...]
    ) -> FieldFactor[_native.VecchiaPreconditioner]:
        covariance = self.covariance(values)

        def kernels(preconditioner: _native.VecchiaPreconditioner, base: Array, excess: Array) -> _native.SparseTile:
            return _native.SparseTile(preconditioner, covariance.native, mixing, base, excess)

        return FieldFactor(covariance.names, kernels)
