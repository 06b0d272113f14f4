"""Sparse Cholesky factorisation by CHOLMOD (Chen, Davis, Hager and Rajamanickam 2008), or else by SciPy's SuperLU."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from hpcgsm import _native
from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import HpcgsmError, InputError
from hpcgsm.model.fields.factorisers import CholmodFactoriser, Factor, factor_by_superlu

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
    """Gives `cholmod` when it is installed and `scipy` otherwise, unless HPCGSM_CHOLESKY says which."""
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


class SparseCholesky:
    """Factorises positive definite matrices that share one sparsity pattern, analysing it once."""

    def __init__(self) -> None:
        self._by_cholmod: CholmodFactoriser | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """An analysis cannot be sent to another rank, which makes its own."""
        return SparseCholesky, ()

    def solver(self, matrix: sparse.csc_matrix) -> Callable[[Array], Array]:
        """Gives the function that takes B (rows, columns) to matrix^-1 B.

        It solves 16 columns at once, which the libraries' own solvers do not.
        """
        lower, pivots, order = factor = self.factor(matrix)
        native, ranks = _native.SparseFactor((lower.indptr, lower.indices, lower.data), pivots), factor.ranks
        return lambda sides: native.solve(sides[order])[ranks]

    def factor(self, matrix: sparse.csc_matrix) -> Factor:
        """Raises `LinAlgError` unless the matrix is positive definite."""
        if backend() == "scipy":
            return factor_by_superlu(matrix)
        if self._by_cholmod is None:
            self._by_cholmod = CholmodFactoriser(_cholmod())
        return self._by_cholmod(matrix)


def try_backend() -> None:
    """Solves a small system as a fit would, and raises an error unless the answer is right."""
    dense = np.array([[9.0, 1, 2, 3], [1, 4, 0, 0], [2, 0, 5, 0], [3, 0, 0, 6]])
    inverse = SparseCholesky().solver(sparse.csc_matrix(dense))(np.eye(len(dense)))
    if not np.allclose(dense @ inverse, np.eye(len(dense)), rtol=0, atol=1e-12):
        raise HpcgsmError("The solution of a small system was wrong.")
