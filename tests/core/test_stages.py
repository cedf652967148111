"""The stages of a fallback: which run, from where, in which units, and for how long."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from spies import Itinerary, Standstill, jitter, visiting

from cpsolve import LCP, NCP, VI, Equation, Fallback, Method, Reason, Stage, Status, solve
from cpsolve._base.budget import FREE_WORK, IDLE_SHARE
from cpsolve._core import stages
from cpsolve._core.ladder import FEWEST_RETURNS, MOST_RETURNS, RETURNS_OF_MANY, SAME_LEVEL
from cpsolve._core.stages import EFFORT_AT_ROUNDING
from cpsolve.strategy import Halt, Stall

LINE = Equation(lambda x: x - 3)
STALL = Stall(Status.STEP_TOO_SMALL)


def tried(result):
    return [attempt.method for attempt in result.attempts]


def row_factors(method):
    """For each run, the factors on the rows, or None if it saw the user's own units."""
    return [getattr(model.function, "rows", None) for model in method.globalizer.models]


class Costly(Standstill):
    """A direction whose every step is this share of the work that a small problem gets."""

    def __init__(self, share):
        self.share = share

    def start(self, system):
        def offer(linear):
            system.model.budget.work += self.share * FREE_WORK
            return Standstill.start(self, system)(linear)

        return offer


class TestOrder:
    def test_stages_run_in_turn_until_one_succeeds(self):
        plan = [visiting(5, 6, name="a"), visiting(3, name="b"), visiting(name="c")]
        assert solve(LINE, [7], Fallback(plan)).attempts == [
            ("a", Status.STEP_TOO_SMALL, 2, "the itinerary has ended"),
            ("b", Status.SOLVED, 1, ""),
        ]

    def test_each_stage_has_its_own_limit(self):
        plan = [visiting(6, 5, 3, maxiter=2), visiting(6, 5, 4, 3, maxiter=3)]
        assert [attempt.nit for attempt in solve(LINE, [7], Fallback(plan)).attempts] == [2, 3]

    def test_a_halt_ends_them_all(self):
        result = solve(LINE, [7], Fallback([visiting(Halt(Status.STOPPED), name="a"), visiting(3)]))
        assert result.status == Status.STOPPED and tried(result) == ["a"]

    def test_a_condition_is_asked_at_the_user_s_start(self):
        def at(value):
            return lambda model, x, f: (x, f) == ([value], [value - 3])

        plan = [visiting(5, name="a"), Stage(visiting(name="b"), when=at(5))]
        plan.append(Stage(visiting(name="c"), "best", at(7)))
        assert tried(solve(LINE, [7], Fallback(plan))) == ["a", "c"]

    def test_it_is_told_if_no_stage_suits(self):
        result = solve(LINE, [7], Fallback([Stage("newton", when=lambda *_: False)]))
        assert result.status == Status.NO_PROGRESS and "no stage suits" in result.message

    def test_restarts_take_turns_after_all_the_stages(self):
        plan = [
            Stage(visiting(name=name), restarts=k) for name, k in [("a", 2), ("b", 0), ("c", 1)]
        ]
        assert "".join(tried(solve(LINE, [7], Fallback(plan)))) == "abcaca"

    @pytest.mark.parametrize(
        ("problem", "few", "first"),
        [(LINE, 2, "b"), (LINE, 1, "a"), (LCP(np.eye(2), [-3, -3]), 1, "b")],
    )
    def test_the_last_winner_goes_first_unless_the_problem_is_large_and_nonlinear(
        self, problem, few, first, monkeypatch
    ):
        monkeypatch.setattr(stages, "FEW_FOR_FAVOURITE", few)
        earlier = solve(Equation(lambda x: x - 4), [7, 7], visiting([4, 4], name="b"))
        plan = Fallback([visiting(name="a"), visiting(name="b")])
        assert tried(solve(problem, earlier, plan))[0] == first

    def test_a_winner_does_not_go_first_from_a_random_start(self):
        earlier = solve(Equation(lambda x: x - 4), [7], visiting(4, name="b"))
        plan = Fallback([visiting(name="a"), Stage(visiting(name="b"), "random")])
        assert tried(solve(LINE, earlier, plan)) == ["a", "b"]

    @pytest.mark.parametrize(
        ("problem", "words"),
        [
            (LCP([[-2]], [-1]), "gives fun(x) the signs it needs"),
            (VI(np.exp, bounds=(0, 1), constraints=LinearConstraint([[1]], 3)), "meets the"),
        ],
    )
    def test_a_proof_of_infeasibility_is_sought_after_the_first_failure(self, problem, words):
        result = solve(problem, [1], Fallback([visiting(name="a"), visiting(name="b")]))
        assert result.status == Status.INFEASIBLE and words in result.message
        assert tried(result) == ["a"]


def stalling(name, reason, *points):
    return visiting(*points, Stall(Status.NO_PROGRESS, reason=reason), name=name)


class TestReasons:
    @pytest.mark.parametrize(
        ("reason", "order"),
        [(Reason.DIVERGING, "abc"), (Reason.SINGULAR, "ac"), (Reason.SLOW, "a")],
    )
    def test_the_first_stage_runs_that_answers_the_last_reason(self, reason, order):
        plan = [
            Stage(stalling("c", Reason.SLOW), answers=Reason.SINGULAR),
            Stage(stalling("b", Reason.SINGULAR), answers=["diverging"]),
            Stage(stalling("a", reason), answers=[Reason.START]),
            Stage(stalling("another opener", reason), answers=[Reason.START]),
        ]
        result = solve(LINE, [7], Fallback(plan))
        assert "".join(tried(result)) == order and result.attempts[0].reason is reason

    @pytest.mark.parametrize("aside", [{"tentative": True}, {"start": "random"}])
    def test_a_stage_that_says_nothing_of_the_start_leaves_the_reason(self, aside):
        plan = [stalling("a", Reason.JAMMED), Stage(stalling("b", Reason.SINGULAR), **aside)]
        plan += [Stage(visiting(3, name=why), answers=why) for why in ("singular", "jammed")]
        assert tried(solve(LINE, [7], Fallback(plan))) == ["a", "b", "jammed"]

    def test_restarts_answer_a_runaway_only_if_their_stage_does(self):
        stage = Stage(stalling("a", Reason.RUNAWAY, 5), answers=["start", "slow"], restarts=3)
        assert tried(solve(LINE, [7], Fallback([stage]))) == ["a"]

    @pytest.mark.parametrize(("settles_at", "order"), [(5, "ab"), (9, "abc")])
    def test_a_flow_that_settles_above_a_known_residual_is_no_runaway(self, settles_at, order):
        plan = [stalling("a", Reason.SLOW, 5), stalling("b", Reason.RUNAWAY, settles_at)]
        result = solve(LINE, [7], Fallback([*plan, Stage(visiting(name="c"), answers="slow")]))
        assert "".join(tried(result)) == order

    def test_the_last_winner_opens_whatever_it_answers(self):
        earlier = solve(Equation(lambda x: x - 4), [7], visiting(4, name="b"))
        plan = Fallback([visiting(name="a"), Stage(visiting(3, name="b"), answers="jammed")])
        assert tried(solve(LINE, earlier, plan)) == ["b"]

    @pytest.mark.parametrize(
        ("ends", "last"),
        [([5, 5, 5], "local_minimum"), ([5, 5, 4], "slow"), ([5, 6, 5], "slow"), ([7] * 3, "slow")],
    )
    def test_stages_that_come_down_to_one_residual_show_a_local_minimum(self, ends, last):
        plan = [stalling("a", Reason.SLOW, end) for end in ends]
        plan += [Stage(visiting(3, name=why), answers=why) for why in ("slow", "local_minimum")]
        assert tried(solve(LINE, [7], Fallback(plan)))[-1] == last

    @pytest.mark.parametrize(("end", "reason"), [(4.1, Reason.SLOW), (6, Reason.DIVERGING)])
    def test_the_driver_tells_steps_that_lead_away_from_slow_ones(self, end, reason):
        result = solve(LINE, [7], visiting(4, end, end, patience=2))
        assert result.attempts[0].reason is reason and str(reason) in result.summary()

    def test_patience_runs_out_sooner_above_the_start(self):
        steps = [solve(LINE, [7], visiting(*[far] * 40, patience=30)).nit for far in (7, 3 + 5e4)]
        assert steps == [31, 11]

    def test_an_unknown_reason_is_refused_with_the_nearest(self):
        with pytest.raises(ValueError, match="Did you mean 'singular'"):
            Stage("newton", answers=["singulr"])


class TestStarts:
    @pytest.mark.parametrize(("lb", "origins"), [(0, [5, 1, 0.2]), (2, [5, 2]), (10, [])])
    def test_shrunken_starts_are_distinct_and_within_the_bounds(self, lb, origins):
        method = visiting(STALL, STALL, STALL)
        solve(
            Equation(lambda x: x + 3, bounds=(lb, 20)), [10], Fallback([Stage(method, "shrunken")])
        )
        assert np.ravel(method.globalizer.origins) == pytest.approx(origins)

    def test_a_stage_begins_at_the_user_s_start_or_at_the_best_point(self):
        again, onward = visiting(), visiting()
        solve(LINE, [7], Fallback([visiting(5, 6), again, Stage(onward, "best")]))
        assert again.globalizer.origins == [7] and onward.globalizer.origins == [5]

    def test_random_starts_differ_from_each_other_and_are_the_same_in_every_solve(self):
        drawn = []
        for method in visiting(), visiting():
            solve(LINE, [7], Fallback([Stage(method, "random", restarts=3)]))
            drawn.append(np.ravel(method.globalizer.origins).tolist())
        assert drawn[0] == drawn[1] and len({7, *drawn[0]}) == 5

    @pytest.mark.parametrize(("scale", "own"), [("auto", [0, 0, 1, 0, 0, 1]), (False, [1] * 6)])
    def test_two_of_three_draws_of_a_method_that_scales_are_in_its_units(self, scale, own):
        method = visiting(scale=scale)
        plan = Fallback([Stage(method, "random", restarts=5)])
        solve(Equation(lambda x: 1e12 * x - 3), [7e-12], plan)
        assert list(np.abs(np.ravel(method.globalizer.origins)) > 1e-7) == own


class TestUnits:
    STEEP = Equation(lambda x: 1e12 * (x - 3))

    @pytest.mark.parametrize(
        ("scale", "problem", "is_scaled"),
        [(False, STEEP, False), (True, LINE, True), ("auto", LINE, False), ("auto", STEEP, True)],
    )
    def test_a_method_scales_never_always_or_where_it_is_needed(self, scale, problem, is_scaled):
        assert solve(problem, [7], method := visiting(3, scale=scale)).success
        assert (row_factors(method)[0] is not None) == is_scaled

    @pytest.mark.parametrize("scale", [False, True])
    def test_a_method_that_presolves_sees_fewer_variables(self, scale):
        problem = LCP([[2, 1, 1], [1, 3, 1], [1, 1, 4]], [-9, -9, -9], [0, 0, 1], [9, 9, 1])
        solve(problem, [1, 1, 1], method := visiting(presolve=True, scale=scale))
        assert method.globalizer.models[0].box.size == 2

    def test_stages_share_the_view_at_the_start_and_a_random_start_gets_its_own(self):
        method = visiting(scale="auto")
        solve(self.STEEP, [7], Fallback([method, Stage(method, "best"), Stage(method, "random")]))
        first, second, third = (model.function for model in method.globalizer.models)
        assert first is second is not third

    def test_without_a_jacobian_at_the_start_the_units_stay(self):
        problem = Equation(lambda x: x - 3, jac=lambda x: [[np.nan]])
        assert solve(problem, [7], method := visiting(3, scale="auto")).success
        assert row_factors(method) == [None]


@pytest.mark.parametrize(
    ("noise", "jac", "wrap", "runs"),
    [
        (1e-4, None, Fallback, 2),
        (0, None, Fallback, 1),
        (1e-4, lambda x: [[1.0]], Fallback, 1),
        (1e-4, None, lambda methods: methods[0], 1),
    ],
)
def test_a_stage_of_a_fallback_runs_again_if_noise_has_spoilt_its_differences(
    noise, jac, wrap, runs
):
    method = visiting()
    result = solve(Equation(lambda x: x - 3 + noise * jitter(x), jac=jac), [7], wrap([method]))
    assert len(method.globalizer.models) == runs and len(result.attempts) == 1


class TestEffort:
    @staticmethod
    def improving(share, steps, name="custom"):
        return Method(Costly(share), Itinerary(3 + 0.8 ** np.arange(steps)), name=name)

    def test_the_first_stage_is_not_rationed_but_may_leave_nothing_for_the_others(self):
        plan = Fallback([self.improving(0.3, 9, "a"), visiting(3)], effort=1)
        result = solve(LINE, [7], plan)
        assert tried(result) == ["a"] and result.nit == 9

    @pytest.mark.parametrize(("effort", "steps"), [(0.5, 4), (2, 14)])
    def test_a_later_stage_that_makes_progress_may_spend_the_rest(self, effort, steps):
        plan = Fallback([visiting(), self.improving(0.15, 30), visiting(3)], effort=effort)
        _, second = solve(LINE, [7], plan).attempts
        assert (second.nit, second.detail) == (steps, "the budget of work is spent")

    def test_one_that_makes_none_leaves_room_for_the_next(self):
        stuck = Method(Costly(IDLE_SHARE / 2.5), Itinerary([6] * 30))
        result = solve(LINE, [7], Fallback([visiting(), stuck, visiting(3)], effort=1))
        assert result.success and result.attempts[1].nit == 4

    @pytest.mark.parametrize(("spent", "stages_run"), [(0.5, 2), (2, 1)])
    def test_little_effort_goes_into_a_residual_that_is_down_to_rounding(self, spent, stages_run):
        problem, root = LCP([[1]], [-3e9]), 3e9 + 1e-6
        first = Method(Costly(spent * EFFORT_AT_ROUNDING * 3 / 2), Itinerary([root]))
        second = self.improving(EFFORT_AT_ROUNDING, 30)
        result = solve(problem, [7], Fallback([first, second], effort=3), tol=1e-8)
        assert len(result.attempts) == stages_run and result.nit <= 4


class TestRestartsThatEndAlike:
    @staticmethod
    def restarts(levels, n=1, effort=1, start="random"):
        """How many stages run after the first, if each ends with the next of these residuals."""
        points = [item for level in levels for item in ([level] * n, STALL)]
        method = visiting(*points)
        plan = Fallback([method, *[Stage(method, start)] * (len(levels) - 1)], effort=effort)
        problem = Equation(lambda x: x, jac=lambda x: np.eye(n))
        return len(solve(problem, [70] * n, plan).attempts) - 1

    @pytest.mark.parametrize(
        ("n", "effort", "patience"),
        [(2, 1, FEWEST_RETURNS + 2), (2, 3, 3 * (FEWEST_RETURNS + 2)), (30, 1, MOST_RETURNS)],
    )
    def test_they_end_the_search_later_with_more_variables_or_effort(self, n, effort, patience):
        assert self.restarts([5] + [5 * (1 + SAME_LEVEL) / 2] * 20, n, effort) == patience + 1

    def test_with_many_variables_each_one_counts_that_gains_nothing(self):
        assert self.restarts([5] + [50] * 20, n=100) == RETURNS_OF_MANY + 1

    def test_those_that_end_higher_or_lower_do_not_count(self):
        assert self.restarts([5] + [5 * SAME_LEVEL * 1.01] * 8) == 8
        assert self.restarts(5 / (SAME_LEVEL * 1.01) ** np.arange(9)) == 8

    def test_nor_do_those_that_end_just_above_the_tolerance_after_one_that_met_it(self):
        flat = NCP(lambda x: np.where(x == 7, -0.99e-8, -1.01e-8))
        restart = Stage(visiting(*[5] * 99, maxiter=1), "random", restarts=7)
        assert len(solve(flat, [7], Fallback([restart], effort=1)).attempts) == 8

    def test_nor_do_stages_from_the_user_s_start(self):
        assert self.restarts([5] * 9, start="initial") == 8

    def test_nor_do_those_on_a_tail_where_every_residual_is_small(self):
        flat = NCP(lambda x: -1e-12 + 0 * x)
        plan = Fallback([Stage(visiting(*[5] * 99, maxiter=1), restarts=8)], effort=1)
        assert len(solve(flat, [7], plan).attempts) == 9
