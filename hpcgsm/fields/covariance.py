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


@dataclass(frozen=True)
class Covariance:
    """Z = root @ white noise + independent noise of variance `nugget`."""

    root: Array
    nugget: Array
    names: tuple[str, ...]
    """The parameters of `native`'s derivative layers."""
    native: _native.Covariance
    force_root: NDArray[np.floating]
    force_slopes: dict[str, NDArray[np.floating]]
    """The root and its derivatives as gradients use them, which may be in single precision."""


class CovarianceFamily:
    """Maps parameter values to a `Covariance`."""

    def __init__(self, field: Field, sites: int, fixed: Values, force_type: type[np.floating]) -> None:
        self._field = field
        self._fixed = fixed
        self._force_type = force_type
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
        return Covariance(
            root=root,
            nugget=nuggets[0],
            names=(*self._differentiated, "ratio"),
            native=_native.Covariance(layers, nuggets),
            force_root=root.astype(self._force_type),
            force_slopes={
                name: slope.astype(self._force_type) for name, slope in zip(self._differentiated, slopes, strict=True)
            },
        )
