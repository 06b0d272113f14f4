"""The SPDE field's covariance at given parameter values, with no matrix of sites by sites."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from hpcgsm import _native
from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.model.fields.cholesky import SparseCholesky
from hpcgsm.model.fields.range_table import RangeTable
from hpcgsm.model.fields.spde import SpdeField

DIFFERENCE_STEP = 1e-3  # relative, and in radians for the angle


@dataclass(frozen=True)
class SparseCovariance:
    names: tuple[str, ...]
    """`native` has derivatives in these parameters, besides `ratio`."""
    native: _native.SparseCovariance


def _arrays(matrix: sparse.csc_array) -> tuple[Indices, Indices, Array]:
    return matrix.indptr, matrix.indices, matrix.data


class SparseCovarianceFamily:
    """Maps parameter values to a `SparseCovariance`.

    It factorises D^-1/2 K D^-1/2, as (vertices, vertices), whose inverse takes white noise to the field. The range
    enters that matrix only by adding 1 / range^2 to its diagonal. `spde` defines D and K.
    """

    def __init__(self, field: SpdeField, fixed: Values) -> None:
        self._field = field
        self._fixed = fixed
        self._names = [p.name for p in field.parameters if p.name != "ratio"]
        self._free = tuple(name for name in self._names if name not in fixed)
        self._cholesky = SparseCholesky()
        self.table = RangeTable(lambda length: self._field.log_variances({**fixed, "range": length}), (field.sites,))
        self._differenced = lru_cache(1)(self._difference)

    def _difference(self, *numbers: float) -> Array:
        values = dict(zip(self._names, numbers, strict=True))
        layers = [self._field.log_variances(values)]
        for name in self._free:
            step = DIFFERENCE_STEP * (1 if name == "angle" else values[name])
            up, down = (self._field.log_variances(values | {name: values[name] + own}) for own in (step, -step))
            layers.append((up - down) / (2 * step))
        return np.array(layers)

    def __call__(self, values: Values) -> SparseCovariance:
        field = self._field
        if self._free == ("range",):
            log_variances = self.table(values["range"])
        else:
            log_variances = self._differenced(*(float(values[name]) for name in self._names))
        factor = self._cholesky.factor(field.scaled_operator(values))
        changes = [field.scaled_operator(values, name)[factor.order][:, factor.order] for name in self._free]
        for change in changes:
            change.eliminate_zeros()
        native = _native.SparseCovariance(
            _arrays(factor.lower),
            factor.pivots,
            factor.order,
            factor.ranks[field.corners],
            field.scaled_weights * np.sqrt(values["ratio"] * np.exp(-log_variances[0]))[:, None],
            [_arrays(change) for change in changes],
            -log_variances[1:] / 2,
            values["ratio"],
        )
        return SparseCovariance(self._free, native)
