"""The compiled loops, against a few lines of NumPy."""

from itertools import product

import numpy as np
import pytest

from cpsolve.batch._chandrupatla import narrow
from cpsolve.batch._kernels import solve_stack


def by_enumeration(M, q, lb, ub):
    """The solution of a strictly monotone LCP, by trying each way in which bounds can bind."""
    for sides in map(np.array, product((-1, 0, 1), repeat=q.size)):
        x, free = np.select([sides < 0, sides > 0], [lb, ub]), sides == 0
        x[free] = np.linalg.solve(M[np.ix_(free, free)], -(M @ x + q)[free])
        if np.allclose(x, np.clip(x - (M @ x + q), lb, ub), rtol=0, atol=1e-11):
            return x
    raise AssertionError("there is no solution")


def pivoted(M, q, lb, ub, start, *, tol=1e-8, rtol=1e-8, warm=False):
    M, q, lb, ub, x = (np.array(a, float) for a in (M, q, lb, ub, start))
    f, residual = np.empty(x.shape), np.empty(len(x))
    pivots, solved = np.zeros(len(x), np.longlong), np.zeros(len(x), bool)
    solve_stack(M, q, lb, ub, x, f, residual, pivots, solved, tol, rtol, warm)
    return {"x": x, "f": f, "residual": residual, "pivots": pivots, "solved": solved}


@pytest.mark.seeds(3)
@pytest.mark.parametrize("warm", [False, True])
def test_pivoting_finds_what_enumeration_does(seed, warm):
    rng = np.random.default_rng(seed)
    factors, q = rng.normal(size=(4, 3, 3)), 4 * rng.normal(size=(4, 3))
    M = factors @ factors.transpose(0, 2, 1) + factors - factors.transpose(0, 2, 1) + np.eye(3)
    lb, ub = np.array([-1, 0.5, -3]), np.array([2, 1.5, -0.2])
    found = pivoted(M, q, [lb], [ub], rng.uniform(lb, ub, (4, 3)), warm=warm)
    expected = np.array([by_enumeration(*pair, lb, ub) for pair in zip(M, q, strict=True)])
    assert found["solved"].all() and found["x"] == pytest.approx(expected)
    assert found["f"] == pytest.approx(np.einsum("kij,kj->ki", M, expected) + q, abs=1e-10)
    assert found["residual"].max() < 1e-10


def test_a_warm_start_keeps_its_solution_where_a_cold_one_begins_at_the_bounds():
    two_solutions = [[[-2]]], [[6]], [[0]], [[np.inf]], [[2.5]]
    assert pivoted(*two_solutions, warm=True)["x"] == pytest.approx(3)
    assert pivoted(*two_solutions, warm=False)["x"] == 0


@pytest.mark.parametrize(("M", "q"), [(-2, -6), (np.nan, -6), (2, np.inf)])
def test_a_ray_or_data_that_are_not_finite_give_an_infinite_residual(M, q):
    found = pivoted([[[M]]], [[q]], [[0]], [[np.inf]], [[0]])
    assert not found["solved"][0] and found["residual"][0] == np.inf


def test_a_residual_of_rounding_must_meet_both_the_tolerance_and_the_share():
    rng = np.random.default_rng(0)
    M, free = rng.normal(size=(1, 8, 8)) + 9 * np.eye(8), np.full((1, 8), np.inf)
    problem = M, rng.normal(size=(1, 8)), -free, free, np.zeros((1, 8))
    found = pivoted(*problem)
    assert found["solved"][0] and found["residual"][0] == np.abs(found["f"]).max() > 0
    assert not pivoted(*problem, tol=1e-30)["solved"][0]
    assert not pivoted(*problem, rtol=1e-30)["solved"][0]


def one_round(fun, a, b, trial, *, tol=0.0, rtol=0.0, halving=False):
    """The bracket after a trial, and the next trial if there is one."""
    brackets, trials = np.array([[a, fun(a), b, fun(b)]], float), np.array([trial], float)
    values = np.array([fun(trial)], float)
    left = narrow(brackets, np.zeros(1, np.longlong), trials, values, tol, rtol, halving)
    return list(brackets[0, ::2]), trials[0] if left else None


@pytest.mark.parametrize(("trial", "kept"), [(1.6, 3.0), (2.3, 1.0)])
def test_the_next_trial_is_the_root_of_the_inverse_parabola(trial, kept):
    def fun(x):
        return x * x - 4

    points = np.array([1.0, 3.0, trial])
    ends, following = one_round(fun, 1.0, 3.0, trial)
    assert ends == [trial, kept]
    assert following == pytest.approx(np.polyfit(fun(points), points, 2)[-1])


@pytest.mark.parametrize(
    "fun", [lambda x: x**9 - 2000, lambda x: np.tanh(9 * (x - 2.9)) + 1e-3 * x]
)
def test_where_that_parabola_is_not_monotone_the_bracket_is_halved(fun):
    assert one_round(fun, 1.0, 3.0, 2.0) == ([2.0, 3.0], 2.5)


@pytest.mark.parametrize(
    ("a", "b", "trial", "following"), [(1, 1e8, 4, 2e4), (-1, -1e8, -4, -2e4), (-9, 1e8, -4, 0)]
)
def test_halving_takes_the_middle_of_the_exponents(a, b, trial, following):
    assert one_round(lambda x: abs(x) - 77, a, b, trial, halving=True)[1] == pytest.approx(
        following
    )


@pytest.mark.parametrize(
    ("tol", "rtol", "ends"), [(1e-4, 1e-6, True), (1e-5, 1e-6, False), (1e-4, 1e-7, False)]
)
def test_a_row_ends_once_its_value_and_its_relative_error_are_small(tol, rtol, ends):
    # The value is 3e-5, and the relative error 5e-7.
    following = one_round(lambda x: 30 * (x - 2), 1.0, 3.0, 2 + 1e-6, tol=tol, rtol=rtol)[1]
    assert (following is None) == ends


def test_between_neighbouring_floats_the_better_one_is_kept():
    above = np.nextafter(2.0, 3)
    assert one_round(lambda x: -5 if x <= 2 else 1, 1.0, above, 2.0) == ([above, above], None)


def test_the_rows_that_go_on_move_to_the_front():
    brackets = np.tile([1.0, -1.0, 4.0, 2.0], (3, 1))  # of x - 2
    running, trials = np.arange(3, dtype=np.longlong), np.array([2.0, 2.5, 3.0])
    assert narrow(brackets, running, trials, np.array([0, np.nan, 1.0]), 1e-8, 1e-8, False) == 1
    assert running[0] == 2 and trials[0] == pytest.approx(2)
