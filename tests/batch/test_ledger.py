"""How a batch takes its inputs, hands problems to `auto`, and fills in its result."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from cpsolve import LCP, Status, batch, solve
from cpsolve.batch import _linear, _stack


@pytest.fixture
def singles(monkeypatch):
    """The plan and the options of each problem that goes to `auto`."""
    seen = []

    def watched(problem, x0, plan, tol, options):
        seen.append((plan, options))
        return solve(problem, x0, plan, tol, options=options)

    monkeypatch.setattr(_stack, "solve", watched)
    return seen


@pytest.fixture
def unpivoted(monkeypatch):
    """Every LCP counts as too large for the compiled loop."""
    monkeypatch.setattr(_linear, "LARGEST", 1)


def test_a_problem_that_goes_to_auto_gets_the_result_of_a_single_solve(unpivoted):
    M, q = [[2, 1], [1, 3]], [[-4, 1], [-3, -4]]
    result = batch.lcp(M, q)
    for row, single in enumerate(solve(LCP(M, each), [0, 0]) for each in q):
        for key in ("x", "fun", "success", "status", "message", "residual", "method", "nfev"):
            assert np.all(result[key][row] == single[key])


def test_the_counts_of_auto_add_to_those_of_the_batch():
    sizes = []
    result = batch.root(lambda x: sizes.append(len(x)) or x * x + 1, [3], options={"maxfev": 9})
    assert result.status[0] == Status.EVALUATION_LIMIT and result.nfev[0] == sum(sizes) > 9


def test_each_single_solve_gets_only_the_time_that_is_left(singles, unpivoted):
    batch.lcp(np.eye(2), -np.ones((3, 2)), options={"time_limit": 500, "maxiter": 7})
    limits = [options["time_limit"] for _, options in singles]
    assert 500 > limits[0] > limits[1] > limits[2] > 0 and singles[2][1]["maxiter"] == 7


def test_once_the_time_is_up_no_more_problems_go_to_auto(singles, unpivoted):
    result = batch.lcp(np.eye(2), -np.ones((3, 2)), options={"time_limit": 0})
    assert not singles and (result.status == Status.TIME_LIMIT).all()


@pytest.mark.parametrize(("options", "restarts"), [({}, False), ({"effort": 0.01}, True)])
def test_auto_restarts_a_nonlinear_problem_only_if_an_effort_is_set(singles, options, restarts):
    batch.root(lambda x: x * x + 1, [3], options=options | {"maxfev": 5})
    assert any(stage.restarts for stage in singles[0][0].stages) == restarts


def test_a_restart_that_succeeds_replaces_the_failure():
    result = batch.root(lambda x: x * x - 4, [0], jac=lambda x: 2 * x, options={"maxiter": 0})
    assert (result.status[0], result.message[0], result.method[0]) == (
        Status.SOLVED,
        "Solved.",
        "batch",
    )
    assert abs(result.x[0]) == pytest.approx(2)


def test_the_tolerance_is_the_callers():
    def residual(tol):
        return batch.root(lambda x: x - 2, [3], jac=lambda x: 2.0, tol=tol).residual[0]

    assert residual(1e-12) <= 1e-12 < 1e-9 < residual(None) <= 1e-8 < residual(1e-3)


@pytest.mark.parametrize(
    ("workers", "options", "sizes"),
    [(1, None, [10]), (3, None, [2, 4, 4]), (1, {"time_limit": 500}, [1, 3, 3, 3])],
)
def test_lcps_are_shared_among_threads_and_cut_finer_under_a_time_limit(
    monkeypatch, workers, options, sizes
):
    seen, kernel = [], _linear.solve_stack
    monkeypatch.setattr(_linear, "solve_stack", lambda *a: seen.append(len(a[4])) or kernel(*a))
    monkeypatch.setattr(_stack, "TIMED_BURST", 7000)  # a problem of ten variables counts as 2000
    result = batch.lcp(np.eye(10), -np.ones((10, 10)), workers=workers, options=options)
    assert sorted(seen) == sizes and np.allclose(result.x, 1) and (result.nit == 1).all()


def test_a_complementarity_problem_is_not_bracketed_as_an_equation_would_be():
    # The function has a root at 2, but Newton's step from 0.5 leads to the solution at the bound.
    assert batch.mcp(lambda x: 1 + x - 0.75 * x * x, [0.5], lb=0, ub=3).x == 0


def test_all_cores_may_be_asked_for_but_no_other_negative_number(monkeypatch):
    pools, pool = [], _linear.ThreadPoolExecutor
    monkeypatch.setattr(_linear.os, "cpu_count", lambda: 3)
    monkeypatch.setattr(_linear, "ThreadPoolExecutor", lambda n: pools.append(n) or pool(n))
    assert batch.lcp([[2]], [[-4]], workers=-1).x == 2 and pools == [3]
    for workers in (0, -2, 1.5):
        with pytest.raises(ValueError, match="workers"):
            batch.lcp([[2]], [[-4]], workers=workers)


def test_a_start_chooses_among_the_solutions_of_an_lcp():
    assert batch.lcp([[-2]], [6]).x == 0
    assert list(batch.lcp([[-2]], [6], x0=[[2.5], [np.nan]]).x[:, 0]) == [3, 0]


@pytest.mark.parametrize("bounds", [(None, -1), (-9, None), [-9, -1], Bounds(-9, -1)])
def test_bounds_come_in_each_of_scipys_forms(bounds):
    assert batch.root(lambda x: x * x - 4, -30, bounds=bounds).x == pytest.approx([-2])


def test_a_result_serves_as_a_start_and_an_argument_may_be_any_object():
    given = {"args": ([4, 9], np.square, {"sign": -1})}
    first = batch.root(lambda x, a, f, d: f(x) + d["sign"] * a, 1, **given)
    again = batch.root(lambda x, a, f, d: f(x) + d["sign"] * a, first, **given)
    assert again.x == pytest.approx([2, 3]) and not again.nit.any()
    assert repr(again) == "<BatchResult: 2 of 2 solved, variables=1>"


def test_a_function_may_overwrite_its_input_and_reuse_its_output():
    buffer = np.empty(2)

    def fun(x, a):
        x *= x
        return np.subtract(x, a, out=buffer[: len(x)])

    result = batch.root(fun, 1, args=[4, 9])
    assert result.x == pytest.approx([2, 3]) and (result.method == "batch").all()


def test_the_columns_of_a_start_label_the_answer():
    pd = pytest.importorskip("pandas")
    result = batch.root(lambda x: x - [2, 3], pd.DataFrame([[0, 0]], ["k"], ["u", "v"]))
    assert result.x.loc["k", "v"] == pytest.approx(3) and list(result.fun.columns) == [0, 1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: batch.root(np.sin, [1, 2], bounds=(0, 1, 2)), "a pair"),
        (lambda: batch.root(np.sin, [1, 2], bounds=([[0, 0]], 9)), "each bound must be one too"),
        (lambda: batch.root(np.sin, [1, 2], bounds=(np.inf, None)), "no feasible value"),
        (lambda: batch.root(np.sin, [1, 2], bounds=(None, -np.inf)), "no feasible value"),
        (lambda: batch.root(np.sum, [1, 2]), "fun must return a column"),
        (lambda: batch.root(np.sin, [1, 2], jac=np.diag), "jac must return a column"),
        (lambda: batch.mcp(np.sin, np.ones((2, 0))), "x0 is empty"),
        (lambda: batch.mcp(np.sin, np.ones((2, 2, 2))), r"shape \(count, n\)"),
        (lambda: batch.mcp(np.add, np.ones((2, 1)), args=np.ones(3)), r"args\[0\] has 3"),
        (lambda: batch.lcp(np.ones((0, 0)), []), "M must have shape"),
    ],
)
def test_inputs_of_the_wrong_form_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
