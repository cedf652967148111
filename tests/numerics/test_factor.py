"""LU by LAPACK and SuperLU, and the matching that keeps singular patterns from the latter."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import Ledger, chain, csr, definite, dominant, grid, vector
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import SuperLU

from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Halt, Stall
from cpsolve._numerics.linalg import factor
from cpsolve._numerics.linalg.dense import DenseFactor
from cpsolve._numerics.linalg.factor import dense_lu, factorize, safe_for_superlu, sparse_lu
from cpsolve._numerics.linalg.matching import match_rows
from cpsolve._numerics.linalg.plan import BLAS_SPEED, FactorPlan


@pytest.mark.parametrize("lu", [dense_lu, sparse_lu, factorize])
@pytest.mark.parametrize("stored", [np.array, csr])
@pytest.mark.parametrize("n", [4, DENSE_ORDER + 1])
def test_a_matrix_that_needs_row_exchanges_is_solved_and_left_as_it_was(lu, stored, n):
    matrix = stored(dominant(n).toarray()[::-1])
    rhs = matrix @ vector(n)
    assert_allclose(lu(matrix).solve(rhs), vector(n))
    assert_allclose(matrix @ vector(n), rhs)


def test_only_a_large_sparse_matrix_goes_to_superlu():
    assert isinstance(factorize(chain(DENSE_ORDER)), DenseFactor)
    assert isinstance(factorize(chain(DENSE_ORDER + 1).toarray()), DenseFactor)
    assert isinstance(factorize(chain(DENSE_ORDER + 1)), SuperLU)


@pytest.mark.parametrize(
    ("matrix", "attempts"),
    [
        (chain(50), ["Cholesky"]),
        (chain(50, diagonal=0.5), ["Cholesky", "LU"]),
        (chain(50, wind=0.2), ["LU"]),
    ],
    ids=["definite", "indefinite", "unsymmetric"],
)
def test_cholesky_is_tried_on_a_symmetric_matrix(monkeypatch, matrix, attempts):
    made = []

    def watched(matrix, cholesky=False):
        made.append("Cholesky" if cholesky else "LU")
        return DenseFactor(matrix, cholesky)

    monkeypatch.setattr(factor, "DenseFactor", watched)
    assert_allclose(dense_lu(matrix).solve(matrix @ vector(50)), vector(50))
    assert made == attempts


@pytest.mark.parametrize("lu", [dense_lu, sparse_lu])
@pytest.mark.parametrize("matrix", [[[2, 4], [1, 2]], [[2, 3], [0, 0]]])
def test_a_singular_matrix_is_a_stall(lu, matrix):
    with pytest.raises(Stall, match="singular"):
        lu(csr(matrix))


def test_a_dense_factorization_announces_and_charges_its_cubic_cost():
    dense_lu(definite(60), budget := Ledger())
    assert budget.forecasts == [approx(60**3 / factor.LAPACK_RATE)]
    assert budget.charges == [approx(2 / 3 * 60**3 / BLAS_SPEED)]


def test_superlu_gets_a_copy_without_zeros_or_repeats():
    given = sp.csc_array(([2.0, 3.0, 0.0, 7.0], [0, 0, 1, 1], [0, 3, 4]), shape=(2, 2))
    assert safe_for_superlu(given).data.tolist() == [5, 7]
    assert given.data.tolist() == [2, 3, 0, 7]


@pytest.mark.parametrize(
    "matrix",
    [[[2, 3, 4], [5, 0, 0], [6, 0, 0]], [[2, np.nan], [0, 3]], [[2, 0], [np.inf, 3]]],
    ids=["two rows share one column", "nan", "inf"],
)
def test_a_matrix_that_superlu_cannot_take_is_kept_from_it(matrix):
    with pytest.raises(Stall, match="singular"):
        safe_for_superlu(csr(matrix))


def test_an_oblong_matrix_is_an_error_and_no_stall():
    with pytest.raises(ValueError, match="square"):
        sparse_lu(csr(np.ones((2, 3))))


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_symmetric_ordering_is_kept_for_strong_diagonals(monkeypatch, unit):
    orderings = []
    monkeypatch.setattr(factor, "splu", lambda _, permc_spec, **__: orderings.append(permc_spec))
    sparse_lu(unit * chain(9))
    sparse_lu(unit * chain(9, diagonal=0.5))
    assert orderings == ["MMD_AT_PLUS_A", "COLAMD"]


def test_dropping_entries_gives_smaller_factors_that_are_roughly_right():
    matrix, x = grid(12), vector(144)
    rough = sparse_lu(matrix, drop_tolerance=0.02)
    assert rough.nnz < sparse_lu(matrix).nnz
    assert 1e-6 < np.abs(rough.solve(matrix @ x) - x).max() < 0.5


LONG = factor.PROMPT_ORDER + 1


@pytest.mark.parametrize(("diagonal", "cost"), [(3, 2), (0.5, factor.EXCHANGE_COST)])
def test_under_a_time_limit_superlu_announces_its_time_with_or_without_exchanges(diagonal, cost):
    matrix = chain(LONG, diagonal)
    sparse_lu(matrix, budget := Ledger(time_limit=1e6))
    operations = cost * FactorPlan(matrix).operations
    assert budget.forecasts == [approx(operations / factor.SUPERLU_RATE)]


@pytest.mark.parametrize(
    ("n", "time_limit", "drop"),
    [(LONG, np.inf, 0), (LONG - 1, 1e6, 0), (LONG, 1e6, 0.1)],
    ids=["no limit", "small", "incomplete"],
)
def test_no_estimate_is_made_where_none_is_needed(n, time_limit, drop):
    sparse_lu(chain(n), budget := Ledger(time_limit=time_limit), drop_tolerance=drop)
    assert budget.forecasts == []


def test_a_factorization_that_would_overrun_the_limit_is_not_begun(monkeypatch):
    monkeypatch.setattr(factor, "SUPERLU_RATE", 1e-6)
    monkeypatch.setattr(factor, "splu", pytest.fail)
    with pytest.raises(Halt, match="overrun"):
        sparse_lu(chain(LONG), Ledger(time_limit=1e6))


def test_superlu_charges_more_for_each_entry_where_the_columns_are_long():
    budget = Ledger()
    thin, full = (sparse_lu(matrix, budget).nnz for matrix in (chain(100), csr(definite(100))))
    for_each_thin, for_each_full = np.divide(budget.charges, [thin, full])
    assert for_each_thin > 1
    # A column of length k takes k / 2 operations for each entry.
    assert for_each_full - for_each_thin == approx((full - thin) / 100 / 2)
    assert max(budget.weights) < 1 / factor.EXCHANGE_COST  # as a last resort, it sets no scale


@pytest.mark.parametrize("shape", [(30, 30), (20, 35), (35, 20)])
@pytest.mark.seeds(3)
def test_the_matching_is_as_large_as_the_best_assignment(seed, shape):
    pattern = np.random.default_rng(seed).random(shape) < 0.08
    matrix = csr(pattern)
    columns = match_rows(matrix.indptr, matrix.indices, shape[1])
    rows = np.flatnonzero(columns >= 0)
    assert pattern[rows, columns[rows]].all()
    assert np.unique(columns[rows]).size == rows.size
    assert rows.size == pattern[linear_sum_assignment(pattern, maximize=True)].sum()


def test_the_matching_can_be_interrupted():
    def interrupt():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        match_rows(chain(5).indptr, chain(5).indices, 5, interrupt)
