"""The two ways to a day's likelihood: dense matrices of sites by sites, or sparse solves on the mesh."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.fields.covariance import CovarianceFamily
from hpcgsm.model.fields.spde import SpdeField
from hpcgsm.model.model import Model

NEIGHBOURS = 20  # on which the guide regresses an exceedance
FEWEST_ROUNDS = 2  # with one, the guide's parameters would hold the chain's near them
RESIDUAL_TOLERANCE = 2.5  # in the nugget's standard deviations, in the worst direction
CORRELOGRAM_NODES, CORRELOGRAM_RANGES = 2048, 25

Kernels = _native.DenseTile | _native.SparseTile


class Layout(NamedTuple):
    """What a tile's data fix."""

    native: Any
    field_width: int
    noise_width: int
    probe_width: int


class Algebra(ABC):
    def __init__(self, model: Model, has_field: bool) -> None:
        """Dense algebra needs no field where nothing is censored."""
        self.model = model
        self.has_field = has_field

    @abstractmethod
    def layout(self, observed: Observations) -> Layout: ...

    def guided(self, layouts: list[Layout], reference: Values) -> list[Layout]:
        """The layouts as `tile` takes them, for parameters of the field near these."""
        return layouts

    @abstractmethod
    def covariance(self, values: Values) -> Any:
        """It has `names` and `native`."""

    def mixing(self, mixing: _native.Mixing) -> Any:
        return mixing

    @abstractmethod
    def tile(self, layout: Layout, covariance: Any, mixing: Any, base: Array, excess: Array) -> Kernels: ...


class DenseAlgebra(Algebra):
    def __init__(self, model: Model, has_field: bool) -> None:
        super().__init__(model, has_field)
        self._family = CovarianceFamily(model.field, model.fixed)

    def layout(self, observed: Observations) -> Layout:
        native = _native.DenseLayout(observed.censored, observed.exceeds, self.has_field)
        sites = self.model.field.sites
        return Layout(native, sites * self.has_field, observed.excess.shape[1] * self.has_field, sites)

    def covariance(self, values: Values) -> Any:
        return self._family(values)

    def mixing(self, mixing: _native.Mixing) -> Any:
        return _native.DenseMixing(mixing)

    def tile(self, layout: Layout, covariance: Any, mixing: Any, base: Array, excess: Array) -> Kernels:
        return _native.DenseTile(layout.native, covariance.native, mixing, base, excess)


class SparseAlgebra(Algebra):
    def __init__(self, model: Model, has_field: bool) -> None:
        from hpcgsm.model.fields.sparse_covariance import SparseCovarianceFamily  # it imports numba

        super().__init__(model, has_field)
        assert isinstance(model.field, SpdeField)
        self._field = model.field
        self._family = SparseCovarianceFamily(model.field, model.fixed)
        # A scattered order puts distant neighbours first. The golden ratio gives one without a generator.
        self._site_order = np.argsort(np.arange(model.field.sites) ** 2 * 0x9E3779B1 % 2**32, kind="stable")

    def layout(self, observed: Observations) -> Layout:
        field, vertices = self._field, len(self._field.mass)
        native = _native.SparseLayout(
            observed.censored, observed.exceeds, field.coordinates, self._site_order, vertices, NEIGHBOURS
        )
        return Layout(native, vertices, observed.excess.shape[1], vertices + field.sites)

    def guided(self, layouts: list[Layout], reference: Values) -> list[Layout]:
        table = self._field.profile(np.square(np.linspace(0, 1, CORRELOGRAM_NODES)) * CORRELOGRAM_RANGES, reference)
        stretch = self._field.stretch(reference) * ((CORRELOGRAM_NODES - 1) ** 2 / CORRELOGRAM_RANGES)
        shared = self._family(reference).native, table, stretch, FEWEST_ROUNDS, RESIDUAL_TOLERANCE
        return [layout._replace(native=_native.VecchiaPreconditioner(layout.native, *shared)) for layout in layouts]

    def covariance(self, values: Values) -> Any:
        return self._family(values)

    def tile(self, layout: Layout, covariance: Any, mixing: Any, base: Array, excess: Array) -> Kernels:
        return _native.SparseTile(layout.native, covariance.native, mixing, base, excess)


def has_field(model: Model, observed: Observations) -> bool:
    """Whether the field is among the latents."""
    return model.is_sparse or bool(observed.censored.any())


def make_algebra(model: Model, has_field: bool) -> Algebra:
    return (SparseAlgebra if model.is_sparse else DenseAlgebra)(model, has_field)
