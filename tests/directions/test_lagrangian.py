"""What `AugmentedLagrangian` promises: a local minimum, where Newton's method finds none."""

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP, MCP
from cpsolve.directions import AugmentedLagrangian

INF = np.inf


def solution(problem, x0, most=40):
    return Run(AugmentedLagrangian(), problem, x0).finish(most, searching=True)[-1]


def nearest_on_circle(weight=1.0, sign=1.0, lb=-INF, ub=INF):
    """To the point (3, 4). The last variable is the multiplier of the circle's equation."""

    def fun(z):
        x, y = z[:2], z[2]
        return [*(weight * (x - [3, 4]) - 2 * y * x), sign * (x @ x - 1)]

    def jac(z):
        x, y = z[:2], z[2]
        return np.block([[(weight - 2 * y) * np.eye(2), -2 * x[:, None]], [2 * sign * x, 0]])

    return MCP(fun, lb, ub, jac=jac)


def test_a_start_beside_a_maximum_leads_to_a_minimum():
    assert solution(MCP(lambda x: x**3 - 4 * x), [0.1]) == pytest.approx([2])


def test_a_start_beside_the_farthest_point_of_a_circle_leads_to_the_nearest():
    assert solution(nearest_on_circle(), [-0.7, -0.7, 2.9]) == pytest.approx([0.6, 0.8, -2])


def test_an_inequality_may_have_its_multiplier_bounded_above():
    problem = nearest_on_circle(ub=[INF, INF, 0])
    assert solution(problem, [0.1, -0.2, 0]) == pytest.approx([0.6, 0.8, -2])


@pytest.mark.parametrize("ub", [INF, 0.8], ids=["binding", "fixed"])
def test_a_bound_on_a_primal_variable_is_kept(ub):
    problem = nearest_on_circle(lb=[0.8, -INF, -INF], ub=[ub, INF, INF])
    assert solution(problem, [0.8, 2, 0]) == pytest.approx([0.8, 0.6, -3.4 / 1.2])


def test_a_fixed_multiplier_is_a_mere_parameter():
    problem = nearest_on_circle(lb=[2, -INF, -1], ub=[INF, INF, -1])
    assert solution(problem, [5, 2, -1]) == pytest.approx([2, 4 / 3, -1])


def test_constraints_whose_linearizations_contradict_each_other_do_not_jam_it():
    # Wächter and Biegler's example, with a convex objective: x^2 >= 1 and x >= 1/2, from x = -2.
    def fun(z):
        x, outside, right = z
        return [x - 2 * outside * x - right, x**2 - 1, x - 0.5]

    x = solution(MCP(fun, lb=[-INF, 0, 0]), [-2, 0, 0], most=80)
    assert x == pytest.approx([1, 0.5, 0], abs=1e-7)


def iterates(problem, x0):
    run = Run(AugmentedLagrangian(), problem, x0)
    return np.array([run.search() for _ in range(6)])


def test_the_sign_of_an_equality_changes_no_step():
    plain, negated = (iterates(nearest_on_circle(sign=sign), [2, -1, 0]) for sign in (1, -1))
    assert negated == pytest.approx(plain)


def test_the_unit_of_the_objective_changes_only_that_of_the_multipliers():
    bounds = {"lb": [0.8, -INF, -INF], "ub": [INF, INF, 0]}
    plain, heavy = (iterates(nearest_on_circle(weight, **bounds), [2, -1, 0]) for weight in (1, 50))
    assert heavy == pytest.approx(plain * [1, 1, 50])


def test_a_fixed_variable_gives_the_steps_of_the_problem_without_it():
    matrix, q = np.array([[40, 1, -2], [1, 3, -5], [2, 5, 0]]), np.array([1e6, 4, -30])
    whole = LCP(matrix, q, lb=[2, 0, 0], ub=[2, INF, INF])
    rest = LCP(matrix[1:, 1:], q[1:] + 2 * matrix[1:, 0])
    assert iterates(whole, [2, 5, 1])[:, 1:] == pytest.approx(iterates(rest, [5, 1]))


def test_the_methods_linear_solver_is_not_used():
    run = Run(AugmentedLagrangian(), nearest_on_circle(), [2, -1, 0])
    run.step()
    assert not run.solver.matrices
