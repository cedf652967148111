"""Each row of `auto` has a problem that is lost without it, or that costs at least twice as much.

The rows are our own tuning, and no promise. If a change makes one of these problems easy without
its row, find another that needs the row, or delete the row. A limit lies well between the cost with
the row and that without it. The seeds are ones at which that holds from nearby starts too.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import attrs
import hard_problems as hard
import numpy as np
import pytest

from cpsolve import GCP, LCP, VI, Contact, Equation, library, solve, verify
from cpsolve._core.method import as_method
from cpsolve.strategy import System

TOL = 1e-8


class Need(NamedTuple):
    """With its row, `auto` solves the problem that `build` gives at a cost of `limit` at most."""

    build: Callable
    limit: int
    cost: str = "steps"


# A row is known by its method's name. The second of one name has a 2 behind it.
NEEDS = {
    # A Jacobian by differences would cost 300 calls.
    "newton-krylov": Need(lambda: hard.radiative_transfer(300), 100, "calls"),
    "warm newton": Need(lambda: hard.jostled_discs(16, seed=1), 18),
    # A step that rotates the bars raises the residual, so a line search cuts it short.
    "chord-newton": Need(lambda: hard.loaded_crane(25, is_warm=True), 20),
    "chord-newton 2": Need(lambda: hard.loaded_crane(25, is_warm=False), 20),
    # Half of the variables must leave their bounds, which single pivots do one at a time.
    "block-pivot": Need(lambda: hard.dense_lcp(400), 20, "pivots and factorizations"),
    "relaxation": Need(lambda: hard.as_given(library.obstacle(40)), 2, "factorizations"),
    "newton-point": Need(lambda: hard.as_given(library.reactive_flow(5)), 30),
    "sweeps": Need(
        lambda: hard.as_given(library.sphere_pile(4, disorder=0.01)), 2, "factorizations"
    ),
    "contact-smoothing": Need(lambda: hard.shaken_column(500, 0.3), 50),
    # Sweeps crawl where heavy bodies meet light ones.
    "proximal-newton": Need(lambda: hard.rough_contact(21, 30, decades=2, seed=2), 40),
    # Newton's steps stall on these two, until more sweeps have set them free.
    "long sweeps": Need(lambda: hard.rough_contact(21, 30, decades=2, seed=311), 300),
    "proximal-newton 2": Need(lambda: hard.rough_contact(21, 30, decades=2, seed=36), 400),
    "contact-smoothing 2": Need(lambda: hard.rough_contact(21, 30, decades=2, seed=17), 300),
    "newton": Need(lambda: hard.as_given(library.distillation_column(4)), 20),
    # Near a solution, damping only slows the steps down. Far from one, it keeps them in hand.
    "active-set": Need(lambda: hard.as_given(library.power_grid(6, seed=3)), 20),
    "damped active-set": Need(lambda: hard.from_afar(library.power_grid(6, seed=1), 0.2), 100),
    "interior-point": Need(lambda: hard.as_given(library.spatial_market(300, seed=3)), 15),
    # Policy iteration frees one node of the string in each step.
    "interior-point 2": Need(lambda: hard.string_as_gcp(3000), 100),
    "newton-point 2": Need(lambda: hard.random_gcp(20, seed=1), 100),
    # Newton's method cannot take even a first step.
    "damped-least-squares": Need(lambda: hard.as_given(library.get("brown_almost_linear_30")), 80),
    "slack least-squares": Need(lambda: hard.string_with_level_ends(100), 100),
    "semismooth-newton": Need(lambda: hard.as_given(library.reactive_flow(12, seed=1)), 38),
    "augmented-lagrangian": Need(lambda: hard.as_given(library.trajectory_game(7, 8, seed=1)), 100),
    # The solution is hot, and the way to it leads away from small residuals.
    "homotopy": Need(lambda: hard.igniting_reactor(64), 120),
    "relative-least-squares": Need(
        lambda: hard.from_a_rough_guess(library.distillation_column(20, seed=1), 0.5, seed=1), 60
    ),
    "newton-point 3": Need(
        lambda: hard.from_afar(library.get("transmcp_elastic"), 100, seed=4), 150
    ),
    "interior-point 3": Need(lambda: hard.savers_who_may_quit(4000, aversion=5), 100),
    # A pole lies between the start and the solution.
    "semismooth-newton 2": Need(lambda: hard.deep_recession(2, periods=100), 400),
    # The flow x' = -f(x) leads to a root at which f rises, and its reverse to one at which f falls.
    "proximal": Need(lambda: hard.cubics(30, sign=1), 200),
    "scaled least-squares": Need(
        lambda: hard.from_afar(library.get("chebyquad_9"), 10, seed=2), 900
    ),
    "reversed proximal": Need(lambda: hard.cubics(30, sign=-1), 400),
    "lp-newton": Need(lambda: hard.quadratic_ncp(20, seed=47), 300),
    # With bounds, an equation has no flow to follow.
    "homotopy 2": Need(lambda: hard.within(library.transistor_adder(2, 1, 3), (-1, 6)), 400),
}


def rows_of_auto():
    rows, seen = {}, Counter()
    for stage in as_method("auto").stages:
        seen[name := stage.method.name] += 1
        rows[name if seen[name] == 1 else f"{name} {seen[name]}"] = stage
    return rows


def auto_without(row):
    others = [stage for name, stage in rows_of_auto().items() if name != row]
    return attrs.evolve(as_method("auto"), stages=others)


def coulomb_error(problem, impulses):
    """Impulses lie in their cones, and are orthogonal to De Saxce's velocities in the dual ones."""
    r, u = impulses.reshape(-1, 3), (problem.W @ impulses + problem.q).reshape(-1, 3)
    friction, sliding = np.linalg.norm(r[:, 1:], axis=1), np.linalg.norm(u[:, 1:], axis=1)
    slack = (r * u).sum(axis=1) + problem.mu * r[:, 0] * sliding
    outside = friction - problem.mu * r[:, 0]
    return max(outside.max(), -u[:, 0].min(), np.abs(slack).max() / max(r.max(), 1))


@pytest.fixture
def error_of(natural_residual):
    def measure(problem, x):
        if isinstance(problem, VI | GCP):
            return verify(problem, x).residual
        if isinstance(problem, Contact):
            return coulomb_error(problem, x)
        if isinstance(problem, LCP):
            return natural_residual(lambda x: problem.M @ x + problem.q, problem.lb, problem.ub, x)
        if isinstance(problem, Equation):
            return np.abs(problem.fun(x, *problem.args)).max()
        return natural_residual(lambda x: problem.fun(x, *problem.args), problem.lb, problem.ub, x)

    return measure


@pytest.fixture
def solve_and_count(monkeypatch):
    """Gives the result and its cost. Where steps are the cost, it stops after `enough` of them."""
    factorized, factorize = [], System.factorize

    def counted(system, *arguments, **keywords):
        factorized.append(system)
        return factorize(system, *arguments, **keywords)

    def run(problem, start, method, cost, enough):
        factorized.clear()
        result = solve(
            problem, start, method, TOL, options={"maxiter": enough} if cost == "steps" else {}
        )
        costs = {
            "steps": result.nit,
            "calls": result.nfev,
            "factorizations": len(factorized),
            "pivots and factorizations": result.pivots + len(factorized),
        }
        return result, costs[cost]

    monkeypatch.setattr(System, "factorize", counted)
    return run


@pytest.mark.parametrize("row", NEEDS)
def test_auto_solves_cheaply_what_is_lost_or_twice_as_dear_without_the_row(
    row, solve_and_count, error_of
):
    build, limit, cost = NEEDS[row]
    problem, start = build()

    result, spent = solve_and_count(problem, start, "auto", cost, enough=limit)
    assert result.success
    assert error_of(problem, result.x) <= 100 * TOL  # the judge of friction has its own measure
    assert spent <= limit

    # Were the row deleted, this would be the solve above, and it would miss the limit.
    too_much = max(limit + 1, 2 * spent)
    result, spent = solve_and_count(problem, start, auto_without(row), cost, enough=too_much)
    assert not result.success or spent >= too_much


def test_no_row_lacks_a_problem():
    assert list(rows_of_auto()) == list(NEEDS)


@pytest.mark.xfail(strict=True, reason="the interior point stalls from just off the bounds")
def test_traffic_costs_about_as_much_from_tiny_flows_as_from_none():
    problem, zeros = hard.as_given(library.traffic(4))
    steps = solve(problem, zeros).nit
    tiny = 1e-9 * np.random.default_rng(0).random(zeros.size)
    assert solve(problem, tiny, options={"maxiter": 5 * steps}).success
