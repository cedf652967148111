import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from cpsolve import (
    GNEP,
    LCP,
    MCP,
    NCP,
    VI,
    Equation,
    Player,
    Status,
    available,
    check_jacobian,
    diagnose,
    solve,
)


@pytest.mark.parametrize("method", available("method"))
@pytest.mark.parametrize("x0", [1e-12, 1, 1e12])
@pytest.mark.parametrize("power", [1, 0.5])
def test_a_vanishing_residual_is_not_enough(method, x0, power):
    assert not solve(NCP(lambda x: x**-power), [x0], method, options={"maxiter": 120}).success


@pytest.mark.parametrize("method", ["auto", "path", "piecewise-lm"])
@pytest.mark.parametrize("lb", [0, -np.inf])
def test_a_price_that_runs_to_infinity_clears_no_market(method, lb):
    assert not solve(MCP(lambda p: -1 / (1 + np.abs(p)), lb), [1], method).success


def test_a_huge_multiplier_casts_no_doubt_on_its_constraint():
    problem = LCP([[1, -1], [1, 0]], [1e9, 0], lb=-np.inf)
    assert solve(problem, [1e-12, 1e9], options={"maxiter": 0}, tol=1e-9).success


def test_vanishing_prices_are_no_equilibrium():
    def excess(p):
        return [1.5 - p[1] / p[0], 1.5 - p[0] / p[1]]

    assert not solve(NCP(excess), [1e-10, 1e-10], options={"maxiter": 0}).success


@pytest.mark.parametrize(
    ("fun", "x0", "solution"),
    [
        (lambda x: 3.7 * x - 7.1e9 - 0.123, 1, (7.1e9 + 0.123) / 3.7),
        (lambda x: x * x - 2e18 - 700, 1e9, 2**0.5 * 1e9),
        (lambda x: (1.3 * x + 1e9) - 1e9 - 0.3, 5, 0.3 / 1.3),
    ],
)
@pytest.mark.parametrize("kind", [NCP, Equation])
def test_large_terms_succeed_at_rounding_under_the_default_tolerance_only(kind, fun, x0, solution):
    result = solve(kind(fun), [x0])
    assert result.success and "rounding" in result.message
    assert result.x == pytest.approx([solution], rel=1e-5)
    assert not solve(kind(fun), [x0], tol=1e-8).success


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: np.sin(x) + 2, [1e17]),
        (lambda x: x * x + 1e-7, [1]),
        (lambda x: np.abs(x) + 1e-7, [1]),
        (lambda x: np.sign(x - 1) * (1 + np.abs(x - 1) ** -1), [1 + 1e-15]),
        (lambda x: [x[0] - x[1] + 1, x[0] - x[1] - 1], [1e17, 1e17]),
    ],
)
def test_rounding_is_no_excuse_where_there_is_no_root(fun, x0):
    assert not solve(Equation(fun), x0).success


@pytest.mark.parametrize("method", ["auto", "path", "lemke"])
@pytest.mark.parametrize("slope", [0, -1])
def test_infeasible_comes_with_a_certificate(method, slope):
    assert solve(LCP([slope], [-1]), method=method).status == Status.INFEASIBLE


def test_a_feasible_problem_without_a_solution_is_not_called_infeasible():
    result = solve(LCP([[0, 1], [0, 1]], [-1, 1]))
    assert result.status in (Status.STATIONARY_POINT, Status.NO_PROGRESS)


def test_an_empty_polyhedron_is_infeasible():
    problem = Equation(lambda x: x, bounds=(0, 1), constraints=LinearConstraint([1, 1], lb=3))
    assert solve(problem).status == Status.INFEASIBLE


@pytest.mark.parametrize(("least", "feasible"), [(3, False), (2, True)])
def test_conflicting_constraints_of_an_inequality_or_a_game_are_infeasible(least, feasible):
    row = LinearConstraint([1, 1], lb=least)
    players = [Player(1, lambda x: x @ x, bounds=(0, 1))] * 2
    for problem in VI(np.exp, bounds=(0, 1), constraints=row), GNEP(players, row):
        assert solve(problem).status == (Status.SOLVED if feasible else Status.INFEASIBLE)


def test_a_game_that_fails_for_another_reason_is_not_called_infeasible():
    result = solve(GNEP([Player(2, lambda x: -x[0])], LinearConstraint([0, 1], 1, 2)))
    assert result.status in (Status.STATIONARY_POINT, Status.NO_PROGRESS)


def test_a_function_that_is_nowhere_defined():
    result = solve(NCP(lambda x: [x[0], np.nan], names=["fine", "broken"]), [1, 1])
    assert result.status == Status.UNDEFINED and "broken (nan)" in result.message


def test_a_failure_names_the_equation_and_the_cause():
    result = solve(MCP(lambda x: [x[0] - 1, 3.0], names=["supply", "demand"]), [0, 0])
    assert "Worst equations: demand (3)" in result.message and "zero rows: demand" in result.message
    assert "zero columns: x[1]" in result.summary()


def test_a_wrong_jacobian_is_suspected_and_then_found():
    problem = Equation(
        lambda x: [x[0] ** 2 + 1, np.exp(x[1]) + x[0]],
        jac=lambda x: [[2 * x[0], 0], [-1, np.exp(x[1])]],
    )
    assert "disagrees with differences in fun[1]" in solve(problem, [1, 1]).message
    report = check_jacobian(problem, [1, 1])
    assert not report and report.wrong == 1
    assert report.worst[0][:4] == pytest.approx((1, 0, -1, 1))


def test_diagnose_reports_bad_scaling():
    report = diagnose(LCP(np.diag([1e-6, 1e6]), [-1, -1]), [0, 0])
    assert "bad scaling" in str(report) and not report.suspect_rows


def test_wild_iterates_do_not_widen_the_allowance_for_rounding():
    rng = np.random.default_rng(2)
    M, q = rng.normal(size=(30, 4, 4))[1], rng.normal(size=(30, 4))[1]
    assert not solve(LCP(M, q)).success


def test_a_double_root_of_values_in_single_precision():
    result = solve(Equation(lambda x: np.float32(x - [100, 1000]) ** 2), [1, 1])
    assert result.success and result.x == pytest.approx([100, 1000])
