"""Rough starts that `auto` must lead back, and problems with no solution that it must drop."""

import hard_problems as hard
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from cpsolve import VI, Equation, Method, Reason, solve, verify
from cpsolve.directions import Homotopy, Proximal, RelativeLeastSquares
from cpsolve.testing import make_system


@pytest.mark.parametrize("shock", [1.6, 2, 3])
@pytest.mark.parametrize("periods", [25, 100])
def test_a_start_with_negative_consumption_is_led_back(shock, periods):
    problem, start = hard.deep_recession(shock, periods)
    near = start
    for part in np.linspace(0, shock, 30):  # the same path, by small shocks with no pole between
        near = solve(hard.deep_recession(part, periods)[0], near, "path").x
    result = solve(problem, start)
    assert result.success and result.x == pytest.approx(near, rel=1e-6, abs=1e-7)


@pytest.mark.seeds(4)
def test_boats_that_start_at_rest_do_not_crawl(seed):
    pytest.importorskip("casadi")
    game, start = hard.boats_at_rest(3, 20, seed)
    result = solve(game, start)
    assert verify(game, result).success and len(result.attempts) <= 3 and result.nit < 250


def test_a_variational_inequality_declares_its_multipliers():
    problem = VI(lambda x: np.ones(3), constraints=LinearConstraint(np.eye(3)[:2], 0))
    assert list(make_system(problem, np.ones(3)).model.multipliers) == [0, 0, 0, 1, 1]


def plastic_chain(size, load):
    """Springs that yield at a force of 1, fixed at one end and pulled at the other."""
    strain = sp.csr_array(sp.eye_array(size) - sp.eye_array(size, k=-1))
    pull = load * (np.arange(size) == size - 1)

    def jac(u):
        return strain.T @ sp.diags_array(1.0 * (np.abs(strain @ u) < 1)) @ strain

    return Equation(lambda u: strain.T @ np.clip(strain @ u, -1, 1) - pull, jac=jac)


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_load_above_collapse_ends_with_the_flow_that_runs_off(start):
    result = solve(plastic_chain(100, 1.5), start * np.arange(100))
    assert result.attempts[-1].reason is Reason.RUNAWAY and result.njev < 400
    assert not result.success and "noise" not in result.message


def test_a_flow_runs_off_only_where_the_function_settles_away_from_zero():
    without_root = solve(Equation(lambda x: np.tanh(x) + 2), [1], Method(Proximal()))
    far_root = solve(Equation(lambda x: x + 1e9), [1], Method(Proximal()))
    assert without_root.attempts[0].reason is Reason.RUNAWAY and far_root.success


def test_a_homotopy_goes_round_a_closed_curve_only_once():
    apart = Equation(lambda x: [x @ x - 1, (x[0] - 3) ** 2 + x[1] ** 2 - 1])
    result = solve(apart, [1, 1], Method(Homotopy()))
    assert result.attempts[0].reason is Reason.DIVERGING and result.nit < 40


def test_relative_steps_that_go_back_and_forth_show_a_local_minimum():
    result = solve(Equation(lambda x: x**2 + 3), [2], Method(RelativeLeastSquares()))
    assert result.attempts[0].reason is Reason.LOCAL_MINIMUM and result.nit < 20


def test_most_lcps_with_an_indefinite_matrix_are_solved_by_restarts():
    assert sum(solve(*hard.indefinite_lcp(25, seed)).success for seed in range(20)) >= 18
