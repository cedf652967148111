"""The judge: how much each row is allowed, and how many calls it takes to find that out."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, NCP, Contact, Equation
from cpsolve._base.arrays import irregular
from cpsolve._verdict.fields import FIELD
from cpsolve._verdict.hints import Hint
from cpsolve._verdict.rule import (
    CONSTRAINT_FLOOR,
    FAR,
    LARGEST_RANGE,
    RTOL_RANGE,
    Judge,
    Tolerance,
    rtol_for,
)
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
RTOL, TINY = RTOL_RANGE[0], 1e-12
STRICT = Tolerance(rounding=False)
MATRIX = np.array([[4.0, -1.5], [2.0, 5.0]])


class Trial:
    """A point before a judge who has seen the start."""

    def __init__(self, problem, x, start=None, tolerance=STRICT, sizes=None):
        self.x = np.array(x, float)
        self.model = make_system(problem, self.x).model
        self.f = self.model.fun(self.x)
        start, sizes = np.array(x if start is None else start, float), sizes and np.array(sizes)
        self.judge = Judge(self.model, start, tolerance, sizes=sizes)

    def accepts(self):
        return self.judge.accepts(self.x, self.f)

    def allowed(self):
        return self.judge.allowed(self.x, self.f)

    def calls_to_hold(self, hint=None):
        before = self.model.budget.nfev
        assert self.judge.holds(self.x, self.f, hint)
        return self.model.budget.nfev - before


def test_rtol_follows_the_tolerance_within_its_range():
    assert [rtol_for(tol) for tol in (1e-14, 3e-6, 0.1)] == [RTOL_RANGE[0], 3e-6, RTOL_RANGE[1]]


def test_a_typical_size_is_the_start_or_else_the_range_of_the_bounds_or_else_one():
    lb, ub = [-9, -2, 0, 0, -LARGEST_RANGE], [9, 5, np.inf, 0, LARGEST_RANGE]
    trial = Trial(MCP(lambda x: x, lb, ub), [-3, 0, 0, 0, 0])
    assert list(trial.judge.typical) == [3, 7, 1, 1, 1]


@pytest.mark.parametrize("rtol", RTOL_RANGE)
@pytest.mark.parametrize("problem", [LCP([[TINY]], [-70 * TINY]), NCP(lambda x: TINY * (x - 70))])
def test_the_backward_error_may_be_about_rtol(problem, rtol):
    tolerance = Tolerance(rtol=rtol, rounding=False)
    assert Trial(problem, [70 * (1 + rtol / 2)], tolerance=tolerance).accepts()
    assert not Trial(problem, [70 * (1 + 4 * rtol)], tolerance=tolerance).accepts()


def test_without_rtol_only_the_residual_counts():
    problem, tolerance = Equation(lambda x: np.exp(-x)), Tolerance(1e-6, None, False)
    assert Trial(problem, [14], tolerance=tolerance).accepts()
    assert not Trial(problem, [13], tolerance=tolerance).accepts()


def test_without_rtol_rounding_still_excuses_a_residual_above_the_tolerance():
    problem = Equation(lambda x: [x[0] ** 2 - 2e18 - 700, TINY * (x[1] - 5)])
    x, start = [(2e18 + 768) ** 0.5 + 3e-7, 5.001], [1e9, 1]
    assert Trial(problem, x, start, Tolerance(rtol=None)).accepts()
    assert not Trial(problem, x, start, Tolerance()).accepts()


def test_a_point_outside_the_bounds_or_with_no_value_is_refused_whatever_the_tolerance():
    anything = Tolerance(np.inf, None)
    assert not Trial(Equation(lambda x: x - 6, bounds=(2, 5)), [6], [3], anything).accepts()
    assert not Trial(Equation(np.log), [-1], [3], anything).accepts()


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_the_terms_of_a_matrix_take_no_call(store):
    x = np.array([3.0, 0.2])
    trial = Trial(LCP(store(MATRIX), 1 - MATRIX @ x), x)
    assert trial.allowed() == pytest.approx(RTOL * np.abs(MATRIX) @ x, rel=1e-9, abs=0)
    assert Trial(LCP(store(MATRIX), 1e-10 - MATRIX @ x), x).calls_to_hold() == 0


def test_the_terms_of_a_contact_are_its_free_velocity():
    trial = Trial(Contact(np.diag([2.0, 4.0]), [-6, 0], [0.5]), [1, 0])
    assert trial.allowed() / RTOL == pytest.approx([6, 6])


@pytest.mark.parametrize(("impulse", "terms"), [(30, 90), (3e4, 600)])
def test_or_the_velocity_that_its_impulse_causes_up_to_a_limit(impulse, terms):
    trial = Trial(Contact(np.diag([2.0, 4.0]), [-6, 0], [0.5]), [impulse, 0])
    assert trial.allowed() / RTOL == pytest.approx([terms, terms])


class TestSizesThatTheCallerKnows:
    def test_a_variable_may_be_off_by_their_rtol_however_small_it_is(self):
        problem = Equation(lambda x: TINY * (x - [1e-10, 1e-10]))
        assert Trial(problem, [2e-10, 1e-10], sizes=[5.0, 0.0]).accepts()
        assert not Trial(problem, [1e-10, 2e-10], sizes=[5.0, 0.0]).accepts()

    def test_and_by_no_more_however_large_it_is(self):
        problem, x = Equation(lambda x: TINY * (x - 4e4)), [4e4 + 1e-4]
        assert Trial(problem, x, [0]).accepts()
        assert not Trial(problem, x, [0], sizes=[5.0]).accepts()


def test_rows_that_bounds_excuse_take_no_call():
    assert Trial(NCP(lambda x: x + 2), [0, 0]).calls_to_hold() == 0


@pytest.mark.parametrize(
    "problem", [NCP(lambda x: MATRIX @ (x - 3)), LCP(aslinearoperator(MATRIX), -MATRIX @ [3, 3])]
)
def test_a_regular_root_takes_two_probes(problem):
    assert Trial(problem, [3, 3]).calls_to_hold() == 2


def test_exact_slopes_spare_one_probe_and_an_earlier_point_spares_both():
    trial, start = Trial(Equation(lambda x: MATRIX @ (x - 3)), [3, 3]), np.array([5.0, 8.0])
    earlier = [(start, trial.model.fun(start))]
    assert trial.calls_to_hold(Hint(MATRIX, False, start, [])) == 2
    assert trial.calls_to_hold(Hint(MATRIX, True, start, [])) == 1
    assert trial.calls_to_hold(Hint(MATRIX, True, (start + 3) / 2, earlier)) == 0
    # Slopes at the earlier point itself would predict a landing on a flat tail as well.
    assert trial.calls_to_hold(Hint(MATRIX, True, start, earlier)) == 1


def test_terms_that_cancel_in_the_first_probe_show_in_another():
    weights = irregular(2) + np.sign(irregular(2))
    blind = Equation(lambda x: [weights[1] * (x[0] - 3) - weights[0] * (x[1] - 3) + 1e-10])
    assert Trial(blind, [3, 3]).calls_to_hold() == 3  # the first, and two that tell


@pytest.mark.parametrize(("x", "start"), [(0, 5), (1e-20, 5), (5, 1e-20)])
def test_a_flat_row_is_looked_at_over_the_larger_of_x_and_its_start(x, start):
    hidden_by_rounding = Equation(lambda y: np.float32(y + start) - np.float32(x + start))
    assert Trial(hidden_by_rounding, [x], [start]).calls_to_hold() < 30  # an edge takes fifty


def test_a_row_that_jumps_or_explodes_beside_the_point_does_not_hold():
    assert not Trial(Equation(lambda x: TINY + (x > 3)), [3]).accepts()
    assert not Trial(Equation(lambda x: TINY * np.exp(3e6 * (x - 3))), [3]).accepts()


class TestFarFromTheStart:
    """The first row has fallen a long way, and the second has stayed as it was."""

    @staticmethod
    def allowed(size, start):
        def fun(x):
            return np.array([x[0] - size * (1 + 1e-10), x[1] - x[2] + 1e-9])

        return Trial(Equation(fun), [size] * 3, [start] * 3).allowed()

    @pytest.mark.parametrize("start", [0.02, 50])
    def test_only_a_row_that_has_not_fallen_gets_no_credit_for_the_growth_of_x(self, start):
        ceiling = FAR * start
        within, beyond = self.allowed(ceiling / 2, start), self.allowed(500 * ceiling, start)
        assert beyond / within == pytest.approx([1000, 2], rel=1e-3)

    def test_a_start_at_zero_counts_as_one_of_size_one(self):
        assert self.allowed(1e7, 0)[1] == self.allowed(1e7, 1)[1]


class TestAField:
    """A profile that tapers off, and whose far end is off by a trace of its peak."""

    @staticmethod
    def profile(n):
        matrix = 2.5 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
        solution = 3 * np.geomspace(1, 1e-12, n)
        return matrix, -matrix @ solution, solution + 1e-14 * (np.arange(n) == n - 1)

    @pytest.mark.parametrize("n", [FIELD - 1, 8 * FIELD])
    def test_only_many_variables_are_measured_by_their_peak(self, n):
        M, q, x = self.profile(n)
        for problem in LCP(M, q), NCP(lambda x: M @ x + q, jac=lambda x: M):
            assert Trial(problem, x).accepts() == (n > FIELD)

    def test_a_jacobian_that_is_not_finite_pools_nothing(self):
        M, q, x = self.profile(2 * FIELD)
        assert not Trial(NCP(lambda x: M @ x + q, jac=lambda x: np.nan * M), x).accepts()


@pytest.mark.parametrize(("excess", "expected"), [(0.5, True), (2, False)])
@pytest.mark.parametrize(("x", "size"), [(0.02, 0.02), (0, CONSTRAINT_FLOOR * 0.05)])
def test_a_linear_constraint_may_be_missed_by_a_fraction_of_x_or_of_a_floor(
    x, size, excess, expected
):
    limit = LinearConstraint([[0, 3]], ub=3 * (x - excess * RTOL * size))
    trial = Trial(Equation(lambda y: [y[0] - 2], constraints=limit), [2, x], [1, 0.05])
    assert trial.judge.holds(trial.x, trial.f) == expected


@pytest.mark.parametrize(("gap", "expected"), [(0.5, True), (2, False)])
@pytest.mark.parametrize("start", [0.004, 600])
def test_a_gap_to_a_bound_or_to_zero_is_closed_if_it_is_a_fraction_of_the_start(
    start, gap, expected
):
    x = gap * RTOL * start
    assert Trial(MCP(lambda x: TINY + 0 * x, lb=-1e-4), [x - 1e-4], [start]).accepts() == expected
    assert Trial(Equation(lambda x: TINY * x), [-x], [start]).accepts() == expected


def test_one_variable_may_go_to_its_bound_while_a_tiny_one_keeps_its_value():
    problem = MCP(lambda x: [3.0, x[1] - 2e-12], lb=[0, -np.inf])
    assert Trial(problem, [1e-13, 2e-12], [1, 1]).accepts()


def test_rounding_does_not_excuse_a_row_that_has_faded_or_a_missed_constraint():
    def fun(x):
        return [x[0] ** 2 - 2e18 - 700, np.exp(-x[1]) * (x[1] - 2)]

    rounded, start, tolerance = (2e18 + 768) ** 0.5 + 3e-7, [1e9, 1], Tolerance()
    capped = Equation(fun, constraints=LinearConstraint([[0, 1]], ub=1.9))
    assert Trial(Equation(fun), [rounded, 2], start, tolerance).accepts()
    assert not Trial(Equation(fun), [rounded, 900], start, tolerance).accepts()
    assert not Trial(capped, [rounded, 2], start, tolerance).accepts()


def test_the_rounding_of_an_lcp_is_that_of_its_terms():
    problem, root = LCP([[3.7]], [-7.1e12]), 7.1e12 / 3.7
    assert Trial(problem, [root * (1 + 1e-15)], [1], Tolerance()).accepts()
    assert not Trial(problem, [root * (1 + 1e-12)], [1], Tolerance()).accepts()
