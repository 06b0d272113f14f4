"""The covariance of Z at given parameter values, in the forms that the likelihood uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcgsm import _native
from hpcgsm.arrays import Array, Values
from hpcgsm.fields.base import Field
from hpcgsm.fields.range_table import RangeTable
from hpcgsm.fields.roots import root_with_slopes, softened_root

NEGLIGIBLE_PULL = 1e-3  # a site with a smaller derivative in the field is left out of gradients, never out of densities


@dataclass(frozen=True)
class Covariance:
    """Z = root @ white noise + independent noise of variance `nugget`."""

    root: Array
    single_root: NDArray[np.float32]
    nugget: Array
    names: tuple[str, ...]
    """The parameters of `native`'s derivative layers. The last is `ratio`, for which the root has no layer."""
    native: _native.Covariance


class CovarianceFamily:
    """Maps parameter values to a `Covariance`."""

    def __init__(self, field: Field, sites: int, fixed: Values, negligible: float = NEGLIGIBLE_PULL) -> None:
        self._field = field
        self._fixed = fixed
        self._negligible = negligible
        free = [p for p in field.parameters if p.name not in fixed and p.name != "ratio"]
        self._free = [p.name for p in free]
        self._differentiated = [p.name for p in free if p.has_gradient]
        self._table = RangeTable(lambda length: softened_root(field, {**fixed, "range": length}), sites)

    @cached_property
    def _fixed_root(self) -> Array:
        return softened_root(self._field, self._fixed)

    def _correlation_root(self, values: Values) -> Sequence[Array]:
        if not self._free:
            return [self._fixed_root]
        if self._free == ["range"]:
            return self._table(values["range"])
        return root_with_slopes(self._field, values, self._differentiated)

    def __call__(self, values: Values) -> Covariance:
        ratio = values["ratio"]
        root, *slopes = (np.sqrt(ratio) * layer for layer in self._correlation_root(values))
        # Multiplying the root out keeps the pieces consistent whatever the error of interpolation.
        smooth = root @ root.T
        products = [slope @ root.T for slope in slopes]
        layers = np.array([smooth, *(product + product.T for product in products), smooth / ratio])
        nuggets = -np.diagonal(layers, axis1=1, axis2=2)
        nuggets[0] += 1
        single = np.array([root, *slopes], dtype=np.float32)
        native = _native.Covariance(layers, nuggets, single, self._negligible)
        return Covariance(root, single[0], nuggets[0], (*self._differentiated, "ratio"), native)
