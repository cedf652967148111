"""A leader over each kind of equilibrium. The answers are worked out by algebra."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cpsolve import (
    GNEP,
    LCP,
    MCP,
    MPEC,
    NCP,
    VI,
    Equation,
    Player,
    Solver,
    Status,
    library,
    solve,
    verify,
)


@pytest.fixture(params=[None, "numpy", "jax"])
def jac(request):
    if request.param == "jax":
        pytest.importorskip("jax")
    return request.param


def lost_revenue(sales, tax):
    return -tax * sales.sum()


def taxed(jac=None, objective=lost_revenue, **keywords):
    """The sales are ``(10 - tax) / 2``, so the best tax is 5."""
    market = NCP(lambda sales, tax, top: 2 * sales - top + tax, jac=jac, args=(0.0, 10.0))
    return MPEC(objective, market, **{"bounds": (0, 20), **keywords})


@pytest.mark.parametrize("name", library.MPECS)
def test_the_librarys_problems_reach_their_least_values(name):
    entry = library.get(name)
    result = solve(entry.problem, entry.starts[0])
    assert result.success and result.objective == pytest.approx(
        entry.figures["objective"], abs=1e-6
    )


def test_no_nearby_tolls_are_better():
    entry = library.toll_design(4)
    result, drivers = solve(entry.problem, entry.starts[0]), entry.problem.equilibrium
    assert result.success and verify(drivers.with_args(result.p), result.x).success
    for move in np.random.default_rng(0).normal(0, 1e-3, (20, result.p.size)):
        tolls = (result.p + move).clip(0, 10)
        other = solve(drivers.with_args(tolls), result.x)
        assert entry.problem.objective(other.x, tolls) >= result.objective - 1e-7


def test_the_best_decision_may_lie_on_a_kink(jac):
    result = solve(taxed(jac, lambda sales, tax: sales[0] + 0.1 * tax), [1])
    assert result.success and result.p == pytest.approx(10) and result.x[0] == pytest.approx(0)


def test_a_game(jac):
    players = [
        Player(1, lambda x, tax, k=k: (x.sum() + tax + k - 10) * x[k], bounds=(0, np.inf))
        for k in range(3)
    ]
    result = solve(
        MPEC(lost_revenue, GNEP(players, jac=jac, args=(0.0,)), bounds=(0, 10)), [1, 1, 1]
    )
    assert result.success and result.p == pytest.approx(4.5, 1e-6)


def test_among_tied_equilibria_the_leader_gets_its_favourite():
    players = [Player(1, lambda x, cap, k=k: -x[k], bounds=(0, np.inf)) for k in range(2)]
    shared = NonlinearConstraint(lambda x, cap: x.sum() - cap, -np.inf, 0)
    game = GNEP(players, shared, jac="numpy", args=(1.0,))
    result = solve(MPEC(lambda x, cap: (x[0] - 1) ** 2 + (x[1] - 3) ** 2, game), [0, 0])
    assert result.success and [*result.x, result.p] == pytest.approx([1, 3, 4])


def test_a_cap_that_idles_a_firm_needs_no_derivatives():
    costs, emissions = np.array([20.0, 30, 55]), np.array([0.9, 0.5, 0.2])
    players = [
        Player(1, lambda x, cap, k=k: (costs[k] - 200 + 0.02 * x.sum()) * x[k], bounds=(0, 2500))
        for k in range(3)
    ]
    shared = NonlinearConstraint(lambda x, cap: emissions @ x - cap, -np.inf, 0)
    game = GNEP(players, shared, variational=True, args=(5000.0,))

    def loss(x, cap):
        return (costs + 120 * emissions - 200) @ x + 0.01 * x.sum() ** 2

    result = solve(MPEC(loss, game, bounds=(100, 6000)), np.zeros(3))
    assert result.success and result.p == pytest.approx(1312.5, 1e-8)


def test_a_variational_inequality(jac):
    simplex = {"bounds": (0, np.inf), "constraints": LinearConstraint([[1, 1]], 1, 1)}
    nearest = VI(lambda x, p: x - p, jac=jac, args=(np.zeros(2),), **simplex)
    result = solve(MPEC(lambda x, p: (x[0] - 2) ** 2 + 0.1 * p @ p, nearest), [1, 1])
    assert result.success and result.p == pytest.approx([0.5, -0.5])


def test_an_equation():
    cubic = Equation(lambda x, p: x**3 + x - p, args=(1.0,))
    assert solve(MPEC(lambda x, p: (x[0] - 2) ** 2, cubic), [0]).p == pytest.approx(10)


@pytest.mark.parametrize(("radius", "first"), [(0.5, 0.0), (10, 0.0), (1, 1e-6)])
@pytest.mark.parametrize("jac", [None, "numpy"])
def test_a_constraint_with_no_slope_at_the_start(radius, first, jac):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, radius**2)
    nearest = VI(lambda x, p: x - p, jac=jac, constraints=disc, args=(np.full(2, first),))
    result = solve(MPEC(lambda x, p: 0.01 * p @ p - 3 * x[0] - 4 * x[1], nearest), [0, 0])
    assert result.success and result.p == pytest.approx([0.6 * radius, 0.8 * radius], 1e-5)


def test_a_fold_is_not_taken_for_an_endless_fall():
    folded = NCP(lambda x, p: (x - 2) ** 2 + 1 - p, jac="numpy", args=(2.0,))
    inside = NonlinearConstraint(lambda x, p: x, 1, np.inf)
    result = solve(MPEC(lambda x, p: p, folded, constraints=inside), [3])
    assert result.success and result.p == pytest.approx(1)


def test_nor_does_it_keep_the_search_at_its_start():
    ignition = Equation(lambda x, p: x - p * np.exp(x), jac="numpy", args=(0.0,))
    result = solve(MPEC(lambda x, p: -p, ignition, bounds=(0, np.inf)), [0])
    assert result.success and result.p == pytest.approx(1 / math.e)


def test_a_variable_is_never_put_on_both_its_bounds():
    queue = MCP(lambda x, p: p + 1 / (1 - x) - 9, 0, 1 - 1e-6, jac="numpy", args=(1.0,))
    result = solve(MPEC(lambda x, p: -p * x[0], queue, bounds=(0, np.inf)), [0.5])
    assert result.success and result.p == pytest.approx(6)


def test_a_pole_at_a_bound_is_unbounded_and_a_wall_is_not():
    pole, wall = (lambda x, p: 1 / (p - 20)), (lambda x, p: 1e7 * p - np.log(p))
    assert solve(taxed("numpy", pole), [1]).status is Status.UNBOUNDED
    assert solve(taxed("numpy", wall), [1]).p == pytest.approx(1e-7, 1e-3)


def test_an_objective_that_is_never_defined_is_a_status():
    assert solve(taxed(None, lambda x, p: np.nan * p), [1]).status is Status.UNDEFINED


def test_two_bounds_of_x():
    clipped = MCP(lambda x, p: x - p, 0, 1, args=(np.full(2, 0.5),))
    result = solve(MPEC(lambda x, p: x[0] - x[1] + 0.1 * (p - 0.5) @ (p - 0.5), clipped), [0, 0])
    assert result.success and result.p == pytest.approx([0, 1], abs=1e-7)


def test_an_equilibrium_from_casadi():
    casadi = pytest.importorskip("casadi")
    sales, tax = casadi.SX.sym("sales"), casadi.SX.sym("tax")
    market = MCP.from_casadi(sales, 2 * sales - 10 + tax, 0, p=tax, args=(0.0,))
    result = solve(MPEC(lambda x, p: -p * x[0], market, bounds=(0, 20)), [1])
    assert result.success and result.p == pytest.approx(5)


def test_a_function_that_the_source_cannot_follow_gets_differences():
    result = solve(taxed("numpy", lambda sales, tax: sales[0] + math.exp(tax / 4)), [1])
    assert result.success and result.p == pytest.approx(4 * math.log(2))


def two_firms(x, tax):
    return {"sales": x["sales"] + 1 + tax - x["price"], "price": x["sales"].sum() - 10 + x["price"]}


def test_named_blocks_with_a_dict_as_the_decision(jac):
    market = NCP(lambda x, p: two_firms(x, p["tax"]), jac=jac, args=({"tax": np.zeros(2)},))
    problem = MPEC(lambda x, p: -p["tax"] @ x["sales"], market, bounds={"tax": (0, 20)})
    result = solve(problem, {"sales": np.ones(2), "price": 1.0})
    assert result.success and result.p["tax"] == pytest.approx([4.5, 4.5])
    assert pickle.loads(pickle.dumps(result)).x["price"] == pytest.approx(7)


def test_a_decision_in_pandas_is_bounded_by_label():
    pd = pytest.importorskip("pandas")
    market = NCP(two_firms, args=(pd.Series(0.0, ["a", "b"]),))
    limits = 0, pd.Series({"b": 1, "a": 20})
    problem = MPEC(lambda x, tax: -(tax * x["sales"]).sum(), market, bounds=limits)
    result = solve(problem, {"sales": pd.Series(1.0, ["a", "b"]), "price": 1.0})
    assert result.p.to_dict() == pytest.approx({"a": 2.75, "b": 1})


def test_a_dataclass_keeps_what_is_no_number():
    @dataclass
    class Policy:
        tax: float
        name: str

    market = NCP(lambda sales, p: 2 * sales - 10 + p.tax, args=(Policy(0.0, "flat"),))
    result = solve(MPEC(lambda sales, p: -p.tax * sales[0], market, bounds=(0, 20)), [1])
    assert result.p == Policy(pytest.approx(5), "flat") and "flat" in repr(result)


def test_a_constraint_binds_the_leader(jac):
    supply = NonlinearConstraint(lambda sales, tax: sales, 4, np.inf)
    result = solve(taxed(jac, constraints=supply), [1])
    assert result.success and result.p == pytest.approx(2)


def test_one_that_no_equilibrium_meets_is_infeasible():
    supply = NonlinearConstraint(lambda sales, tax: sales, 6, np.inf)
    assert solve(taxed(constraints=supply), [1]).status is Status.INFEASIBLE


def test_an_endless_subsidy_is_unbounded():
    assert solve(taxed(None, lambda x, tax: -x[0], bounds=None), [1]).status is Status.UNBOUNDED


def test_but_not_one_with_a_far_bound():
    result = solve(taxed("numpy", lambda x, tax: -x[0], bounds=(-1e13, 0)), [1])
    assert result.success and result.p == -1e13


def test_a_fall_that_no_feasible_point_shares_is_not_unbounded():
    clipped = NCP(lambda x, p: x - p, jac="numpy", args=(1.0,))
    both_open = NonlinearConstraint(lambda x, p: [x[0], x[0] - p], 1e-3, np.inf)
    result = solve(MPEC(lambda x, p: p, clipped, constraints=both_open), [1])
    assert result.status is Status.INFEASIBLE


def test_restarts_find_a_better_minimum():
    problem = taxed("numpy", lambda x, tax: np.cos(3 * tax) + 0.01 * (tax - 15.7) ** 2)
    plain, tried = (solve(problem, [1], options={"effort": effort}) for effort in (0, 40))
    assert plain.success and plain.objective > -0.99 and tried.objective < -0.9999


@pytest.mark.parametrize(
    ("option", "status", "count"),
    [("maxiter", Status.ITERATION_LIMIT, "nit"), ("maxfev", Status.EVALUATION_LIMIT, "nfev")],
)
def test_at_a_limit_the_best_equilibrium_is_returned(option, status, count):
    result = solve(taxed(), [1], options={option: 8})
    assert result.status is status and result[count] <= 8
    assert (result.p, result.x[0], result.stationarity) == (0, pytest.approx(5), np.inf)


def test_the_callback_sees_the_decision_and_may_stop(capsys):
    seen = []

    def watch(step):
        seen.append(step.objective == pytest.approx(lost_revenue(step.x, step.p)))
        if step.nit == 3:
            raise StopIteration

    result = solve(taxed(), [1], callback=watch, options={"disp": True})
    assert result.status is Status.STOPPED and seen == [True] * 3
    assert capsys.readouterr().out.count("objective -") >= 3


def test_a_warm_start_takes_the_decision_too():
    cold = solve(taxed(), [1])
    warm = solve(taxed(bounds=(0, 4.9)), cold)
    assert warm.success and warm.p == 4.9 and warm.nit < cold.nit / 3


def test_a_solver_takes_new_data():
    solver = Solver(taxed())
    decisions = solver.solve([1]).p, solver.solve(args=(0.0, 12.0)).p, solver.solve(ub=3).p
    assert decisions == pytest.approx((5, 6, 3))


def test_an_error_of_the_objective_reaches_the_caller():
    with pytest.raises(KeyError, match="typo"):
        solve(taxed(None, lambda x, p: {}["typo"]), [1])


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("must have `args`", lambda: MPEC(lost_revenue, LCP([[1]], [1]))),
        ("must have `args`", lambda: MPEC(lost_revenue, NCP(lambda x: x))),
        ("NonlinearConstraint of x and p", lambda: taxed(constraints=LinearConstraint([[1]], 0))),
        ("hold integers: tax", lambda: MPEC(max, NCP(max, args=({"tax": 0, "rate": 0.0},)))),
        ("must be one number", lambda: solve(taxed(None, lambda x, p: [p, p]), [1])),
        ("effort must be", lambda: solve(taxed(), [1], options={"effort": -1})),
        ("only `solve` takes", lambda: verify(taxed(), [1])),
    ],
)
def test_bad_input_is_named(words, call):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
