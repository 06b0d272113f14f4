"""Dense algebra: kriging by the exact inverse of each day's covariance of exceedances."""

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.likelihood.algebra import Algebra, FieldFactor, Layout, Widths
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.model import Model


class DenseAlgebra(Algebra[_native.DenseLayout]):
    def __init__(self, model: Model, has_field: bool) -> None:
        super().__init__(model)
        self._has_field = has_field
        self.covariance = CovarianceFamily(model.field, model.fixed)
        self.table = self.covariance.table

    def layout(self, observed: Observations) -> Layout[_native.DenseLayout]:
        native, sites = (
            _native.DenseLayout(observed.censored, observed.exceeds, self._has_field),
            self.model.field.sites,
        )
        widths = Widths(sites, observed.excess.shape[1], sites) if self._has_field else Widths(0, 0, sites)
        return Layout(widths, lambda reference: native)

    def factor(
        self, values: Values, mixing: _native.Mixing, portions: tuple[Array, ...]
    ) -> FieldFactor[_native.DenseLayout]:
        covariance, dense_mixing = self.covariance(values), _native.DenseMixing(mixing)

        def kernels(layout: _native.DenseLayout, base: Array, excess: Array) -> _native.DenseTile:
            return _native.DenseTile(layout, covariance.native, dense_mixing, base, excess)

        return FieldFactor(covariance.names, kernels)
