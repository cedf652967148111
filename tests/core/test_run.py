"""One solve from end to end: its start, its message, and what it hands to the next."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from spies import Spy, jitter, visiting

from cpsolve import LCP, NCP, VI, Equation, Fallback, Method, Status, solve
from cpsolve._derivatives.structure import FEWEST_VARIABLES
from cpsolve.strategy import Halt

LINE = Equation(lambda x: x - 3)
CAPPED = VI(lambda x: x - 3, bounds=(0, 9), constraints=LinearConstraint([[1]], ub=2))


def first_point(problem, x0, options=None, **keywords):
    """Where a method begins, multipliers included."""
    method = visiting(**keywords)
    solve(problem, x0, method, options=options)
    return list(method.globalizer.origins[0])


class TestTheStart:
    def test_it_is_projected_onto_the_bounds_unless_that_is_turned_off(self):
        problem, free = LCP(np.eye(2), [-3, -3]), {"project_start": False}
        assert first_point(problem, [-2, 5]) == [0, 5]
        assert first_point(problem, [-2, 5], free) == [-2, 5]
        assert first_point(problem, -2, free) == [-2, -2]
        assert first_point(problem, None, free) == [0, 0]
        assert first_point(CAPPED, [-2], free, initial_multiplier=4) == [-2, 4]

    @pytest.mark.parametrize(
        ("problem", "method"),
        [(CAPPED, "auto"), (CAPPED, "path"), (CAPPED, "lp-newton"), (LINE, "hybrid")],
    )
    def test_only_a_method_that_may_leave_the_bounds_can_do_without(self, problem, method):
        with pytest.raises(ValueError, match="project_start=False needs a method"):
            solve(problem, [-2], method, options={"project_start": False})

    def test_no_method_runs_from_a_start_that_has_no_value(self):
        result = solve(Equation(lambda x: np.nan * x), [7], visiting(AssertionError()))
        assert (result.status, result.x, result.attempts) == (Status.UNDEFINED, [7], [])

    def test_blocks_reach_the_function_the_callback_and_the_result(self):
        seen, problem = [], Equation(lambda x: {"a": x["a"] - 3})
        result = solve(problem, {"a": 7.0}, visiting(5, 3), callback=lambda s: seen.append(s.x))
        assert seen == [{"a": 5}, {"a": 3}] and result.x == {"a": 3}

    def test_a_callback_must_be_callable(self):
        with pytest.raises(TypeError, match="callback"):
            solve(LINE, [7], callback=3)


class TestAWarmStart:
    def test_it_has_the_multipliers_of_the_result_edited_or_not(self):
        result = solve(CAPPED, [1], visiting([1.5, 0.75]))
        assert first_point(CAPPED, result) == [1.5, 0.75]
        result.multipliers = 4 * result.multipliers
        assert first_point(CAPPED, result) == [1.5, 3]

    def test_only_a_stage_that_succeeded_is_remembered_as_the_winner(self):
        assert solve(LINE, [7], visiting(3, name="a")).warm_start.winner == "a"
        assert solve(LINE, [7], visiting(5, name="a")).warm_start.winner is None
        assert solve(LINE, [3], visiting(name="a")).warm_start.winner is None

    def test_hints_pass_on_to_a_problem_of_the_same_size(self):
        earlier = solve(LINE, [7], method := visiting(5))
        method.globalizer.models[0].hints["basis"] = "kept"
        for problem, hints in (LINE, {"basis": "kept"}), (CAPPED, {}):
            solve(problem, earlier, method := visiting())
            assert method.globalizer.models[0].hints == hints

    def test_a_pattern_that_was_found_spares_the_search(self):
        def chain(load):
            return Equation(lambda x: x**3 + np.roll(x, 1) / 4 - load)

        earlier = solve(chain(2), np.ones(FEWEST_VARIABLES), "newton")
        warm, cold = (solve(chain(3), x0, "newton") for x0 in (earlier, earlier.x))
        assert warm.success and warm.nfev < cold.nfev


class TestTheMessage:
    LARGE = Equation(lambda x: x * x - 2e12 - 1e-4)

    def test_a_success_tells_the_residual(self):
        result = solve(LINE, [7], visiting(3 + 2.5e-10))
        assert result.message == "Solved: the residual is 2.5e-10." and "diagnosis" not in result

    def test_and_that_rounding_or_noise_keeps_it_above_the_tolerance(self):
        assert solve(self.LARGE, [1e6], "newton").message.endswith("down to rounding errors.")
        noisy = Equation(lambda x: x - 3 + 1e-7 * np.where(x == 3, 0.3, jitter(x)))
        message = solve(noisy, [7], Fallback([visiting(5), visiting(3)])).message
        assert "rounding errors. The function has noise of about" in message

    def test_a_failure_tells_the_status_the_residual_and_the_worst_rows(self):
        result = solve(LINE, [7], visiting(5, Halt(Status.STOPPED, "by hand")))
        assert result.message == (
            "Stopped by the callback (by hand). The residual is 2.0e+00. "
            "Worst equations: fun[0] (2)."
        )

    def test_a_small_residual_that_is_no_root_is_explained(self):
        assert "may only fade away" in solve(Equation(np.exp), [-30], visiting()).message
        assert "may only fade away" not in solve(LCP([[-1e-12]], [-1e-12]), [0], visiting()).message

    @pytest.mark.parametrize(("tol", "is_named"), [(1e-4, True), (1e-2, False)])
    def test_noise_is_named_if_it_comes_near_the_tolerance(self, tol, is_named):
        result = solve(Equation(lambda x: x - 3 + 1e-4 * jitter(x)), [7], visiting(), tol)
        assert ("so tol must be larger" in result.message) == is_named

    def test_a_tolerance_below_rounding_is_named(self):
        assert "below the rounding errors" in solve(self.LARGE, [1e6], "newton", 1e-8).message

    def test_no_call_is_spent_on_causes_after_a_halt(self):
        fun = Spy(lambda x: 0 * x + 3)
        assert not solve(Equation(fun), [7], visiting(Halt(Status.STOPPED))).diagnosis.causes
        assert len(fun.points) == 1
        assert solve(Equation(fun), [7], visiting()).diagnosis.zero_rows == [0]

    def test_a_limit_that_is_reached_during_the_diagnosis_leaves_the_status(self):
        result = solve(LINE, [7], visiting(5), 1e-8, options={"maxfev": 2})
        assert (result.status, result.nfev) == (Status.STEP_TOO_SMALL, 2)

    @pytest.mark.parametrize(
        ("x0", "status"), [(0, Status.STATIONARY_POINT), (2, Status.NO_PROGRESS)]
    )
    def test_after_several_stages_the_status_is_that_of_the_point(self, x0, status):
        problem = Equation(lambda x: x**2 + 3)
        result = solve(problem, [x0], Fallback([visiting(), visiting()]))
        assert result.status == status and "(2 stages were tried)" in result.message
        assert solve(problem, [x0], visiting()).status == Status.STEP_TOO_SMALL


def test_a_result_has_bounds_only_if_they_pair_with_the_rows():
    assert solve(NCP(lambda x: x - 3), [7], Method()).bounds == ([0], [np.inf])
    assert solve(Equation(lambda x: x - 3, bounds=(0, 9)), [7], Method()).bounds is None


def test_a_result_has_the_problem_s_names():
    named = Equation(lambda x: x - 3, names=["price"])
    assert list(solve(named, [7], visiting(3)).names) == ["price"]
    assert "names" not in solve(LINE, [7], visiting(3))


@pytest.mark.parametrize(("tol", "expected"), [(None, 1e-5), (1e-3, 1e-3)])
def test_a_problem_that_solves_itself_gets_the_options_in_our_words(tol, expected):
    class Roundabout(Equation):
        def _detour(self, x0, method, callback, options):
            return x0, method, options

    options = {"convergence_tolerance": "1d-5"}
    given = solve(Roundabout(np.sin), [7], "path", tol, options=options)
    assert given == ([7], "path", {"tol": expected})
