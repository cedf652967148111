"""One smooth piece of a branch, against the formulas of a family whose bounds all move."""

import numpy as np
import pytest
import scipy.sparse as sp
from branch_parts import piece_of
from pytest import approx

from cpsolve import MCP, Equation, Status
from cpsolve._analysis.branches.piece import FREE, LOWER, UPPER
from cpsolve._base.arrays import dense
from cpsolve._base.status import Stall

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")

COUPLING = np.array([[2.0, -0.7, 0.4], [0.3, 1.5, -1.1], [-0.6, 0.8, 2.5]])
LOAD = np.array([0.9, -1.3, 0.6])
LB_RATE, UB_RATE = np.array([0.2, 0.3, -0.1]), np.array([0.5, -0.2, 0.7])
SIDES = FREE, LOWER, UPPER


def fun(x, t):
    return COUPLING @ x + 0.1 * x**2 + LOAD * np.sin(t)


def jac(x):
    return COUPLING + np.diag(0.2 * x)


def lb(t):
    return np.array([-1.0, 0.5, -2.0]) + LB_RATE * t


def ub(t):
    return np.array([3.0, 4.0, 1.5]) + UB_RATE * t


def moving(t):
    return MCP(lambda x: fun(x, t), lb(t), ub(t), jac=jac)


T = 0.7
X = np.array([1.3, lb(T)[1], ub(T)[2]])  # free, on its lower bound, and on its upper one
Y = np.append(X, T)


@pytest.mark.parametrize("span", [(0.25, 2), (2, 0.25)])
@pytest.mark.parametrize(("t", "admitted"), [(-1, 0.25), (0.7, 0.7), (3, 2)])
def test_only_t_is_brought_back_into_the_span(span, t, admitted):
    assert piece_of(moving, SIDES, span).at(np.array([9, -9, 9, t])).y.tolist() == [
        9,
        -9,
        9,
        admitted,
    ]


def test_the_function_is_called_within_the_bounds_with_held_variables_on_them():
    site = piece_of(moving, SIDES).at(np.array([9, 2, 0.3, T])).site
    assert site.x.tolist() == [ub(T)[0], lb(T)[1], ub(T)[2]]
    assert site.f == approx(fun(site.x, T))


def test_a_free_variable_has_its_row_and_a_held_one_its_distance_from_the_bound():
    value = piece_of(moving, SIDES).at(Y + np.array([0, 0.2, -0.3, 0])).value
    assert value == approx([fun(X, T)[0], 0.2, -0.3])


def test_beyond_a_bound_the_rows_go_on_along_their_tangent():
    edge = np.array([ub(T)[0], *X[1:]])
    rows = piece_of(moving, SIDES).at(np.array([edge[0] + 0.4, 2, 0.3, T])).rows
    assert rows == approx(fun(edge, T) + 0.4 * jac(edge)[:, 0])


@pytest.mark.parametrize("t", [0.25, T, 2])
def test_the_rates_in_t_are_those_at_a_fixed_x_although_the_bounds_push_it(t):
    x = np.array([1.3, lb(t)[1], ub(t)[2]])
    matrix, rows, lower, upper = piece_of(moving, SIDES).at(np.append(x, t)).slopes
    assert matrix == approx(jac(x))
    assert rows == approx(LOAD * np.cos(t), abs=1e-4)
    assert lower == approx(LB_RATE) and upper == approx(UB_RATE)


@pytest.mark.parametrize(
    ("load", "rate", "t", "span"),
    [
        (np.log, 100, 0.01, (1e-3, 1e3)),  # a step by the span would be too long
        (np.sin, np.cos(1e4), 1e4, (1e4 - 1, 1e4 + 2)),  # and here one by t
        (np.exp, 1, 0.0, (-2, 3)),  # where t has no size
        (lambda t: np.exp(1e6 * t), 1e6, 0.0, (-2e-6, 3e-6)),
        (lambda t: np.exp(1e-6 * t), 1e-6, 0.0, (-2e6, 2e6)),
    ],
)
def test_the_difference_in_t_suits_both_t_and_the_span(load, rate, t, span):
    piece = piece_of(lambda t: Equation(lambda x: x + load(t)), [FREE], span)
    assert piece.at(np.array([0.5, t])).slopes.rows == approx([rate], rel=1e-4)


def test_infinite_bounds_do_not_move():
    piece = piece_of(lambda t: MCP(lambda x: x - t), [FREE])
    *_, lower, upper = piece.at(np.array([0.5, T])).slopes
    assert lower == [0] and upper == [0]


@pytest.mark.parametrize("t", [0.25, 2])
def test_the_family_is_not_asked_beyond_the_span_for_a_difference(t):
    asked = []
    assert piece_of(lambda t: asked.append(t) or moving(t), SIDES).at(np.append(X, t)).slopes
    assert min(asked) >= 0.25 and max(asked) <= 2


def test_the_slopes_of_a_held_row_tie_the_variable_to_its_moving_bound():
    bordered = piece_of(moving, SIDES).at(Y).bordered
    matrix, rate = bordered.matrix, bordered.rate
    assert dense(matrix) == approx(np.array([jac(X)[0], [0, 1, 0], [0, 0, 1]]))
    assert rate == approx([LOAD[0] * np.cos(T), -LB_RATE[1], -UB_RATE[2]], abs=1e-5)


def slacks(y):
    """Those of `SIDES`: for the three lower bounds, and then for the upper ones."""
    x, t = y[:-1], y[-1]
    f = fun(x, t)
    return np.array([x[0] - lb(t)[0], f[1], np.inf, ub(t)[0] - x[0], np.inf, -f[2]])


def test_a_slack_is_a_distance_to_a_bound_or_the_pressure_on_one():
    assert piece_of(moving, SIDES).at(Y).slacks == approx(slacks(Y))


def test_a_fixed_variable_has_no_slack_to_lose():
    piece = piece_of(lambda t: MCP(lambda x: x - 5, t, t), [LOWER])
    assert piece.at(np.array([T, T])).slacks.tolist() == [np.inf, np.inf]


def test_rates_of_the_slacks_agree_with_differences():
    piece, tangent = piece_of(moving, SIDES), np.array([0.4, -1.2, 0.9, 1.7])
    rates = piece.at(Y).slack_rates(tangent)
    assert rates[[2, 4]].tolist() == [0, 0]
    for k in (0, 1, 3, 5):
        gradient = [(slacks(Y + h)[k] - slacks(Y - h)[k]) / 2e-6 for h in 1e-6 * np.eye(4)]
        assert rates[k] == approx(gradient @ tangent, abs=1e-4)


def test_a_domain_error_is_a_stall_and_any_other_error_is_passed_on():
    def point_that_raises(error):
        def family(t):
            if t == T:
                raise error
            return Equation(np.sin)

        return piece_of(family, [FREE]).at(np.array([1, T]))

    with pytest.raises(Stall) as stall:
        point_that_raises(ValueError("math domain error"))
    assert stall.value.status is Status.UNDEFINED
    with pytest.raises(KeyError):
        point_that_raises(KeyError("a bug"))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("corner", "is_singular"), [(4, True), (4.001, False)])
def test_a_singular_matrix_is_known_in_any_units(form, corner, is_singular):
    matrix = np.outer([1e-6, 1e5], [1e7, 1]) * [[1, 2], [2, corner]]
    family = lambda t: Equation(lambda x: matrix @ x, jac=lambda x: form(matrix))  # noqa: E731
    assert piece_of(family, [FREE] * 2).at(np.array([0, 0, T])).is_singular() == is_singular


def test_a_sharpened_point_has_slopes_far_from_the_origin():
    piece = piece_of(lambda t: Equation(lambda x: np.sin(x) - t), [FREE], start=[1e6])
    sharp = piece.at(np.array([1e6, T])).sharpened()
    assert sharp.slopes.matrix[0, 0] == approx(np.cos(1e6), rel=1e-5)
    assert sharp.piece.at(np.array([1e6 + 1, T])).slopes.matrix[0, 0] == approx(
        np.cos(1e6 + 1), rel=1e-5
    )
