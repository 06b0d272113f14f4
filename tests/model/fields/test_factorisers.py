"""Each sparse factorisation against dense algebra.

`test_scikit_sparse.py` runs this file again in a Python that has scikit-sparse 0.5, and lacks the C++ module.
"""

import os
from importlib import import_module

import numpy as np
import pytest
from scipy import sparse

from hpcgsm.model.fields.factorisers import CholmodFactoriser, factor_by_superlu

NOT_DEFINITE = {
    "indefinite": [[1, 2], [2, 1]],
    "negative definite": [[-2, 1], [1, -2]],
    "singular": [[1, 1], [1, 1]],
    "zero diagonal": [[0, 1], [1, 0]],
    "NaN": [[1, np.nan], [np.nan, 1]],
    "infinite": [[np.inf, 1], [1, 1]],
}


@pytest.fixture
def by_cholmod():
    load = import_module if os.environ.get("CI") else pytest.importorskip
    return CholmodFactoriser(load("sksparse.cholmod"))


@pytest.fixture(params=["cholmod", "scipy"])
def factorise(request):
    return request.getfixturevalue("by_cholmod") if request.param == "cholmod" else factor_by_superlu


def grid_operator(shift, side=7):
    """The Laplacian of a grid plus a varying diagonal. Its factor has fill, and its best order is not its own."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.csc_matrix(sparse.kronsum(line, line) + sparse.diags(shift * np.linspace(1, 2, side**2)))


def with_every_entry_stored(rows):
    matrix = sparse.csc_matrix(np.ones(np.shape(rows)))
    matrix.data[:] = np.ravel(rows)
    return matrix


def assert_is_factor_of(factor, matrix):
    size = matrix.shape[0]
    assert sorted(factor.order) == list(range(size))
    assert sparse.triu(factor.lower).nnz == 0
    assert factor.lower.has_sorted_indices
    unit = factor.lower.toarray() + np.eye(size)
    expected = matrix.toarray()[np.ix_(factor.order, factor.order)]
    np.testing.assert_allclose(unit * factor.pivots @ unit.T, expected, rtol=0, atol=1e-13)


def test_factors_multiply_back_and_outlive_later_ones(factorise):
    matrices = [grid_operator(shift) for shift in (0.1, 3, 1e-6)]
    factors = [factorise(matrix) for matrix in matrices]
    for factor, matrix in zip(factors, matrices, strict=True):
        assert_is_factor_of(factor, matrix)


def test_the_order_reduces_the_fill(factorise):
    matrix = grid_operator(1, side=20)
    assert factorise(matrix).lower.nnz < 0.6 * np.count_nonzero(np.tril(np.linalg.cholesky(matrix.toarray()), -1))


@pytest.mark.parametrize("name", NOT_DEFINITE)
def test_a_matrix_that_is_not_positive_definite_is_an_error(factorise, name):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        factorise(with_every_entry_stored(NOT_DEFINITE[name]))
    sound = with_every_entry_stored([[2, 1], [1, 3]])  # A sampler goes on after a rejected proposal.
    assert_is_factor_of(factorise(sound), sound)


def test_one_negative_eigenvalue_among_many_is_an_error(factorise):
    matrix = grid_operator(1)
    least, next_least = np.linalg.eigvalsh(matrix.toarray())[:2]
    matrix.setdiag(matrix.diagonal() - (least + next_least) / 2)
    with pytest.raises(np.linalg.LinAlgError):
        factorise(matrix)


def test_cholmod_keeps_the_places_of_entries_that_are_zero(by_cholmod):
    """The selected inverse is found only at the places that the factor stores."""
    for rows in (np.eye(3), np.eye(3) + 1):
        matrix = with_every_entry_stored(rows)
        factor = by_cholmod(matrix)
        assert factor.lower.nnz == 3
        assert_is_factor_of(factor, matrix)
