"""How `solve_many` pairs problems with starts and brings results home, with no other process."""

import pickle
import threading
from concurrent.futures import BrokenExecutor, Executor, Future

import numpy as np
import pytest
from pytest import approx

from cpsolve import LCP, MCP, Equation, Status
from cpsolve._analysis.many import solve_many


def square(k):
    return Equation(lambda x: x**2 - k**2)


def answers(results):
    return np.ravel([result.x for result in results])


def by_pickle(run, tasks):
    """A map whose tasks make two legs of a journey, as through a scheduler, and come home."""
    for task in tasks:
        arrived = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))))
        yield pickle.loads(pickle.dumps(run(arrived)))


@pytest.fixture
def parallel():
    pytest.importorskip("cloudpickle")
    pytest.importorskip("threadpoolctl")


def test_a_vector_of_numbers_is_one_start_for_all():
    results = solve_many([square(2), square(3)], [-1, 1])
    assert answers(results) == approx([-2, 2, -3, 3])


def test_a_sequence_of_vectors_has_one_start_for_each():
    results = solve_many(map(square, (2, 3)), iter([np.array([-1.0]), [1]]))
    assert answers(results) == approx([-2, 3])


def test_a_start_of_none_leaves_it_to_the_problem():
    sized = LCP([[2]], [-8])
    assert answers(solve_many([sized, sized], [None, None])) == approx([4, 4])


def test_a_dict_is_one_start_in_blocks():
    problem = MCP(lambda v: {"ab": v["ab"] - 4})
    assert [r.x["ab"] for r in solve_many([problem] * 2, {"ab": 1.0})] == approx([4, 4])


def test_no_problems_give_no_results():
    assert solve_many([], progress=True) == []


def test_keywords_reach_each_solve():
    results = solve_many(square(2), [50, 60], options={"maxiter": 1})
    assert [result.status for result in results] == [Status.ITERATION_LIMIT] * 2


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"problems": square(2), "x0": 1}, TypeError, "sequence of starts"),
        ({"problems": square(2), "x0": {"a": 1}}, TypeError, "sequence of starts"),
        ({"problems": [square(2), np.sin]}, TypeError, r"problems\[1\]"),
        ({"workers": "all"}, TypeError, "workers"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": -2}, ValueError, "workers"),
        ({"tolerance": 1}, TypeError, "tolerance"),
        ({"options": {"maxitr": 1}}, ValueError, "maxiter"),
    ],
)
def test_bad_input_raises_before_any_solve(given, error, words):
    with pytest.raises(error, match=words):
        solve_many(**{"problems": [square(2)], "x0": [1], **given})


def test_an_exception_becomes_a_result_with_the_usual_fields():
    error = KeyError("rate")

    def broken(x):
        raise error

    (result,) = solve_many([Equation(broken)], [1])
    assert result.error is error and result.x is None and "KeyError: 'rate'" in result.message
    assert (result.success, result.residual, result.nfev) == (False, np.inf, 0)


def test_closures_travel_and_what_cannot_is_reported(parallel):
    lock = threading.Lock()
    results = solve_many([square(2), Equation(lambda x: lock)], [1], workers=by_pickle)
    assert results[0].x == approx([2])
    assert results[1].status is Status.RAISED and "cannot be pickled" in results[1].message


def test_an_exception_that_cannot_travel_comes_home_as_its_text(parallel):
    def broken(x):
        raise KeyError("rate", threading.Lock())

    problems = [Equation(broken), Equation(lambda x: {}["rate"])]
    stuck, plain = (result.error for result in solve_many(problems, [1], workers=by_pickle))
    assert isinstance(stuck, RuntimeError) and "KeyError" in str(stuck)
    assert isinstance(plain, KeyError)


def test_a_task_that_an_executor_loses_costs_only_its_own_result(parallel):
    class Lossy(Executor):
        submitted = 0

        def submit(self, run, task):
            self.submitted += 1
            future = Future()
            if self.submitted == 2:
                future.set_exception(BrokenExecutor("the worker died"))
            else:
                future.set_result(run(task))
            return future

    first, lost, last = solve_many(map(square, (2, 3, 4)), [1], workers=Lossy())
    assert answers([first, last]) == approx([2, 4]) and "worker died" in lost.message


@pytest.mark.parametrize("workers", [3, -1])
def test_after_a_broken_pool_the_next_task_runs_alone_and_the_rest_go_on(
    parallel, monkeypatch, workers
):
    class Crash(BaseException):
        pass

    def crash(x):
        raise Crash

    def pool(count, **_):
        def run_all(jobs):
            counts.append(count)
            try:
                yield from (function(*args) for function, args, _ in jobs)
            except Crash:
                raise BrokenExecutor from None

        return run_all

    counts = []
    monkeypatch.setattr(pytest.importorskip("joblib"), "Parallel", pool)
    problems = [square(2), square(3), Equation(crash), square(4)]
    results = solve_many(problems, [1], workers=workers)
    assert results.pop(2).status is Status.RAISED and answers(results) == approx([2, 3, 4])
    assert counts[0] == counts[-1] == workers
