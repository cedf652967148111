"""Newton's step with a limit for each variable."""

import numpy as np
import pytest
from one_step import (
    dense_and_sparse,
    end_of,
    first_path,
    linear_model,
    order_of_convergence,
    stalls,
)

from cpsolve import LCP, Status
from cpsolve._numerics.sets.box import max_norm
from cpsolve.directions.clipped import GROWTH, LEAST, ClippedNewton
from cpsolve.testing import make_linearization, make_system

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
Z = np.array([0.5, -20.0, 3.0])
WIDE = ClippedNewton(first_limit=0.9)


def steps_taken(wanted, first_limit=0.1):
    """The steps from z = 5, where Newton's are those that are wanted, as shares of z."""
    offer = ClippedNewton(first_limit).start(linear_model(2, 1, 5).system)
    return [offer(linear_model(2, -2 * 5 * share, 5)).step.item() / 5 for share in wanted]


def paired_target(f, lb, ub, form=np.array, formulation="fischer-burmeister"):
    system = make_system(LCP(form(G), f - G @ Z, lb, ub), Z, formulation)
    return end_of(first_path(WIDE, make_linearization(system, Z)))


@dense_and_sparse
def test_each_entry_is_cut_by_itself_to_a_share_of_its_variable_or_of_one(form):
    newton = np.array([-7, 1.5, 4])
    path = first_path(ClippedNewton(first_limit=0.1), linear_model(G, -G @ newton, Z, form))
    # The first and the last run into their limits, which have grown once for that.
    assert path.step == pytest.approx([-0.1 * GROWTH, 1.5, 0.3 * GROWTH])


def test_a_limit_grows_while_it_is_reached_up_to_the_size_of_the_variable():
    assert steps_taken([9] * 20) == pytest.approx(np.minimum(0.1 * GROWTH ** np.arange(1, 21), 1))


def test_a_limit_that_is_not_reached_stays():
    assert steps_taken([0.09, 0.03, 9]) == pytest.approx([0.09, 0.03, 0.1 * GROWTH])


def test_a_limit_is_halved_at_each_turn_down_to_its_floor():
    first = 0.1 * GROWTH
    expected = [first, -first / 2, first / 4, -first / 8, 0.1 * LEAST, -0.1 * LEAST]
    assert steps_taken([9, -9] * 3) == pytest.approx(expected)


def test_a_variable_that_rests_has_not_turned():
    assert steps_taken([0, -9, 0, 9]) == pytest.approx([0, -0.1 * GROWTH, 0, 0.1 * GROWTH**2])


def test_near_a_solution_convergence_is_quadratic():
    assert order_of_convergence(ClippedNewton()) == pytest.approx(2, abs=0.05)


@dense_and_sparse
@pytest.mark.parametrize("side", [1, -1], ids=["lower", "upper"])
def test_a_variable_that_its_bound_excuses_stays_and_the_other_rows_are_solved(form, side):
    f, room = side * np.array([0.4, 0.2, -0.3]), np.array([0, 50, 50])
    bounds = (Z - room, Z + 50) if side == 1 else (Z - 50, Z + room)
    expected = Z - np.r_[0, np.linalg.solve(G[1:, 1:], f[1:])]
    assert paired_target(f, *bounds, form) == pytest.approx(expected)


@pytest.mark.parametrize("side", [1, -1], ids=["lower", "upper"])
@pytest.mark.parametrize("first", [-0.4, 0])
def test_a_bound_that_does_not_excuse_its_row_has_no_effect(side, first):
    f, room = side * np.array([first, 0.2, 0.3]), np.array([0, 50, 50])
    bounds = (Z - room, Z + 50) if side == 1 else (Z - 50, Z + room)
    assert paired_target(f, *bounds) == pytest.approx(np.clip(Z - np.linalg.solve(G, f), *bounds))


def test_the_target_of_a_complementarity_problem_is_within_its_bounds():
    newton = np.array([-0.5, 2, 0.1])
    assert paired_target(-G @ newton, Z - 0.2, Z + 0.3) == pytest.approx(
        np.array([0.3, -19.7, 3.1])
    )


def test_the_bounds_of_equations_excuse_no_row():
    newton = np.array([-0.3, 0.2, 0.1])
    path = first_path(WIDE, linear_model(G, -G @ newton, Z, bounds=(Z, np.inf)))
    assert path.step == pytest.approx(newton)


def test_other_formulations_get_newtons_step_on_their_own_equations():
    system = make_system(LCP(G, [0.4, 0.2, -0.3] - G @ Z, Z - 0.1), Z, "hadamard")
    linear = make_linearization(system, Z)
    newton = np.linalg.solve(linear.matrix, -linear.value)
    assert max_norm(newton) < 0.9
    assert first_path(WIDE, linear).step == pytest.approx(newton)


def test_a_flat_row_sends_its_variable_to_the_limit_as_a_rising_one_would():
    path = first_path(ClippedNewton(first_limit=0.1), linear_model([[2, 0], [0, 0]], [0.1, 3]))
    assert path.step == pytest.approx([-0.05, -0.1 * GROWTH])


def test_a_step_that_overflows_is_refused_and_not_clipped():
    with stalls(Status.SUBPROBLEM_FAILED):
        first_path(WIDE, linear_model(1e-12, 1e300))
