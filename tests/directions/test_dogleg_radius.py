"""How the dogleg's radius follows the step that was accepted. The factors are our own."""

import pytest
from one_step import linear_model

from cpsolve import Equation
from cpsolve._numerics.sets.box import norm
from cpsolve.directions import Dogleg
from cpsolve.strategy import Step
from cpsolve.testing import make_linearization, make_system

START, RADIUS = 3.0, 6.0


def radius_after(gain, t=1.0, newton_length=50):
    """The function falls by `gain` times what its Jacobian promises, and the search takes t."""
    problem = Equation(lambda x: 2 * newton_length + 2 * gain * (x - START), jac=lambda x: [[2]])
    system = make_system(problem, [START])
    offer = Dogleg(initial_radius=RADIUS / START).start(system)
    path = offer(make_linearization(system, [START]))
    offer.accepted(path, Step(path.at(t), t))
    # A root that is far away makes the next step as long as the radius.
    return norm(offer(linear_model(2, 1e6, 40)).step)


@pytest.mark.parametrize("gain", [0.8, 1, 1.5])
def test_a_good_step_to_the_boundary_doubles_the_radius(gain):
    assert radius_after(gain) == pytest.approx(2 * RADIUS)


@pytest.mark.parametrize(("length", "radius"), [(4, 8), (2, RADIUS)])
def test_a_good_step_inside_leaves_room_for_twice_its_length(length, radius):
    assert radius_after(1, newton_length=length) == pytest.approx(radius)


@pytest.mark.parametrize("gain", [0.7, 0.1, -0.5])
@pytest.mark.parametrize(("length", "radius"), [(50, RADIUS), (2.5, 2.5)])
def test_a_poor_step_cuts_the_radius_to_its_own_length(gain, length, radius):
    assert radius_after(gain, newton_length=length) == pytest.approx(radius)


def test_a_step_that_the_search_shortened_sets_the_radius_however_much_it_gained():
    assert radius_after(4, t=0.3) == pytest.approx(0.3 * RADIUS)


def test_a_step_that_goes_nowhere_quarters_the_radius():
    assert radius_after(1, t=0.0) == pytest.approx(RADIUS / 4)
