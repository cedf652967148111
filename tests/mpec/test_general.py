"""The general form, from CasADi."""

import numpy as np
import pytest

from cpsolve import MPEC, Status, solve

casadi = pytest.importorskip("casadi")


def outrata(units=1.0):
    """Outrata's (1994) problem, whose least objective is 3.2077, with x in other units."""
    symbol = casadi.SX.sym("x", 5)
    y, p = (symbol * units)[:4], (symbol * units)[4]
    rows = [
        (1 + 0.2 * p) * y[0] - (3 + 1.333 * p) - 0.333 * y[2] + 2 * y[0] * y[3],
        (1 + 0.1 * p) * y[1] - p + y[2] + 2 * y[1] * y[3],
        0.333 * y[0] - y[1] + 1 - 0.1 * p,
        9 + 0.1 * p - y[0] ** 2 - y[1] ** 2,
    ]
    objective = ((y[0] - 3) ** 2 + (y[1] - 4) ** 2) / 2
    return MPEC.from_casadi(symbol, objective, (y, casadi.vertcat(*rows)), bounds=(0, 10 / units))


@pytest.mark.parametrize("start", [0, 1e-9, 1e-6, 1, 10])
@pytest.mark.parametrize("units", [1.0, 1e-4, np.array([1e3, 1e-3, 1, 1e2, 1e-2])])
def test_neither_units_nor_a_start_near_zero_matter(start, units):
    result = solve(outrata(units), np.full(5, start) / units)
    assert result.success and result.objective == pytest.approx(3.2077, abs=1e-4)


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_the_result_has_the_constraints_and_both_sides(kind):
    x = kind.sym("x", 2)
    objective = (x[0] - 3) ** 2 + (x[1] - 1) ** 2
    problem = MPEC.from_casadi(x, objective, (x[0], x[1]), constraints=(2 * x[0], None, 4))
    result = solve(problem, [1, 1])
    assert result.success and result.p is None and result.objective == pytest.approx(2)
    assert result.fun == pytest.approx([4, 2, 0]) and result.x[1] == 0


def test_a_variable_that_only_carries_the_objective_gets_its_value():
    x = casadi.SX.sym("x", 3)
    carried = (1e-6 * x[2] - (x[0] - 2) ** 2 - (x[1] - 1) ** 2, 0, 0)
    result = solve(MPEC.from_casadi(x, x[2], (x[0], x[1]), constraints=carried), [0, 0, 0])
    assert result.success and result.x == pytest.approx([2, 0, 1e6])


@pytest.mark.parametrize("offset", [1e3, 1e6])
def test_a_large_offset_costs_no_digits_of_the_objective(offset):
    x = casadi.SX.sym("x", 2)
    problem = MPEC.from_casadi(x, casadi.sumsqr(x - offset - 1), (x[0] - offset, x[1] - offset))
    assert solve(problem, [offset, offset]).objective == pytest.approx(1)


def test_nor_does_a_large_coefficient():
    x = casadi.SX.sym("x", 3)
    objective = 1e7 * (x[0] - x[1]) - x[0] + x[2]
    problem = MPEC.from_casadi(x, objective, (x[0] - x[1], x[2]), constraints=(x[0], 0, 100))
    assert solve(problem, [0, 0, 0]).objective == pytest.approx(-100)


def test_an_unbounded_problem_ends_soon():
    x = casadi.SX.sym("x", 3)
    problem = MPEC.from_casadi(x, x[1] - x[2], (x[0], x[1]), constraints=(x[2] - x[0], 1, 1))
    result = solve(problem, [1, 1, 1])
    assert result.status is Status.UNBOUNDED and result.nit < 60


@pytest.mark.parametrize("objective", [lambda x: -x[0], lambda x: casadi.log(x[0])])
def test_so_does_one_along_a_curve_or_towards_a_pole(objective):
    x = casadi.SX.sym("x", 3)
    problem = MPEC.from_casadi(x, objective(x), (x[0], x[1]), constraints=(x[2] - x[0] ** 2, 0, 0))
    assert solve(problem, [1, 0, 1]).status is Status.UNBOUNDED


@pytest.mark.parametrize(("steepness", "start"), [(1e4, [30, 900]), (1e7, [-1.2, 1])])
def test_the_floor_of_a_steep_valley_is_not_stationary(steepness, start):
    x = casadi.SX.sym("x", 2)
    valley = steepness * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    result = solve(MPEC.from_casadi(x, valley, None), start)
    assert result.success and result.x == pytest.approx([1, 1], 1e-4)


def test_a_far_limit_is_not_taken_for_none():
    x = casadi.SX.sym("x", 3)
    limits = [(x[2] - x[0], 1, 1), (x[2] + x[0], None, 2e9)]
    result = solve(MPEC.from_casadi(x, x[1] - x[2], (x[0], x[1]), constraints=limits), [1, 1, 1])
    assert result.success and result.objective == pytest.approx(-1e9)


@pytest.mark.parametrize(("bounds", "low"), [((1, 5), -np.inf), (None, 1)])
def test_an_infeasible_one_too(bounds, low):
    x = casadi.SX.sym("x", 2)
    both = (x[0] * x[1], low, np.inf)
    result = solve(MPEC.from_casadi(x, x[0], (x[0], x[1]), bounds=bounds, constraints=both), [1, 2])
    assert result.status is Status.INFEASIBLE and result.stationarity == np.inf


def test_bad_input_is_named():
    x, other = casadi.SX.sym("x", 2), casadi.SX.sym("other")
    for words, objective, pairs in [
        ("must be one number", x, (x[0], x[1])),
        ("G has 2 entries, but H has 1", x[0], (x, x[1])),
        ("not in x: other", other, (x[0], x[1])),
    ]:
        with pytest.raises(ValueError, match=words):
            MPEC.from_casadi(x, objective, pairs)
