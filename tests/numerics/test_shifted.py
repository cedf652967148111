"""The factors of one matrix under many diagonals, against dense linear algebra."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import LCP
from cpsolve._base.csr import checked_csr
from cpsolve.linear_solvers import Automatic
from cpsolve.testing import make_system
from cpsolve.toolkit import Budget, FactorPlan, affine

pytestmark = pytest.mark.seeds(5)


def kkt_matrix(seed, variables=40, constraints=15):
    """Optimality conditions whose rows have been scaled at random."""
    rng = np.random.default_rng(seed)
    root = sp.random_array((variables // 2, variables), density=0.05, rng=rng)
    rows = sp.random_array((constraints, variables), density=0.08, rng=rng)
    matrix = sp.block_array([[root.T @ root, -rows.T], [rows, None]])
    return checked_csr(sp.diags_array(rng.uniform(0.1, 10, matrix.shape[0])) @ matrix), rng


def test_each_shift_is_solved_as_a_dense_solver_does(seed):
    matrix, rng = kkt_matrix(seed)
    factorize = FactorPlan(matrix).for_shifts(matrix, Budget())
    for _ in range(3):
        rows, diagonal = 10 ** rng.uniform(-3, 0, (2, 55))
        factor = factorize(rows, diagonal, 1e-12)
        whole = rows[:, None] * matrix.toarray() + np.diag(diagonal)
        for rhs in rng.normal(size=(2, 55)):
            assert factor.solve(rhs) == pytest.approx(np.linalg.solve(whole, rhs), rel=1e-7)
        assert factor.error <= 1e-12


def test_refinement_mends_the_factors_under_a_tiny_shift(seed):
    rng = np.random.default_rng(seed)
    matrix = checked_csr(np.array([[1.0, -1, 0], [1, 0, 1], [0, -1, 1]]) * rng.uniform(1, 2))
    plan, rhs = FactorPlan(matrix), rng.normal(size=3)
    plan._layout.order = np.array([1, 0, 2], np.intc)  # the multiplier's tiny pivot comes first
    factorize, given = plan.for_shifts(matrix, Budget()), (np.ones(3), np.full(3, 1e-11))
    misfits = [np.abs(matrix @ factorize(*given, a).solve(rhs) - rhs).max() for a in (1.0, 1e-10)]
    assert misfits[0] > 1e-8 > misfits[1]


def test_a_matrix_that_is_not_finite_has_an_infinite_error(seed):
    matrix, _ = kkt_matrix(seed)
    factor = FactorPlan(matrix).for_shifts(matrix, Budget())(np.ones(55), np.full(55, np.nan), 1e-9)
    factor.solve(np.ones(55))
    assert factor.error == np.inf


def test_a_plan_serves_another_pattern_and_pickles(seed):
    matrix, rng = kkt_matrix(seed)
    (plan := FactorPlan(matrix)).factor(matrix, Budget())
    plan.for_shifts(matrix, Budget())
    other, ones = kkt_matrix(seed + 100)[0], np.ones(55)
    for given in matrix, other:
        factor = pickle.loads(pickle.dumps(plan)).for_shifts(given, Budget())(ones, ones, 1e-12)
        x = factor.solve(rhs := rng.normal(size=55))
        assert affine(given, x, x) == pytest.approx(rhs)


def test_matrices_without_symmetry_or_with_heavy_fill_are_left_to_the_fronts(seed):
    rng = np.random.default_rng(seed)
    lopsided = checked_csr(sp.random_array((50, 50), density=0.05, rng=rng))
    half = sp.random_array((600, 600), density=0.02, rng=rng)
    for matrix in lopsided, checked_csr(half + half.T):
        assert FactorPlan(matrix).for_shifts(matrix, Budget()) is None


@pytest.mark.parametrize("sparse", [True, False])
def test_a_system_factors_a_shifted_matrix_by_either_way(seed, sparse):
    matrix, rng = kkt_matrix(seed)
    given = matrix if sparse else matrix.toarray()
    system = make_system(LCP(given, np.ones(55)), np.zeros(55), linear_solver=Automatic())
    rows, diagonal, rhs = rng.uniform(0.5, 1, (3, 55))
    factor = system.factorize_shifted(given, rows, diagonal, 1e-12)
    x = factor.solve(rhs)
    assert rows * (matrix @ x) + diagonal * x == pytest.approx(rhs)
    assert getattr(factor, "is_cheap", False) == sparse
