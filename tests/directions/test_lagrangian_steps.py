"""One step of `AugmentedLagrangian`, its merit, and how its barrier problems follow each other.

The program has a quadratic objective, an equality and an inequality, so that the trapezoid rule is
exact. Its variables are x, then the two multipliers y. The three bounds have the multipliers z:
that of x[0] >= 1, that of y[1] >= 0, which is the inequality's slack, and that of x[1] <= 5.
"""

import numpy as np
import pytest
from by_hand import Run, central_differences

from cpsolve import LCP, MCP
from cpsolve._base.status import Stall
from cpsolve.directions.lagrangian import (
    FIRST_SHIFT,
    FRACTION,
    HARDENING,
    LARGEST_SHIFT,
    LEAST_SHIFT,
    MARGIN,
    SHIFT_DECAY,
    SHIFT_GROWTH,
    SOLVED_ENOUGH,
    AugmentedLagrangian,
    _next_problem,
    _Stride,
)
from cpsolve.strategy import Linearization

INF = np.inf
HESSIAN, COSTS = np.array([[6.0, 1.0], [1.0, 3.0]]), np.array([-2.0, -7.0])
LB, UB = [1, -INF, -INF, 0], [INF, 5, INF, INF]
UNIT, MU, SOFTNESS, CENTRE = 2.5, 0.04, 0.6, np.array([0.3, 0.8])


def objective(x):
    return x @ HESSIAN @ x / 2 + COSTS @ x


def constraints(x):
    return np.array([x[0] + 2 * x[1] + 0.1 * x[0] * x[1] - 6, 7 - x[0] - 0.2 * x[1] ** 2])


def conditions(v):
    x, y = v[:2], v[2:]
    slopes = np.array([[1 + 0.1 * x[1], 2 + 0.1 * x[0]], [-1, -0.4 * x[1]]])
    return np.r_[HESSIAN @ x + COSTS - y @ slopes, constraints(x)]


def gaps(v):
    return np.array([v[0] - 1, v[3], 5 - v[1]])


def barrier_equations(unknowns):
    v, z = unknowns[:4], unknowns[4:]
    rows = conditions(v) - [z[0], -z[2], 0, z[1]]
    rows[2:] += SOFTNESS * (v[2:] - CENTRE) / UNIT
    return np.r_[rows, gaps(v) * z - MU * UNIT]


def newton(unknowns):
    jacobian = central_differences(barrier_equations, unknowns, h=1e-3)
    return np.linalg.solve(jacobian, -barrier_equations(unknowns))


def augmented_lagrangian(v, z):
    x, slack = v[:2], z[1]
    unmet = constraints(x) - [0, slack]
    barrier = MU * UNIT * np.log([x[0] - 1, 5 - x[1], slack]).sum()
    return objective(x) - CENTRE @ unmet + UNIT / SOFTNESS * unmet @ unmet / 2 - barrier


def placed(unknowns, sign=1, **changes):
    """A run in the midst of a barrier problem. `sign` is that of the equality's row."""
    rows = np.array([1, 1, sign, 1])

    def jac(v):
        return rows[:, None] * central_differences(conditions, v, h=1e-3)

    problem = MCP(lambda v: rows * conditions(v), LB, UB, jac=jac)
    run = Run(AugmentedLagrangian(), problem, unknowns[:4])
    first = run.offer._first_problem(Linearization(run.system, run.point))
    first = first._replace(unit=UNIT, mu=MU, softness=SOFTNESS, centre=np.r_[9, 9, CENTRE])
    run.offer._problem, run.offer._z = first._replace(**changes), np.array(unknowns[4:])
    return run


def random_unknowns(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform([1.1, -3, -1, 0.1, 0.1, 0.1, 0.1], [9, 4.9, 1, 3, 3, 3, 3])


def on_the_path():
    unknowns = np.array([1.1, 2.2, 0.4, 0.02, 5, 5, 0.04])
    for _ in range(8):
        unknowns += newton(unknowns)
    return unknowns


def longest(values, changes, fraction):
    return min([1, *(-fraction * values / changes)[changes < 0]])


@pytest.mark.seeds(8)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_step_is_newtons_with_one_length_for_the_primal_part_and_one_for_the_dual(sign, seed):
    unknowns = random_unknowns(seed)
    step = newton(unknowns)
    (x0, x1, _, y1, z0, slack, z2), (dx0, dx1, _, dy1, dz0, dslack, dz2) = unknowns, step
    primal = longest(np.r_[x0 - 1, 5 - x1, slack], np.r_[dx0, -dx1, dslack], FRACTION)
    dual = longest(np.r_[y1, z0, z2], np.r_[dy1, dz0, dz2], FRACTION)
    lengths = np.array([primal, primal, primal, dual, dual, primal, dual])
    run = placed(unknowns, sign)
    reached = np.r_[run.step(0.7), run.offer._z]
    assert reached == pytest.approx(unknowns + 0.7 * lengths * step, abs=1e-6)


def test_with_a_small_mu_a_step_goes_nearer_to_a_bound():
    run = Run(AugmentedLagrangian(barrier=1e-4), LCP([[2]], [30]), [3])
    assert run.step() == pytest.approx([3 * 1e-4])


@pytest.mark.seeds(4)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_merit_is_the_change_in_the_augmented_lagrangian_and_the_promise_its_slope(sign, seed):
    path = placed(random_unknowns(seed), sign).path()

    def lagrangian(t):
        return augmented_lagrangian(path.locate(t), path.multipliers(t))

    assert path.merit(path.origin) == 0
    assert path.merit(path.at(0.3)) == pytest.approx(lagrangian(0.3) - lagrangian(0))
    slope = (lagrangian(1e-5) - lagrangian(-1e-5)) / 2e-5
    assert slope < 0 and path.decrease(0.3, 99.0) == pytest.approx(-0.3 * slope, rel=1e-5)


def test_a_step_that_halves_the_error_gets_all_that_it_promised():
    unknowns = on_the_path()
    unknowns[1] += 0.5
    path = placed(unknowns).path()
    assert path.merit(path.at(0.6)) == pytest.approx(-path.decrease(0.6, 0.0))
    assert path.merit(path.at(0.4)) > -0.9 * path.decrease(0.4, 0.0)


def test_a_step_in_the_multipliers_alone_counts_as_descent():
    # x is fixed, so nothing is promised. The soft constraint x - 2 + y / 4 = 0 moves y.
    problem = LCP([[3, -1], [1, 0]], [0, -2], lb=[7, -INF], ub=[7, INF])
    path = Run(AugmentedLagrangian(softness=0.25), problem, [7, 0]).path()
    assert path.at(1).x == pytest.approx([7, -20])
    assert path.merit(path.at(1)) < path.merit(path.origin)


@pytest.mark.parametrize("start", [0.0, 3.0], ids=["the entry", "a stride"])
def test_the_merit_is_infinite_off_the_path_and_where_the_function_is_undefined(start):
    problem = MCP(lambda x: np.where(x == start, 20.0, np.nan), lb=0, jac=lambda x: [[2.0]])
    run = Run(AugmentedLagrangian(), problem, [start])
    path = run.path()
    assert path.merit(path.at(1)) == path.merit(run.system.evaluate(run.x.copy())) == INF


@pytest.mark.parametrize("row", range(7))
def test_the_error_is_the_largest_row_in_the_objectives_unit(row):
    unknowns = on_the_path()
    jacobian = central_differences(barrier_equations, unknowns)
    unknowns += np.linalg.solve(jacobian, 1e-4 * np.eye(7)[row])
    run = placed(unknowns)
    expected = 1e-4 if row in (2, 3) else 1e-4 / UNIT  # the constraints have their own
    assert run.offer._problem.error(run.point, unknowns[4:]) == pytest.approx(expected, rel=1e-3)


def test_the_first_problem_is_centred_at_the_start_in_units_of_the_mean_curvature():
    run = Run(AugmentedLagrangian(0.02, 0.7), MCP(conditions, LB, UB), [9, -4, 0.5, 2])
    run.path()
    first = run.offer._problem
    assert first.unit == pytest.approx((6 + (3 + 0.4 * 2)) / 2, rel=1e-5)
    assert (first.mu, first.softness, list(first.centre)) == (0.02, 0.7, [9, -4, 0.5, 2])


def test_the_first_slack_is_the_constraint_and_the_other_products_are_mu():
    for x0, slack in [(2, 7 - 2 - 0.2 * 16), (9, MARGIN)]:
        run = placed([x0, -4, 0.5, 2])
        run.offer._z = None
        assert run.path().multipliers(0) == pytest.approx(
            [MU * UNIT / (x0 - 1), slack, MU * UNIT / 9]
        )


def test_primal_variables_enter_by_a_share_of_their_size_or_range():
    problem = LCP(np.eye(5), np.ones(5), lb=[0, 300, -INF, 20, 0], ub=[INF, INF, -50, 22, INF])
    start = np.array([0, 300, -50, 22, 7])
    path = Run(AugmentedLagrangian(), problem, start).path()
    assert path.at(1).x == pytest.approx(start + MARGIN * np.array([1, 300, -50, -2, 0]))
    assert [path.merit(path.at(t)) for t in (0, 0.25, 1)] == [1, 0.75, 0]


@pytest.mark.parametrize(("slack", "multiplier"), [(5, 0.2 / 5), (-5, 0.2 / 5), (0.1, 1), (0, 1)])
def test_a_multiplier_enters_at_mu_over_its_slack_but_at_most_at_one_unit(slack, multiplier):
    problem = LCP([[3, -1], [1, 0]], [0, slack], lb=[-INF, 0])
    assert Run(AugmentedLagrangian(barrier=0.2), problem, [0, 0]).step() == pytest.approx(
        [0, 3 * multiplier]
    )


def test_a_point_off_the_path_drops_the_bounds_multipliers():
    run = placed(random_unknowns(0))
    run.accept(run.path(), run.system.evaluate(run.x + 0.01))
    assert run.offer._z is None


@pytest.mark.parametrize(("error", "moves"), [(0.8, True), (1.2, False)])
def test_the_centre_moves_once_a_barrier_problem_is_nearly_solved(error, moves):
    unknowns = on_the_path()
    unknowns[4] += error * SOLVED_ENOUGH * MU * UNIT
    run = placed(unknowns)
    run.path()
    assert run.offer._problem.centre[2:] == pytest.approx(unknowns[2:4] if moves else CENTRE)


def following(unmet, **current):
    """The next problem, from a point at which the inequality misses its slack by so much."""
    run = placed([6, 0, 0.5, 2], **current)  # the constraints are 0 and 1 there
    return _next_problem(run.offer._problem, run.point, np.array([0.3, 1 - unmet, 0.2]))


@pytest.mark.parametrize(("mu", "lower"), [(0.5, 0.1), (1e-4, 1e-6), (1e-18, 1e-18)])
def test_mu_falls_linearly_then_superlinearly_down_to_a_floor(mu, lower):
    assert following(0.8 * SOLVED_ENOUGH * mu, mu=mu).mu == pytest.approx(lower, rel=1e-9, abs=0)


def test_mu_waits_for_the_constraints_while_they_harden():
    problem = following(1.2 * SOLVED_ENOUGH * MU)
    assert (problem.mu, problem.softness) == pytest.approx((MU, HARDENING * SOFTNESS))


@pytest.mark.parametrize(("mu", "softness"), [(1e-4, SOLVED_ENOUGH * 1e-4), (1e-15, LEAST_SHIFT)])
def test_the_softness_keeps_up_with_mu_down_to_a_floor(mu, softness):
    assert following(0.5, mu=mu).softness == pytest.approx(softness, rel=1e-9, abs=0)


def shift_of_next_step(run, curvature):
    """For an objective with this negative curvature, whose size is also its unit."""
    (x,), (f,) = run.x, run.point.f
    return -f / (run.step()[0] - x) / curvature + 1


def test_a_shift_grows_until_the_problem_is_convex_and_the_next_one_starts_below_it():
    run = Run(AugmentedLagrangian(), LCP([[-5]], [40], lb=-INF), [0])
    first = FIRST_SHIFT * SHIFT_GROWTH ** np.ceil(np.log(1 / FIRST_SHIFT) / np.log(SHIFT_GROWTH))
    second, third = first / SHIFT_DECAY, first / SHIFT_DECAY**2 * SHIFT_GROWTH
    assert [shift_of_next_step(run, 5) for _ in range(3)] == pytest.approx([first, second, third])


def test_a_convex_step_has_no_shift_and_does_not_forget_the_last():
    run = Run(AugmentedLagrangian(), LCP([[5]], [40], lb=-INF), [0])
    run.offer._shift = 0.3
    assert run.step() == pytest.approx([-8]) and run.offer._shift == 0.3


def test_a_saddle_is_shifted_even_where_newtons_step_would_descend():
    run = Run(AugmentedLagrangian(), LCP(np.diag([5, -3]), [40, 0.3], lb=-INF), [0, 0])
    assert (run.step() < 0).all()  # Newton's step would climb in the second variable


def test_negative_curvature_that_a_constraint_forbids_needs_no_shift():
    problem = LCP([[-2, -1], [1, 0]], [5, -3], lb=-INF)
    x, y = Run(AugmentedLagrangian(softness=0.1), problem, [0, 0]).step()
    assert (-2 * x - y + 5, x - 3 + 0.1 * y / 2) == pytest.approx((0, 0), abs=1e-6)


def test_a_step_that_promises_no_descent_is_shifted_although_its_pivots_are_positive():
    matrix, q = np.array([[1.0, 0.0], [9.0, 1.0]]), np.array([4.0, 8.0])
    assert q @ np.linalg.solve(matrix, -q) > 0
    assert q @ Run(AugmentedLagrangian(), LCP(matrix, q, lb=-INF), [0, 0]).step() < 0


def test_a_flat_objective_gets_a_long_step_downhill():
    step = Run(AugmentedLagrangian(), LCP([[0]], [3], lb=-INF), [0]).step()
    assert step == pytest.approx([-3 / LEAST_SHIFT])


def test_the_shifts_have_an_end():
    problem = LCP([[1, 10 * LARGEST_SHIFT], [10 * LARGEST_SHIFT, 1]], [4, -8], lb=-INF)
    with pytest.raises(Stall, match="no shift makes the problem convex"):
        Run(AugmentedLagrangian(), problem, [0, 0]).path()


@pytest.mark.parametrize(
    ("x", "length", "tiny"),
    [(0, 1e-7, True), (0, 1e-5, False), (1e3, 1e-4, True), (1e3, 0.01, False)],
)
def test_a_step_is_tiny_beside_the_point_or_beside_one(x, length, tiny):
    path = Run(AugmentedLagrangian(), LCP([[2]], [2 * (length - x)], lb=-INF), [x]).path()
    assert isinstance(path, _Stride) and path.is_tiny() == tiny


def test_a_warm_start_inherits_which_variables_are_multipliers():
    earlier = Run(AugmentedLagrangian(), LCP([[3, -1], [1, 0]], [0, -2], lb=-INF), [7, 0])
    earlier.step()
    flat = LCP([[0, -1], [1, 0]], [0, -2], lb=-INF)  # its own Jacobian does not tell
    run = Run(AugmentedLagrangian(), flat, [7, 0], after=earlier)
    run.step()
    assert list(run.offer._problem.dual) == [False, True]
