"""The views that the presolve makes of a model."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import as_array, as_in_a_solve, close_to, vector
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, Equation
from cpsolve._base.budget import Budget
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.presolve.views import presolved, reduced

pytestmark = as_in_a_solve
# The third variable is fixed at 2. The last row sets the fourth to 3, with the fifth as multiplier.
MATRIX = np.array(
    [[4.0, -1, 3, 2, 0], [-1, 5, 0, -3, 0], [7, 7, 7, 7, 0], [2, -3, 0, 6, -2], [0, 0, 0, 2, 0]]
)
Q, LB, UB = vector(-5, 4, 9, 1, -6), vector(0, -1, 2, 0, -np.inf), vector(8, 9, 2, 9, np.inf)


def started(problem, *x):
    model, x = build_model(problem._state(vector(*x)), BuildOptions(Budget()))
    return model, x, model.fun(x)


def jacobian_of_presolved(model, x, f):
    view = presolved(model, x, f)
    y, g = view.adopt(x, f)
    return as_array(view.jac(y, g))


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_what_remains_of_an_lcp_has_the_settled_variables_in_its_offset(kind):
    model, x, f = started(LCP(kind(MATRIX), Q, LB, UB), 1.5, 2.5, 2, 4, 7)
    view = reduced(model, x)
    matrix, offset = view.affine
    assert as_array(matrix).tolist() == [[4, -1], [-1, 5]]
    assert sp.issparse(matrix) == (kind is sp.csr_array)
    assert offset.tolist() == [-5 + 3 * 2 + 2 * 3, 4 - 3 * 3]
    assert (view.box.lb.tolist(), view.box.ub.tolist()) == ([0, -1], [8, 9])
    y, g = view.adopt(x, f)
    assert y.tolist() == [1.5, 2.5] and g == close_to(matrix @ y + offset)
    assert view.jac(y, g) is matrix


def test_a_restored_point_has_the_multiplier_that_clears_its_row():
    model, x, _ = started(LCP(MATRIX, Q, LB, UB), 1.5, 2.5, 2, 4, 7)
    view = reduced(model, x)
    for a, b in (1.5, 2.5), (1.5, 4):
        whole, f = view.restore(vector(a, b), None)
        assert whole == close_to([a, b, 2, 3, (2 * a - 3 * b + 18 + 1) / 2])
        assert f == close_to(MATRIX @ whole + Q)
    calls = model.budget.nfev
    view.restore(vector(1.5, 4), None)
    assert model.budget.nfev == calls


def test_an_lcp_that_is_settled_entirely_keeps_one_fixed_variable():
    model, x, f = started(LCP([[0, 4], [-4, 2]], [-8, 6], -np.inf), 7, 7)
    view = reduced(model, x)
    y, g = view.adopt(x, f)
    assert view.box.lb == y == view.box.ub
    assert view.restore(y, g)[0].tolist() == [2.5, 2]


@pytest.mark.parametrize("problem", [MCP(np.sin, [0, 2], 2), LCP([[4, -1], [-1, 5]], [3, -2])])
def test_a_nonlinear_or_a_coupled_problem_is_not_reduced(problem):
    model, x, _ = started(problem, 1, 2)
    assert reduced(model, x) is model


@pytest.mark.parametrize(
    "problem", [Equation(lambda x: -3 * x), LCP(aslinearoperator(-3 * np.eye(2)), [1, 2], -np.inf)]
)
def test_equations_and_operators_in_fit_units_are_left_alone(problem):
    model, x, f = started(problem, 1, 2)
    assert presolved(model, x, f) is model


def test_the_presolve_scales_what_remains_and_restores_the_whole():
    model, x, f = started(LCP(1e6 * MATRIX, 1e6 * Q, LB, UB), 1.5, 2.5, 2, 4, 7)
    view = presolved(model, x, f)
    assert view.restore(*view.adopt(x, f))[0] == close_to([1.5, 2.5, 2, 3, 7.25])
    assert np.diag(view.affine[0]) == close_to([1.25, 1.25], abs=0.75)


@pytest.mark.parametrize("rows", [(1, 1, 1), (3e7, -2e-5, 0.7), (1e-9, 40, -3e3)])
def test_a_kkt_matrix_gets_its_signs_and_symmetry_back_with_entries_near_one(rows):
    kkt = np.array([[400.0, 30, -2], [30, 5, -7], [2, 7, 0]])
    problem = LCP(np.diag(rows) @ kkt, [1, 2, 3], [0, -np.inf, -np.inf])
    found = jacobian_of_presolved(*started(problem, 1, 2, 3))
    assert np.array_equal(np.sign(found), np.sign(kkt))
    assert np.abs(found) == close_to(np.abs(found.T))
    assert np.abs(np.log2(np.abs(found).max(axis=1))).max() < 2


@pytest.mark.parametrize("rows", [(1, 1), (1e12, 1e-9)])
def test_a_matrix_that_cannot_be_made_symmetric_is_still_evened_out(rows):
    matrix = np.diag(rows) @ [[30, 20], [0, 50]]
    problem = MCP(lambda x: matrix @ x, lb=0, jac=lambda x: matrix)
    found = jacobian_of_presolved(*started(problem, 1, 2))
    assert np.abs(np.log2(found[found != 0])).max() < 3
