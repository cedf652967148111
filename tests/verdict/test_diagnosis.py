"""Each finding of a diagnosis, on a problem with that one fault and on its sound twin."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from spies import Spy

from cpsolve import LCP, MCP, NCP, Equation, diagnose
from cpsolve._verdict.diagnosis import BAD_SPREAD, SHOWN, Diagnosis, Violation

MATRIX = np.array([[4.0, -1.0, 0.5], [2.0, 5.0, -1.5], [-0.5, 1.0, 3.0]])


def test_a_solution_has_no_findings():
    report = diagnose(LCP([[2, 1], [1, 3]], [-4, 1]), [2, 0])
    assert report == Diagnosis(0, []) and str(report) == "Residual: 0" and not report.headline()


def test_the_worst_rows_come_first_with_their_names_and_signs():
    report = diagnose(Equation(lambda x: x, names=["a", "b", "c", "d"]), [2, -7, 1e-9, 3])
    assert report.residual == 7 and report.worst == [("b", 1, -7), ("d", 3, 3), ("a", 0, 2)]


def test_only_a_few_rows_are_listed():
    report = diagnose(Equation(lambda x: x), np.arange(20.0))
    assert [item.row for item in report.worst] == list(range(19, 19 - SHOWN, -1))


def test_a_row_with_a_bound_is_off_by_no_more_than_its_gap():
    report = diagnose(MCP(lambda x: x * [9, -9, 9], 2, 5), [2.5, 4, 2])
    assert [(item.row, item.error) for item in report.worst] == [(1, -1), (0, 0.5)]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_row_that_is_not_finite_is_the_worst_although_it_is_on_its_bound(value):
    fun = Spy(lambda x: [x[0] - 90, value])
    report = diagnose(NCP(fun), [1, 0])
    assert [item.row for item in report.worst] == [1, 0] and report.residual == np.inf
    assert len(report.causes) == 1 and "function is NaN or infinite" in report.causes[0]
    assert len(fun.points) == 1


def test_a_jacobian_that_is_not_finite_is_named_and_an_operator_is_not():
    broken = Equation(lambda x: x, jac=lambda x: [[np.nan]])
    assert diagnose(broken, [2]).causes == ["the Jacobian is NaN or infinite here"]
    assert diagnose(LCP(aslinearoperator(MATRIX), [1, 2, 3]), [1, 1, 1]).causes == []


def test_zero_rows_and_columns_are_named_but_not_the_column_of_a_fixed_variable():
    problem = MCP(lambda x: [4.0, x[0] - 1, x[0]], [-9, -9, 3], [9, 9, 3], names=["a", "b", "c"])
    report = diagnose(problem, [2, 2, 3])
    assert (report.zero_rows, report.zero_columns) == ([0], [1])
    assert report.causes == ["the Jacobian has zero rows: a", "the Jacobian has zero columns: x[1]"]


@pytest.mark.parametrize(("count", "ending"), [(SHOWN, "]"), (SHOWN + 1, ", ...")])
def test_a_long_list_of_names_is_cut(count, ending):
    cause = diagnose(Equation(lambda x: np.ones(count)), [2]).causes[0]
    assert cause.count("fun[") == SHOWN and cause.endswith(ending)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("spread", "is_bad"), [(BAD_SPREAD / 5, False), (BAD_SPREAD * 5, True)])
@pytest.mark.parametrize("kind", ["rows", "columns"])
def test_bad_scaling_is_a_wide_spread_of_rows_or_of_columns(kind, spread, is_bad, unit):
    matrix = unit * np.array([[1, -1], [spread, spread]])
    report = diagnose(LCP(matrix if kind == "rows" else matrix.T, [0, 0]), [0, 0])
    finding = f"bad scaling: the Jacobian's {kind} range from {unit:.1e} to {unit * spread:.1e}"
    assert report.causes == [finding] * is_bad


class TestAStationaryPoint:
    @pytest.mark.parametrize("unit", [1e-6, 1e6])
    @pytest.mark.parametrize("size", [1, 1e5])
    @pytest.mark.parametrize(("off", "expected"), [(1e-9, True), (1e-5, True), (1e-2, False)])
    def test_the_least_squares_point_of_rows_that_disagree_is_one(self, off, expected, size, unit):
        slopes = unit / size * np.array([[1.0], [2.0]])
        problem = Equation(lambda x: slopes @ x - unit * np.array([7, 4]), jac=lambda x: slopes)
        report = diagnose(problem, [size * (3 + off)])
        assert report.stationary == expected == any("local minimum" in c for c in report.causes)

    def test_a_slope_at_zero_counts(self):
        assert not diagnose(Equation(lambda x: x - 3), [0]).stationary

    def test_a_bound_that_blocks_the_descent_makes_one(self):
        problem = Equation(lambda x: x + 3, bounds=(2, 5))
        assert diagnose(problem, [2]).stationary and not diagnose(problem, [5]).stationary

    def test_with_complementarity_it_is_one_of_the_fischer_burmeister_function(self):
        assert diagnose(NCP(lambda x: -1 - 3 * x), [0]).stationary
        assert not diagnose(NCP(lambda x: -1 + 3 * x), [0]).stationary
        assert not diagnose(NCP(lambda x: 4 + 0 * x), [2]).stationary

    def test_none_is_claimed_at_a_solution_or_under_linear_constraints(self):
        assert not diagnose(Equation(lambda x: x**2 + 1e-9), [0]).stationary
        limited = Equation(lambda x: x**2 + 1, constraints=LinearConstraint([[1]], ub=4))
        assert not diagnose(limited, [0]).stationary


class TestASuspectJacobian:
    @staticmethod
    def suspects(fun, jac, x, **keywords):
        return diagnose(Equation(fun, jac=jac, **keywords), x).suspect_rows

    @pytest.mark.parametrize("store", [np.array, sp.csr_array])
    @pytest.mark.parametrize(("size", "unit"), [(1e-2, 1e9), (1, 1), (1e9, 1e-9)])
    @pytest.mark.parametrize(("factor", "expected"), [(1, []), (1.0001, []), (1.05, [1])])
    def test_the_row_with_a_wrong_entry_is_named(self, factor, expected, size, unit, store):
        def jac(x):
            return store(unit * MATRIX * 2 * x / size**2 * [[1, 1, 1], [1, factor, 1], [1, 1, 1]])

        x = size * np.array([2, -3, 0.5])
        assert self.suspects(lambda x: unit * MATRIX @ (x / size) ** 2, jac, x) == expected

    def test_a_wrong_slope_is_found_at_zero_and_on_a_bound(self):
        assert self.suspects(np.sin, lambda x: [[2.0]], [0]) == [0]
        assert self.suspects(np.log, lambda x: [[0.3]], [5], bounds=(2, 5)) == [0]

    def test_the_steps_are_about_a_millionth_of_each_variable(self):
        fun, x = Spy(lambda x: 3 * x), np.geomspace(2, 2e6, 40)
        self.suspects(fun, lambda x: 3 * np.eye(40), x)
        shares = (fun.points[1] - x) / x
        assert shares.min() > 0.9e-6 and shares.max() < 2.1e-6 and np.ptp(shares) > 0.5e-6

    def test_curvature_is_not_blamed_on_the_jacobian(self):
        assert self.suspects(lambda x: (x - 3) ** 2, lambda x: np.diag(2 * (x - 3)), [3]) == []

    @pytest.mark.parametrize("offset", [1e12, -1e15])
    def test_nor_is_the_rounding_of_a_large_value(self, offset):
        assert self.suspects(lambda x: x + offset, lambda x: [[1.0]], [3]) == []

    def test_nor_is_a_step_that_is_too_long_for_a_tiny_variable(self):
        def jac(x):
            return np.diag(1e9 * np.cos(1e9 * x))

        assert self.suspects(lambda x: np.sin(1e9 * x), jac, [2e-9]) == []

    def test_the_check_takes_two_calls_and_two_more_to_confirm_a_doubt(self):
        for slope, calls in (3.0, 2), (4.0, 4):
            fun = Spy(lambda x: 3 * x)
            self.suspects(fun, lambda x, slope=slope: [[slope]], [2])
            assert len(fun.points) == 1 + calls

    def test_differences_are_not_checked_against_themselves(self):
        fun = Spy(lambda x: 3 * x)
        assert diagnose(Equation(fun), [2]).suspect_rows == [] and len(fun.points) == 2


def test_the_headline_has_three_rows_and_the_first_cause_and_the_report_has_all():
    worst = [
        Violation(name, 0, error) for name, error in zip("abcd", [-4.56789, 3, 2, 1], strict=True)
    ]
    report = Diagnosis(4.56789, worst, causes=["this", "that"])
    assert report.headline() == " Worst equations: a (-4.57), b (3), c (2). Likely cause: this."
    assert str(report).splitlines() == [
        "Residual: 4.57",
        *["Worst equations:", "  a: -4.56789", "  b: 3", "  c: 2", "  d: 1"],
        *["Findings:", "  this", "  that"],
    ]
