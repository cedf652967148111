"""What `InteriorPoint` promises: few steps inside the box, and an end that is exactly on a face."""

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP, MCP
from cpsolve.directions import InteriorPoint

# Two variables of each kind: with a lower bound, an upper one, both, none, and fixed.
LB = np.array([1, -2, -np.inf, -np.inf, -1, 0.5, -np.inf, -np.inf, 3, -4])
UB = np.array([np.inf, np.inf, 2, -3, 4, 6, np.inf, np.inf, 3, -4])
SOLUTION = np.array([1, 0.7, 2, -5, 4, 2.5, -1.5, 8, 3, -4])
VALUE = np.array([2, 0, -1.5, 0, -3, 0, 0, 0, 5, -0.4])
START = np.clip(0, LB, UB)


def monotone_matrix(seed):
    root, skew = np.random.default_rng(seed).normal(size=(2, 10, 10))
    return root @ root.T / 10 + skew - skew.T + 0.3 * np.eye(10)


def planted(seed):
    matrix = monotone_matrix(seed)
    return LCP(matrix, VALUE - matrix @ SOLUTION, LB, UB)


@pytest.mark.seeds(3)
def test_a_monotone_problem_is_solved_from_inside_and_ends_exactly_on_its_face(seed):
    iterates = Run(InteriorPoint(), planted(seed), START).finish(15)
    assert ((iterates[1] > LB) & (iterates[1] < UB))[:8].all()
    assert (iterates[:, 8:] == SOLUTION[8:]).all()
    assert (iterates[-1] == SOLUTION)[VALUE != 0].all()
    assert iterates[-1] == pytest.approx(SOLUTION)


@pytest.mark.seeds(2)
def test_a_nonlinear_monotone_problem_is_solved_with_a_search(seed):
    matrix = monotone_matrix(seed)

    def fun(x):
        return VALUE + matrix @ (x - SOLUTION) + (x - SOLUTION) ** 3 / 20

    x = Run(InteriorPoint(), MCP(fun, LB, UB), START).finish(30, searching=True)[-1]
    assert x == pytest.approx(SOLUTION)


def test_a_linear_program_is_solved_although_its_matrix_has_no_diagonal():
    # The least of 2 x + 3 y with x + y >= 4 and x + 3 y >= 6, and then the two prices.
    rows, zero = np.array([[1, 1], [1, 3]]), np.zeros((2, 2))
    problem = LCP(np.block([[zero, -rows.T], [rows, zero]]), [2, 3, -4, -6])
    x = Run(InteriorPoint(), problem, np.zeros(4)).finish(10)[-1]
    assert x == pytest.approx([3, 1, 1.5, 0.5])


def test_without_bounds_the_step_is_newtons():
    run = Run(InteriorPoint(), MCP(lambda x: x**2 - 4), [5])
    assert run.step() == pytest.approx((5 + 4 / 5) / 2)


@pytest.mark.parametrize("fraction", [0.3, 0.6])
def test_a_step_goes_only_a_fraction_of_the_way_to_a_bound(fraction):
    gaps = Run(InteriorPoint(fraction), LCP([[2]], [30], lb=1), [4]).steps(4)[:, 0] - 1
    assert gaps[1:] / gaps[:-1] == pytest.approx(1 - fraction)


def test_a_step_takes_one_factorization_and_up_to_four_solves():
    run = Run(InteriorPoint(0.5), planted(0), START)
    run.step()
    for _ in range(3):
        factorizations, solves = len(run.solver.matrices), len(run.solver.answers)
        run.step()
        assert len(run.solver.matrices) == factorizations + 1
        assert 2 <= len(run.solver.answers) - solves <= 4


def test_a_warm_start_goes_straight_to_the_solution_on_the_same_face():
    earlier, matrix = Run(InteriorPoint(), planted(0), START), monotone_matrix(0)
    moved = SOLUTION + 0.1 * (VALUE == 0)
    problem = LCP(matrix, VALUE - matrix @ moved, LB, UB)
    run = Run(InteriorPoint(), problem, earlier.finish(15)[-1], after=earlier)
    assert run.step() == pytest.approx(moved)
