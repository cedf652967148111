"""Scaled views: the change of variables, and the choice of the factors."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import as_array, as_in_a_solve, close_to, exact_jacobian, vector
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, CompositeEquation, Equation
from cpsolve._base.budget import Budget
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.scaling import (
    BALANCED,
    TOLERANCES,
    balanced,
    scaled_for_start,
    scaled_model,
    scaled_near_solution,
)

pytestmark = as_in_a_solve
MATRIX, X = np.array([[2.0, -3], [5, 7]]), vector(1.5, 2.2)
ROWS, COLUMNS = vector(1 / 64, 4), vector(8, 1 / 2)


def started(problem, x=X):
    """A model, a point and the value there."""
    model = build_model(problem._state(x), BuildOptions(Budget()))[0]
    return model, x, model.fun(x)


def view_of(problem):
    model, x, f = started(problem)
    return scaled_model(model, np.log2(ROWS) + 0.3, np.log2(COLUMNS) - 0.3, (x, f))


def affine(matrix, x, f, kind=np.array):
    """A model that has this Jacobian, and the value f at x."""
    matrix, x, f = np.array(matrix, float), vector(*x), vector(*f)
    return started(Equation(lambda y: matrix @ (y - x) + f, jac=lambda y: kind(matrix)), x)


def factors(view):
    return view.function.rows, view.function.columns


def fun(x):
    return MATRIX @ x**2 - 4


def jac(x):
    return 2 * MATRIX * x


def test_a_view_is_the_function_in_units_that_are_powers_of_two():
    view, y = view_of(MCP(fun, [-4, 1], [24, np.inf], jac=jac)), vector(0.3, 5)
    assert (view.box.lb.tolist(), view.box.ub.tolist()) == ([-0.5, 2], [3, np.inf])
    assert view.fun(y) == close_to(ROWS * fun(COLUMNS * y))
    expected = exact_jacobian(lambda z: ROWS * fun(COLUMNS * z), y)
    assert view.jac(y, view.fun(y)) == close_to(expected)
    assert view.products(y, view.fun(y)) == close_to(expected)


def test_points_pass_through_nested_views_and_back_exactly():
    first = view_of(MCP(fun))
    second = scaled_model(first, vector(3, -1), vector(-2, 5), first.adopt(X, fun(X)))
    x = vector(0.7, -1.3)
    y, g = second.adopt(x, fun(x))
    assert np.array_equal(y, x / COLUMNS / [1 / 4, 32])
    assert np.array_equal(g, fun(x) * ROWS * [8, 1 / 2])
    assert np.array_equal(second.restore(y, g), (x, fun(x)))


def test_signed_rows_are_not_rounded_and_still_give_the_original_values_back():
    model, x, f = started(MCP(fun))
    view = scaled_model(model, np.log2([3, 0.7]), np.log2(COLUMNS), (x, f), signs=vector(-1, 1))
    assert view.fun(x / COLUMNS) == close_to(vector(-3, 0.7) * f)
    for y in np.random.default_rng(0).normal(size=(20, 2)):
        assert np.array_equal(view.restore(y, view.fun(y))[1], fun(COLUMNS * y))
    assert view.restore(*view.adopt(x, f))[1] is f


def test_a_view_of_an_affine_model_is_affine():
    matrix, offset = view_of(LCP(MATRIX, [4, -6])).affine
    assert matrix == close_to(np.diag(ROWS) @ MATRIX @ np.diag(COLUMNS))
    assert offset == close_to(ROWS * [4, -6])


def test_the_products_of_a_large_function_are_scaled_too():
    model, x, f = started(MCP(np.square), np.linspace(2, 3, 200))
    view = scaled_model(model, np.full(200, 3), np.full(200, -1), (x, f))
    assert view.products(*view.adopt(x, f)) @ x == close_to(8 * 2 * x * x / 2, rel=1e-6)
    assert model.budget.njev == 0


@pytest.mark.parametrize(
    ("least", "expected"), [(-6, 1e-8 / 64), (-60, TOLERANCES[0]), (6, TOLERANCES[1])]
)
def test_the_tolerance_follows_the_most_shrunken_row_within_limits(least, expected):
    model, x, f = started(MCP(fun))
    assert scaled_model(model, vector(9, least), X, (x, f)).tol == close_to(expected)


def test_the_constraints_and_pieces_of_equations_are_scaled_with_them():
    half_plane = LinearConstraint([[3, 40]], ub=20)
    view = view_of(Equation(fun, constraints=half_plane, pieces=lambda x: [(fun(x), jac(x))]))
    assert as_array(view.polyhedron.matrix) / view.polyhedron.upper == close_to([[24 / 20, 1]])
    y = vector(0.3, 5)
    ((value, matrix),) = view.pieces(y)
    assert value == close_to(view.fun(y))
    assert matrix == close_to(np.diag(ROWS) @ jac(COLUMNS * y) @ np.diag(COLUMNS))
    assert view_of(Equation(fun)).pieces is None


def test_a_composite_is_scaled_after_its_outer_function():
    view = view_of(
        CompositeEquation(
            np.sin,
            fun,
            outer_jac=lambda f: np.diag(np.cos(f)),
            jac=jac,
            pieces=lambda x: [(fun(x), jac(x))],
        )
    )

    def expected(y):
        return ROWS * np.sin(fun(COLUMNS * y))

    y = vector(0.3, 5)
    assert view.rows(view.fun(y)) == close_to(expected(y))
    assert view.rows_jacobian(y, view.fun(y)) == close_to(exact_jacobian(expected, y))
    assert next(view.pieces(y))[0] == close_to(fun(COLUMNS * y))


@pytest.mark.seeds(3)
@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_the_factors_for_a_start_solve_the_least_squares_problem_of_curtis_and_reid(seed, kind):
    rng = np.random.default_rng(seed)
    # The Jacobian is bordered by the value and by the inverse of the point, which get no factor.
    logs = rng.uniform(-3, 3, (4, 4)) + rng.uniform(-30, 30, (4, 1)) + rng.uniform(-30, 30, 4)
    logs[:, 3], logs[3] = logs[:, 3] + logs[3, 3], logs[3] - 2 * logs[3, 3]
    logs[:3, 3] = logs[:3, :3].mean(axis=1) - logs[3, :3].mean() + rng.uniform(-3, 3, 3)
    table = rng.choice([-1, 1], (4, 4)) * 2**logs
    table[0, 1] = table[2, 3] = table[3, 3] = 0
    i, j = table.nonzero()
    design = np.hstack([np.eye(4)[i, :3], np.eye(4)[j, :3]])
    best = np.linalg.lstsq(design, -logs[i, j], rcond=None)[0]
    view = scaled_for_start(*affine(table[:3, :3], 1 / table[3, :3], table[:3, 3], kind))
    assert np.log2(np.concatenate(factors(view))) == close_to(best, abs=0.6)


def test_the_value_tells_the_unit_of_a_variable_that_starts_at_zero():
    rows, columns = factors(scaled_for_start(*affine([[2**-10]], [0], [2**20])))
    assert (rows, columns) == (2**-20, 2**30)


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_a_value_that_is_only_rounding_tells_no_scale(unit):
    rows, columns = factors(scaled_for_start(*affine([[8 * unit]], [32], [1e-13 * unit])))
    assert (rows, columns) == (1 / (256 * unit), 32)


def test_an_empty_row_and_an_empty_column_keep_their_units():
    rows, columns = factors(scaled_for_start(*affine([[8, 0], [0, 0]], [32, 0], [256, 0])))
    assert (rows.tolist(), columns.tolist()) == ([1 / 256, 1], [32, 1])


def test_near_a_solution_rows_go_by_their_terms_and_variables_by_their_influence():
    # The terms are 64 + 128 + 64 and 2 + 0 + 2. The third variable is in no row.
    model = affine([[8, -4, 0], [1 / 4, 0, 0]], [8, 32, 512], [-64, 2])
    rows, columns = factors(scaled_near_solution(*model))
    assert (rows.tolist(), columns.tolist()) == ([1 / 256, 1 / 4], [16, 64, 512])


def test_a_row_without_terms_takes_them_from_the_other_rows_of_its_variables():
    model = affine([[8, 2, 0, 0], [0, 16, 1 / 4, 0], [0, 0, 0, 0]], [4, 0, 0, 0], [0, 0, 0])
    rows, columns = factors(scaled_near_solution(*model))
    assert (rows.tolist(), columns.tolist()) == ([1 / 32, 1 / 256, 1], [4, 16, 1024, 1])


@pytest.mark.parametrize("kind", [np.array, aslinearoperator])
@pytest.mark.parametrize(
    ("sizes", "kept"),
    [
        ((BALANCED / 100,) * 3, True),
        ((100 / BALANCED,) * 3, True),
        ((BALANCED / 100, 1, 100 / BALANCED), True),
        ((100 * BALANCED,) * 3, False),
        ((0.01 / BALANCED,) * 3, False),
        ((1e4 * BALANCED, 1, 1e-4 / BALANCED), False),
    ],
)
def test_only_units_far_from_one_are_changed(kind, sizes, kept):
    model, x, f = affine(np.diag(sizes), [1, 1.2, 0.8], sizes, kind)
    view = balanced(model, x, f)
    assert (view is model) == kept
    if not kept:
        slopes = np.diag(as_array(view.jac(*view.adopt(x, f))))
        assert (np.abs(np.log2(slopes)) < 11).all()


def test_an_operator_is_also_scaled_for_the_size_of_its_variables():
    model, x, f = affine(np.eye(2) * 2**-30, [2**30, 3], [1, 1], aslinearoperator)
    rows, columns = factors(balanced(model, x, f))
    assert (rows.tolist(), columns.tolist()) == ([1, 1], [2**30, 2**30])


@pytest.mark.parametrize("scale", [scaled_for_start, scaled_near_solution])
@pytest.mark.parametrize(("x", "f", "unit"), [(64, 5, 64), (0, 2**25, 2**15), (0, 0, 1)])
def test_an_operator_gets_one_unit_and_like_rows_get_like_factors(scale, x, f, unit):
    slopes = vector(1, 3, 1 / 3, 2**25, 0, 1, 1) * 2**10
    model = affine(np.diag(slopes), [x, 0, 0, 0, 0, 0, 0], [f, 0, 0, 0, 0, 0, 0], aslinearoperator)
    rows, columns = factors(scale(*model))
    assert (columns == unit).all()
    assert rows[[1, 2, 5, 6]] == close_to(np.full(4, rows[0]))
    assert rows[0] * 2**10 * unit == close_to(1, rel=0.5)
    assert rows[3] == rows[0] / 2**20
