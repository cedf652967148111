"""The compiled forms of the first stages: which calls reach them, and that all take one way."""

import attrs
import numpy as np
import pytest
from pytest import approx
from spies import Spy

from cpsolve import (
    LCP,
    NCP,
    Contact,
    Equation,
    Fallback,
    Solver,
    Stage,
    Status,
    fsolve,
    root,
    solve,
)
from cpsolve._core.options import split_options
from cpsolve.methods import AUTO, QUICK_NEWTON

START = [1.4, 2.0]


def wavy(x):
    return [np.cos(x[0]) + 0.3 * x[1] - 0.2, np.sin(x[1]) - 0.5 * np.tanh(x[0])]


DOORS = {
    "options": lambda fun: root(fun, START, options={}),
    "limits": lambda fun: root(
        fun, START, options={"maxiter": 99, "maxfev": 999, "time_limit": 99}
    ),
    "log": lambda fun: root(fun, START, options={"disp": True}),
    "effort": lambda fun: root(fun, START, options={"effort": 2}),
    "bounds": lambda fun: root(fun, START, bounds=(-99, 99)),
    "callback": lambda fun: root(fun, START, callback=lambda x, f: None),
    "name": lambda fun: root(fun, START, method="quick-newton"),
    "solve": lambda fun: solve(Equation(fun), START),
    "solver": lambda fun: Solver(Equation(fun, bounds=(-99, 99))).solve(START, callback=id),
    "fallback": lambda fun: solve(Equation(fun), START, Fallback(["auto", "hybrid"])),
    "fsolve": lambda fun: fsolve(fun, START, xtol=1.0, bounds=(-99, 99)),
}


@pytest.mark.parametrize("door", DOORS)
def test_every_door_takes_the_steps_of_a_plain_root(door):
    root(plain := Spy(wavy), START)
    DOORS[door](fun := Spy(wavy))
    assert np.array_equal(fun.points, plain.points)


def test_only_a_stage_that_is_sure_to_come_first_is_compiled():
    def compiled(plan):
        return sorted(method.name for method in plan._kernels.values())

    assert compiled(AUTO) == ["newton", "newton-point", "sweeps"]
    assert compiled(Fallback(["path", "auto"])) == []
    assert compiled(Fallback([Stage(QUICK_NEWTON, when=lambda *_: True)])) == []
    assert compiled(split_options(AUTO, {"linear_solver": "dense"})[0]) == []
    assert compiled(attrs.evolve(QUICK_NEWTON, globalizer="armijo")) == []


def test_the_function_is_called_only_within_the_bounds():
    fun = Spy(lambda x: [x[0] ** 3 - 1, x[1] + np.arctan(5 * x[0] - 5)])
    result = root(fun, [0.1, 2], bounds=([0, 0], [1, 2]), method="quick-newton")
    assert result.x == approx([1, 0]) and len(result.attempts) == 1
    assert (np.min(fun.points, axis=0) >= 0).all() and (np.max(fun.points, axis=0) <= [1, 2]).all()


@pytest.mark.parametrize(
    ("limit", "count"), [("maxiter", "nit"), ("maxfev", "nfev"), ("maxjev", "njev")]
)
def test_a_limit_is_kept_and_the_best_point_returned(limit, count):
    result = root(fun := Spy(lambda x: np.exp(x) + 1), [9.0], options={limit: 5})
    assert result[count] == 5 and result.nfev == len(fun.points) and not result.success
    assert result.residual == min(step.residual for step in result.history) < np.exp(8)


def test_a_callback_sees_each_step_once_also_where_the_stages_take_over():
    seen = []
    result = solve(Equation(lambda x: x**2 + 1), [3], callback=seen.append)
    assert [step.nit for step in seen] == [*range(1, result.nit + 1)]
    assert [step.nit for step in result.history] == [*range(result.nit + 1)]
    assert sum(attempt.nit for attempt in result.attempts) == result.nit


def test_a_callback_stops_it():
    def stop(x, f):
        raise StopIteration

    result = root(wavy, START, callback=stop)
    assert (result.status, result.nit) == (Status.STOPPED, 1)


def test_a_value_that_is_not_for_the_kernel_is_not_asked_for_twice():
    solve(Equation(fun := Spy(lambda x: [x[0] - 1, 2 * x[0] - 2])), [5])
    assert np.ravel(fun.points).tolist().count(5) == 1


@pytest.mark.parametrize("digits", [5, 7])
def test_differences_are_widened_for_a_function_that_rounds(digits):
    def fun(x):
        return x - [float(f"{0.97 * value + 1:.{digits}g}") for value in x]

    result = root(fun, [10.0], tol=10.0 ** (3 - digits))
    assert result.x == approx([100 / 3], rel=10.0 ** (3 - digits)) and result.nfev < 40


@pytest.mark.seeds(10)
def test_the_short_ways_take_the_steps_of_their_stages(seed):
    rng = np.random.default_rng(seed)
    H, q = rng.normal(size=(rng.integers(6, 20), 12)), rng.normal(size=12)
    for problem in LCP(H.T @ H + np.eye(12), q), Contact(H.T @ H + np.eye(12) / 10, q, [0.4] * 4):
        short, usual = solve(problem), solve(problem, callback=id)
        assert short.x == approx(usual.x) and short.keys() == usual.keys()
        assert (short.attempts, short.nit, short.pivots) == (
            usual.attempts,
            usual.nit,
            usual.pivots,
        )


def test_an_lcp_keeps_its_basis_for_a_small_change():
    rng = np.random.default_rng(0)
    H, q = rng.normal(size=(30, 30)), rng.normal(size=30)
    solver = Solver(LCP(H.T @ H + np.eye(30), q))
    first, second = solver.solve(), solver.solve(q=1.5 * q)
    assert first.pivots >= 10 and second.pivots == 0 and second.x == approx(1.5 * first.x)
    assert second.keys() == first.keys() and second.attempts == first.attempts
    assert second.history[0].residual > 0.1 and second.message.endswith(f"{second.residual:.1e}.")


def test_an_lcp_with_several_solutions_stays_with_its_own():
    solver = Solver(LCP(np.kron(np.eye(6), [[1, 2], [2, 1]]), np.tile([-1.0, -1], 6)))
    solver.solve(np.tile([0, 1], 6))
    assert solver.solve(q=np.tile([-2.1, -2], 6)).x == approx(np.tile([0, 2], 6))


def planted_ncp(seed):
    """A strongly monotone NCP with its Jacobian, and its one solution."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 20)
    H, is_positive = rng.normal(size=(n, n)), rng.random(n) < 0.6
    M, solution = H.T @ H + np.eye(n), rng.uniform(0.5, 2, n) * is_positive
    q = rng.uniform(0.5, 2, n) * ~is_positive - M @ solution - solution**3
    return NCP(lambda x: M @ x + x**3 + q, jac=lambda x: M + np.diag(3 * x**2)), solution


@pytest.mark.seeds(10)
def test_a_small_mcp_takes_the_steps_of_its_stage_in_compiled_code(seed):
    problem, solution = planted_ncp(seed)
    short = solve(problem, np.full(solution.size, 3.0))
    usual = solve(problem, np.full(solution.size, 3.0), options={"max_perturbations": 7})
    assert short.x == approx(solution) and short.keys() == usual.keys()
    assert (short.attempts, short.pivots) == (usual.attempts, usual.pivots)
    assert [step.t for step in short.history] == [step.t for step in usual.history]
    assert not short.history[-1].details and usual.history[-1].details


@pytest.mark.parametrize(
    ("limit", "count"), [("maxiter", "nit"), ("maxfev", "nfev"), ("maxjev", "njev")]
)
def test_a_small_mcp_keeps_its_limits(limit, count):
    problem = NCP(fun := Spy(lambda x: np.exp(x) - 2), jac=lambda x: np.diag(np.exp(x)))
    result = solve(problem, [20.0], options={limit: 5})
    assert result[count] == 5 and result.nfev == len(fun.points) and not result.success
    assert result.fun == approx(np.exp(result.x) - 2) and result.x[0] <= 16.001


def test_a_small_mcp_on_a_fading_tail_is_no_success():
    problem = NCP(lambda x: -np.exp(-x), jac=lambda x: np.diag(np.exp(-x)))
    assert not solve(problem, [1.0]).success
