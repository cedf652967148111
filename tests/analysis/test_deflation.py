"""Deflation, against Newton's method on the product itself (Farrell, Croci and Surowiec, 2020)."""

import numpy as np
import pytest
from pytest import approx

from cpsolve import Equation, Method, solve
from cpsolve._analysis.solutions.deflation import LONGEST, Deflated
from cpsolve.directions import Newton
from cpsolve.testing import make_linearization, make_point, make_system

KNOWN, UNITS = np.array([[3.0, 4.0], [-4.0, -3.0]]), np.array([2.0, 5.0])


def circle_and_line(x):
    return np.array([x @ x - 25, x[1] - x[0] - 1])


def deflated(x):
    distances = np.linalg.norm((x - KNOWN) / UNITS, axis=1)
    return np.prod(1 + distances**-2) * circle_and_line(x)


def offer(fun, x, known=KNOWN, units=UNITS):
    system = make_system(Equation(fun, jac="cs"), x)
    return Deflated(Newton(), known, units).start(system)(make_linearization(system, x)), system


@pytest.mark.parametrize("x", [[2.5, 3.0], [-1.0, 6.0], [7.0, -2.0]])
def test_the_step_is_newtons_for_the_deflated_system(x):
    jacobian = np.transpose([(deflated(x + h) - deflated(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    line, _ = offer(circle_and_line, x)
    assert line.step == approx(-np.linalg.solve(jacobian, deflated(np.array(x))), abs=1e-6)


def test_the_merit_is_the_norm_of_the_deflated_system():
    line, system = offer(circle_and_line, [2.5, 3.0])
    x = np.array([1.5, -0.5])
    assert line.merit(make_point(system, x)) == approx(np.linalg.norm(deflated(x)))


@pytest.mark.parametrize("side", [1, -1])
def test_the_step_is_cut_where_the_deflated_system_is_flat(side):
    # (1 + 1 / x^2) x has its least value at 1.
    line, _ = offer(lambda x: x, [1 + side * 1e-9], np.zeros((1, 1)), np.ones(1))
    assert line.step == approx([-side * LONGEST])


def test_a_start_beside_a_known_root_leads_to_another():
    direction = Deflated(Newton(), KNOWN[:1], UNITS)
    result = solve(Equation(circle_and_line), [2.9, 3.9], Method(direction, "armijo"))
    assert result.success and result.x == approx(KNOWN[1])


def test_it_needs_a_box_and_all_that_the_inner_direction_needs():
    assert Deflated(Newton(), KNOWN, UNITS).needs == {*Newton().needs, "box"}
