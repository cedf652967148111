"""The books of a solve: the history, the best point, the callback and the log."""

import numpy as np
import pytest
from spies import Spy, visiting

from cpsolve import NCP, Equation, Status, solve
from cpsolve._core.result import Iteration

LINE = Equation(lambda x: 2 * (x - 3))


def test_the_history_has_the_start_and_each_step():
    assert solve(LINE, [7], visiting(5, 9, name="tour")).history == [
        Iteration(nit=0, residual=8, t=0, kind="start", nfev=1, method=""),
        Iteration(nit=1, residual=4, t=0.25, kind="told", nfev=2, method="tour"),
        Iteration(nit=2, residual=12, t=0.25, kind="told", nfev=3, method="tour"),
    ]


def test_a_start_that_is_a_solution_needs_no_method():
    result = solve(LINE, [3], visiting(AssertionError()))
    assert (result.success, result.nit, result.attempts) == (True, 0, [])


def test_a_failure_returns_the_best_point_and_not_the_last():
    result = solve(LINE, [7], visiting(5, 2.5, 9, np.nan))
    assert (result.x, result.fun, result.residual) == ([2.5], [-1], 1)


@pytest.mark.parametrize(("extra", "best"), [([], [3, 3]), ([0], [4, 0])])
def test_with_more_rows_than_variables_the_best_point_is_that_of_least_squares(extra, best):
    problem = Equation(lambda x: np.r_[x, extra])
    assert list(solve(problem, [9, 9], visiting([3, 3], [4, 0], [3, 3.5])).x) == best


class TestOutsideTheBounds:
    @pytest.mark.parametrize(("at_zero", "best"), [(-0.5, 0), (-5, 2)])
    def test_a_better_point_is_returned_only_if_its_projection_is_better_too(self, at_zero, best):
        problem = NCP(lambda x: np.where(x == 0, at_zero, x))
        result = solve(problem, [7], visiting(2, -0.1))
        assert result.x == [best] and result.residual == abs(problem.fun(result.x)[0])

    def test_a_projection_that_is_a_solution_is_a_success(self):
        result = solve(NCP(lambda x: x + 2), [7], visiting(-0.1))
        assert result.success and result.x == [0]

    def test_the_projection_is_tried_once(self):
        fun = Spy(lambda x: np.where(x == 0, -5, x))
        solve(NCP(fun), [7], visiting(2, -0.1), options={"maxiter": 2})
        assert fun.points.count(0) == 1


class TestTheCallback:
    def test_it_sees_each_step_and_cannot_spoil_it(self):
        seen = []

        def meddle(state):
            seen.append((*state.x, *state.fun, state.residual, state.nit, state.nfev, state.method))
            state.x[:] = state.fun[:] = np.nan

        result = solve(LINE, [7], visiting(1, 9, name="tour"), callback=meddle)
        assert seen == [(1, -4, 4, 1, 2, "tour"), (9, 12, 12, 2, 3, "tour")]
        assert (result.x, result.fun) == ([1], [-4])

    @pytest.mark.parametrize(("point", "status"), [(5, Status.STOPPED), (3, Status.SOLVED)])
    def test_it_can_stop_a_solve_but_not_undo_a_success(self, point, status):
        def stop(state):
            raise StopIteration

        result = solve(LINE, [7], visiting(point, 4), callback=stop)
        assert (result.status, result.x) == (status, [point])


class TestTheLog:
    @pytest.fixture
    def log(self, capsys):
        def lines(*points, **options):
            solve(LINE, [7], visiting(*points, name="tour"), options=options)
            return capsys.readouterr().out.splitlines()

        return lines

    def test_it_has_a_line_for_each_iterate_and_then_the_message(self, log):
        header, start, step, _, message = log(5, 3, disp=True)
        assert header.split() == ["iter", "residual", "t", "nfev", "pivots", "step"]
        assert start.split() == ["0", "8.000e+00", "0", "1", "0", "start"]
        assert step.split() == ["1", "4.000e+00", "0.25", "2", "0", "told", "tour"]
        assert message.startswith("Solved")

    def test_it_can_be_thinned(self, log):
        lines = log(9, 8, 6, 5, 4, 3, disp=True, log_every=3)
        assert [line.split()[0] for line in lines[1:-1]] == ["0", "3", "6"]

    def test_a_failure_is_told_unless_the_log_is_silent(self, log):
        *_, attempt, message = log(5, disp=True)
        assert attempt.startswith("tour: no progress") and attempt.endswith("itinerary has ended)")
        assert message.startswith("No progress")
        assert len(log(5, disp=True, silent=True)) == 3
        assert log(3, disp=True, silent=True)[-1].startswith("Solved")

    def test_nothing_is_printed_unasked(self, log):
        assert log(5) == log(3) == []

    def test_the_start_the_solution_and_the_summary_have_their_own_options(self, log):
        assert log(3, log_initial_point=True) == ["start: x = [7.]", "       f = [8.]"]
        assert log(3, log_solution=True) == ["x = [3.]", "f = [0.]"]
        assert log(3, log_summary=True)[-2:] == ["Tried:", "  tour: SOLVED after 1"]
