"""Rough starts that `auto` must lead back, and problems with no solution that it must drop."""

import hard_problems as hard
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linprog

from cpsolve import (
    GNEP,
    LCP,
    MCP,
    VI,
    Equation,
    Method,
    Player,
    Reason,
    diagnose,
    solve,
    sparsity,
    verify,
)
from cpsolve.directions import Homotopy, Proximal, RelativeLeastSquares
from cpsolve.directions.interior_point import _Shift
from cpsolve.methods.recipes import INTERIOR_POINT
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


def production_with_a_penalty(periods, penalty, seed):
    """An LP: produce, store, or leave demand unmet at a huge cost. Also its least cost."""
    rng, eye = np.random.default_rng(seed), sp.eye_array(periods)
    cost = np.r_[rng.uniform(10, 30, periods), np.repeat([0.1, penalty], periods)]
    balance, demand = (
        sp.hstack([eye, sp.eye_array(periods, k=-1) - eye, eye]),
        rng.uniform(0, 900, periods),
    )
    most, free = np.repeat([400, 1500, np.inf], periods), np.full(periods, np.inf)
    matrix = sp.block_array([[None, -balance.T], [balance, None]])
    least = linprog(cost, A_eq=balance, b_eq=demand, bounds=np.c_[0 * cost, most]).fun
    return LCP(matrix, np.r_[cost, -demand], np.r_[0 * cost, -free], np.r_[most, free]), cost, least


@pytest.mark.seeds(3)
@pytest.mark.parametrize("penalty", [1e7, 1e9])
def test_the_interior_point_alone_takes_a_huge_penalty(seed, penalty):
    problem, cost, least = production_with_a_penalty(100, penalty, seed)
    result = solve(problem, method=INTERIOR_POINT)
    assert result.success and cost @ result.x[: cost.size] == pytest.approx(least, rel=1e-9)


def test_the_weights_on_the_proximal_term_follow_the_sizes_of_prices_and_flows():
    shift = _Shift()
    shift.balance(np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]]), np.array([1, 2e8, 5]))
    assert shift.weights == pytest.approx([1e8, 1e-8, 1])


def test_a_price_that_runs_off_is_named_as_the_cause():
    result = solve(MCP(lambda p: 10 * p / (1 + p) - 12 - 5 / p, lb=0), [1])
    assert "x runs off" in result.message


def test_one_row_with_a_sixth_of_the_columns_does_not_hide_the_pattern():
    pattern = sparsity(lambda x: np.r_[np.diff(x**2), x[::6].sum()], np.ones(3000))
    assert pattern.nnz == 2 * 2999 + 500


def test_a_mistyped_address_gets_a_short_message():
    with pytest.raises(ValueError, match=r"Did you mean 'homotopy\.first_step'") as refusal:
        solve(LCP([[1]], [1]), options={"homotopy.firststep": 1})
    assert len(str(refusal.value)) < 1500


@pytest.mark.seeds(4)
@pytest.mark.parametrize("level", [10, 100])
def test_prices_that_run_off_together_beside_the_numeraire_are_no_equilibrium(seed, level):
    rng = np.random.default_rng(seed)
    endowments, tastes = rng.random((4, 3)), rng.dirichlet(np.ones(3), 4)

    def excess_supply(prices):
        baskets = tastes * prices**-0.3
        return endowments.sum(axis=0) - (endowments @ prices / (baskets @ prices)) @ baskets

    result = solve(MCP(excess_supply, lb=0).fix(0, 1), [1, level, level])
    assert result.success and excess_supply(result.x) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("edge", [60, 300, 1000])
def test_a_flow_crosses_a_long_plateau(edge):
    result = solve(Equation(lambda p: np.clip(p - edge, 0, 10) - 5), [0], Method(Proximal()))
    assert result.success and result.x == pytest.approx([edge + 5])


@pytest.mark.seeds(3)
def test_a_dense_function_with_many_kinks_and_no_jacobian(seed):
    rng = np.random.default_rng(seed)
    root, planted = rng.normal(size=(200, 200)) / 200**0.5, rng.normal(size=200)

    def rising(x):
        return root @ (x @ root) + 0.1 * x + 5 * np.clip(x, -0.5, 0.5)

    result = solve(Equation(lambda x: rising(x) - rising(planted)), 100 * rng.normal(size=200))
    assert result.success and result.x == pytest.approx(planted, abs=1e-6)


@pytest.mark.seeds(2)
def test_slopes_that_are_zero_at_the_start_of_a_gas_network_are_found_later(seed):
    rng, nodes = np.random.default_rng(seed), 120
    ends = [(k, rng.integers(k)) for k in range(1, nodes)]
    ends += [rng.choice(nodes, 2, replace=False) for _ in range(50)]
    eye, (into, out_of) = sp.eye_array(nodes, format="csr"), np.transpose(ends)
    drop, friction = eye[out_of] - eye[into], rng.uniform(0.02, 0.4, len(ends))

    def pipes_and_nodes(x):
        flows, pressures = x[: len(ends)], np.r_[60, x[len(ends) :]]
        return np.r_[friction * flows * abs(flows) - drop @ pressures**2, (flows @ drop)[1:] + 1]

    assert solve(Equation(pipes_and_nodes), np.repeat([0, 60], [len(ends), nodes - 1])).success


def test_a_maximum_of_the_residual_is_not_called_a_minimum():
    assert not diagnose(Equation(lambda x: x**2 - 4, jac=lambda x: 2 * x), [0]).stationary


@pytest.mark.parametrize("price", [1e20, 1e40, 1e100, 1e300])
def test_a_supply_that_saturates_is_refused_however_far_out(price):
    assert not verify(MCP(lambda p: p / (1 + p) - 1, lb=0), [price], x0=[1]).success


def test_a_newton_step_that_lands_on_a_flat_tail_does_not_show_a_linear_row():
    problem = MCP(lambda x: -np.exp(-(x**2)), jac=lambda x: 2 * x * np.exp(-(x**2)))
    assert not solve(problem, [0.05], "josephy-newton").success


@pytest.mark.parametrize("price", [4717, 12196, 18294])
def test_a_monopolist_whose_demand_has_underflown_is_not_at_an_optimum(price):
    seller = Player(1, lambda p: (10 - p[0]) * np.exp(4 - 0.3 * p[0]), bounds=(0, np.inf))
    assert not verify(GNEP([seller]), [price], x0=[300]).success


def test_most_lcps_with_an_indefinite_matrix_are_solved_by_restarts():
    assert sum(solve(*hard.indefinite_lcp(25, seed)).success for seed in range(20)) >= 18
