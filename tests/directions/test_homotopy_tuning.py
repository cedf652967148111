"""The curve of `Homotopy`, how the length of its steps moves, and when it gives up."""

import numpy as np
import pytest
from by_hand import Run, central_differences

from cpsolve import LCP, MCP, NCP, Equation
from cpsolve._numerics.continuation.tracker import Tracker
from cpsolve.directions.homotopy import ACCURACY, RUNAWAY, SHORTEST_STEP, Homotopy, _Shifted
from cpsolve.strategy import Stall
from cpsolve.testing import make_point, make_system

START = np.array([3.0, 0.5])
LINE = Equation(lambda x: 2 * x - 4, jac=lambda x: [[2.0]])  # from 8, its curve is x = 8 - 6 t


def fun(x):
    return np.array([x[0] ** 2 + 2 * x[1] - 3, np.exp(x[1]) - 0.5 * x[0] - 2])


@pytest.fixture(params=[Equation(fun), NCP(fun), MCP(fun, [1, -np.inf], [4, 2])])
def run(request):
    return Run(Homotopy(), request.param, START)


def test_the_curve_begins_at_the_start_and_ends_in_the_systems_equations(run):
    curve, x = _Shifted(run.system, run.point), np.array([1.7, 0.9])
    assert curve.value(np.append(START, 0)) == pytest.approx([0, 0])
    assert curve.value(np.append(x, 1)) == pytest.approx(run.system.evaluate(x).h)


def test_the_curves_slopes_are_its_derivatives(run):
    curve, y = _Shifted(run.system, run.point), np.array([1.7, 0.9, 0.3])
    in_x, in_t = curve.slopes(y, curve.value(y))
    assert np.c_[in_x, in_t] == pytest.approx(central_differences(curve.value, y), abs=1e-6)


def test_on_the_normal_map_the_curve_shifts_the_systems_own_equations():
    system = make_system(NCP(fun), START, formulation="normal-map")
    start, z = make_point(system, START), np.array([-1.7, 0.9])
    value = _Shifted(system, start).value(np.append(z, 0.3))
    assert value == pytest.approx(system.evaluate(z).h - 0.7 * start.h)


def test_a_row_that_vanishes_leaves_the_slopes_positive_definite():
    run = Run(Homotopy(), LCP(np.diag([0, 2]), [0, -4]), START)
    in_x, _ = _Shifted(run.system, run.point).slopes(np.append(START, 0), None)
    assert 0 < in_x[0, 0] < 1e-9


def lengths(iterates):
    """Those of the steps along the curve of `LINE`."""
    return -np.diff([8, *iterates[:, 0]]) * np.hypot(1 / 6, 1 / 8)


@pytest.fixture
def corrector(monkeypatch):
    """``corrector(report)`` lets ``report(found, accuracy, reach)`` replace each outcome."""
    correct = Tracker.correct

    def install(report):
        def reported(tracker, y, condition, accuracy, reach, rate):
            return report(correct(tracker, y, condition, accuracy, reach, rate), accuracy, reach)

        monkeypatch.setattr(Tracker, "correct", reported)

    return install


@pytest.mark.parametrize(("jacobians", "growth"), [(1, 2), (2, 2), (4, 1.2), (5, 0.7)])
def test_steps_grow_while_the_corrector_needs_few_jacobians(corrector, jacobians, growth):
    corrector(lambda found, *_: found._replace(jacobians=jacobians))
    iterates = Run(Homotopy(0.05), LINE, [8]).steps(3)
    assert lengths(iterates) == pytest.approx(0.05 * growth ** np.arange(3))


def test_a_step_whose_corrector_fails_is_cut_to_a_third(corrector):
    failures = [None, None]
    corrector(lambda found, *_: failures.pop() if failures else found)
    assert lengths(Run(Homotopy(0.45), LINE, [8]).steps(1)) == pytest.approx([0.05])


def test_a_step_that_is_corrected_to_beyond_the_problem_is_cut_too(corrector):
    beyond = [np.array([1.4, 1.1])]
    corrector(lambda found, *_: found._replace(y=beyond.pop()) if beyond else found)
    assert lengths(Run(Homotopy(0.45), LINE, [8]).steps(1)) == pytest.approx([0.15])


def test_the_last_step_is_only_as_long_as_the_rest_of_the_curve(corrector):
    run, failures = Run(Homotopy(0.5), LINE, [8]), [None]
    run.step()  # the next length is 1, and 0.75 is left of the curve
    corrector(lambda found, *_: failures.pop() if failures else found)
    assert lengths(np.array([run.x, run.step()])) == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize(("length", "measure"), [(0.02, 0.02), (0.6, 0.1)])
def test_the_correctors_accuracy_and_reach_follow_the_step(corrector, length, measure):
    asked = []
    corrector(lambda found, *demands: asked.append(demands) or found)
    Run(Homotopy(length), LINE, [8]).step()
    assert asked == [pytest.approx((ACCURACY * measure, 2 * length))]


def test_a_way_is_given_up_at_the_shortest_step(corrector):
    tried = []
    corrector(lambda found, accuracy, reach: tried.append(accuracy / ACCURACY))
    with pytest.raises(Stall, match="does not reach"):
        Run(Homotopy(), LINE, [8]).path()
    assert SHORTEST_STEP <= min(tried) < 3 * SHORTEST_STEP


def test_steps_grow_with_the_variables_so_that_a_far_root_takes_few():
    iterates = Run(Homotopy(), Equation(lambda x: x - 5000), [0.5]).finish(12)
    assert iterates[1] == pytest.approx(0.7, abs=1e-6)  # a small start counts as of size 1


def iterates_until_given_up(problem, x0):
    run, iterates = Run(Homotopy(), problem, x0), []
    with pytest.raises(Stall, match="does not reach"):
        while True:
            iterates.append(run.step()[0])
    return np.array(iterates)


@pytest.mark.parametrize(("start", "size"), [(0.01, 1), (-300, 300)])
def test_a_curve_has_run_away_once_x_is_far_beyond_the_size_of_the_start(start, size):
    problem = Equation(lambda x: 3 + np.arctan(x), jac=lambda x: [1 / (1 + x**2)])
    iterates = iterates_until_given_up(problem, [start])
    assert np.count_nonzero(np.abs(iterates) > RUNAWAY * size) == 2  # one in each direction


def test_a_curve_has_run_away_once_t_is_far_from_zero():
    iterates = iterates_until_given_up(Equation(lambda x: 1 + (x - 900) ** 2), [901])
    assert np.count_nonzero((iterates - 900) ** 2 / 2 > RUNAWAY) == 2


def at_the_end(problem, x0):
    run = Run(Homotopy(first_step=5), problem, x0)
    run.step()
    return run


def newton_from(run, x):
    run.move_to(x)
    return run.step()


def test_newtons_method_may_not_raise_the_least_residual_tenfold():
    run = at_the_end(LINE, [8])
    newton_from(run, [2.1])
    newton_from(run, [2.7])
    with pytest.raises(Stall, match="diverges"):
        newton_from(run, [3.1])


def test_newtons_method_may_not_stand_still_for_long():
    run = at_the_end(LINE, [8])
    with pytest.raises(Stall, match="diverges"):
        for _ in range(40):
            newton_from(run, [2.1])


def test_newtons_step_is_clipped_to_the_bounds_of_a_complementarity_problem():
    run = at_the_end(LCP([[2, 0], [0, 1]], [-4, 3]), [8, 0])
    assert newton_from(run, [2, 0.5]) == pytest.approx([2, 0])
