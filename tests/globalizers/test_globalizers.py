import numpy as np
import pytest

from cpsolve import Equation, Method, solve
from cpsolve.globalizers import Armijo, Nonmonotone, Watchdog
from cpsolve.testing import make_line, make_system

SYSTEM = make_system(Equation(lambda x: np.where(x > -50, x, np.nan)), [1])
STRICT = {"reference_factor": 1, "reference_minimum": 0, "radius_factor": 0, "radius_minimum": 0}
STRICT |= {"contraction": 0.5}


def walk(globalizer, start, targets):
    """Offer a line to each target in turn. Return where the globalizer went, and how."""
    search, x, steps = globalizer.start(SYSTEM), start, []
    for target in targets:
        step = search(make_line(SYSTEM, [x], [target - x]))
        x = step.point.z[0]
        steps.append((x, step.kind))
    return steps


def test_only_the_nonmonotone_search_accepts_a_rise():
    assert walk(Armijo(), 8, [2, -4])[1] == (-1, "search")
    assert walk(Nonmonotone(), 8, [2, -4])[1] == (-4, "full")
    assert walk(Nonmonotone(memory=1), 8, [2, 1, -4])[2] == (-1.5, "search")


def test_d_steps_go_untested_until_a_check_sends_the_search_back():
    watchdog = Watchdog(**{**STRICT, "radius_minimum": 100}, check_interval=2)
    assert walk(watchdog, 1, [-2, 3, 4]) == [(-2, "d-step"), (3, "d-step"), (-0.5, "watchdog")]


def test_path_tries_an_m_step_from_a_bad_point_and_nms_does_not():
    for lazy, last in ((False, (0.25, "m-step")), (True, (-0.5, "watchdog"))):
        watchdog = Watchdog(**{**STRICT, "radius_minimum": 100}, check_interval=1, lazy_checks=lazy)
        assert walk(watchdog, 1, [-2, 0.25])[1] == last


def test_an_undefined_point_triggers_a_watchdog_step():
    assert walk(Watchdog(contraction=0.5), 10, [-54]) == [(-22, "watchdog")]


@pytest.mark.parametrize(("rule", "reference"), [("max", 8), ("mean", 14 / 3), ("halving", 4)])
def test_the_three_reference_rules(rule, reference):
    watchdog = Watchdog(**STRICT, reference_rule=rule, sufficient_decrease=1e-6)
    assert walk(watchdog, 8, [4, 2, -0.99 * reference])[2][1] == "m-step"
    assert walk(watchdog, 8, [4, 2, -1.01 * reference])[2][1] == "watchdog"


@pytest.mark.parametrize("globalizer", ["armijo", "nonmonotone", "watchdog"])
def test_an_undefined_jacobian_means_stepping_back(globalizer):
    problem = Equation(lambda x: x**2 - 1, jac=lambda x: np.nan if 2 < x[0] < 2.2 else 2 * x)
    assert solve(problem, [4], Method("newton", globalizer)).x == pytest.approx([1])
