"""The linear system of the implicit function theorem, against dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cpsolve import LCP, MCP, NCP, Equation, SensitivityError
from cpsolve._analysis.implicit import (
    FREE,
    LOWER,
    SEPARATION,
    TANGENT_STEP,
    UPPER,
    ActiveSystem,
    sides_from,
)
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")

M = np.array([[3, -1, 0.5, 2], [0.7, 4, -2, 1], [200, 50, 600, -90], [1, 0.3, -0.8, 5]])
X, F = np.array([1.5, -2, 0.25, 3]), np.array([0, 4, 0, -7])  # free, lower, free and upper
FORMS = [np.array, sp.csr_array, aslinearoperator]


def active(problem, x, hold=True):
    system, x = make_system(problem, x), np.array(x, float)
    at = system.model.at(x, system.model.fun(x))
    return ActiveSystem(system.model, at, hold, system.linear_solver)


def planted(form):
    return active(LCP(form(M), F - M @ X, -2, 3), X)


def slopes():
    """Those of x in the function and in each bound, from the equations that hold at X."""
    inverse = np.linalg.inv([M[0], [0, 1, 0, 0], M[2], [0, 0, 0, 1]])
    return inverse * [-1, 0, -1, 0], inverse * [0, 1, 0, 0], inverse * [0, 0, 0, 1]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(4,), (4, 3)])
def test_forward_solves_the_linearized_conditions(form, shape):
    changes = np.random.default_rng(0).normal(size=(3, *shape))
    expected = sum(matrix @ change for matrix, change in zip(slopes(), changes, strict=True))
    assert planted(form).forward(*changes) == approx(expected)


@pytest.mark.parametrize("form", FORMS)
def test_backward_is_the_transpose_and_one_system_serves_both_in_turn(form):
    system, weights = planted(form), np.array([2, -3, 0.5, 7])
    for _ in range(2):
        gradients = system.backward(weights)
        assert np.array(gradients) == approx(weights @ np.array(slopes()))
        assert system.forward(weights) == approx(slopes()[0] @ weights)
    assert not system.is_singular and system.is_determined(np.ones((4, 2))).all()


def test_bounds_change_the_function_only_through_the_variables_that_they_hold():
    dlb, dub = np.random.default_rng(0).normal(size=(2, 4, 3))
    expected = np.outer(M[:, 1], dlb[1]) + np.outer(M[:, 3], dub[3])
    assert planted(np.array).held_change(dlb, dub) == approx(expected)


def test_a_matrix_is_factored_once_for_many_solves():
    system, factored = planted(np.array), []
    factorize = system._factorize
    system._factorize = lambda transposed: factored.append(transposed) or factorize(transposed)
    for solve in (system.forward, system.forward, system.backward, system.backward):
        solve(X)
    assert factored == [False, True]


@pytest.mark.parametrize("size", [1e-14, 1e14])
def test_the_size_of_an_operator_does_not_make_it_singular(size):
    system = active(LCP(aslinearoperator(size * M), -size * M @ X, -9), X)
    assert size * system.forward(X) == approx(-np.linalg.solve(M, X))


def test_the_adjoint_needs_an_operator_with_a_transpose():
    with pytest.raises(TypeError, match="rmatvec"):
        planted(lambda M: LinearOperator(M.shape, lambda v: M @ v, dtype=float)).backward(X)


# Sides


@pytest.mark.parametrize(
    ("x", "h", "ub", "gap", "value", "side", "degenerate"),
    [
        (4.0, 1e-9, 7, 0.5, 1e-9, FREE, False),
        (2.1, 3.0, 7, 1e-9, 0.5, LOWER, False),
        (6.9, -3.0, 7, 1e-9, 0.5, UPPER, False),
        (2.1, 1e-9, 7, 1e-8, 1e-9, LOWER, True),
        (6.9, 1e-9, 7, 1e-8, 1e-9, UPPER, True),
        (2.0, 1e-9, 2, 0.0, 1e-9, LOWER, False),  # a fixed variable takes its row's side
        (2.0, -3.0, 2, 0.0, 0.5, UPPER, False),
    ],
)
def test_the_smaller_of_gap_and_value_counts_as_zero(x, h, ub, gap, value, side, degenerate):
    assert sides_from(*map(np.array, (x + 10, h, 12, ub + 10, gap, value, 1e-7))) == (
        side,
        degenerate,
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e-9, 1e-12), (1e9, 1e12), (1e-12, 1e9)])
@pytest.mark.parametrize(
    ("gap", "value", "side", "degenerate"),
    [
        (1e-6, 0, FREE, False),
        (0, 1e-6, LOWER, False),
        (1e-12, 0, LOWER, True),
        (0, 1e-12, LOWER, True),
    ],
)
def test_gaps_and_values_are_weighed_against_terms(form, row, unit, gap, value, side, degenerate):
    x = unit * (5 + gap)
    system = active(LCP(form(np.array([[row / unit]])), [row * (value - 5 - gap)], 5 * unit), [x])
    assert (system.sides[0], system.degenerate[0]) == (side, degenerate)


@pytest.mark.parametrize("form", FORMS)
def test_a_row_is_weighed_against_all_its_terms_even_if_they_cancel(form):
    for coupling in (-1.0, 1.0):  # the second row's terms cancel, or add up
        matrix, x = np.array([[1, 0], [coupling, 1]]), np.array([1e6, 1e6])
        system = active(LCP(form(matrix), [0, 1e-6] - matrix @ x, [0, 1e6]), x)
        assert system.degenerate.tolist() == [False, True]


@pytest.mark.parametrize("form", FORMS)
def test_a_variable_that_is_a_trifle_off_its_bound_is_held_by_a_row_that_presses(form):
    assert active(LCP(form(np.array([[3.0]])), [0], 5), [5 + 1e-12]).sides == [LOWER]


@pytest.mark.parametrize("form", FORMS)
def test_a_row_that_is_constant_holds_its_variable(form):
    system = active(LCP(form(np.array([[2.0, 0], [0, 0]])), [-6, 1e-30]), [3, 0])
    assert system.sides.tolist() == [FREE, LOWER] and not system.degenerate.any()


def test_a_gap_is_also_weighed_against_the_terms_of_a_held_row():
    x = 5 + 1e-12
    system = active(LCP([[1, 0], [3, 1]], [-x, 0], [5, 0]), [x, 0])
    assert system.degenerate.tolist() == [True, False]


def test_a_variable_that_no_row_feels_is_free_off_its_bound():
    assert active(LCP([[0.0]], [0]), [1e-30]).sides == [FREE]


@pytest.mark.parametrize(("share", "degenerate"), [(0.3, True), (3, False)])
def test_a_value_must_stand_clear_of_the_error_in_the_other_rows(share, degenerate):
    error = 1e-8
    q = [-3 * (1 + error), -5 * (1 - share * SEPARATION * error)]
    assert active(LCP(np.eye(2), q, [0, 5]), [3, 5]).degenerate[1] == degenerate


def test_a_degenerate_variable_is_free_unless_it_is_held():
    kink = LCP([[2.0]], [-6], ub=3)
    assert active(kink, [3], hold=True).forward(np.ones(1)) == [0]
    assert active(kink, [3], hold=False).forward(np.ones(1)) == approx([-0.5])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("side", ["lb", "ub"])
def test_an_equation_has_slopes_only_while_its_constraints_are_slack(side, unit):
    def system(room):
        limit = 7 * unit * (1 + (room if side == "ub" else -room))
        rows = LinearConstraint([[2, 1]], **{side: limit})
        x = unit * np.array([2, 3])
        return active(Equation(lambda y: y - x, constraints=rows), x)

    assert system(1e-4).sides.tolist() == [FREE, FREE]
    with pytest.raises(SensitivityError, match="constraint active"):
        system(1e-10)


def test_an_equation_must_be_square():
    with pytest.raises(SensitivityError, match="square"):
        active(Equation(lambda x: [x.sum() - 3]), [1, 2])


# Regularity


@pytest.mark.parametrize(
    ("jac", "gap", "regular"),
    [("exact", 1e-9, True), ("exact", 1e-14, False), (None, 1e-4, True), (None, 1e-9, False)],
)
def test_differences_can_bear_less_ill_conditioning_than_an_exact_jacobian(jac, gap, regular):
    matrix, x = np.array([[1, 1], [1, 1 + gap]]), np.array([2.0, 3])
    problem = Equation(lambda y: matrix @ (y - x), jac=jac and (lambda y: matrix))
    assert np.isfinite(active(problem, x).forward(np.ones(2))).all() == regular


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("rows", [[1, 1], [1e-6, 1e3]])
@pytest.mark.parametrize("units", [[1, 1], [1e5, 1], [1e-7, 1e-2]])
@pytest.mark.parametrize(("error", "regular"), [(1e-7, True), (2e-4, False)])
def test_the_jacobian_must_not_change_across_the_error_of_x(
    transposed, rows, units, error, regular
):
    """The roots a = 1e-3 and a = -1e-3 are so close that an error of 2e-4 spoils the slope."""

    def fun(x):
        a, b = x / units - [5, 2]
        return rows * np.array([a + b + a**2 - 1e-6, a + b])

    a = 1e-3 + error
    system = active(Equation(fun, jac="cs"), units * np.array([5 + a, 2 - a]))
    solve = (lambda v: system.backward(v)[0]) if transposed else system.forward
    if regular:
        assert solve(np.array([1.0, 0]))[0] == approx(-units[0] / rows[0] / 2e-3, rel=0.01)
    else:
        with pytest.raises(SensitivityError, match="singular"):
            solve(np.array([1.0, 0]))


# Solutions that are not isolated


def market(row=1.0, unit=1.0):
    """The price x2 = 4 is unique. Demand fixes only x0 + 3 x1 = 18 - 2 x2."""
    matrix = np.array([[0, 0, -1], [0, 0, -3 * row], [1 / unit, 3, 2]])
    return active(LCP(matrix, [4, 12 * row, -18]), [4 * unit, 2, 4])


@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e5, 1e-4), (1e-5, 1e4)])
def test_on_a_continuum_only_what_is_constant_along_it_has_a_slope(row, unit):
    system, both_costs, one_cost = market(row, unit), [1, 3 * row, 0], [1, 0, 0]
    assert system.forward(np.array(both_costs, float)) == approx([np.nan, np.nan, 1], nan_ok=True)
    assert np.isnan(system.forward(np.array(one_cost, float))).all()
    assert system.is_singular
    for size in (1e-12, 1e12):
        changes = size * np.transpose([both_costs, one_cost])
        assert system.is_determined(changes).tolist() == [True, False]


@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e5, 1e-4), (1e-5, 1e4)])
def test_on_a_continuum_an_output_that_is_constant_along_it_has_a_gradient(row, unit):
    supply = market(row, unit).backward(np.array([1 / unit, 3, 0]))[0]
    assert supply @ [1, 3 * row, 0] == approx(-2) and supply[2] == approx(-1)
    assert np.isnan(market(row, unit).backward(np.array([1.0, 0, 0]))[0]).all()


def test_the_residual_of_a_solve_is_not_taken_for_a_double_root():
    def fun(x):
        return np.array([x[0] + x[1] - 7 + 1e-5, x[0] + x[1] - 7, 2 * x[2] - 10])

    slopes = active(Equation(fun, jac="cs"), [3, 4, 5]).forward(np.array([0, 0, 1.0]))
    assert slopes[2] == approx(-0.5)


def test_a_singular_operator_is_refused():
    system = active(LCP(aslinearoperator(np.array([[1.0, 2], [2, 4]])), [-5, -10]), [1, 2])
    with pytest.raises(SensitivityError, match="singular"):
        system.forward(np.ones(2))


@pytest.mark.parametrize("jac", ["cs", "2-point"])
@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e-6, 1e5), (1e6, 1e-5), (1, [1, 1e6, 1])])
@pytest.mark.parametrize(
    ("curve", "goes_on"),
    [
        (lambda a, b: [a * a + b * b - 25, 3 * (a * a + b * b - 25)], True),
        (lambda a, b: [0.1 * a + 0.7 * b - 3.1, np.expm1(0.3 * a + 2.1 * b - 9.3)], True),
        (lambda a, b: [a * a + b * b - 25, 3 * a + 4 * b - 25], False),  # the line only touches
    ],
)
def test_a_continuum_is_told_from_a_double_root(curve, goes_on, row, unit, jac):
    def fun(x):
        a, b, c = x / unit
        return row * np.array([*curve(a, b), 2 * c - 10])

    system = active(Equation(fun, jac=jac), unit * np.array([3, 4, 5]))
    if goes_on:
        slopes = system.forward(np.array([0, 0, 1.0]))
        assert slopes * row / unit == approx([np.nan, np.nan, -0.5], nan_ok=True)
    else:
        with pytest.raises(SensitivityError, match="singular"):
            system.forward(np.array([0, 0, 1.0]))


@pytest.mark.parametrize(
    ("x", "lb", "ub", "reach"),
    [
        ([300, 500], 0, 1e4, 300),
        ([300, 500], 298, 1e4, 2),
        ([300, 500], 0, 503, 3),
        ([0, 500], -1e4, 1e4, 500),  # zero has no size, so it takes that of the others
        ([1e-9, 500], -1e4, 1e4, 0.5),
    ],
)
def test_the_probe_along_a_continuum_is_a_share_of_the_sizes_and_of_the_room(x, lb, ub, reach):
    asked = []

    def fun(y):
        asked.append(y.copy())
        return np.full(2, y.sum() - sum(x))

    active(MCP(fun, lb, ub, jac=lambda y: np.ones((2, 2))), x).forward(np.ones(2))
    assert np.abs(asked[-1] - x) == approx([TANGENT_STEP * reach] * 2)


@pytest.mark.parametrize("x", [[0, 7], [7, 0]])
def test_the_probe_does_not_leave_the_bounds_at_the_end_of_a_continuum(x):
    def fun(y):
        assert (y >= 0).all()
        return np.full(2, y.sum() - 7)

    system = active(NCP(fun, jac=lambda y: np.ones((2, 2))), x, hold=False)
    assert np.isnan(system.forward(np.ones(2))).all()


def test_a_jacobian_that_is_not_finite_is_refused():
    with pytest.raises(SensitivityError, match="NaN"):
        active(NCP(lambda x: x - 2, jac=lambda x: [[np.nan]]), [2])
