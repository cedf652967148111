"""Armijo's rule, its nonmonotone form, and the full step."""

from math import inf

import numpy as np
import pytest
from one_step import stalls
from searches import SYSTEM, Profile, line, walk

from cpsolve import Equation, Method, Status, solve
from cpsolve.globalizers import Armijo, FullStep, Nonmonotone


def parabola(curvature, length=1.0):
    """Armijo's rule holds on it for t up to ``3 (1 - sigma) / curvature``."""
    return Profile(lambda t: 4 - 3 * t + curvature * t * t, slope=3, length=length)


@pytest.mark.parametrize(
    ("sigma", "trials"),
    [(0.01, [1, 0.3]), (0.4, [1, 0.3, 0.09]), (0.9, [1, 0.3, 0.09, 0.027])],
)
def test_armijo_takes_the_first_trial_that_delivers_its_share_of_the_promise(sigma, trials):
    path = parabola(8)
    step = Armijo(sufficient_decrease=sigma, contraction=0.3).start(SYSTEM)(path)
    assert path.trials == pytest.approx(trials)
    assert (step.t, step.point.z[0], step.kind) == (path.trials[-1], path.trials[-1], "search")


def test_a_good_step_is_taken_in_full_for_one_evaluation():
    path = parabola(0.5, length=0.7)
    step = Armijo().start(SYSTEM)(path)
    assert (step.t, step.kind, path.trials) == (0.7, "full", [0.7])


def test_the_search_gives_up_below_the_smallest_step():
    path = parabola(100)
    with stalls(Status.STEP_TOO_SMALL):
        Armijo(smallest_step=0.1).start(SYSTEM)(path)
    assert path.trials == [1, 0.5, 0.25, 0.125]


def test_the_search_backs_out_of_an_undefined_region():
    assert walk(Armijo(), 10, [-118]) == [(-6, "search")]


def test_only_the_nonmonotone_search_accepts_a_rise():
    assert walk(Armijo(), 8, [2, -4])[1] == (-1, "search")
    assert walk(Nonmonotone(), 8, [2, -4])[1] == (-4, "full")
    assert walk(Nonmonotone(memory=1), 8, [2, 1, -4])[2] == (-1.5, "search")


@pytest.mark.parametrize(("memory", "largest"), [(0, 2), (1, 3), (2, 5), (3, 8), (9, 8)])
def test_the_reference_is_the_largest_merit_in_the_window(memory, largest):
    search = Nonmonotone(memory=memory)
    assert walk(search, 8, [5, 3, 2, -0.99 * largest])[-1][1] == "full"
    assert walk(search, 8, [5, 3, 2, -1.01 * largest])[-1][1] == "search"


def test_the_window_holds_the_current_merit_too():
    assert walk(Nonmonotone(memory=1), 8, [2, 6, -5])[-1] == (-5, "full")


def test_two_runs_of_one_globalizer_share_no_memory():
    search = Nonmonotone()
    walk(search, 40, [30])
    assert walk(search, 2, [-4]) == [(-1, "search")]


@pytest.mark.parametrize(("sigma", "t"), [(0.1, 5e-5), (0.5, 5e-6)])
def test_a_persistent_search_goes_on_in_tenths_along_a_step_that_is_far_too_long(sigma, t):
    path = parabola(4e4, length=0.5)
    step = Armijo(sigma, smallest_step=0.1, persistent=True).start(SYSTEM)(path)
    assert path.trials[4:7] == pytest.approx([5e-3, 5e-4, 5e-5])
    assert step.t == step.point.z[0] == pytest.approx(t)


def test_a_persistent_search_compares_with_the_window():
    search = Nonmonotone(smallest_step=0.1, persistent=True).start(SYSTEM)
    search(line(9, 4))
    assert search(parabola(4e4)).t == pytest.approx(0.01)  # where the merit is 7.97


@pytest.mark.parametrize("rise", [0, 0.2, 5])
def test_a_persistent_search_soon_leaves_a_path_that_does_not_descend(rise):
    path = Profile(lambda t: 4 + rise * t, slope=3)
    with stalls(Status.STEP_TOO_SMALL):
        Armijo(smallest_step=0.1, persistent=True).start(SYSTEM)(path)
    assert path.trials[4:] == pytest.approx([1e-2, 1e-3])


def test_a_persistent_search_crosses_an_undefined_region():
    path = Profile(lambda t: 4 - 3 * t if t < 2e-7 else inf, slope=3)
    assert Armijo(smallest_step=0.1, persistent=True).start(SYSTEM)(path).t == pytest.approx(1e-7)


def test_persistence_changes_nothing_where_the_plain_search_succeeds():
    assert Armijo(persistent=True).start(SYSTEM)(parabola(8)).t == 0.25


def test_each_undefined_jacobian_shortens_the_step_that_led_there():
    steps = walk(Armijo(contraction=0.25), 18, [2, Status.UNDEFINED, Status.UNDEFINED])
    assert steps == [(2, "full"), (14, "back"), (17, "back")]


def test_a_step_back_is_measured_against_the_reference_of_its_own_search():
    # The way from 2 to 6 climbs, which only the earlier merit of 8 allows.
    assert walk(Nonmonotone(), 8, [2, 6, Status.UNDEFINED])[-1] == (4, "back")


def test_steps_back_end_at_the_smallest_step():
    with stalls(Status.UNDEFINED):
        walk(Armijo(smallest_step=0.3), 18, [2, Status.UNDEFINED, Status.UNDEFINED])


@pytest.mark.parametrize("targets", [[Status.UNDEFINED], [2, Status.STATIONARY_POINT]])
def test_a_dead_end_that_no_step_back_can_mend_is_reported_as_it_is(targets):
    with stalls(targets[-1]):
        walk(Armijo(), 8, targets)


@pytest.mark.parametrize("globalizer", ["armijo", "nonmonotone", "watchdog"])
def test_an_undefined_jacobian_means_stepping_back(globalizer):
    problem = Equation(lambda x: x**2 - 1, jac=lambda x: np.nan if 2 < x[0] < 2.2 else 2 * x)
    assert solve(problem, [4], Method("newton", globalizer)).x == pytest.approx([1])


def test_the_full_step_goes_to_the_end_of_the_path_whatever_the_merit():
    step = FullStep().start(SYSTEM)(parabola(1e6, length=0.7))
    assert (step.point.z[0], step.t, step.kind) == (0.7, 0.7, "full")


def test_the_full_step_stalls_outside_the_domain_and_at_a_dead_end():
    with stalls(Status.UNDEFINED):
        walk(FullStep(), 8, [-60])
    with stalls(Status.STATIONARY_POINT):
        walk(FullStep(), 8, [Status.STATIONARY_POINT])
