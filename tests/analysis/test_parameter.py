"""Sensitivities with no `dfun`, and parameters by name."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import NonlinearConstraint

from cpsolve import GNEP, LCP, MCP, NCP, VI, Equation, Player, SensitivityError, sensitivity, solve

SOURCES = ["numpy", "jax", "2-point", "cs"]


def derivative(problem, start, **keywords):
    return sensitivity(problem, solve(problem, start, tol=1e-11), **keywords)


@pytest.mark.seeds(5)
@pytest.mark.parametrize("jac", [*SOURCES, "callable", True])
def test_a_planted_solution_has_its_planted_derivative(jac, seed):
    generator = np.random.default_rng(seed)
    A, B, p = (
        5 * np.eye(5) + generator.random((5, 5)),
        generator.random((5, 3)),
        generator.random(3),
    )
    is_free = np.arange(5) > 1

    def fun(x, unused, p):
        planted = is_free * (1 + B @ p**2)
        return A @ (x - planted) + x**3 - planted**3 + 1.0 * ~is_free

    def slopes(x, *args):
        return A + np.diag(3 * x**2)

    given = (lambda *at: (fun(*at), slopes(*at))) if jac is True else fun
    problem = NCP(given, jac=slopes if jac == "callable" else jac, args=("text", p))
    expected = is_free[:, None] * B * 2 * p
    assert derivative(problem, np.ones(5), wrt=1) == approx(expected, abs=1e-7)
    assert derivative(problem, np.ones(5), wrt=-1, adjoint=A[0]) == approx(A[0] @ expected)


@pytest.mark.parametrize("jac", [None, "numpy", "jax"])
@pytest.mark.parametrize("variational", [True, False])
def test_a_game_s_objectives_and_constraints_may_hold_the_parameter(jac, variational):
    """The second player stays at b, and the first takes what the disc leaves."""
    disc = NonlinearConstraint(lambda x, b, radius: (x @ x) / radius**2, -np.inf, 1)
    players = [
        Player(1, lambda x, b, radius: (x[0] - 9) ** 2, constraints=disc),
        Player(1, gradient=lambda x, b, radius: x[1:] - b),
    ]
    game = GNEP(players, variational=variational, jac=jac, args=(3.0, 5))
    assert derivative(game, [1, 1]) == approx([-3 / 4, 1], abs=1e-6)
    assert derivative(game, [1, 1], wrt="radius") == approx([5 / 4, 0], abs=1e-6)
    assert derivative(game, [1, 1], wrt="radius", adjoint=[4, 1]) == approx(5, abs=1e-5)


@pytest.mark.parametrize("jac", SOURCES)
def test_a_variational_inequality_has_multipliers_that_the_parameter_does_not_enter(jac):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    problem = VI(lambda x, goal: x - goal, constraints=disc, jac=jac, args=(np.array([0, 2.0]),))
    assert derivative(problem, [0, 0]) == approx(np.diag([0.5, 0]), abs=1e-6)


@pytest.mark.parametrize("jac", ["numpy", "2-point"])
def test_blocks_and_a_parameter_with_labels_give_a_table(jac):
    cost, start = pd.Series({"oil": 2.0, "gas": 3.0}), {"p": pd.Series({"gas": 1.0, "oil": 1.0})}
    problem = MCP(lambda v, cost: {"p": v["p"] - cost**2}, jac=jac, args=(cost,))
    table = derivative(problem, start)["p"]
    assert table.loc[["oil", "gas"], ["oil", "gas"]].to_numpy() == approx(np.diag([4, 6]))


@dataclass
class AsClass:
    rate: float
    count: int


class AsTuple(NamedTuple):
    rate: float
    count: int


@pytest.mark.parametrize("jac", SOURCES)
@pytest.mark.parametrize("kind", [dict, AsClass, AsTuple])
def test_fields_of_floats_each_get_their_derivative(kind, jac):
    def fun(x, data):
        rate, count = (
            (vars(data) if kind is AsClass else data).values() if kind != AsTuple else data
        )
        return x - sum(rate**k for k in range(count))

    problem = Equation(fun, jac=jac, args=(kind(rate=2.0, count=3),))
    assert derivative(problem, [0]) == {"rate": approx([5])}


def test_a_parameter_that_cannot_be_recorded_is_differenced():
    problem = Equation(lambda x, rate=0.5: x - math.exp(rate), jac="numpy")
    assert derivative(problem, [0], wrt="rate") == approx([math.exp(0.5)], rel=1e-9)


def test_the_bounds_may_move_with_the_parameter():
    problem = MCP(lambda x, cap: [x[0] - 9, x[1] - cap * x[0]], ub=[2, np.inf], args=(2.0,))
    assert derivative(problem, [0, 0], dub=[1, 0]) == approx([1, 4])


def test_what_has_no_such_parameter_says_so():
    with pytest.raises(TypeError, match="dfun is needed"):
        derivative(LCP([[1]], [-1]), None)
    with pytest.raises(ValueError, match="has 0 args"):
        derivative(NCP(lambda x: x - 1), [0])
    with pytest.raises(TypeError, match="tax"):
        derivative(NCP(lambda x, tax: x - tax, args=(1,)), [0], wrt="taxes")
    with pytest.raises(SensitivityError, match='degenerate="hold"'):
        derivative(NCP(lambda x, tax: x - tax, args=(0,)), [0])


def test_a_parameter_is_set_by_name_and_the_others_stay():
    problem = NCP(lambda x, cost, tax=1.0, fee=2.0: x - cost - tax - fee, args=(4.0,))
    assert problem.with_args(fee=3).args == (4, 1, 3) and problem.args == (4,)
    assert problem.with_args(5, 6, 7).with_args(tax=0).args == (5, 0, 7)
    assert problem.with_args(5, tax=3).args == (5, 3)
    with pytest.raises(TypeError, match="'cost' has no value"):
        NCP(problem.fun).with_args(tax=3)


def test_a_block_is_fixed_at_an_array_or_by_labels():
    start = {"a": np.zeros((2, 2)), "p": pd.Series({"oil": 0.0, "gas": 0.0})}
    problem = MCP(lambda v: v).fix("p", pd.Series({"gas": 1, "oil": 2}))
    assert solve(problem.fix("a", [3, 4]), start).x["a"].tolist() == [[3, 4], [3, 4]]
    x = solve(problem.fix(("a", 1), [5, 6]), start).x
    assert x["a"].tolist() == [[0, 0], [5, 6]] and x["p"].to_dict() == {"oil": 2, "gas": 1}
    with pytest.raises(ValueError, match="shape"):
        solve(problem.fix("a", [1, 2, 3]), start)


@pytest.mark.parametrize("jac", ["numpy", "2-point"])
def test_a_special_case_in_the_code_does_not_hide_a_slope(jac):
    def fun(x, tax, s):
        utility = np.log(3) if s == 1 else (3 ** (1 - s) - 1) / (1 - s)
        return [x[0] - (1 + 2 * tax if tax else 1), x[1] - utility]

    problem = Equation(fun, jac=jac, args=(0.0, 1.0))
    assert derivative(problem, [0, 0], wrt="tax") == approx([2, 0])
    assert derivative(problem, [0, 0], wrt="s") == approx([0, -(np.log(3) ** 2) / 2], rel=1e-5)


def test_a_special_case_in_the_unknowns_does_not_either():
    problem = Equation(lambda x, p: np.where(x == 0, 0, np.expm1(x) ** 2 / x) - p, jac="numpy")
    assert derivative(problem.with_args(0.0), [0]) == approx(1)


@pytest.mark.parametrize("jac", ["numpy", "2-point"])
def test_a_kink_in_the_parameter_gives_the_slope_to_its_right(jac):
    assert derivative(Equation(lambda x, a: x - 1 - abs(a), jac=jac, args=(0.0,)), [0]) == approx(1)


def test_several_variables_are_fixed_at_once():
    problem, grid = MCP(lambda x: x, names=list("abc")), {"T": np.zeros((2, 2))}
    for where in ([0, 2], ["a", "c"], slice(None, None, 2), np.array([True, False, True])):
        assert solve(problem.fix(where, [1, 2]), np.zeros(3)).x.tolist() == [1, 0, 2]
    edge = MCP(lambda v: v).fix(("T", slice(None), -1), [1, 2])
    assert solve(edge, grid).x["T"].tolist() == [[0, 1], [0, 2]]


def test_a_squared_norm_has_its_curvature_where_it_is_zero():
    player = Player(2, lambda x, p: np.linalg.norm(x - p) ** 2 + (x - 1) @ (x - 1))
    game = GNEP([player], jac="numpy", args=(np.ones(2),))
    assert derivative(game, [1, 1]) == approx(np.eye(2) / 2, abs=1e-6)


@pytest.mark.parametrize("jac", SOURCES)
def test_a_list_stays_a_list_and_an_infinite_entry_stays_infinite(jac):
    problem = Equation(lambda x, p: x - math.prod([*p, 1.0] + p[:1]), jac=jac, args=([2.0, 3.0],))  # noqa: RUF005
    assert derivative(problem, [0]) == approx(np.array([[12, 4]]))
    problem = Equation(lambda x, p: x - p[0] - 1 / p[1], jac=jac, args=([2.0, np.inf],))
    assert derivative(problem, [0]) == approx(np.array([[1, 0]]))


def test_a_probe_beyond_the_parameter_s_range_raises_nothing():
    def fun(x, share):
        assert 0 <= share <= 1
        return [x[0] - share, x[1] - 1]

    assert derivative(Equation(fun, args=(0.5,)), [0, 0]) == approx([1, 0])
    assert derivative(Equation(fun, args=(1.0,)), [0, 0]) == approx([1, 0])


@pytest.mark.parametrize(
    ("function", "p", "slope"),
    [
        (lambda p: np.clip((p - 101320) / 10, 0, 1), 101325.0, 0.1),
        (lambda p: np.tanh(1e14 * p), 0.0, 1e14),
        (lambda p: np.clip(2e5 * p, -12, 12), 0.0, 2e5),
        (lambda p: p - np.clip(p, 49.998, 50.002), 50.0, 0),
        (lambda r: 360 if r == 0 else (1 - (1 + r) ** -360) / r, 0.0, -360 * 361 / 2),
    ],
)
def test_a_narrow_feature_is_not_taken_for_a_special_case(function, p, slope):
    problem = Equation(lambda x, p: x - function(p), jac="numpy", args=(p,))
    assert derivative(problem, [0]) == approx(slope, rel=1e-5)


def test_the_players_own_defaults_are_never_made_common():
    game = GNEP([Player(1, lambda x, i=i, tax=1.0: (x[i] - tax) ** 2) for i in range(2)])
    with pytest.raises(TypeError, match="own defaults"):
        game.with_args(tax=2.0)


def test_a_parameter_may_be_in_the_bounds_alone():
    problem = MCP(lambda x, source: [x[0], x[1] - x[0] / 2 - source], args=(1.0,)).fix(0, 3)
    assert derivative(problem, [0, 0], wrt=None, dlb=[1, 0], dub=[1, 0]) == approx([1, 0.5])


def test_an_origin_far_away_makes_no_bound_degenerate():
    def string(u, load):
        return load - np.diff(u, 2, prepend=300, append=300) * 1001**2

    obstacle = 299.9 - 0.3 * np.linspace(-0.5, 0.5, 1002)[1:-1] ** 2
    problem = MCP(string, obstacle, jac="numpy", args=(2.0,))
    assert sensitivity(problem, solve(problem, 300)).min() < 0


def test_a_series_fixes_named_variables_by_its_labels():
    problem = MCP(lambda x: x, names=list("abc")).fix(["c", "a"], pd.Series({"a": 5.0, "c": 6.0}))
    assert solve(problem, np.zeros(3)).x.tolist() == [5, 0, 6]


def test_a_branch_that_is_not_active_lends_no_slope():
    problem = Equation(lambda x, a: [x[0] - max(a**2 - 1, 0), x[1] - a], args=(0.3,))
    assert derivative(problem, [0, 0]) == approx([0, 1])


@pytest.mark.parametrize("form", [np.array, lambda mask: pd.DataFrame(mask).iloc[::-1]])
def test_a_mask_fixes_single_entries_of_a_table(form):
    problem = MCP(lambda v: v).fix(("flow", form(np.tri(2, dtype=bool))), 1)
    x = solve(problem, {"flow": pd.DataFrame(np.zeros((2, 2)))}).x
    assert x["flow"].to_numpy().tolist() == [[1, 0], [1, 1]]


def test_larger_parameters_do_not_drown_a_special_case():
    problem = Equation(lambda x, p: x - p[p != 0].sum(), jac="numpy", args=(np.array([1e6, 0]),))
    assert derivative(problem, [0]) == approx(np.ones((1, 2)), rel=1e-3)


def test_a_capacity_that_is_only_rounding_ties_no_variable_down():
    def market(x, demand):
        made, rent, built = x
        return [rent - 5, np.sin(np.pi) * built - made, built + made - demand]

    problem = NCP(market, jac="numpy", args=(900.0,))
    assert derivative(problem, [0, 30, 900])[2] == approx(1)
