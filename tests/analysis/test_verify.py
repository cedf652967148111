"""The figures and the words of `verify`."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint

from cpsolve import LCP, MCP, VI, Equation, solve, verify

PAIR = Equation(lambda x: [3, 5] * (x - [200, -0.04]), names=["mass", "charge"])


def test_a_solution_is_true_and_says_so():
    verdict = verify(PAIR, [200, -0.04])
    assert verdict and verdict.residual == 0 and verdict.error < 1e-12
    assert str(verdict).startswith("Solved.") and verdict.message in verdict._repr_html_()


def test_the_residual_is_absolute_and_the_error_relative():
    verdict = verify(PAIR, [200.2, -0.0404])
    assert not verdict and verdict.residual == approx(0.6)
    assert verdict.error == approx(0.01, rel=0.02)
    assert "mass is off by 0.6" in verdict.message


def test_the_row_that_is_furthest_off_is_named():
    assert "charge is off by 10" in verify(PAIR, [200, 1.96]).message


def test_tol_decides_how_large_the_residual_may_be():
    assert verify(PAIR, [200 + 1e-6, -0.04], tol=1e-4)
    assert not verify(PAIR, [200 + 1e-6, -0.04], tol=1e-7)


def test_a_small_residual_that_is_no_root_is_named():
    problem = Equation(lambda x: [x[0] - 3, 1e-12 * (x[1] - 2)], names=["mass", "charge"])
    verdict = verify(problem, [3, 5])
    assert not verdict and "charge" in verdict.message and "mass" not in verdict.message


@pytest.mark.parametrize(("x", "q"), [(398, 1), (502, -900)])
def test_the_distance_beyond_a_bound_is_a_residual_and_an_error(x, q):
    verdict = verify(LCP(np.eye(2), [-450, q], 400, 500), [450, x])
    assert not verdict and "x[1] is outside its bounds" in verdict.message
    assert verdict.residual == 2 and verdict.error == approx(2 / x, rel=0.01)


@pytest.mark.parametrize(
    ("bound", "beyond", "passes"),
    [(400, 1e-12, True), (400, 1e-7, False), (4e-9, 1e-24, True), (4e-9, 1e-9, False)],
)
def test_only_rounding_may_lie_beyond_a_bound(bound, beyond, passes):
    assert verify(LCP([[1]], [1], bound), [bound - beyond]).success == passes


@pytest.mark.parametrize(("x", "words"), [(np.nan, "NaN"), (np.inf, "NaN"), (-1, "not finite")])
def test_a_point_without_a_value_is_infinitely_far_off(x, words):
    verdict = verify(Equation(np.log), [x])
    assert not verdict and verdict.residual == verdict.error == np.inf and words in verdict.message


def test_a_root_that_breaks_a_linear_constraint_is_no_solution():
    problem = Equation(lambda x: x - 3, constraints=LinearConstraint([[2]], ub=5))
    verdict = verify(problem, [3])
    assert not verdict and "linear constraint" in verdict.message


def test_the_multipliers_of_a_vi_are_those_of_the_result_or_else_the_best_ones():
    problem = VI(lambda x: x - [4, 3], constraints=LinearConstraint([1, 2], ub=5))
    assert verify(problem, solve(problem, [0, 0])) and verify(problem, [3, 1])
    assert not verify(problem, [1, 2])


def test_the_start_may_be_a_vector_a_scalar_or_a_result():
    for x0 in ([100, 1], 7, solve(PAIR, [1, 1])):
        assert verify(PAIR, [200, -0.04], x0=x0) and not verify(PAIR, [200, 1], x0=x0)
    with pytest.raises(ValueError, match="x0"):
        verify(PAIR, [200, -0.04], x0=[1, 2, 3])


def test_blocks_are_matched_by_key():
    problem = MCP(lambda v: {"a": v["a"] - 2, "b": v["b"] - 5})
    assert verify(problem, {"b": 5, "a": 2}, x0={"a": 1, "b": 1})
    assert not verify(problem, {"b": 2, "a": 5})


def test_a_complex_point_is_judged_in_both_parts():
    problem = Equation(lambda z: z**2 - (3 + 4j))
    assert verify(problem, [2 + 1j], x0=[1 + 1j]) and not verify(problem, [2 - 1j])
