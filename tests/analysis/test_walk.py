"""Single steps along a branch: their targets, their lengths, and the units that measure them."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from pytest import approx
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, NCP, Equation
from cpsolve._analysis.branches.piece import FREE, LOWER, UPPER, Piece
from cpsolve._analysis.branches.walk import (
    AIMED_TURN,
    FELT,
    FIRST_STEP,
    STEEPEST,
    TIE,
    Walk,
    _hides_folds,
    _Point,
    _Target,
)
from cpsolve._base.status import Stall
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")


def walk_on(family, stops, sides=(FREE,), longest=1.0):
    start, span = np.ones(len(sides)), (stops[0], stops[-1])
    piece = Piece(lambda t: make_system(family(t), start).model, np.array(sides), span)
    factorize = make_system(family(stops[0]), start).factorize
    return Walk(piece, factorize, np.array(stops, float), longest)


def placed(walk, y, length=1.0, unit=1.0):
    """The point y of a walk that heads for larger t, with x and t in the same unit."""
    walk._tracker.units, walk._length = np.full(len(y), unit), length
    return walk._point(np.array(y, float), np.eye(len(y))[-1])


def line(t, ub=np.inf):
    """Along x = 3 t / 4, a step of length 5 moves t by 4."""
    return MCP(lambda x: 4 * x - 3 * t, ub=ub, jac=lambda x: [[4.0]])


def circle(t):
    return Equation(lambda x: x**2 + t**2 - 4, jac=lambda x: 2 * x)


# Units


def first_units(family, y, stops, sides=(FREE,)):
    walk = walk_on(family, stops, sides)
    point = walk._first(np.array(y, float), 1)
    assert walk._tracker.length(point.tangent) == approx(1)
    return walk._tracker.units


def test_at_the_start_a_variable_is_measured_by_its_size_or_by_what_its_slope_promises():
    def family(t):
        return Equation(lambda x: x - [3 * t, 40 - t / 2])

    assert first_units(family, [6, 39, 2], (2, 7), [FREE] * 2) == approx([3 * 5, 39, 5])


def test_a_nearly_vertical_tangent_promises_only_a_bounded_range():
    def family(t):
        return Equation(lambda x: 1e-7 * (x - 3) - t, jac=lambda x: [[1e-7]])

    walk = walk_on(family, (0, 5))
    walk._first(np.array([3.0, 0]), 1)
    assert walk._floor == approx([3 / STEEPEST])


def test_a_variable_that_stays_at_zero_is_measured_by_the_size_at_which_a_row_feels_it():
    def family(t):
        return Equation(lambda x: [2 * x[0] + 7 * x[1] - 3 * t, x[1]])

    terms = 2 * 7.5 + 3 * 5  # of the first row, over the span
    walk = walk_on(family, (0, 5), [FREE] * 2)
    walk._first(np.zeros(3), 1)
    assert walk._tracker.units == approx([7.5, FELT * terms / 7, 5])


def test_a_variable_that_no_row_feels_is_measured_like_the_largest():
    units = first_units(lambda t: Equation(lambda x: x - [3 * t, 0]), [0, 0, 0], (0, 5), [FREE] * 2)
    assert units == approx([15, 15, 5])


def test_later_a_variable_is_measured_by_the_range_that_it_has_covered():
    walk = walk_on(lambda t: Equation(lambda x: x - 0.5 - t**2 * (t - 3)), (0, 5))
    point = walk._first(np.array([0.5, 0]), 1)
    for y in ([-3.5, 2], [16.5, 4], [0.5, 3]):
        walk._measured(walk._point(np.array(y), point.tangent))
    assert walk._tracker.units == approx([20, 5])


def test_new_units_keep_the_rates_of_the_slacks_true_to_the_tangent():
    point = walk_on(lambda t: line(t, ub=9), (2, 7))._first(np.array([1.5, 2]), 1)
    assert point.rates[1] == approx(-point.tangent[0])


@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_a_slack_is_weighed_against_its_variable_or_the_terms_of_its_row(form):
    def family(t):
        return LCP(form(np.array([[2.0, 1], [3, 4]])), [-10, 7 * t])

    point = placed(walk_on(family, (-1, 4), [FREE, LOWER]), [5, 0, 2], unit=20.0)
    # What is zero counts with a thousandth of its unit, and t with a thousandth of the span.
    assert point.sizes == approx([5, 3 * 5 + 4 * 0.02 + 7 * 0.005] * 2)


# Targets


@pytest.mark.parametrize(
    ("length", "stop", "ub", "target"),
    [
        (2.0, 8, 9.0, (2.0, None, None)),
        (6.0, 8, 9.0, (5.0, 8, None)),
        (4.5, 8, 9.0, (5.0, 8, None)),  # just beyond the step, which saves a tiny one
        (6.0, 8, 4.5, (2.5, None, 1)),
        (2.2, 8, 4.5, (2.5, None, 1)),
        (2.0, 8, 4.5, (2.0, None, None)),
    ],
)
def test_a_step_aims_at_the_first_stop_or_bound_that_its_tangent_meets(length, stop, ub, target):
    walk = walk_on(lambda t: line(t, ub), (0, 3, 4, stop, 20))
    assert walk._next_target(placed(walk, [3, 4], length)) == approx(target)


def test_a_slack_that_is_zero_already_is_no_target():
    walk = walk_on(lambda t: line(t, 300 * (1 + TIE / 10)), (0, 900))
    assert walk._next_target(placed(walk, [300, 400], 2.0)) == (2.0, None, None)


@pytest.mark.parametrize(
    ("target", "t"),
    [
        (_Target(0.4), 0.4),  # in the plane across the tangent
        (_Target(0.4, t=0.41), 0.41),
    ],
)
def test_the_corrector_meets_the_target_on_the_curve(target, t):
    walk = walk_on(circle, (-3, 3))
    after = walk._reach(placed(walk, [2, 0]), target)
    x = np.sqrt(4 - t**2)
    assert after.y == approx([x, t], abs=1e-12)
    assert after.tangent == approx([-t / 2, x / 2])


def test_the_corrector_meets_a_bound_exactly():
    walk = walk_on(lambda t: MCP(circle(t).fun, lb=1.5, jac=lambda x: 2 * x), (-3, 3))
    after = walk._reach(placed(walk, [1.6, 1.2]), _Target(0.1 / 0.6, slack=0))
    assert after.y == approx([1.5, np.sqrt(1.75)], abs=1e-11)


def test_a_long_correction_is_refused():
    walk = walk_on(circle, (-3, 3))
    assert walk._reach(placed(walk, [2, 0]), _Target(1.2)) is None


# What lies between two points


def ends(slacks, t=None, length=2.0):
    """Two points between which the slacks and t are these polynomials in x, which has length 1."""
    t = Polynomial([5, 1e-9]) if t is None else t

    def point(s):
        values, rates = (np.array([p.deriv(k)(s) for p in slacks]) for k in (0, 1))
        tangent, sizes = np.array([1, t.deriv()(s)]), np.full(len(slacks), 100.0)
        return _Point(np.array([3 + s, t(s)]), tangent, None, values, rates, sizes)

    return point(0.0), point(length)


def passed(slacks, t=None, stops=(0, 10)):
    walk = walk_on(line, stops)
    walk._tracker.units = np.array([1, 1e9])  # so that t adds nothing to a length
    return walk._passed(*ends(slacks, t))


def falling_through(*roots):
    return -Polynomial.fromroots(roots) * (-1) ** (len(roots) + 1)


def test_nothing_is_passed_while_all_slacks_stay_positive():
    assert passed([falling_through(2.1), Polynomial.fromroots([0.9, 0.9]) + 0.01]) is None


def test_a_slack_may_end_below_zero_by_the_rounding_of_its_terms():
    assert passed([falling_through(2 - 10 * TIE)]) is None


@pytest.mark.parametrize("root", [0.1, 0.8, 1.9])
def test_of_two_slacks_that_vanish_the_earlier_is_the_target(root):
    slacks = [Polynomial([4]), 3 * falling_through(root + 0.05), 0.2 * falling_through(root)]
    assert passed(slacks) == approx((root, None, 2))


def test_a_slack_that_dips_below_zero_and_recovers_is_noticed():
    assert passed([falling_through(0.7, 1.3, 4)]) == approx((0.7, None, 0), abs=0.03)


def test_a_slack_that_begins_at_zero_is_a_target_only_after_it_has_risen():
    assert passed([Polynomial([0, 1.1, -1])]) == approx((1.1, None, 0), abs=0.03)
    assert passed([Polynomial([0, 0, -1])]) == approx((2 / 8, None, None))


@pytest.mark.parametrize(("rate", "stop"), [(1.5, 5.3), (1.5, 6.2), (-1.5, 4.7), (-1.5, 3.8)])
def test_a_stop_that_was_passed_is_the_target(rate, stop):
    target = passed([falling_through(1.9)] * 2, Polynomial([5, rate]), stops=(0, stop, 10))
    assert target == approx(((stop - 5) / rate, stop, None))


def test_a_stop_that_is_crossed_twice_around_a_fold_is_noticed():
    t = 6 - Polynomial.fromroots([0.6, 1.5])
    assert passed([Polynomial([4])], t, stops=(0, 6, 10)) == approx((0.6, 6, None), abs=0.03)


@pytest.mark.parametrize("heading", [1, -1])
@pytest.mark.parametrize(
    ("rate", "hides"),
    [
        (Polynomial([0.3, 0.1]), False),
        (Polynomial.fromroots([1.1, 1.1]) + 1.5, False),
        (Polynomial.fromroots([0.8, 1.3]), True),
        (Polynomial.fromroots([0.1, 1.8]), True),  # t even ends below where it began
        (Polynomial([-0.2, 1.0]), False),  # one fold shows in the tangents
    ],
)
def test_two_folds_within_a_step_are_suspected(rate, hides, heading):
    assert _hides_folds(*ends([], 5 + 0.1 * heading * rate.integ()), 2.0) == hides


# The length of a step


def test_along_a_line_steps_double_up_to_the_longest():
    walk = walk_on(line, (0, 8), longest=0.1)
    t = [0, *(mark.y[-1] for mark in islice(walk.marks(np.zeros(2), 1), 5))]
    lengths = np.sqrt(2) * np.diff(t) / 8  # x covers the same share of its range as t
    assert lengths == approx([FIRST_STEP, 2 * FIRST_STEP, 4 * FIRST_STEP, 0.1, 0.1])


def test_even_the_first_step_is_no_longer_than_the_longest():
    mark = next(walk_on(line, (0, 8), longest=0.001).marks(np.zeros(2), 1))
    assert np.sqrt(2) * mark.y[-1] / 8 == approx(0.001)


@pytest.mark.parametrize("length", [0.3, 0.7])
def test_on_a_circle_the_next_step_is_the_one_that_turns_as_aimed(length):
    walk = walk_on(circle, (-3, 3))
    after = walk._step(placed(walk, [2, 0], length))
    assert after.y[-1] == approx(length)
    # A chord of length c makes an angle of c / (2 r) with the tangents.
    assert walk._length == approx(2 * 2 * AIMED_TURN, rel=0.03)


def test_a_refused_step_is_tried_again_at_a_third_of_its_length():
    walk = walk_on(circle, (-3, 1.5, 3), longest=9)
    assert walk._step(placed(walk, [2, 0], 9.0)).y[-1] == approx(0.5)


def test_a_step_that_ends_with_a_sharp_turn_is_refused():
    def hook(t):
        return Equation(lambda x: x - 0.1 * t**12)

    walk = walk_on(hook, (-3, 3))
    assert walk._step(placed(walk, [0, 0], 1.0)).y[-1] == approx(1 / 3)


def test_a_step_over_two_close_folds_is_refused():
    def ripple(t):
        return Equation(lambda x: 0.1 * (x**3 - 0.03 * x) - t)

    walk = walk_on(ripple, (-3, 3))
    assert walk._step(placed(walk, [-0.4, -0.0052], 0.75)).y[0] == approx(-0.15, abs=0.01)


def test_a_step_that_a_stop_cuts_short_leaves_the_length_as_it_was():
    walk = walk_on(circle, (-3, 0.01, 3))
    assert walk._step(placed(walk, [2, 0], 0.3)).y[-1] == 0.01
    assert walk._length == 0.3


def test_a_step_is_taken_again_to_a_bound_that_the_tangent_did_not_foresee():
    walk = walk_on(lambda t: MCP(circle(t).fun, lb=1.98), (-3, 3))
    assert walk._step(placed(walk, [2, 0], 0.5)).y == approx([1.98, np.sqrt(4 - 1.98**2)])


def test_the_walk_stalls_where_the_function_jumps():
    walk = walk_on(lambda t: Equation(lambda x: x - 9 * (t > 1), jac=lambda x: [[1.0]]), (0, 3))
    with pytest.raises(Stall, match="no step"):
        list(islice(walk.marks(np.zeros(2), 1), 500))


# Folds and corners


def test_a_fold_is_located_in_a_few_secant_steps():
    walk = walk_on(lambda t: Equation(lambda x: x * np.exp(-x) - t), (0, 1))
    point = placed(walk, [0.7, 0.7 * np.exp(-0.7)])
    after, trials, reach = walk._reach(point, _Target(0.8)), [], walk._reach
    walk._reach = lambda *given: trials.append(given) or reach(*given)
    assert walk._fold(point, after).y == approx([1, np.exp(-1)], abs=1e-6)
    assert len(trials) <= 10  # plain regula falsi, which keeps one end, needs 15


@pytest.mark.parametrize("slope", [2.0, -2.0])
def test_at_a_corner_the_new_slack_grows_even_if_t_must_turn_back(slope):
    walk = walk_on(lambda t: NCP(lambda x: slope * x + 3 - t), (1, 5), [LOWER])
    marks = list(islice(walk.marks(np.array([0.0, 1]), 1), 12))
    corner, after = next(pair for pair in pairwise(marks) if pair[0].switched)
    assert corner.y == approx([0, 3]) and corner.switched == (0,)
    assert corner.is_fold == (slope < 0)
    assert after.y[0] > 0 and after.y[1] == approx(3 + slope * after.y[0])


def test_a_start_on_a_corner_takes_the_sides_on_which_t_keeps_its_heading():
    def family(t):
        return MCP(lambda x: x - np.array([2, 3, -4]) * t, [0, -9, 0], [9, 0, 9])

    for heading, sides in ((1, [FREE, UPPER, LOWER]), (-1, [LOWER, FREE, FREE])):
        walk = walk_on(family, (-1, 1), [LOWER, FREE, FREE])
        assert walk._first(np.zeros(4), heading).tangent[-1] * heading > 0
        assert walk._piece.sides.tolist() == sides


def test_a_slack_within_the_rounding_of_its_variable_is_a_corner():
    for gap, side in ((TIE / 10, UPPER), (TIE * 10, FREE)):
        walk = walk_on(lambda t, gap=gap: line(t, 300 * (1 + gap)), (0, 900))
        walk._turned(placed(walk, [300, 400]), keep_heading=True)
        assert walk._piece.sides == [side]


def test_a_slack_that_falls_only_by_rounding_is_left_alone():
    def family(t):
        return MCP(lambda x: x - 300 - 10 * TIE * t, ub=300)

    walk = walk_on(family, (-1e6, 1e6))
    walk._turned(placed(walk, [300, 0]), keep_heading=True)
    assert walk._piece.sides == [FREE]


def test_a_start_from_which_no_branch_has_the_heading_stalls():
    walk = walk_on(lambda t: NCP(lambda x: -2 * x - t), (0, 1), [LOWER])
    with pytest.raises(Stall, match="degenerate corner"):
        walk._first(np.zeros(2), 1)
