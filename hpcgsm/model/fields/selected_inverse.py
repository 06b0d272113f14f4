"""Selected inversion: entries of a sparse matrix's inverse, from its factor (Takahashi, Fagan and Chen 1973).

Each process compiles the loop afresh, because ranks that share numba's disk cache on a network file system corrupt it.
"""

import numba
import numpy as np
from scipy import sparse

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.model.fields.cholesky import Factor


@numba.njit(error_model="numpy")
def _recurse(starts: Indices, rows: Indices, lower: Array, pivots: Array, below: Array, diagonal: Array) -> None:
    """A column of the inverse is minus the block of its rows times that column of L."""
    weight, total = np.zeros(len(pivots)), np.zeros(len(pivots))
    for column in range(len(pivots) - 1, -1, -1):
        first, end = starts[column], starts[column + 1]
        for entry in range(first, end):
            weight[rows[entry]], total[rows[entry]] = lower[entry], 0.0
        for entry in range(first, end):
            own, factor = rows[entry], lower[entry]
            across = diagonal[own] * factor
            for other in range(starts[own], starts[own + 1]):
                total[rows[other]] += below[other] * factor
                across += below[other] * weight[rows[other]]
            total[own] += across
        diagonal[column] = 1 / pivots[column]
        for entry in range(first, end):
            below[entry], weight[rows[entry]] = -total[rows[entry]], 0.0
            diagonal[column] -= lower[entry] * below[entry]


def quadratic_forms(factor: Factor, columns: Indices, weights: Array) -> Array:
    """Gives a' K^-1 a for each sparse row a, as (rows,).

    A row has `weights` in `columns`, which are both (rows, entries). K's pattern must join each row's columns.
    """
    lower = factor.lower
    below, diagonal = np.empty(lower.nnz), np.empty(len(factor.pivots))
    _recurse(lower.indptr.astype(np.uintp), lower.indices.astype(np.uint32), lower.data, factor.pivots, below, diagonal)
    inverse, own = sparse.csc_array((below, lower.indices, lower.indptr), lower.shape), factor.ranks[columns]
    forms = np.vecdot(diagonal[own], weights**2)
    for i, j in zip(*np.triu_indices(columns.shape[1], 1), strict=True):
        forms += 2 * weights[:, i] * weights[:, j] * inverse[own[:, [i, j]].max(axis=1), own[:, [i, j]].min(axis=1)]
    return forms
