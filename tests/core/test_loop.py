"""The driver's loop, with strategies that do as they are told."""

import numpy as np
import pytest
from spies import Itinerary, Standstill, visiting

from cpsolve import NCP, Contact, Equation, Fallback, Method, Status, solve
from cpsolve._base.budget import EVALUATION_WORK, Budget
from cpsolve._core.driver import (
    AT_ROUNDING,
    FADED,
    LONGEST_TAIL,
    MOST_RESCALINGS,
    PROGRESS,
    STEP_WORK,
    VARIABLE_WORK,
)
from cpsolve._core.options import DEFAULTS
from cpsolve._core.run import run
from cpsolve.strategy import DeadEnd, Line, Linearization, Stall, Step

LINE = Equation(lambda x: x - 3)
FAINT = Equation(lambda x: 1e-12 * (x - 3))  # every point is within the tolerance
TAIL = Equation(lambda x: 1e-12 / x)


def ending(result):
    return result.status, result.nit


def units_seen(method):
    """For each run, whether it worked in the user's own units."""
    return [getattr(m.function, "rows", None) is None for m in method.globalizer.models]


class Choices:
    """A selector with three choices, which their `ties` tell apart."""

    def __init__(self):
        self.drawn = []

    def start(self, system):
        def select(point):
            for ties in 0.1, 0.2, 0.3:
                self.drawn.append(ties)
                yield Linearization(system, point, ties=ties)

        return select


class Picky:
    """A direction that goes to 3 from one choice, and stalls at the others."""

    def __init__(self, liked):
        self.liked, self.told = liked, []

    def start(self, system):
        return self

    def __call__(self, linear):
        if linear.ties != self.liked:
            raise Stall(Status.SUBPROBLEM_FAILED, f"not {linear.ties}")
        return Line(linear, 3 - linear.point.z)

    def accepted(self, path, step):
        self.told.append((path.linearization.ties, step.point.x[0]))


class TestOneStep:
    def test_a_further_choice_is_drawn_only_after_a_stall(self):
        selector, direction = Choices(), Picky(0.2)
        assert solve(LINE, [7], Method(direction, "full-step", selector)).success
        assert selector.drawn == [0.1, 0.2] and direction.told == [(0.2, 3)]

    def test_if_every_choice_fails_the_first_failure_is_told(self):
        direction = Picky(None)
        result = solve(LINE, [7], Method(direction, "full-step", Choices()))
        assert result.attempts == [("custom", Status.SUBPROBLEM_FAILED, 0, "not 0.1")]
        assert direction.told == []

    def test_a_selector_with_no_choice_makes_no_progress(self):
        class Empty:
            def start(self, system):
                return lambda point: []

        assert ending(solve(LINE, [7], Method(selector=Empty()))) == (Status.NO_PROGRESS, 0)

    def test_a_globalizer_may_rescue_a_dead_end(self):
        class Rescue:
            def start(self, system):
                return lambda path: Step(system.evaluate(np.r_[3.0]), 0, type(path).__name__)

        result = solve(LINE, [7], Method(Picky(None), Rescue()))
        assert result.success and result.history[-1].kind == DeadEnd.__name__

    def test_each_step_is_charged_to_the_budget_of_work(self):
        budget, method = Budget(), visiting([6] * 5, [5] * 5, maxiter=2)
        run(LINE, [7] * 5, method, DEFAULTS, None, budget)
        assert budget.work - EVALUATION_WORK * budget.nfev == 2 * (STEP_WORK + 5 * VARIABLE_WORK)


class TestEndings:
    def test_the_loop_ends_at_the_first_solution(self):
        assert ending(solve(LINE, [7], visiting(5, 3, 9))) == (Status.SOLVED, 2)

    def test_the_limit_of_a_method_counts_its_steps(self):
        assert ending(solve(LINE, [7], visiting(6, 5, 3, maxiter=2))) == (Status.ITERATION_LIMIT, 2)

    def test_the_user_s_limit_ends_all_stages(self):
        result = solve(LINE, [7], Fallback([visiting(6, 5, 3)] * 2), options={"maxiter": 2})
        assert ending(result) == (Status.ITERATION_LIMIT, 2) and len(result.attempts) == 1

    def test_patience_counts_steps_since_the_last_progress(self):
        norms = 8, 8 * PROGRESS * 1.01, 9, 8 * PROGRESS * 0.99, 7.1, 7, 6.9, 0
        result = solve(LINE, [20], visiting(*(3 + norm for norm in norms), patience=3))
        assert ending(result) == (Status.NO_PROGRESS, 7) and result.x == pytest.approx([9.9])

    def test_no_step_is_asked_for_from_a_residual_that_has_faded(self):
        method = visiting(0.1 / FADED, 10 / FADED, 5)
        solve(Equation(lambda x: 1 / x), [2], method)
        # The third step is taken in new units, in which the residual is not tiny.
        assert method.globalizer.origins == [2, 10 / FADED]

    @pytest.mark.parametrize("growth", [1, 1.1])
    def test_steps_that_do_not_shrink_within_the_tolerance_are_a_tail(self, growth):
        method = visiting(*2 + np.cumsum(0.3 * growth ** np.arange(99)))
        result = solve(TAIL, [2], method)
        assert result.nit == LONGEST_TAIL + 2 and "the steps are not" in result.message
        assert units_seen(method) == [True]

    def test_steps_that_shrink_may_go_on(self):
        assert solve(FAINT, [7], visiting(*3 + 0.9 ** np.arange(99), 3)).success

    def test_a_tolerance_that_was_not_enough_is_tightened_for_that_run_alone(self):
        method = visiting(5, 3.5, maxiter=2)
        result = solve(FAINT, [7], method)
        assert method.globalizer.models[0].tol == pytest.approx(0.5e-14, rel=1e-6, abs=0)
        assert not result.diagnosis.worst

    @pytest.mark.parametrize(("problem", "tol"), [(FAINT, 4e-14), (LINE, 1e-8)])
    def test_that_begins_with_a_start_that_is_within_it(self, problem, tol):
        solve(problem, [7], method := visiting())
        assert method.globalizer.models[0].tol == pytest.approx(tol, rel=1e-6, abs=0)


class TestAtRounding:
    """No float meets the tolerance here, and Newton's steps soon stand still."""

    problem = Equation(lambda x: x * x - 2e12 - 1e-4, jac=lambda x: np.diag(2 * x))
    newton = Method("newton", "full-step")

    def idle_steps(self, result):
        return result.nit - int(np.argmin([step.residual for step in result.history]))

    def test_the_default_tolerance_is_settled_at_the_first_idle_step(self):
        result = solve(self.problem, [1.5e6], self.newton)
        assert result.success and self.idle_steps(result) == 1

    def test_a_strict_tolerance_is_given_up_after_a_few(self):
        result = solve(self.problem, [1.5e6], self.newton, tol=1e-8)
        assert "down to rounding errors" in result.message and not result.success
        assert self.idle_steps(result) == AT_ROUNDING

    def test_idle_steps_far_from_a_root_are_not_mistaken_for_that(self):
        assert solve(LINE, [7], visiting(*[8] * 2 * AT_ROUNDING, 3)).success


class TestAfterAStall:
    STALL = Stall(Status.STEP_TOO_SMALL)

    def test_a_run_that_ends_far_from_a_solution_is_over(self):
        method = visiting(3.001, self.STALL, 3)
        assert not solve(LINE, [7], method).success and units_seen(method) == [True]

    @pytest.mark.parametrize(("problem", "start", "near"), [(FAINT, 7, 6), (LINE, 3e6, 3.00001)])
    def test_a_small_residual_or_a_long_fall_earns_a_run_in_new_units(self, problem, start, near):
        method = visiting(near, 2 * start, self.STALL, 3)
        assert solve(problem, [start], method).success and units_seen(method) == [True, False]
        assert method.globalizer.origins == [start, near]

    def test_each_further_run_must_be_earned_by_a_hundredfold_fall(self):
        method = visiting(6, self.STALL, 3.02, self.STALL, 3.0004, self.STALL, 3)
        assert not solve(FAINT, [7], method).success and len(units_seen(method)) == 3

    def test_the_number_of_runs_is_bounded(self):
        points = [item for k in range(1, 20) for item in (1e3**k, self.STALL)]
        solve(TAIL, [2], method := visiting(*points))
        assert len(units_seen(method)) == 1 + MOST_RESCALINGS

    @pytest.mark.parametrize(("maxiter", "runs"), [(1, 1), (3, 2)])
    def test_the_runs_share_the_method_s_limit(self, maxiter, runs):
        method = visiting(6, self.STALL, 5, 4, 3, maxiter=maxiter)
        assert ending(solve(FAINT, [7], method)) == (Status.ITERATION_LIMIT, maxiter)
        assert len(units_seen(method)) == runs

    def test_there_are_no_new_units_for_the_bare_residual_or_for_contacts(self):
        solve(LINE, [3e6], method := visiting(3.00001), options={"verdict": "residual"})
        assert units_seen(method) == [True]
        contact = Contact(np.eye(2), [-3e-12, 0], [0.5])
        assert not solve(contact, [7e-12, 0], method := visiting([6e-12, 0])).success
        assert units_seen(method) == [True]

    def test_the_best_point_gets_the_whole_verdict(self):
        problem = NCP(lambda x: x * np.log(x) + 2)
        result = solve(problem, [3], Method(Standstill(), Itinerary([1e-14, 5])))
        assert result.success and result.x == [1e-14]
        assert result.attempts == [("custom", Status.SOLVED, 2, "")]
