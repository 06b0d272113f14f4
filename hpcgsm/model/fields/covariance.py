"""The covariance of Z at given parameter values, in the forms that the likelihood uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.fields.base import Field
from hpcgsm.model.fields.range_table import RangeTable
from hpcgsm.model.fields.roots import root_with_jacobian, softened_root


@dataclass(frozen=True)
class Covariance:
    """Z = root @ white noise + independent noise of variance `nugget`.

    The root is a symmetric matrix (sites, sites), and the nugget is (sites,).
    """

    correlation_root: Array
    ratio: float
    names: tuple[str, ...]
    """`native` has derivatives in these parameters, besides `ratio`."""
    native: _native.DenseCovariance

    @property
    def root(self) -> Array:
        return np.sqrt(self.ratio) * self.correlation_root

    @property
    def nugget(self) -> Array:
        return 1 - np.square(self.root).sum(axis=1)


class CovarianceFamily:
    """Maps parameter values to a `Covariance`."""

    def __init__(self, field: Field, fixed: Values) -> None:
        self._field = field
        self._fixed = fixed
        free = [p for p in field.parameters if p.name not in fixed and p.name != "ratio"]
        self._free = [p.name for p in free]
        self._differentiated = [p.name for p in free if p.has_gradient]
        self.table = RangeTable(lambda length: softened_root(field, {**fixed, "range": length}), (field.sites,) * 2)

    @cached_property
    def _fixed_root(self) -> Array:
        return softened_root(self._field, self._fixed)

    def _correlation_root(self, values: Values) -> Sequence[Array] | Array:
        if not self._free:
            return [self._fixed_root]
        if self._free == ["range"]:
            return self.table(values["range"])
        return root_with_jacobian(self._field, values, self._differentiated)

    def __call__(self, values: Values) -> Covariance:
        roots, ratio = np.asarray(self._correlation_root(values)), values["ratio"]
        return Covariance(roots[0], ratio, tuple(self._differentiated), _native.DenseCovariance(roots, ratio))
