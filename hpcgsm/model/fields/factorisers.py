"""The libraries that factorise a sparse matrix, each giving the same form of factor and the same error.

This module does not import the C++ module, so its tests can run beside any version of scikit-sparse without a build.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcgsm.base.arrays import Array, Indices

NOT_POSITIVE_DEFINITE = "The sparse matrix is not positive definite."


class Factor(NamedTuple):
    """This is the LDL' factorisation matrix[order][:, order] = L diag(pivots) L'. The vectors are (rows,)."""

    lower: sparse.csc_array
    """It holds the part of L (rows, rows) below its unit diagonal."""
    pivots: Array
    order: Indices

    @property
    def ranks(self) -> Indices:
        """Gives each row's index in the order."""
        return np.argsort(self.order)


def _checked_factor(lower: sparse.csc_matrix, pivots: Array, order: Indices) -> Factor:
    """`lower` has a stored diagonal, which is left out. None of the libraries objects to a negative or NaN pivot."""
    if not np.all(np.isfinite(pivots) & (pivots > 0)):
        raise np.linalg.LinAlgError(NOT_POSITIVE_DEFINITE)
    lower.sort_indices()
    is_below = np.ones(lower.nnz, dtype=bool)
    is_below[lower.indptr[:-1]] = False
    parts = lower.data[is_below], lower.indices[is_below], lower.indptr - np.arange(len(lower.indptr))
    return Factor(sparse.csc_array(parts, lower.shape), pivots, order)


def factor_by_superlu(matrix: sparse.csc_matrix) -> Factor:
    """Raises `LinAlgError` unless the matrix is positive definite."""
    try:
        found = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise np.linalg.LinAlgError(NOT_POSITIVE_DEFINITE) from error
    # SuperLU exchanges rows when it meets a zero pivot, after which all its pivots can be positive.
    if not np.array_equal(found.perm_r, found.perm_c):
        raise np.linalg.LinAlgError(NOT_POSITIVE_DEFINITE)
    return _checked_factor(found.L, found.U.diagonal(), np.argsort(found.perm_c))


class CholmodFactoriser:
    """Factorises matrices of one sparsity pattern with `sksparse.cholmod`, whose interface changed in version 0.5.

    It uses the simplicial mode, which starts no threads and is the faster one on plane meshes of this size.
    """

    def __init__(self, cholmod: Any) -> None:
        self._cholmod = cholmod
        self._analysis: Any = None

    def __call__(self, matrix: sparse.csc_matrix) -> Factor:
        """Raises `LinAlgError` unless the matrix is positive definite."""
        factorise = self._by_version_05 if hasattr(self._cholmod, "CholeskyFactor") else self._by_version_04
        try:
            return factorise(matrix)
        except self._cholmod.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(NOT_POSITIVE_DEFINITE) from error

    def _by_version_04(self, matrix: sparse.csc_matrix) -> Factor:
        if self._analysis is None:
            self._analysis = self._cholmod.analyze(matrix, mode="simplicial")
        self._analysis.cholesky_inplace(matrix)
        return _checked_factor(self._analysis.LD(), self._analysis.D().copy(), self._analysis.P().copy())

    def _by_version_05(self, matrix: sparse.csc_matrix) -> Factor:
        columns = sparse.csc_array(matrix)
        if self._analysis is None:
            self._analysis = self._cholmod.CholeskyFactor(
                columns, lower=True, order="default", supernodal_mode="simplicial"
            )
        self._analysis.factorize(columns, ldl=True)
        # `get_factor` would drop the entries that happen to be zero, and the selected inverse needs their pattern.
        both = self._analysis.factor.copy()
        return _checked_factor(both, both.diagonal(), self._analysis.get_perm())
