"""Levenberg-Marquardt steps in relative terms."""

import numpy as np
import pytest
from pytest import approx

from cpsolve import MCP, Equation, Method, solve
from cpsolve.directions.relative import KEPT_GAP, RelativeLeastSquares


def first_step(problem, x, **parameters):
    steps, method = [], Method(RelativeLeastSquares(**parameters))
    solve(problem, x, method, callback=steps.append, options={"maxiter": 1})
    return steps[0].x - x


@pytest.mark.parametrize("units", [[1, 1], [1e-9, 1e12]])
def test_a_step_is_damped_least_squares_in_relative_units_whatever_the_rows_are_in(units):
    A, x, root = np.array([[2.0, 1], [-1, 3]]), np.array([10, 0.5]), np.array([11, 0.6])
    slopes = A * [10, 1] / np.linalg.norm(A * [10, 1], axis=1)[:, None]
    residual = slopes @ ((x - root) / [10, 1])
    normal = slopes.T @ slopes + 100 * np.mean(residual**2) * np.eye(2)
    expected = [10, 1] * np.linalg.solve(normal, -residual @ slopes)
    problem = Equation(lambda x: units * (A @ (x - root)), jac=lambda x: np.c_[units] * A)
    assert first_step(problem, x) == approx(expected)


def test_no_variable_moves_by_more_than_its_share():
    step = first_step(Equation(lambda x: x - 1e3), np.array([0.0, 20]), first_damping=1e-12)
    assert step == approx([0.3, 6])


def test_a_bound_is_not_hit_by_a_variable_whose_row_is_to_be_zero():
    step = first_step(Equation(lambda x: x + 1, bounds=(0, 1)), np.array([0.1]), first_damping=1e-9)
    assert step == approx(-(1 - KEPT_GAP) * 0.1)


@pytest.mark.seeds(5)
def test_it_finds_a_planted_solution_of_steep_rows_from_a_rough_start(seed):
    generator = np.random.default_rng(seed)
    planted, is_free = generator.uniform(1, 3, 80), generator.random(80) < 0.8

    def fun(x):
        own = np.exp(4 * x) - np.exp(4 * planted * is_free) + ~is_free
        return own + np.roll(x - planted * is_free, 1)

    start = planted * generator.uniform(0.5, 1.5, 80)
    assert solve(MCP(fun, 0), start, "relative-least-squares").x == approx(planted * is_free)
