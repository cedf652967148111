"""From an iterate that is nearly a solution to a point that the judge accepts."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from spies import Spy, jitter

from cpsolve import LCP, MCP, NCP, Equation
from cpsolve._core.finish import LARGEST_ROUNDING, NOISE_REACH, VANISHING, Backoff, Finisher
from cpsolve._verdict.correction import ROUNDING
from cpsolve._verdict.probes import PATTERNS
from cpsolve._verdict.rule import Judge, Tolerance
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
TINY = 1e-12
STRICT = Tolerance(rounding=False)
MATRIX = np.array([[4.0, -1.5], [2.0, 5.0]])


def vector(values):
    return np.array(values, float)


class Solve:
    """A solve that has begun at `start`, and has taken its last Jacobian at `slopes_at`."""

    def __init__(self, problem, start, tolerance=STRICT, slopes_at=None, lenient=None):
        start = vector(start)
        self.model = model = make_system(problem, start).model
        judge, lenient = Judge(model, start, tolerance), lenient and Judge(model, start, lenient)
        self.finisher = Finisher(judge, start, model.fun(start), lenient)
        if slopes_at is not None:
            model.jac(*self.pair(slopes_at))

    def pair(self, x):
        return vector(x), self.model.fun(vector(x))

    def _answer(self, ask, x):
        pair, before = self.pair(x), self.model.budget.nfev
        found = ask(*pair)
        self.calls = self.model.budget.nfev - before
        if found is None:
            return None
        assert (found[1] == self.model.fun(found[0])).all()
        return list(found[0])

    def confirm(self, x):
        return self._answer(self.finisher.confirm, x)

    def settle(self, x):
        return self._answer(self.finisher.settle, x)

    def is_beyond_reach(self, x):
        return self.finisher.is_beyond_reach(*self.pair(x))

    def hearing_noise_at(self, x):
        self.model.function.measure_noise(*self.pair(x))
        return self


with_and_without_slopes = pytest.mark.parametrize("has_slopes", [False, True])


def begun(problem, start, has_slopes):
    return Solve(problem, start, slopes_at=start if has_slopes else None)


class TestConfirming:
    @with_and_without_slopes
    def test_a_root_stands_for_itself_and_a_mere_small_residual_for_nothing(self, has_slopes):
        solve = begun(Equation(lambda x: TINY * MATRIX @ (x - 3)), [7, 5], has_slopes)
        assert solve.confirm([3, 3]) == [3, 3] and solve.confirm([3, 3.1]) is None

    @with_and_without_slopes
    @pytest.mark.parametrize("peak", [4e-3, 5e4])
    def test_a_variable_far_below_its_peak_is_tried_at_zero(self, peak, has_slopes):
        solve = begun(Equation(lambda x: TINY * MATRIX @ (x - [3, 0])), [7, peak], has_slopes)
        assert solve.confirm([3, -VANISHING[1] * peak / 2]) == [3, 0]
        assert solve.confirm([3, -VANISHING[1] * peak * 2]) is None

    def test_the_peak_is_that_of_all_iterates(self):
        solve = Solve(Equation(lambda x: TINY * x), [0.1])
        assert solve.confirm([0.02]) is None
        solve.finisher.note(vector([-50]), None)
        assert solve.confirm([0.02]) == [0]

    def test_a_variable_that_never_left_zero_is_measured_by_the_others(self):
        solve = Solve(Equation(lambda x: TINY * (x - [3e3, 0])), [7e3, 0])
        assert solve.confirm([3e3, 1e-8]) == [3e3, 0] and solve.confirm([3e3, 1e-5]) is None

    def test_what_is_mere_rounding_is_zeroed_before_what_is_only_small(self):
        solve = Solve(Equation(lambda x: TINY * (x - [1e-4, 0])), [7, 5])
        assert solve.confirm([1e-4, 1e-13]) == [1e-4, 0]

    def test_slopes_spare_a_small_variable_whose_rows_hold(self):
        solve = Solve(Equation(lambda x: TINY * (x - [1e-4, 0])), [7, 5], slopes_at=[7, 5])
        assert solve.confirm([1e-4 * (1 + 1e-10), 1e-4]) == [1e-4 * (1 + 1e-10), 0]

    def test_a_zero_is_passed_on_to_the_rows_that_it_upsets(self):
        chain = np.array([[1.0, 0, 0, 0], [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 0, 1]])
        problem = Equation(lambda x: TINY * chain @ (x - [0, 0, 0, 1e-4]))
        solve = Solve(problem, [7, 5, 6, 4], slopes_at=[7, 5, 6, 4])
        assert solve.confirm([1e-4] * 4) == [0, 0, 0, 1e-4]

    @with_and_without_slopes
    def test_variables_are_put_on_the_bounds_to_which_they_are_pressed(self, has_slopes):
        solve = begun(MCP(lambda x: x - [-4, 9, 3], 2, 5), [3, 4, 4], has_slopes)
        assert solve.confirm([2 + 1e-9, 5 - 1e-9, 3]) == [2, 5, 3]

    @with_and_without_slopes
    def test_a_row_that_its_bound_excuses_gives_no_reason_for_zeros(self, has_slopes):
        problem = NCP(lambda x: [2 + x[0] + x[1], x[1] - 1e-14])
        assert begun(problem, [7, 5], has_slopes).confirm([1e-13, 1e-14]) == [0, 1e-14]

    def test_a_row_whose_sign_turns_on_the_way_to_its_bound_is_not_excused(self):
        problem = NCP(lambda x: [x[0] - x[1], x[1] + x[2] - 3, x[2] - 3])
        assert begun(problem, [7, 5, 4], has_slopes=True).confirm([3e-12, 1e-12, 3]) == [0, 0, 3]

    def test_a_gap_within_the_tolerance_is_closed_however_small_the_start_was(self):
        assert Solve(NCP(lambda x: x + 2), [7e-9]).confirm([5e-9]) == [0]

    def test_a_point_outside_the_bounds_never_stands_for_itself(self):
        problem = NCP(lambda x: np.where(x < 0, x + 2, -1))
        assert Solve(problem, [7]).confirm([-1e-9]) is None

    def test_a_row_that_holds_leaves_its_variable_beside_the_bound(self):
        problem = NCP(lambda x: [2 + x[0], x[1] - 1e-9])
        x = 1e-9 * (1 + 1e-10)
        assert begun(problem, [7, 5], has_slopes=True).confirm([1e-9, x]) == [0, x]

    def test_no_zero_is_proposed_outside_the_bounds(self):
        solve = Solve(Equation(lambda x: TINY * (x - [1e-4, 0]), bounds=([5e-5, -1], 9)), [7, 5])
        assert solve.confirm([1e-4, 1e-4]) == [1e-4, 0]

    def test_no_probe_is_wasted_beside_a_bound_or_on_a_proposal_that_was_tried(self):
        solve = Solve(NCP(lambda x: x + 2), [7])
        assert solve.confirm([1e-13]) == [0] and solve.calls == 1
        fun = Spy(lambda x: TINY + (x == 0))
        assert Solve(Equation(fun), [7]).confirm([1e-13]) is None
        assert fun.points.count(0) == 1

    def test_a_point_that_was_refused_is_not_probed_again(self):
        solve = Solve(Equation(lambda x: TINY * (x - 3)), [7])
        assert solve.confirm([3.1]) is None and solve.calls <= PATTERNS

    def test_a_steep_row_may_hold_although_it_is_pressed_to_a_bound_nearby(self):
        solve = Solve(MCP(lambda x: 1e6 * (x - 2 - 1e-9), lb=2), [7])
        assert solve.confirm([2 + 2e-9]) == [2 + 2e-9]

    def test_a_proposal_must_meet_the_tolerance_itself(self):
        problem = Equation(lambda x: [x[0] - 3 + 1e-10 * (x[1] == 0), TINY * x[1]])
        assert Solve(problem, [7, 5], Tolerance(1e-9)).confirm([3, 1e-6]) == [3, 0]
        assert Solve(problem, [7, 5], Tolerance(1e-11)).confirm([3, 1e-6]) is None

    @pytest.mark.parametrize("rtol", [None, 1e-8])
    def test_a_point_just_outside_the_bounds_is_moved_onto_them(self, rtol):
        assert Solve(NCP(lambda x: x + 2), [7], Tolerance(rtol=rtol)).confirm([-1e-9]) == [0]


class TestSlopesAtHand:
    linear = Equation(lambda x: MATRIX @ (x - 3), jac=lambda x: MATRIX)

    def calls_to_confirm(self, solve):
        assert solve.confirm([3, 3]) == [3, 3]
        return solve.calls

    def test_the_model_s_last_jacobian_spares_the_probes(self):
        assert self.calls_to_confirm(Solve(self.linear, [7, 5])) == 2
        assert self.calls_to_confirm(Solve(self.linear, [7, 5], slopes_at=[7, 5])) == 1
        assert self.calls_to_confirm(Solve(self.linear, [7, 5], slopes_at=[4, 4])) == 0

    def test_so_does_the_last_step_of_a_curved_function_if_the_slopes_are_exact(self):
        def fun(x):
            return x**2 - 9

        exact, near = Equation(fun, jac=lambda x: np.diag(2 * x)), [3.001, 3.001]
        assert self.calls_to_confirm(Solve(exact, [7, 5], slopes_at=near)) == 0
        assert self.calls_to_confirm(Solve(Equation(fun), [7, 5], slopes_at=near)) == 2

    def test_so_does_a_method_s_own_matrix_which_is_kept_until_there_is_another(self):
        solve = Solve(self.linear, [7, 5])
        solve.finisher.note(vector([4, 4]), (vector([5, 4]), MATRIX))
        solve.finisher.note(vector([3, 3]), None)
        assert self.calls_to_confirm(solve) == 0

    def test_an_operator_does_not(self):
        problem = LCP(aslinearoperator(MATRIX), -MATRIX @ [3, 3])
        assert self.calls_to_confirm(Solve(problem, [7, 5])) == 2


class TestSettling:
    LARGE = Equation(lambda x: x * x - 2e12 - 1e-4)

    def test_rounding_is_accepted_only_if_the_tolerance_allows_it(self):
        assert Solve(self.LARGE, [1e6], Tolerance()).settle([2e12**0.5]) == [2e12**0.5]
        strict = Solve(self.LARGE, [1e6])
        assert strict.settle([2e12**0.5]) is None and strict.calls == 0

    def test_a_strict_tolerance_still_gets_the_whole_verdict(self):
        solve = Solve(NCP(lambda x: x * np.log(x) + 2), [7])
        assert solve.confirm([1e-14]) is None and solve.settle([1e-14]) == [1e-14]

    def test_a_lenient_judge_may_accept_what_the_other_does_not(self):
        solve = Solve(Equation(lambda x: x - 3), [7], lenient=Tolerance(np.inf, 1e-4, False))
        assert solve.settle([3.0001]) == [3.0001] and solve.settle([3.1]) is None

    @pytest.mark.parametrize(("x", "expected"), [(1e-6, [0]), (1e-3, None)])
    def test_zeros_are_proposed_only_close_to_a_solution(self, x, expected):
        solve = Solve(Equation(lambda x: 1e3 * x), [7], Tolerance(), slopes_at=[7])
        assert solve.settle([x]) == expected

    def test_without_slopes_close_means_within_the_tolerance(self):
        solve = Solve(Equation(lambda x: 1e-3 * x), [7], Tolerance())
        assert solve.settle([1e-6]) == [0] and solve.settle([1e-4]) is None

    def test_a_row_that_fades_towards_a_bound_is_put_on_it(self):
        def fun(x):
            return np.array([-np.exp(-x[0]), np.exp(x[1]), x[2] - 3 + 1e-13])

        assert Solve(MCP(fun, -80, 90), [2, 2, 2]).settle([30, -30, 3]) == [90, -80, 3]
        assert Solve(MCP(fun, -80), [2, 2, 2]).settle([30, -30, 3]) is None

    def test_that_is_not_tried_above_the_tolerance(self):
        problem = MCP(lambda x: -np.exp(-x), 0, 90)
        assert Solve(problem, [2], Tolerance(), slopes_at=[2]).settle([14]) is None


class TestNoise:
    @staticmethod
    def noisy(level, where=lambda x: x != 3):
        return Equation(lambda x: x - 3 + level * jitter(x) * where(x))

    def test_a_lucky_value_in_loud_noise_is_no_solution(self):
        for level, expected in (1e-10, [3]), (1e-3, None):
            solve = Solve(self.noisy(level), [7], Tolerance()).hearing_noise_at([3])
            assert solve.confirm([3]) == expected and solve.settle([3]) == expected

    def test_noise_that_was_heard_elsewhere_is_measured_again(self):
        solve = Solve(self.noisy(1e-3, lambda x: x > 5), [7]).hearing_noise_at([7])
        assert solve.confirm([3]) == [3]

    @pytest.mark.parametrize(("tolerance", "expected"), [(Tolerance(), [3]), (STRICT, None)])
    def test_noise_at_the_level_of_single_precision_is_rounding(self, tolerance, expected):
        solve = Solve(self.noisy(1e-7), [7], tolerance).hearing_noise_at([3])
        assert solve.settle([3]) == expected

    @pytest.mark.parametrize(("deviations", "expected"), [(0.5, True), (3, False)])
    def test_a_residual_within_a_few_deviations_cannot_be_lowered(self, deviations, expected):
        solve = Solve(self.noisy(1e-3, lambda x: x > 5), [7]).hearing_noise_at([7])
        level = solve.model.function.known_noise().level
        assert solve.is_beyond_reach([3 + deviations * NOISE_REACH * level]) == expected


class TestBeyondReach:
    @pytest.mark.parametrize(
        ("terms", "residual", "expected"),
        [
            (3e9, ROUNDING * 3e9 / 2, True),
            (3e9, ROUNDING * 3e9 * 2, False),
            (3e6, 5e-9, False),  # it is within the tolerance
            (3e14, LARGEST_ROUNDING * 10, False),
        ],
    )
    def test_a_residual_is_if_it_is_the_rounding_of_the_terms(self, terms, residual, expected):
        problem = LCP(np.diag([terms / 40, 2]), [residual - terms, 5e-9 - 0.2], lb=-np.inf)
        assert Solve(problem, [7, 5]).is_beyond_reach([40, 0.1]) == expected

    @pytest.mark.parametrize(("anchor", "expected"), [(None, False), (1.005, True), (1.02, False)])
    def test_the_terms_of_a_curved_function_are_known_only_from_nearby(self, anchor, expected):
        root = 2e12**0.5
        solve = Solve(TestSettling.LARGE, [1e6], slopes_at=anchor and [anchor * root])
        assert solve.is_beyond_reach([root]) == expected


def test_a_try_that_keeps_failing_is_due_ever_more_seldom():
    backoff = Backoff()
    assert [k for k in range(1, 20) if backoff.is_due()] == [1, 2, 4, 8, 16]
