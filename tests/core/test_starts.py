"""Starts at which the function is defined, and the draws for restarts."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from spies import Spy

from cpsolve import NCP, Equation, Status
from cpsolve._core.starts import REACHES, mirrored, random_start, usable_start
from cpsolve._numerics.sets.box import Box
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")


def started(problem, x):
    x = np.array(x, float)
    return usable_start(make_system(problem, x).model, x)


def drawn(problem, x, draw):
    x = np.array(x, float)
    return random_start(make_system(problem, x).model, x, draw)[0]


def test_a_start_with_a_value_is_kept():
    assert started(Equation(lambda x: x**2), [3]) == ([3], [9], None)


def test_a_start_is_moved_into_the_linear_constraints():
    x, f, ending = started(Equation(np.square, constraints=LinearConstraint([[2]], ub=3)), [7])
    assert (*x, *f) == pytest.approx([1.5, 2.25]) and ending is None


def test_constraints_that_cannot_be_met_leave_the_start_as_it_was():
    problem = Equation(np.square, bounds=(2, 9), constraints=LinearConstraint([[2]], ub=3))
    x, f, ending = started(problem, [7])
    assert (x, f, ending.status) == ([7], [49], Status.INFEASIBLE)


@pytest.mark.parametrize(("edge", "expected"), [(0, 0.01), (0.5, 1)])
def test_an_undefined_start_on_a_bound_moves_inside_first_a_little(edge, expected):
    x, f, ending = started(NCP(lambda x: np.log(x - edge)), [0, 5])
    assert list(x) == [expected, 5] and list(f) == list(np.log(x - edge)) and ending is None


def test_a_pole_is_left_by_a_small_share_of_the_start():
    x, _, ending = started(Equation(lambda x: 1 / (x - 400)), [400] * 9)
    assert ending is None and 1 < np.abs(x - 400).max() <= 4


def test_a_function_of_many_positive_numbers_is_found_from_zero():
    x, _, ending = started(Equation(np.log), [0] * 40)
    assert ending is None and (x > 0).all()


def test_an_overflow_is_escaped_towards_the_origin():
    x, _, ending = started(Equation(lambda x: np.exp(x**2)), [100] * 40)
    assert ending is None and x == pytest.approx(10)


def test_a_function_that_is_nowhere_defined_is_given_up_after_a_few_calls():
    fun = Spy(lambda x: np.nan * x)
    x, _, ending = started(Equation(fun, bounds=(2, 5)), [3])
    assert x == [3] and ending.status == Status.UNDEFINED
    assert len(fun.points) < 30 and 2 <= min(fun.points) <= max(fun.points) <= 5


def test_a_point_is_reflected_in_the_face_that_it_has_crossed():
    box = Box(np.full(5, 3.0), np.full(5, 7.0))
    assert list(mirrored(box, np.array([2.5, 8, 4, -20, 30]))) == [3.5, 6, 4, 7, 3]


@pytest.mark.parametrize("size", [0.02, 50])
@pytest.mark.parametrize(
    ("draw", "reach"), [(1, 1), (2, 1), (3, 3), (4, 3), (5, 9), (2 * REACHES + 1, 1)]
)
def test_restarts_alternate_between_the_start_and_the_origin_and_reach_further(draw, reach, size):
    centre = size if draw % 2 else 0
    offsets = (drawn(Equation(np.sin), [size] * 100, draw) - centre) / max(centre, 1) / reach
    assert -1 <= offsets.min() < -0.8 and 0.8 < offsets.max() <= 1


def test_a_restart_is_spread_over_a_narrow_box_and_keeps_off_its_faces():
    x = drawn(Equation(np.sin, bounds=(40, 41)), [40] * 100, 5)
    assert 40 < x.min() < 40.2 and 40.8 < x.max() < 41


def test_a_restart_meets_the_linear_constraints_and_has_a_value():
    problem = Equation(np.log, constraints=LinearConstraint([[1, 2]], 3, 3), bounds=(0, 9))
    x = drawn(problem, [1, 1], 1)
    assert x @ [1, 2] == pytest.approx(3) and (x > 0).all()
