"""The steps that a stack takes together, with no `auto` behind them."""

from itertools import pairwise

import numpy as np
import pytest

from cpsolve import Equation, Status, solve
from cpsolve._base.status import Halt
from cpsolve._verdict.stacks import Stack
from cpsolve.batch import _newton
from cpsolve.batch._brackets import MOST_ROUNDS, QUICK_ROUNDS, SCAN, solve_in_brackets
from cpsolve.batch._functions import Functions, as_argument
from cpsolve.batch._newton import MEMORY, PATIENCE, SMALLEST_STEP, WAITING, solve_by_newton
from cpsolve.batch._restarts import DRAWS, move_into_domain, restart
from cpsolve.batch._stack import Ledger


class Bench:
    """A stack at its starts. `calls` has the points of each later call of the function."""

    def __init__(self, fun, x0, jac=None, lb=-np.inf, ub=np.inf, args=(), most_calls=np.inf):
        def watched(x, *args):
            self.calls.append(x.copy())
            if len(self.calls) == most_calls:
                self.ledger.budget.deadline = -np.inf
            return fun(x, *args)

        x = np.array(x0, float).reshape(len(x0), -1)
        self.calls, self.ledger, self.rows = [], Ledger(x.copy(), None, None), np.arange(len(x))
        self.result = self.ledger.result
        self.functions = Functions(
            watched, jac, [*map(as_argument, args)], len(x), self.ledger.budget
        )
        with np.errstate(all="ignore"):
            f = fun(x, *map(np.array, args))
        self.first = Stack(x.copy(), f, lb + 0 * x, ub + 0 * x, x, f)

    @np.errstate(all="ignore")
    def newton(self, excusing=False):
        solve_by_newton(self.functions, self.ledger, self.rows, self.first, excusing)
        return self

    @np.errstate(all="ignore")
    def brackets(self):
        solve_in_brackets(self.functions, self.ledger, self.rows, self.first)
        return self

    @np.errstate(all="ignore")
    def restarts(self):
        restart(self.functions, self.ledger, self.first, self.rows, False)
        return self

    @np.errstate(all="ignore")
    def into_domain(self):
        return move_into_domain(self.functions, self.ledger, self.first, self.rows)

    @property
    def trials(self):
        """The first variable of the first problem in each call."""
        return [x[0, 0] for x in self.calls]


def slope_of(value):
    return lambda x, *_: np.full((len(x), 1, 1), value)


def curved(x):
    return np.c_[x[:, 0] ** 2 + 3 * x[:, 1] - 7, x[:, 0] * x[:, 1] - 2]


def curved_slopes(x):
    return np.array([[[2 * a, 3], [b, a]] for a, b in x])


def test_the_steps_are_newtons_and_are_counted():
    bench, x = Bench(curved, [[3, 0.5]], curved_slopes).newton(), np.array([[3, 0.5]])
    steps = bench.result.nit[0]
    for call in bench.calls[:steps]:
        x = x - np.linalg.solve(curved_slopes(x)[0], curved(x)[0])
        assert call == pytest.approx(x)
    assert bench.result.success[0] and bench.result.x[0] == pytest.approx([2, 1])
    assert 3 <= steps == bench.result.njev[0] <= 6 and bench.result.pivots[0] == 2 * steps
    assert bench.result.nfev[0] == len(bench.calls) == steps + 2  # two for the verdict


def test_differences_give_the_same_step_and_keep_within_the_bounds():
    exact = Bench(curved, [[3, 0.5]], curved_slopes).newton()
    bench = Bench(curved, [[3, 0.5]], ub=3).newton()
    assert bench.calls[2] == pytest.approx(exact.calls[0], rel=1e-6)
    assert np.max(bench.calls) <= 3 and bench.result.nfev[0] == len(bench.calls)


def test_a_fixed_variable_does_not_spoil_the_differences():
    bench = Bench(curved, [[3, 0.25]], lb=np.array([0, 0.25]), ub=np.array([9, 0.25])).newton(True)
    assert bench.result.success[0] and bench.result.x[0] == pytest.approx([2.5, 0.25])


@pytest.mark.parametrize(("q", "expected"), [([5, -8], [0.3, 3.85]), ([-30, -17], [7.1, 4.95])])
def test_josephys_step_solves_a_linear_problem_at_once_and_lands_on_the_bound(q, expected):
    M = np.array([[3.0, 1.0], [1.0, 2.0]])
    bench = Bench(lambda x: x @ M + q, [[1.7, 2.2]], lambda x: M[None], 0.3, 7.1).newton(True)
    assert bench.result.x[0] == pytest.approx(expected) and bench.result.x[0, 0] == expected[0]
    assert bench.result.nit[0] == 1 and bench.result.residual[0] < 1e-12


def test_a_bound_excuses_a_row_only_in_a_complementarity_problem():
    given = (lambda x: x + 2), [3], slope_of(1.0), 0.5
    assert Bench(*given).newton(True).result.success[0]
    equation = Bench(*given).newton(False)
    assert not equation.result.success[0] and set(equation.trials) == {0.5}


def test_a_step_that_overshoots_is_halved_until_the_merit_falls():
    bench = Bench(lambda x: x - 2, [3], slope_of(0.2)).newton()
    assert bench.trials[:4] == pytest.approx([3 - 5, 3 - 2.5, 3 - 1.25, 1.75 + 1.25])


def test_a_step_that_gains_next_to_nothing_is_halved_too():
    bench = Bench(lambda x: x - 2, [3], slope_of(1 / (2 - 1e-6))).newton()
    assert bench.trials[:2] == pytest.approx([1, 2], abs=1e-5)


def test_the_merit_may_rise_as_far_as_the_worst_of_the_last_few():
    def scripted(values):
        values = iter(values)
        return Bench(lambda x: np.full((1, 1), next(values, np.nan)), [0], slope_of(-1.0)).newton()

    # Each accepted value is the next step, and a refused one halves the last step.
    remembered = scripted([9.0, *[2.0] * (MEMORY - 1), 8.0])
    assert np.diff(remembered.trials)[MEMORY - 1] == 8
    forgotten = scripted([9.0, *[2.0] * MEMORY, 8.0])
    assert np.diff(forgotten.trials)[MEMORY] == -1


def test_a_search_uphill_ends_at_the_smallest_step():
    bench = Bench(lambda x: x - 2, [3], slope_of(-1.0)).newton()
    assert SMALLEST_STEP <= bench.trials[-1] - 3 < 2 * SMALLEST_STEP
    assert bench.result.nit[0] == 0 and not bench.result.success[0]


def test_a_crawl_is_given_up_and_steady_progress_is_not():
    assert len(Bench(lambda x: x - 2, [3], slope_of(500.0)).newton().calls) == PATIENCE
    steady = Bench(lambda x: x - 2, [3], slope_of(2.0)).newton()
    assert steady.result.success[0] and steady.result.nit[0] > PATIENCE


def test_a_singular_or_undefined_start_costs_no_trial():
    assert not Bench(lambda x: x * x + 1, [0], slope_of(0.0)).newton().calls
    assert not Bench(np.log, [-1]).newton().calls


def test_a_small_residual_far_from_the_root_is_refused_and_then_improved():
    bench = Bench(lambda x: 1e-12 * (x * x - 4), [3]).newton()
    assert bench.result.success[0] and bench.result.x[0] == pytest.approx(2, rel=1e-7)


def test_a_step_to_nearly_zero_beside_the_largest_iterate_ends_on_zero():
    # With a slope that is a little off, each step gains nearly three digits.
    trials = np.array(Bench(lambda x: 1e-20 * x, [700], slope_of(1e-20 / 0.998)).newton().trials)
    assert 0 in trials and 700e-12 < trials[trials > 0].min() < 700e-9


@pytest.mark.parametrize(("quick", "wait"), [(WAITING, True), (WAITING + 1, False)])
def test_finished_problems_wait_for_a_slow_one_unless_they_are_many(quick, wait):
    slopes = np.r_[np.ones(quick), 2.0]
    bench = Bench(
        lambda x, s: x - 2, [3] * slopes.size, lambda x, s: s[:, None, None], args=[slopes]
    )
    assert bench.newton().result.success.all()
    assert (len(bench.calls[1]) == 1) == wait


def test_a_stack_with_too_many_entries_is_taken_in_parts(monkeypatch):
    monkeypatch.setattr(_newton, "MOST_ENTRIES", 3 * 2**2)
    bench = Bench(curved, np.linspace([2.5, 0.5], [3, 0.8], 7), curved_slopes).newton()
    assert max(map(len, bench.calls)) == 3 and bench.result.x == pytest.approx(
        np.tile([2, 1], (7, 1))
    )


def test_when_the_time_is_up_running_and_waiting_problems_keep_their_points():
    slopes = [1.0, 2.0]
    bench = Bench(
        lambda x, s: x - 2, [6, 6], lambda x, s: s[:, None, None], args=[slopes], most_calls=2
    )
    with pytest.raises(Halt):
        bench.newton()
    result = bench.ledger.closed()
    assert list(result.x[:, 0]) == [2, 3] and list(result.residual) == [0, 1]
    assert (result.status == Status.TIME_LIMIT).all() and not result.success.any()


def test_the_clock_is_read_between_bursts_of_pivots(monkeypatch):
    bench, sizes, kernel = Bench(lambda x: x - 2, [3] * 5, slope_of(1.0)), [], _newton.solve_stack

    def slow(matrices, *rest):
        sizes.append(len(matrices))
        bench.ledger.budget.deadline = np.inf if len(sizes) < 2 else -np.inf
        kernel(matrices, *rest)

    monkeypatch.setattr(_newton, "solve_stack", slow)
    monkeypatch.setattr(bench.ledger, "burst", lambda n: 2)
    with pytest.raises(Halt):
        bench.newton()
    assert sizes == [2, 2]


def test_the_other_sign_is_sought_at_the_bounds_and_then_evenly_between_them():
    bench = Bench(lambda x: x * x + 1, [3], lb=2, ub=10).brackets()
    assert bench.trials == pytest.approx([10, 2, *(2 + 8 * (np.arange(SCAN) + 0.5) / SCAN)])
    assert bench.result.x[0] == 3 and bench.result.nfev[0] == SCAN + 2 and bench.result.nit[0] == 0


@pytest.mark.parametrize("sign", [3, -0.2])
def test_a_bracket_is_bisected_once_and_then_closes_superlinearly(sign):
    bench = Bench(lambda x: sign * (x**3 - 20), [1.5], lb=1, ub=4.5).brackets()
    assert bench.trials[:2] == [4.5, 3] and bench.result.x[0] == pytest.approx(20 ** (1 / 3))
    assert bench.result.success[0] and bench.result.nit[0] == len(bench.calls) - 3 <= 7


def test_a_bracket_closes_until_the_verdict_agrees_however_small_the_values():
    roots = np.linspace(1.6, 4.4, 30)
    bench = Bench(
        lambda x, r: 1e-20 * (x**5 - r**5), [1.5] * 30, lb=1, ub=4.5, args=[roots[:, None]]
    )
    assert bench.brackets().result.success.all()
    assert bench.result.x[:, 0] == pytest.approx(roots, rel=bench.ledger.rtol)


def test_a_dip_between_bounds_of_like_sign_is_found():
    bench = Bench(lambda x: (x - 5) ** 2 - 0.3, [1], lb=-9, ub=9).brackets()
    assert bench.result.success[0] and bench.result.x[0] == pytest.approx(5 - 0.3**0.5)


@pytest.mark.parametrize("root", [2, 3, 10])
def test_a_root_at_the_start_or_a_bound_takes_no_round(root):
    bench = Bench(lambda x: x - root, [3], lb=2, ub=10).brackets()
    assert bench.result.success[0] and bench.result.x[0] == root and bench.result.nit[0] == 0


def test_there_is_no_bracket_without_two_bounds_or_a_sign_at_the_start():
    assert not Bench(lambda x: x - 5, [3], lb=2).brackets().calls
    assert not Bench(np.log, [-1], lb=-2, ub=5).brackets().calls


def test_a_jump_among_all_magnitudes_is_located_but_not_accepted():
    bench = Bench(lambda x: np.where(x > 3e-200, 2.0, -1.0), [0], lb=0, ub=1e200).brackets()
    assert bench.result.x[0, 0] == pytest.approx(3e-200, rel=1e-12, abs=0)
    assert not bench.result.success[0] and bench.result.nit[0] < MOST_ROUNDS
    # Plain bisection first, and from then on every other round halves the exponents.
    falls = [before / after for before, after in pairwise(bench.trials)]
    assert falls[: QUICK_ROUNDS + 1] == pytest.approx([2] * (QUICK_ROUNDS + 1))
    assert falls[QUICK_ROUNDS + 1] > 1e100


def test_when_the_time_is_up_a_bracket_leaves_its_newest_point():
    bench = Bench(lambda x: x**3 - 20, [1.5], lb=1, ub=4.5, most_calls=2)
    with pytest.raises(Halt):
        bench.brackets()
    assert (bench.result.x[0], bench.result.fun[0], bench.result.residual[0]) == (3, 7, 7)


def nowhere(x):
    return np.nan * x


def test_restarts_alternate_between_the_start_and_the_origin_and_reach_further():
    bench = Bench(nowhere, np.full((1, 300), 50.0)).restarts()
    assert len(bench.calls) == bench.result.nfev[0] == DRAWS
    for draw, x in enumerate(bench.calls):
        centre, size = (0, 1) if draw % 2 else (50, 50)
        reach = size * 3 ** (draw // 2)
        assert [x.min(), x.max()] == pytest.approx([centre - reach, centre + reach], abs=reach / 10)


def test_restarts_from_the_origin_are_spread_around_it():
    points = np.array(Bench(nowhere, np.zeros((1, 20))).restarts().calls)
    assert (points.min(axis=2) < 0).all() and (points.max(axis=2) > 0).all()


def test_restarts_stay_strictly_within_the_bounds_and_ignore_other_rows():
    alone = Bench(nowhere, [[5, 6]], lb=4, ub=7).restarts()
    together = Bench(nowhere, [[5, 6], [7, 4]], lb=4, ub=7).restarts()
    assert alone.trials == together.trials
    assert np.min(together.calls) > 4 and np.max(together.calls) < 7


def test_restarts_end_for_a_row_once_it_is_solved():
    bench = Bench(lambda x, a: a * x * x - 4, [0, 0], args=[[[1], [np.nan]]]).restarts()
    assert list(bench.result.success) == [True, False] and abs(bench.result.x[0]) == pytest.approx(
        2
    )
    assert [len(x) for x in bench.calls[-(DRAWS - 1) :]] == [1] * (DRAWS - 1)


@pytest.mark.parametrize(("lb", "ub"), [(-30, 50), (-30, -29.5), (-30, np.inf)])
def test_an_undefined_start_is_left_by_the_points_that_a_single_solve_tries(lb, ub):
    points, start = [], [-30, min(ub, 0.4)]
    solve(Equation(lambda x: points.append(x) or nowhere(x), bounds=(lb, ub)), start)
    bench = Bench(nowhere, [start], lb=lb, ub=ub)
    assert not bench.into_domain()[0] and bench.result.nfev[0] == len(bench.calls) > 20
    assert np.concatenate(bench.calls) == pytest.approx(np.array(points[1 : 1 + len(bench.calls)]))


def test_only_undefined_rows_move_and_they_stop_at_the_first_point_that_serves():
    bench = Bench(lambda x, a: a * np.log(x), [2, 0, 0], lb=0, args=[[[1], [3], [np.nan]]])
    assert list(bench.into_domain()) == [True, True, False] and len(bench.calls) == 1
    assert list(bench.first.x[:, 0]) == [2, 0.01, 0]
    assert bench.first.f[1] == pytest.approx(3 * np.log(0.01))
