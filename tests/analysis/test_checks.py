"""`check_jacobian` finds the errors that are planted, and no others. `diagnose` reads a point."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import MCP, NCP, VI, Equation, check_jacobian, diagnose

X = np.array([0.7, -2.0, 30.0])
every_form = pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])


def fun(x):
    return np.array([x[0] * x[1], np.exp(x[0]) - x[2] ** 2, 3 * x[2]])


def jac(x):
    return np.array([[x[1], x[0], 0], [np.exp(x[0]), 0, -2 * x[2]], [0, 0, 3]])


@every_form
def test_a_right_jacobian_passes(form):
    report = check_jacobian(Equation(fun, jac=lambda x: form(jac(x))), X)
    assert report and report.ok and (report.wrong, report.worst) == (0, [])
    assert "agrees" in str(report)


@every_form
def test_wrong_entries_are_listed_with_the_worst_first(form):
    errors = np.array([[0, 0, 0.2], [0, 0, 0], [0, 0, -3]])  # one too many, and one left out
    problem = Equation(fun, jac=lambda x: form(jac(x) + errors), names=["a", "b", "c"])
    report = check_jacobian(problem, X)
    assert not report and report.wrong == 2
    assert report.worst == [(2, 2, 0, approx(3), "c"), (0, 2, 0.2, 0, "a")]
    assert "jac[2, 2] (c): 0, but about 3" in str(report)


def test_all_wrong_entries_are_counted_and_ten_are_shown():
    errors = np.arange(1.0, 17).reshape(4, 4)
    report = check_jacobian(Equation(lambda x: 0 * x, jac=lambda x: errors), np.ones(4))
    assert report.wrong == 16 and [entry.given for entry in report.worst] == list(range(16, 6, -1))


def test_an_entry_that_is_not_finite_is_the_worst():
    problem = Equation(lambda x: x, jac=lambda x: [[1, 50], [np.nan, 1]])
    assert [entry[:2] for entry in check_jacobian(problem, [2, 3]).worst] == [(1, 0), (0, 1)]


@every_form
@pytest.mark.parametrize("x", [0, 3, 1e8])
@pytest.mark.parametrize("slope", [1e-9, 1e9])
def test_rtol_is_relative_to_the_entry_at_any_size_of_x(form, x, slope):
    problem = Equation(lambda x: slope * x, jac=lambda x: form(np.array([[1.001 * slope]])))
    assert check_jacobian(problem, [x], rtol=2e-3)
    assert not check_jacobian(problem, [x], rtol=5e-4)


def test_rtol_is_a_share_of_the_larger_of_the_two_values():
    for given in (2.0, 8.0):
        assert check_jacobian(
            Equation(lambda x: 4 * x, jac=lambda x, g=given: [[g]]), [1], rtol=0.6
        )


def test_the_estimate_is_of_second_order():
    (entry,) = check_jacobian(Equation(lambda x: np.exp(50 * x), jac=np.zeros_like), [0]).worst
    assert entry.estimated == approx(50, rel=1e-7)


def test_a_sharp_bend_is_not_blamed_on_the_jacobian():
    problem = Equation(lambda x: np.exp(1e5 * x), jac=lambda x: 1e5 * np.exp(1e5 * x))
    assert check_jacobian(problem, [0])


@every_form
@pytest.mark.parametrize(("offset", "other"), [(1e9, 0.0), (0.0, 1e9)])
def test_the_rounding_of_large_terms_is_not_blamed_on_the_jacobian(form, offset, other):
    problem = Equation(
        lambda x: [(0.3 * x[0] + x[1]) - other + offset, x[1]],
        jac=lambda x: form(np.array([[0.3, 1], [0, 1]])),
    )
    assert all(check_jacobian(problem, [x, other]) for x in np.linspace(0.1, 0.9, 7))


@pytest.mark.parametrize("x", [2, 2 + 1e-6, 3 - 3e-6, 3])
def test_differences_stay_within_the_bounds_and_skip_fixed_variables(x):
    def inside(y):
        assert 2 <= y[0] <= 3 and y[1] == 5
        return y**2

    assert check_jacobian(
        MCP(inside, [2, 5], [3, 5], jac=lambda y: np.diag([2 * y[0], 99])), [x, 5]
    )


def test_the_jacobian_of_a_constraint_is_checked_too():
    def vi(factor):
        disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 9, jac=lambda x: factor * x)
        return VI(lambda x: x, jac=lambda x: np.eye(2), constraints=disc)

    assert check_jacobian(vi(2), [1, 2])
    report = check_jacobian(vi(3), [1, 2])
    assert report.wrong == 2 and "constraint" in report.worst[0].name


def test_a_point_outside_the_domain_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        check_jacobian(Equation(np.log), [-1])


def test_a_diagnosis_lists_the_worst_rows_first_and_excuses_those_that_a_bound_holds():
    report = diagnose(NCP(lambda x: x + np.array([-3, 50, -9]), names=["a", "b", "c"]), [1, 0, 2])
    assert report.residual == 7 and [row.name for row in report.worst] == ["c", "a"]


def test_a_diagnosis_finds_an_unused_variable_and_a_wrong_jacobian():
    assert diagnose(Equation(lambda x: [x[0] - 1, x[0] - 2]), [5, 5]).zero_columns == [1]
    wrong = Equation(lambda x: x**2 - 4, jac=lambda x: np.diag([2, -2] * x))
    assert diagnose(wrong, [5, 5]).suspect_rows == [1]
