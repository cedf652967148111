"""The kinds of model for which the later stages of `auto` are there."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import MCP, Equation, Method, solve
from cpsolve.directions import AugmentedLagrangian, ClippedNewton, Homotopy, Newton
from cpsolve.globalizers import Armijo


def test_a_homotopy_passes_a_local_minimum_and_keeps_to_bounds():
    def fun(x):
        assert (x >= -3).all()
        return x**3 - 2 * x + 2

    problem = MCP(fun, lb=-3)
    assert solve(problem, [2], Method(Homotopy(), "full-step")).x == pytest.approx(-1.76929235)


def test_a_ladder_of_diodes():
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    drive = 50.0 * (np.arange(100) == 0)
    result = solve(Equation(lambda v: line @ v + 1e-14 * np.expm1(40 * v) - drive), np.zeros(100))
    assert result.success and 0.8 < result.x[0] < 1


def test_a_persistent_search_goes_below_its_floor():
    problem = Equation(lambda x: np.exp(x) - 1, jac=lambda x: np.diag(np.exp(x)))
    plain, persistent = (Armijo(smallest_step=1e-4, persistent=flag) for flag in (False, True))
    assert not solve(problem, [-20], Method(Newton(), plain)).success
    assert solve(problem, [-20], Method(Newton(), persistent)).success


def test_clipping_holds_back_one_variable_only():
    steps = []
    problem = Equation(lambda x: x - [100, 0.01])
    assert solve(
        problem, [0, 0], Method(ClippedNewton(), "full-step"), callback=steps.append
    ).success
    assert steps[0].x == pytest.approx([0.024, 0.01])


def beads(count, sign, unit):
    """The KKT conditions of beads on unit circles, of which each is drawn to a point inside."""
    pull = np.tile([0.3, 0.1], (count, 1))

    def fun(z):
        x, y = z[: 2 * count].reshape(count, 2), z[2 * count :]
        gradient = unit * (x - pull) - 2 * y[:, None] * x
        return np.r_[gradient.ravel(), sign * ((x**2).sum(axis=1) - 1)]

    return MCP(fun), pull / np.hypot(0.3, 0.1)


@pytest.mark.parametrize("sign, unit", [(1, 1), (-1, 1), (1, 1e4), (1, 1e-4)])
def test_the_augmented_lagrangian_leaves_a_maximum_that_newton_is_drawn_to(sign, unit):
    problem, nearest = beads(5, sign, unit)
    start = np.r_[np.tile([-1, -0.2], 5), np.zeros(5)]
    if unit == 1:
        beside = np.r_[start[:10], np.full(5, 0.6)]
        assert solve(problem, beside, "newton").x[:10] == pytest.approx(-nearest.ravel())
    result = solve(problem, start, Method(AugmentedLagrangian()))
    assert result.success and result.x[:10] == pytest.approx(nearest.ravel())


def test_the_augmented_lagrangian_takes_inequalities_that_are_not_convex():
    def fun(z):
        x, above, right = z
        return [x - 2 * x * above - right, x**2 - 1, x - 0.5]

    result = solve(MCP(fun, lb=[-np.inf, 0, 0]), [0.1, 0, 0], Method(AugmentedLagrangian()))
    assert result.success and result.x == pytest.approx([1, 0.5, 0])
