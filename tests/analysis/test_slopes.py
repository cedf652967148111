"""What `sensitivity` promises of its arguments, at kinks, and where solutions are not isolated."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import LinearConstraint, OptimizeResult

from cpsolve import LCP, MCP, VI, Equation, SensitivityError, sensitivity, solve

PLAIN = LCP([[4, 1], [2, 3]], [-6, -8])  # x = (1, 2)
INVERSE = np.array([[0.3, -0.1], [-0.2, 0.4]])


def test_the_answer_has_the_shape_of_dfun():
    result, dfun = solve(PLAIN), np.array([[1.0, 5, -2], [3, 0, 7]])
    assert sensitivity(PLAIN, result, dfun) == approx(-INVERSE @ dfun)
    assert sensitivity(PLAIN, result, sp.coo_array(dfun)) == approx(-INVERSE @ dfun)
    assert sensitivity(PLAIN, result, dfun[:, 2]) == approx(-INVERSE @ dfun[:, 2])
    assert sensitivity(PLAIN, result, dfun[:, 2], adjoint=[2, 5]) == approx(-13.4)


@pytest.mark.parametrize(("bound", "q"), [("dlb", 9), ("dub", -90)])
def test_a_parameter_may_move_the_function_and_one_bound_at_once(bound, q):
    problem = LCP([[4, 1], [2, 3]], [-11, q], 1, 3)  # x1 is held
    result, moved = solve(problem), {bound: [7, 5]}
    expected = np.array([-(2 + 5) / 4, 5])
    assert sensitivity(problem, result, [2, 6], **moved) == approx(expected)
    assert sensitivity(problem, result, [2, 6], adjoint=[4, 3], **moved) == approx(8)


def test_the_multipliers_of_a_vi_are_left_out_of_the_answer():
    """x is the projection of (4, 3) - p onto a half-plane."""
    normal = np.array([1.0, 2])
    problem = VI(lambda x: x - [4, 3], constraints=LinearConstraint(normal, ub=5))
    result, slopes = solve(problem, [0, 0]), np.outer(normal, normal) / 5 - np.eye(2)
    assert sensitivity(problem, result, np.eye(2)) == approx(slopes, abs=1e-6)
    assert sensitivity(problem, result, np.eye(2), adjoint=[3, 1]) == approx([-2, 1], abs=1e-6)


def in_blocks():
    problem = MCP(lambda v: {"b": 4 * v["b"] - v["a"][0], "a": 2 * v["a"] - [6, -8]}, {"a": 0})
    return problem, solve(problem, {"a": np.ones(2), "b": 1.0})


def test_blocks_are_matched_by_key_and_one_that_is_left_out_is_zero():
    problem, result = in_blocks()
    slopes = sensitivity(problem, result, {"a": [[1, 3], [5, 7]]}, dlb={"a": [[0, 0], [9, 0]]})
    assert slopes["a"] == approx(np.array([[-0.5, -1.5], [9, 0]]))
    assert slopes["b"] == approx([-0.125, -0.375])
    assert sensitivity(problem, result, {"b": 1, "a": [1, 0]}, adjoint={"b": 8}) == approx(-3)


def test_the_parameters_keep_the_labels_of_dfun():
    pandas = pytest.importorskip("pandas")
    goods = ["corn", "rye"]
    problem = MCP(lambda v: {"price": 2 * v["price"] - 6})
    result = solve(problem, {"price": pandas.Series(1.0, goods)})
    dfun = pandas.DataFrame({"tax": [1.0, 3], "rain": [5.0, 7]}, goods)
    slopes = sensitivity(problem, result, {"price": dfun})["price"]
    assert slopes.loc["rye", "tax"] == approx(-1.5) and list(slopes.columns) == ["tax", "rain"]


KINK = LCP([[4, 0], [2, 3]], [-4, -2], names=["open", "shut"])  # x1 and its row both vanish


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_kink_is_refused_by_name_only_if_it_matters(size):
    result = solve(KINK)
    with pytest.raises(SensitivityError, match="degenerate: shut"):
        sensitivity(KINK, result, [size, 0])
    with pytest.raises(SensitivityError, match="degenerate"):
        sensitivity(KINK, result, [size, 0.499 * size])
    assert sensitivity(KINK, result, [2 * size, size]) / size == approx([-0.5, 0])
    assert sensitivity(KINK, result, [size, 0], adjoint=[1, 0]) / size == approx(-0.25)
    assert sensitivity(KINK, result, [size, 0], degenerate="hold") / size == approx([-0.25, 0])


def test_sides_that_differ_by_rounding_agree():
    assert sensitivity(KINK, solve(KINK), [2, 1 + 1e-13]) == approx([-0.5, 0])


def market(*x):
    """Two plants have the cost 4, which sets the price x2. Demand is 18 - 2 x2."""
    problem = LCP([[0, 0, -1], [0, 0, -1], [1, 1, 2]], [4, 4, -18])
    return problem, solve(problem, x)


@pytest.mark.parametrize("shares", [(7, 3), (10, 0)])
def test_a_price_has_slopes_although_the_shares_of_equal_plants_have_none(shares):
    slopes = sensitivity(*market(*shares, 4), [[3, 0], [3, 0], [0, 1]])
    assert np.isnan(slopes[:2]).all() and slopes[2] == approx([3, 0], abs=1e-9)


def test_the_total_of_equal_plants_has_a_slope_and_one_share_has_none():
    assert sensitivity(*market(7, 3, 4), [3, 3, 1], adjoint=[1, 1, 0]) == approx(-7)
    with pytest.raises(SensitivityError, match="not isolated"):
        sensitivity(*market(7, 3, 4), [3, 3, 1], adjoint=[1, 0, 0])


@pytest.mark.parametrize("adjoint", [None, [0, 0, 1]])
def test_a_parameter_that_breaks_a_tie_makes_the_solution_jump(adjoint):
    with pytest.raises(SensitivityError, match="jumps"):
        sensitivity(*market(7, 3, 4), [[3, 1], [3, 0], [0, 0]], adjoint=adjoint)


def test_a_bound_may_break_a_tie_or_restore_it():
    """The first plant also pays for x3, which is held at its bound."""
    M = [[0, 0, -1, 2], [0, 0, -1, 0], [1, 1, 2, 0], [0, 0, 0, 1]]
    problem = LCP(M, [4, 4, -18, 1])
    result, price = solve(problem, [7, 3, 4, 0]), {"adjoint": [0, 0, 1, 0], "dlb": [0, 0, 0, 1]}
    assert sensitivity(problem, result, [1, 3, 0, 0], **price) == approx(3)
    with pytest.raises(SensitivityError, match="jumps"):
        sensitivity(problem, result, [3, 3, 0, 0], **price)


def test_a_vi_whose_multipliers_are_not_unique_has_slopes():
    twice = LinearConstraint([[1, 2], [2, 4]], [5, 10], [5, 10])
    problem = VI(lambda x: x - [4, 3], jac=lambda x: np.eye(2), constraints=twice)
    result = solve(problem, [0, 0])
    assert sensitivity(problem, result, [5, 0]) == approx([-4, 2])
    assert sensitivity(problem, result, [5, 0], adjoint=[1, 3]) == approx(2)


def test_a_result_of_a_loose_tolerance_is_accepted():
    problem = Equation(lambda x: 4 * x - 8)
    rough = OptimizeResult(x=np.array([2.001]), success=True, residual=4e-3)
    assert sensitivity(problem, rough, [2]) == approx([-0.5])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"result": [1, 2]}, TypeError, "result of a solve"),
        ({"result": OptimizeResult(x=np.ones(2), success=False)}, ValueError, "no solution"),
        ({"degenerate": "held"}, ValueError, "hold"),
        ({"dfun": [1, 2, 3]}, ValueError, "dfun must have 2 rows"),
        ({"dfun": [1, np.nan]}, ValueError, "dfun"),
        ({"dub": np.eye(2)}, ValueError, "dub must have the shape of dfun"),
        ({"adjoint": [1, 2, 3]}, ValueError, "adjoint"),
    ],
)
def test_bad_arguments_are_named(given, error, words):
    with pytest.raises(error, match=words):
        sensitivity(**{"problem": PLAIN, "result": solve(PLAIN), "dfun": [1, 2], **given})
