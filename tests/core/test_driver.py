import _thread
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import cpsolve
from cpsolve import LCP, MCP, NCP, Equation, Fallback, Method, Status, available, library, solve

JOSEPHY = library.get("josephy").problem
FAR = [100] * 4


@pytest.mark.parametrize("method", ["auto", "path", "lp-newton", "hybrid"])
def test_limits_end_with_the_best_point(method):
    for option, status, count in [
        ("maxiter", Status.ITERATION_LIMIT, "nit"),
        ("maxfev", Status.EVALUATION_LIMIT, "nfev"),
    ]:
        result = solve(JOSEPHY, FAR, method, options={option: 3})
        assert (result.status, result[count], result.success) == (status, 3, False)
        assert result.residual <= result.history[0].residual
        assert result.fun == pytest.approx(JOSEPHY.fun(result.x))
    assert solve(JOSEPHY, FAR, method, options={"time_limit": 0}).status == Status.TIME_LIMIT


def test_the_residual_belongs_to_the_returned_point_when_the_best_one_is_outside():
    result = solve(NCP(lambda x: x + 2), [1], "hybrid", options={"maxfev": 3})
    assert (result.x, result.residual) == ([1], 1)


def test_counts_history_and_callback():
    calls, seen = {"fun": [], "jac": []}, []

    def counted(name):
        return lambda x: (calls[name].append(tuple(x)), getattr(JOSEPHY, name)(x))[1]

    result = solve(NCP(counted("fun"), jac=counted("jac")), [1] * 4, callback=seen.append)
    assert isinstance(result, OptimizeResult) and result.method == "auto"
    assert (result.nfev, result.njev) == (len(set(calls["fun"])), len(set(calls["jac"])))
    assert [state.nit for state in seen] == list(range(1, result.nit + 1))
    assert [state.residual for state in seen] == [entry.residual for entry in result.history[1:]]


def test_the_callback_can_stop_the_solve():
    def stop(state):
        raise StopIteration

    result = solve(JOSEPHY, FAR, callback=stop)
    assert (result.status, result.nit) == (Status.STOPPED, 1)


def test_only_disp_prints(capsys):
    solve(JOSEPHY, FAR)
    assert capsys.readouterr().out == ""
    result = solve(JOSEPHY, FAR, "path", options={"disp": True})
    assert len(capsys.readouterr().out.splitlines()) == result.nit + 3


def test_stages_share_one_budget_and_say_what_was_tried():
    plan = Fallback([Method("newton", maxiter=2, name="brief"), "path"])
    result = solve(JOSEPHY, FAR, plan, options={"maxiter": 5})
    assert [(a.method, a.nit) for a in result.attempts] == [("brief", 2), ("path", 3)]
    assert "brief: ITERATION_LIMIT" in result.summary()


def test_a_warm_start_begins_with_the_stage_that_won():
    first = solve(library.get("billups").problem, [0])
    second = solve(NCP(lambda x: (x - 2.1) ** 2 - 4.42), first)
    assert len(first.attempts) > 1 and second.success
    tried = [attempt.method for attempt in second.attempts]
    assert tried == ["chord-newton", first.attempts[-1].method]  # a tentative stage goes before it


def endless_path():
    """Lemke's method takes 2^n pivots on this problem."""
    n = 40
    problem = LCP(2 * np.tri(n) - np.eye(n), -np.cumsum(2.0 ** np.arange(n, 0, -1)))
    return problem, None, "lemke", None, None


def test_the_time_limit_reaches_into_the_pivoting_loop():
    result = solve(*endless_path(), {"max_pivots": 10**12, "time_limit": 0.05})
    assert (result.status, result.nit) == (Status.TIME_LIMIT, 0)


def test_ctrl_c_reaches_into_the_pivoting_loop():
    solve(LCP(1, 1), method="lemke")
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        solve(*endless_path(), {"max_pivots": 10**12, "time_limit": 20})


@pytest.mark.parametrize("method", ["auto", "path", "lp-newton", "piecewise-lm"])
def test_threads_give_identical_results(method):
    entry = library.get("A10a")
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda _: solve(entry.problem, entry.starts[0], method), range(6)))
    assert len({(result.x.tobytes(), result.nfev) for result in results}) == 1


@pytest.mark.parametrize("formulation", [None, *available("formulation")])
@pytest.mark.parametrize("direction", available("direction"))
def test_every_combination_solves_or_is_refused_beforehand(direction, formulation):
    matrix, calls = np.array([[3.0, 1], [-1, 2]]), []

    def fun(x):
        calls.append(x)
        return matrix @ x + 0.1 * np.sin(x) + [-3, 4]

    problem = MCP(fun, 0, [np.inf, 5])
    parts = {} if formulation is None else {"formulation": formulation}
    for globalizer, selector in product(available("globalizer"), available("selector")):
        calls.clear()
        method = Method(direction, globalizer, selector, **parts)
        try:
            result = solve(problem, [1.1, 0], method, 1e-7)
        except ValueError as refusal:
            assert formulation and "needs" in str(refusal) and len(calls) == 1
        else:
            assert result.success, (globalizer, selector, result.message)
            assert result.x == pytest.approx([0.97245, 0], abs=1e-4)


def test_a_mismatch_names_the_part_and_the_reason():
    with pytest.raises(ValueError, match="Newton needs as many equations as variables"):
        solve(Equation(lambda x: [x.sum() - 1]), [0, 0], "hybrid")


def test_importing_loads_no_slow_or_optional_package():
    slow = "{'highspy', 'qpsolvers', 'osqp', 'jax', 'casadi', 'pyomo', 'joblib', 'matplotlib'}"
    code = f"import sys, cpsolve; sys.exit(len({slow} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert all(hasattr(cpsolve, name) for name in cpsolve.__all__)


def test_a_later_stage_that_does_not_fit_is_refused_before_the_first_step():
    problem, plan = Equation(lambda x: [x @ x + 1]), Fallback(["piecewise-lm", "hybrid"])
    for _ in range(2):
        with pytest.raises(ValueError, match="as many equations as variables"):
            solve(problem, [1, 2], plan, callback=pytest.fail)
    assert solve(Equation(lambda x: x - 1), [0], plan).success


def test_auto_checks_the_options_that_it_does_not_use_and_says_so():
    with pytest.raises(TypeError, match="max_pivots"):
        solve(JOSEPHY, FAR, options={"max_pivots": "banana"})
    with pytest.warns(UserWarning, match="no effect on 'auto': max_pivots"):
        assert solve(JOSEPHY, FAR, options={"max_pivots": 5}).success
