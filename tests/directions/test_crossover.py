"""How the interior point method enters the box, and how it crosses over to a face."""

import numpy as np
import pytest
from by_hand import WatchedSolver

from cpsolve import LCP, MCP
from cpsolve._numerics.sets.finite_bounds import FiniteBounds
from cpsolve.directions import _crossover
from cpsolve.directions._crossover import OFF_CENTRE, ROUNDS, _shifts, crossover, is_linear
from cpsolve.testing import make_linearization, make_system

INF = np.inf


def linearized(problem, x, solver=None):
    system = make_system(problem, x, linear_solver=solver or WatchedSolver())
    box = system.model.box
    return make_linearization(system, x), FiniteBounds(box, box.lb < box.ub)


def entry(linear, bounds, boost):
    return _crossover.entry(linear, bounds, boost, is_linear(linear))


def constant(f, lb=0, ub=INF):
    """A problem that is not affine, although it is nearly constant."""
    return MCP(lambda x: np.array(f, float) * (1 + 1e-7 * np.cos(9 * x)), lb, ub)


def test_mehrotras_shifts_make_all_positive_and_then_balance_the_products():
    # The first shifts, 3 and 6, give the gaps (3, 8) and the pressures (13, 6).
    margin, push = _shifts(np.array([-2.0, 5.0]), np.array([7.0, -4.0]), np.full(2, INF))
    half = (3 * 13 + 8 * 6) / 2
    assert (margin, push) == pytest.approx((3 + half / (13 + 6), 6 + half / (3 + 8)))


def test_between_two_bounds_a_gap_counts_up_to_the_middle_and_a_negative_pressure_not_at_all():
    margin, push = _shifts(np.array([1.0, 9.0]), np.array([-7.0, 7.0]), np.full(2, 10.0))
    half = 5 * 7 / 2
    assert (margin, push) == pytest.approx((half / 7, half / (1 + 5)))


def test_the_shifts_are_positive_even_at_a_degenerate_solution():
    assert _shifts(np.zeros(2), np.zeros(2), np.full(2, INF)) == (0.01, 0.01)


def test_without_gaps_or_without_pressures_the_other_shift_is_half_the_mean():
    some, none, widths = np.array([2.0, 6.0]), np.zeros(2), np.full(2, INF)
    assert _shifts(some, none, widths) == pytest.approx((2, 0.01))
    assert _shifts(none, some, widths) == pytest.approx((0.01, 2))


def test_an_affine_problem_is_entered_from_a_damped_newton_point():
    matrix, q, start = np.array([[2.0, -1.0], [3.0, 4.0]]), np.array([-60.0, 5.0]), np.ones(2)
    damped = start - np.linalg.solve(matrix + np.eye(2), matrix @ start + q)
    value = matrix @ damped + q
    margin, push = _shifts(damped, value, np.full(2, INF))
    x, multipliers = entry(*linearized(LCP(matrix, q), start), 0.0)
    assert x == pytest.approx(np.maximum(damped, margin), rel=1e-3)
    assert multipliers == pytest.approx(np.maximum(value, 0) + push, rel=1e-3)


def test_each_bound_damps_that_point_and_a_fixed_variable_is_held():
    problem = LCP(np.diag([3.0, 3, 3, 3]), [-900] * 4, [-INF, 0, 0, 2], [INF, INF, 1e3, 2])
    solver = WatchedSolver()
    entry(*linearized(problem, [0, 0, 0, 2], solver), 0.0)
    assert solver.answers[0] == pytest.approx([900 / 3, 900 / 4, 900 / 5, 0], rel=1e-3)


def test_a_free_variable_without_a_slope_is_damped_too_and_moves_against_its_function():
    problem = LCP(np.diag([0.0, 2.0]), [3, 1], lb=[-INF, 0])
    x, _ = entry(*linearized(problem, [0, 0]), 0.0)
    assert -1e6 < x[0] < 0


def test_the_width_of_a_box_limits_the_gaps_that_set_the_push():
    # The damped point is 4, where the function is -2. Its upper gap of 5 counts as 3.
    _, multipliers = entry(*linearized(LCP([[1]], [-6], lb=3, ub=9), [3]), 0.0)
    push = (3 * 2 / 2) / (1 + 3)
    assert multipliers == pytest.approx([push, 2 + push], rel=1e-3)


def test_without_bounds_there_is_nothing_to_enter():
    x, multipliers = entry(*linearized(LCP([[2]], [3], lb=-INF), [5]), 0.0)
    assert list(x) == [5] and multipliers.size == 0


@pytest.mark.parametrize(("residual", "margin"), [(0.3, 0.3), (4.0, 1.0)])
def test_another_problem_moves_inside_by_its_residual_up_to_one(residual, margin):
    problem = constant([6, -residual, -5], lb=[2, 2, -INF], ub=[INF, INF, 7])
    x, multipliers = entry(*linearized(problem, [2, 9, 7]), 0.0)
    assert x == pytest.approx([2 + margin, 9, 7 - margin])
    assert multipliers == pytest.approx(np.array([6, 0, 5]) + 0.2 * margin * 6)


def test_a_boost_is_the_least_gap_and_the_least_multiplier():
    x, multipliers = entry(*linearized(LCP(np.eye(2), [3, -90], lb=1), [1, 80]), 50.0)
    assert x == pytest.approx([51, 80]) and multipliers == pytest.approx([54, 50])


def test_a_narrow_box_is_entered_by_a_quarter_of_its_width():
    x, _ = entry(*linearized(constant([-3, 3], lb=2, ub=2.4), [2, 2.4]), 0.0)
    assert x == pytest.approx([2.1, 2.3])


def test_a_margin_is_not_lost_in_the_rounding_of_a_large_bound():
    x, _ = entry(*linearized(constant([-1e-9], lb=1e9), [1e9]), 0.0)
    assert 1e9 < x[0] < 1e9 + 0.01


def test_a_start_that_is_a_solution_still_gets_positive_multipliers():
    _, multipliers = entry(*linearized(constant([0, 0, 0]), [0, 0, 2]), 0.0)
    assert (multipliers > 0).all() and np.isfinite(multipliers).all()


def test_the_first_products_stay_near_their_median():
    start = np.array([1e9, 2.0, 5e3, 3e3, 8e3])
    x, multipliers = entry(*linearized(constant([-10] * 5), start), 0.0)
    median = 5e3 * 2  # each multiplier is a fifth of the largest value
    assert x * multipliers == pytest.approx(
        [median * OFF_CENTRE, median / OFF_CENTRE, median, 6e3, 16e3]
    )


M = np.array([[4.0, -1.0, 0.5], [2.0, 5.0, -1.0], [-0.5, 1.0, 3.0]])
SOLUTION, NEAR = np.array([1.0, 2.5, 6.0]), np.array([1.2, 2.3, 5.9])
PLANTED = LCP(M, [3, 0, -2] - M @ SOLUTION, lb=[1, 1, -INF], ub=[INF, INF, 6])
FACE = np.array([True, False, True])


def test_the_right_guess_gives_the_solution_with_one_factorization():
    solver = WatchedSolver()
    x = crossover(*linearized(PLANTED, NEAR, solver), FACE, 1e-9)
    assert (x[FACE] == SOLUTION[FACE]).all() and x[1] == pytest.approx(2.5, abs=1e-12)
    assert [options.insist for options in solver.options] == [False]


@pytest.mark.parametrize("wrong", range(3))
def test_one_wrong_guess_is_mended(wrong):
    guess = FACE ^ (np.arange(3) == wrong)
    assert crossover(*linearized(PLANTED, NEAR), guess, 1e-9) == pytest.approx(SOLUTION)


def test_a_fixed_variable_stays_where_it_is():
    problem = LCP([[2, 1], [1, 3]], [-10, 7], lb=[0, 4], ub=[INF, 4])
    x = crossover(*linearized(problem, [1, 4]), np.array([False]), 1e-9)
    assert x == pytest.approx([3, 4])


def test_the_shift_picks_the_nearest_of_many_solutions():
    problem = LCP([[1, 2], [2, 4]], [-5, -10])
    x = crossover(*linearized(problem, [2, 4]), np.zeros(2, bool), 1e-6)
    assert x == pytest.approx([1, 2])


def test_a_singular_face_gives_nothing():
    solver = WatchedSolver(refuses=lambda matrix, options: True)
    assert crossover(*linearized(PLANTED, NEAR, solver), FACE, 1e-9) is None


@pytest.mark.parametrize(
    ("residual", "left", "taken"),
    [
        (3, 0.005, True),
        (3, 0.02, False),
        (1e-7, 0.05, True),
        (1e-7, 0.2, False),
        (1e-9, 0.4, True),
        (1e-9, 0.6, False),
    ],
)
def test_a_point_must_gain_two_digits_or_meet_the_tolerance_and_halve_the_residual(
    residual, left, taken
):
    solver, shift = WatchedSolver(), 1 / (left**-0.5 - 1)  # two proximal steps leave that share
    problem = LCP([[1]], [-residual])
    x = crossover(*linearized(problem, [0], solver), np.array([False]), shift)
    assert (x is not None) == taken and len(solver.matrices) == 1


def rounds_on_chains(lengths, idle=0):
    """All are guessed to be at zero and none is. Each round frees one more link of each chain."""
    heads = np.concatenate([np.arange(length) == 0 for length in lengths] + [np.zeros(idle, bool)])
    linked = np.arange(heads.size) < sum(lengths)
    matrix = 2 * np.eye(heads.size) - np.diag(1.0 * (linked & ~heads)[1:], -1)
    solver = WatchedSolver()
    linear, bounds = linearized(LCP(matrix, -3.0 * heads), np.zeros(heads.size), solver)
    x = crossover(linear, bounds, np.ones(heads.size, bool), 1e-9)
    return x is not None, len(solver.matrices)


def test_mending_goes_on_while_each_round_halves_the_wrong_guesses():
    assert rounds_on_chains([1, 1, 1, 2]) == (True, 3)
    assert rounds_on_chains([1, 2, 2, 2]) == (False, 2)


def test_the_rounds_are_few():
    assert rounds_on_chains([1] * 4 + [2, 2, 3], idle=30) == (False, ROUNDS)


def test_a_guess_is_mended_only_if_few_of_its_bounds_are_wrong():
    assert rounds_on_chains([1] * 8) == (False, 1)
    assert rounds_on_chains([1] * 8, idle=40) == (True, 2)


@pytest.mark.parametrize(("closed", "noise"), [(True, -1e-10), (False, 1e-11)])
def test_signs_that_are_wrong_far_within_the_tolerance_are_left_alone(closed, noise):
    problem = LCP(np.eye(9), [-3] + [noise] * 8)
    guess = np.array([True] + [closed] * 8)
    x = crossover(*linearized(problem, np.zeros(9)), guess, 1e-9)
    assert x == pytest.approx([3] + [0] * 8)


@pytest.mark.parametrize(("closed", "value"), [(True, -5e-8), (False, 5e-8)])
def test_signs_that_are_wrong_beyond_the_tolerance_are_mended(closed, value):
    problem = LCP([[1, 0], [-2, 1]], [value, 0], lb=[0, -INF])
    x = crossover(*linearized(problem, [0, 2e-7]), np.array([closed]), 1e-9)
    assert x == pytest.approx(max(-value, 0) * np.array([1, 2]), abs=1e-12)


@pytest.mark.parametrize("bend", [0, 1e-3])
def test_a_function_that_proves_linear_is_entered_as_an_lcp_is(bend):
    matrix, q = np.array([[2.0, -1.0], [3.0, 4.0]]), np.array([-60.0, 5.0])
    general = MCP(lambda x: matrix @ x + q + bend * x**2, 0)
    (x, _), (y, _) = (entry(*linearized(each, [1, 1]), 0.0) for each in (LCP(matrix, q), general))
    assert np.allclose(x, y) == (bend == 0)
