"""Pieraccini's pseudo-Jacobian. On a quadratic, the error of a difference reveals its step."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from one_step import to_dense
from scipy.optimize import LinearConstraint

from cpsolve import LCP, MCP, NCP, Equation
from cpsolve.formulations import FischerBurmeister
from cpsolve.selectors import FiniteDifference
from cpsolve.testing import make_point, make_system

COUPLING = np.array([[0.0, 2.0, -1.0], [-3.0, 0.0, 0.5], [0.7, 4.0, 0.0]])
X = np.array([1.5, -0.6, 2.0])


def quadratic(x):
    return x**2 + COUPLING @ x


def steps_of(linear):
    """The difference quotient of x^2 is 2 x + step."""
    return to_dense(linear.derivative).diagonal() - 2 * linear.point.x


def choices(system, x, **given):
    return FiniteDifference(**given).start(system)(make_point(system, x))


def tridiagonal(size):
    bands = [np.full(size - 1, -1.5), np.linspace(3, 5, size), np.full(size - 1, 0.5)]
    return sp.csr_array(sp.diags(bands, [-1, 0, 1]))


def first_choice_and_cost(system, x):
    point = make_point(system, x)
    before = system.model.budget.nfev
    linear = next(FiniteDifference().start(system)(point))
    return linear, system.model.budget.nfev - before


def test_each_column_is_a_forward_difference_and_jac_is_never_called():
    system = make_system(Equation(quadratic, jac=lambda x: pytest.fail("jac was called")), X)
    linear = next(choices(system, X, initial_difference=0.3))
    assert linear.matrix == pytest.approx(COUPLING + np.diag(2 * X + 0.3))


def test_the_choices_alternate_and_halve_down_to_the_smallest_difference():
    system = make_system(Equation(quadratic), X)
    every = islice(choices(system, X, initial_difference=0.4, smallest_difference=0.07), 10)
    steps = [steps_of(linear)[0] for linear in every]
    assert steps == pytest.approx([0.4, -0.4, 0.2, -0.2, 0.1, -0.1])


@pytest.mark.parametrize(
    ("before", "after", "step"),
    [(3, 2, 0.4), (3, 2.75, 0.25), (0.5, 2, 0.25), (3, 2.999, 0.01)],
    ids=["the last step", "the distance moved", "the last residual", "the floor"],
)
def test_the_next_difference_is_the_least_of_the_three_in_rule_5(before, after, step):
    system = make_system(Equation(np.square), [before])
    select = FiniteDifference(initial_difference=0.4, smallest_difference=0.01).start(system)
    next(select(make_point(system, [before])))
    assert steps_of(next(select(make_point(system, [after])))) == pytest.approx([step])


def test_a_move_to_a_probe_keeps_the_difference():
    system = make_system(Equation(np.square), [-0.5])
    select = FiniteDifference(initial_difference=0.4).start(system)
    (probe,) = next(select(make_point(system, [-0.5]))).probes
    assert steps_of(next(select(probe))) == pytest.approx([0.4])  # although the residual was 0.25


@pytest.mark.parametrize(("sign", "place"), [(1, 0), (-1, 1)])
def test_each_choice_carries_the_probe_with_the_least_residual(sign, place):
    system = make_system(Equation(quadratic), X)
    linear = list(islice(choices(system, X, initial_difference=0.3), 2))[place]
    best = min(X + sign * 0.3 * np.eye(3), key=lambda x: np.linalg.norm(quadratic(x)))
    (probe,) = linear.probes
    assert probe.z == pytest.approx(best) and probe.h == pytest.approx(quadratic(best))


@pytest.mark.parametrize(
    ("row", "probes"), [([0, 1], [[0.1, 0]]), ([1, 0], [[0, 0.1]]), ([1, 1], [])]
)
def test_a_probe_beyond_the_linear_constraints_is_not_offered(row, probes):
    problem = Equation(lambda x: x - [2, 5], constraints=LinearConstraint([row], ub=0.05))
    linear = next(choices(make_system(problem, [0, 0]), [0, 0]))
    assert [probe.z.tolist() for probe in linear.probes] == probes


def test_a_difference_is_shortened_near_a_bound_and_turned_around_close_to_it():
    problem = Equation(quadratic, bounds=([-9, -9, 1.75], [1.8, -0.5, 2]))
    linear = next(choices(make_system(problem, X), X, initial_difference=0.4))
    assert steps_of(linear) == pytest.approx([0.3, -0.4, -0.25])


def test_a_fixed_variable_gets_a_column_of_zeros():
    problem = Equation(quadratic, bounds=([-9, X[1], -9], [9, X[1], 9]))
    assert next(choices(make_system(problem, X), X)).matrix[:, 1].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("formulation", "step"),
    [
        ("fischer-burmeister", 0.1),
        (FischerBurmeister(stay_inside=True), -0.1),
        ("normal-map", -0.1),
        ("min", -0.1),
    ],
)
def test_probes_leave_the_bounds_only_where_iterates_may(formulation, step):
    system = make_system(MCP(quadratic, ub=X), X, formulation)
    assert steps_of(next(choices(system, X))) == pytest.approx([step] * 3)


def test_a_kink_gets_the_symmetric_element():
    linear = next(choices(make_system(NCP(lambda x: 5 * x), [0]), [0]))
    assert linear.matrix.item() == pytest.approx((1 - 0.5**0.5) * (1 + 5))


@pytest.mark.parametrize(
    ("rule", "x", "size"),
    [("residual", [3, 4], 130), ("point", [3, 4], 5), ("point", [0, 0], 1)],
)
def test_the_local_rules_make_one_choice_with_the_steps_9_and_10(rule, x, size):
    system = make_system(Equation(lambda y: y - x + [50, -120]), x)
    (linear,) = choices(system, x, difference_rule=rule)
    step = np.abs(linear.probes[0].z - x).max()
    assert step / np.finfo(float).eps ** 0.5 == pytest.approx(size)


def test_the_local_rules_stop_at_the_smallest_difference():
    system = make_system(Equation(quadratic), X)
    (linear,) = choices(system, X, difference_rule="residual", smallest_difference=0.02)
    assert steps_of(linear) == pytest.approx([0.02] * 3)


def test_with_a_pattern_a_probe_moves_a_group_of_columns():
    matrix, x = tridiagonal(12), np.linspace(1, 2, 12)
    system = make_system(Equation(lambda x: matrix @ x, jac_sparsity=matrix), x)
    linear, cost = first_choice_and_cost(system, x)
    assert cost == 3 and linear.derivative.toarray() == pytest.approx(matrix.toarray())


@pytest.mark.parametrize(("size", "probes"), [(12, 12), (600, 3)])
def test_only_a_large_sparse_lcp_is_probed_in_groups(size, probes):
    matrix = tridiagonal(size)
    linear, cost = first_choice_and_cost(make_system(LCP(matrix, np.ones(size))), np.ones(size))
    assert cost == probes and abs(linear.derivative - matrix).max() < 1e-12


def test_a_large_function_with_no_pattern_gets_a_sparse_matrix():
    matrix, x = tridiagonal(600), np.ones(600)
    linear, cost = first_choice_and_cost(make_system(Equation(lambda x: matrix @ x), x), x)
    assert cost == 600 and linear.derivative.nnz == matrix.nnz
    assert abs(linear.derivative - matrix).max() < 1e-12
