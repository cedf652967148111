"""Algorithm PATH of Dirkse and Ferris, and Algorithm NMS of Ferris and Lucidi, on the merit |x|."""

import pytest
from one_step import stalls
from searches import SYSTEM, Profile, dead_end, line, walk

from cpsolve import Status
from cpsolve.globalizers import Watchdog

both_schemes = pytest.mark.parametrize("lazy", [False, True], ids=["PATH", "NMS"])


def watchdog(radius=0, **given):
    """Its first reference value is the first merit, and a backtrace halves t."""
    plain = {"reference_factor": 1, "reference_minimum": 0, "radius_factor": 0, "contraction": 0.5}
    return Watchdog(**plain | given, radius_minimum=radius)


def kinds(globalizer, start, targets):
    return [kind for _, kind in walk(globalizer, start, targets)]


def has_reference(value, start, targets, **given):
    """Whether, after these steps, an m-step must beat this value and no other."""
    scheme = watchdog(sufficient_decrease=1e-6, **given)
    last = [kinds(scheme, start, [*targets, -share * value])[-1] for share in (0.99, 1.01)]
    return last == ["m-step", "watchdog"]


@pytest.mark.parametrize(
    ("factor", "minimum", "reference"), [(3, 5, 12), (3, 17, 17), (0.25, 2, 4)]
)
def test_the_first_reference_is_a_multiple_of_the_merit_with_two_floors(factor, minimum, reference):
    assert has_reference(reference, 4, [], reference_factor=factor, reference_minimum=minimum)


@pytest.mark.parametrize(("rule", "reference"), [("max", 8), ("mean", 14 / 3), ("halving", 4)])
def test_the_three_reference_rules(rule, reference):
    assert has_reference(reference, 8, [4, 2], reference_rule=rule)


@pytest.mark.parametrize(("memory", "reference"), [(0, 2), (1, 3), (2, 5), (3, 8)])
def test_the_reference_forgets_check_points_beyond_its_memory(memory, reference):
    assert has_reference(reference, 8, [5, 3, 2], memory=memory)


def test_the_mean_rule_never_falls_below_the_current_merit():
    # The memory holds 1, 1 and 3, whose mean is 5 / 3.
    assert has_reference(3, 9, [1, -1, 3], reference_rule="mean", memory=2)


def test_the_halving_rule_never_exceeds_the_largest_merit_in_memory():
    # Halving alone would give 11 and then 6.
    assert has_reference(2, 20, [2, 1], reference_rule="halving", memory=1)


def test_the_first_reference_takes_the_first_merits_place_in_memory():
    assert has_reference(12, 4, [3, 2], reference_factor=3, memory=2)
    assert has_reference(3, 4, [3, 2, 1], reference_factor=3, memory=2)


def test_an_m_step_must_deliver_a_share_of_the_reference():
    scheme = watchdog(sufficient_decrease=0.25)
    assert walk(scheme, 8, [5.9]) == [(5.9, "m-step")]
    assert walk(scheme, 8, [-6.5]) == [(0.75, "watchdog")]


def test_a_backtrace_contracts_t_until_the_reference_is_beaten():
    path = Profile(lambda t: 4 - 3 * t + 30 * t * t, slope=3)
    step = watchdog(contraction=0.3).start(SYSTEM)(path)
    assert path.trials == pytest.approx([1, 0.3, 0.09])
    assert (step.t, step.kind) == (pytest.approx(0.09), "watchdog")


@pytest.mark.parametrize(("factor", "minimum", "radius"), [(3, 2, 12), (3, 20, 20)])
def test_the_first_radius_is_a_multiple_of_the_first_step_with_a_floor(factor, minimum, radius):
    scheme, left = watchdog(minimum, radius_factor=factor, radius_contraction=0.25), radius / 4
    assert kinds(scheme, 30, [26, 26 - 0.99 * left]) == ["d-step", "d-step"]
    assert kinds(scheme, 30, [26, 26 - 1.01 * left]) == ["d-step", "m-step"]


@both_schemes
def test_each_d_step_shrinks_the_radius(lazy):
    # The radii are 10, 6, 3.6 and 2.16.
    scheme = watchdog(10, radius_contraction=0.6, lazy_checks=lazy)
    assert kinds(scheme, 20, [17, 14, 11, 8]) == ["d-step", "d-step", "d-step", "m-step"]


@both_schemes
def test_d_steps_go_untested_until_a_check_sends_the_search_back(lazy):
    scheme = watchdog(100, check_interval=2, lazy_checks=lazy)
    assert walk(scheme, 1, [-2, 3, 4]) == [(-2, "d-step"), (3, "d-step"), (-0.5, "watchdog")]


@both_schemes
def test_a_check_that_is_passed_allows_more_d_steps(lazy):
    scheme = watchdog(1000, check_interval=2, lazy_checks=lazy)
    assert kinds(scheme, 8, [12, 3, 15, 20]) == ["d-step"] * 4
    # The check point is now 3, and half of the way from there to 15 is still above 8.
    assert walk(scheme, 8, [12, 3, 15, 20, 30])[-1] == (6, "watchdog")


@pytest.mark.parametrize(("lazy", "last"), [(False, (0.25, "m-step")), (True, (-0.5, "watchdog"))])
def test_path_tries_an_m_step_from_a_bad_point_and_nms_does_not(lazy, last):
    assert walk(watchdog(100, check_interval=1, lazy_checks=lazy), 1, [-2, 0.25])[1] == last


def test_an_m_step_from_a_bad_point_becomes_a_check_point():
    assert has_reference(3, 8, [9, 3], radius=1.5, memory=0)


@pytest.mark.parametrize(("lazy", "back"), [(False, 6), (True, 3)])
def test_path_makes_a_check_point_of_every_good_point_and_nms_does_not(lazy, back):
    # PATH returns to the line from 3 to 15, and NMS to that from 8 to 3.
    scheme = watchdog(100, lazy_checks=lazy)
    assert walk(scheme, 8, [3, 15, 45]) == [(3, "d-step"), (15, "d-step"), (back, "watchdog")]


def test_nms_checks_a_point_before_a_long_step_and_then_searches_from_it():
    steps = walk(watchdog(6, lazy_checks=True), 8, [3, -13])
    assert steps == [(3, "d-step"), (-5, "watchdog")]


@pytest.mark.parametrize(("lazy", "restored"), [(False, True), (True, False)])
def test_a_retreat_restores_the_radius_in_path_but_not_in_nms(lazy, restored):
    # The last step has the length 7, and the radius was 12 before the d-step halved it.
    steps = walk(watchdog(12, lazy_checks=lazy), 4, [-6, 30, 6])
    assert steps[:2] == [(-6, "d-step"), (-1, "watchdog")]
    assert (steps[2] == (6, "d-step")) is restored


@pytest.mark.parametrize("radius", [0, 100], ids=["m-step", "d-step"])
def test_an_undefined_point_triggers_a_watchdog_step(radius):
    assert walk(watchdog(radius), 10, [-54]) == [(-6, "watchdog")]


def test_each_dead_end_sends_the_search_further_back_along_the_check_points_path():
    steps = walk(watchdog(100), 8, [4, Status.SUBPROBLEM_FAILED, Status.UNDEFINED])
    assert steps == [(4, "d-step"), (6, "watchdog"), (7, "watchdog")]


def test_a_dead_end_after_a_backtrace_resumes_it_at_the_next_trial():
    assert walk(watchdog(), 8, [-16, Status.UNDEFINED]) == [(-4, "watchdog"), (2, "watchdog")]


def test_a_dead_end_at_the_start_is_reported_as_it_is():
    with stalls(Status.STATIONARY_POINT):
        walk(watchdog(), 8, [Status.STATIONARY_POINT])


def test_a_path_that_was_searched_in_vain_is_not_searched_again():
    search, uphill = watchdog().start(SYSTEM), Profile(lambda t: 4 + t, slope=3)
    with stalls(Status.STEP_TOO_SMALL):
        search(uphill)
    uphill.trials.clear()
    with stalls(Status.SUBPROBLEM_FAILED):
        search(dead_end(0, Status.SUBPROBLEM_FAILED))
    assert not uphill.trials


def test_without_stabilization_every_step_is_full():
    assert walk(watchdog(stabilize=False), 1, [40, -45]) == [(40, "full"), (-45, "full")]


def test_the_logs_show_each_decision_and_each_trial(capsys):
    def printed(**given):
        watchdog(3.25, memory=0, **given).start(SYSTEM)(line(8, -17))
        return capsys.readouterr().out.splitlines()

    assert not printed()
    (decision,) = printed(log_watchdog=True)
    assert "watchdog" in decision and "4.5" in decision and "3.25" in decision
    first, second = printed(log_backtrace=True)
    assert "17" in first and "4.5" in second
