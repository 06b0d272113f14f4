"""Sparse factorisation by CHOLMOD or, where that is not installed, by SciPy's SuperLU."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpcgsm import _native
from hpcgsm.arrays import Array, Indices
from hpcgsm.errors import InputError

INSTALL_ADVICE = (
    "For CHOLMOD, install SuiteSparse (apt-get install libsuitesparse-dev, dnf install suitesparse-devel "
    "or brew install suite-sparse), then run pip install '.[cholmod]' in the hpcgsm source directory."
)


@cache
def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod


def backend() -> str:
    """`cholmod` when it is installed and `scipy` otherwise, unless HPCGSM_CHOLESKY says which."""
    wanted = os.environ.get("HPCGSM_CHOLESKY", "")
    if wanted not in ("", "cholmod", "scipy"):
        raise InputError(f"HPCGSM_CHOLESKY is {wanted!r}; it must be 'cholmod' or 'scipy'.")
    if wanted == "cholmod" and _cholmod() is None:
        raise InputError(f"HPCGSM_CHOLESKY asks for CHOLMOD, but scikit-sparse cannot be imported. {INSTALL_ADVICE}")
    return wanted or ("scipy" if _cholmod() is None else "cholmod")


def describe_backend() -> str:
    if backend() == "cholmod":
        return "CHOLMOD"
    if _cholmod() is not None:
        return "SciPy's SuperLU, as HPCGSM_CHOLESKY asks"
    return f"SciPy's SuperLU, which is slower than CHOLMOD. {INSTALL_ADVICE}"


class Factor(NamedTuple):
    """matrix[order][:, order] = L diag(pivots) L'"""

    lower: sparse.csc_array
    """L below its unit diagonal."""
    pivots: Array
    order: Indices

    @property
    def ranks(self) -> Indices:
        """Each row's place in the order."""
        return np.argsort(self.order)


class SparseCholesky:
    """Factorises positive definite matrices that share one sparsity pattern, analysing it once."""

    def __init__(self) -> None:
        self._analysis: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """An analysis cannot be sent to another rank, which makes its own."""
        return SparseCholesky, ()

    def _refactor(self, matrix: sparse.csc_matrix) -> Any:
        if self._analysis is None:
            # The simplicial mode starts no threads, and is the faster one on plane meshes of this size.
            self._analysis = _cholmod().analyze(matrix, mode="simplicial")
        try:
            self._analysis.cholesky_inplace(matrix)
        except _cholmod().CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return self._analysis

    def solver(self, matrix: sparse.csc_matrix) -> Callable[[Array], Array]:
        """The function B -> matrix^-1 B. It takes 16 columns at once, which the libraries' own solves do not."""
        lower, pivots, order = factor = self.factor(matrix)
        native, ranks = _native.SparseFactor((lower.indptr, lower.indices, lower.data), pivots), factor.ranks
        return lambda sides: native.solve(sides[order])[ranks]

    def factor(self, matrix: sparse.csc_matrix) -> Factor:
        if backend() == "scipy":
            found = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            lower, pivots, order = found.L, found.U.diagonal(), np.argsort(found.perm_c)
        else:
            found = self._refactor(matrix)
            lower, pivots, order = found.LD(), found.D().copy(), found.P().copy()
        lower.sort_indices()
        is_below = np.ones(lower.nnz, dtype=bool)
        is_below[lower.indptr[:-1]] = False
        parts = lower.data[is_below], lower.indices[is_below], lower.indptr - np.arange(len(lower.indptr))
        return Factor(sparse.csc_array(parts, lower.shape), pivots, order)
