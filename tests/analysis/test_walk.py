"""Single steps along a branch: the corrector, the targets, the refusals and the corners."""

import numpy as np
import pytest
from branch_parts import piece_of, unit_scales
from pytest import approx

from cpsolve import LCP, MCP, Equation
from cpsolve._analysis.branches import nodes
from cpsolve._analysis.branches.corners import BoundReached, falling_slacks, leave_corner
from cpsolve._analysis.branches.corrector import PLANE, Aim, Corrector
from cpsolve._analysis.branches.piece import FREE, LOWER
from cpsolve._analysis.branches.scales import Scales, border_of
from cpsolve._analysis.branches.step import Setback, Trial
from cpsolve._base.status import Stall
from cpsolve._numerics.continuation.spectrum import spectrum_of

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")

SPAN = np.array([-9.0, 9.0])


def point_on(rows, y, kind=Equation, sides=None, **bounds):
    y = np.array(y, float)
    sides = [FREE] * (y.size - 1) if sides is None else sides
    return piece_of(lambda t: kind(lambda x: rows(x, t), **bounds), sides, SPAN).at(y)


def circle(x, t):
    return x**2 + t**2 - 1


def step_from(point, move, stops=()):
    """Along the tangent whose t moves so far."""
    stride = point.tangent(np.append(0 * point.site.x, 1 / move))
    all_stops = np.sort(np.r_[SPAN, stops])
    return Trial(point, stride, np.sign(move), unit_scales(point.y), all_stops).take()


@pytest.mark.parametrize(
    ("aim", "end"),
    [(PLANE, [0.99**0.5, 0.1]), (Aim(t=0.12), [(1 - 0.12**2) ** 0.5, 0.12])],
)
def test_the_corrector_ends_in_its_plane_or_at_its_aim(aim, end):
    start = point_on(circle, [1, 0])
    corrector = Corrector(start.piece, unit_scales(start.y), start.y, np.array([0, 10.0]))
    assert corrector.correct(np.array([1, 0.1]), aim).point.y == approx(end, abs=1e-12)


def test_the_corrector_refuses_a_plane_that_misses_the_curve():
    start = point_on(circle, [1, 0])
    corrector = Corrector(start.piece, unit_scales(start.y), start.y, np.array([0, 1.0]))
    with pytest.raises(Stall):
        corrector.correct(np.array([1, 1.2]))


def test_a_step_ends_exactly_at_the_first_stop():
    step = step_from(point_on(circle, [1, 0]), 0.2, stops=[0.11, 0.15])
    assert step.is_target and step.end.y[-1] == 0.11


@pytest.mark.parametrize("bend", [0, 0.5, -0.5])
def test_a_step_ends_exactly_on_a_bound_whether_or_not_its_tangent_meets_it(bend):
    top = 0.19 + bend * 0.19**2
    step = step_from(point_on(lambda x, t: x - t - bend * t**2, [0, 0], MCP, ub=top), 0.2)
    assert step.end.y[0] == top and step.end.y[1] == approx(0.19, abs=1e-12)


def test_a_step_ends_at_a_fold():
    step = step_from(point_on(circle, [0.05, 0.9975**0.5]), 0.005)
    assert step.is_fold and step.end.y == approx([0, 1], abs=1e-7)


def test_a_step_across_a_near_miss_is_refused_and_the_next_one_stops_short_of_it():
    def near_miss(x, t):
        return x * (x - t) - 1e-6

    with pytest.raises(Setback) as refusal:
        step_from(point_on(near_miss, [1e-5, 1e-5 - 0.1]), 0.3)
    assert 0.2 < refusal.value.advised < 1 / 3


def test_a_step_over_two_folds_is_refused():
    with pytest.raises(Setback):
        step_from(point_on(lambda x, t: x**3 - 0.01 * x - t, [-0.2, -0.006]), 0.04)


def test_a_refused_target_is_beyond_the_reach_of_the_next_stride():
    with pytest.raises(Setback) as refusal:
        step_from(point_on(lambda x, t: t * x - x**3, [0, -0.11]), 0.1, stops=[0])
    assert 1.2 * refusal.value.advised * 0.1 < 0.11


def test_a_hop_locates_a_crossing_and_knows_the_other_direction():
    point = point_on(lambda x, t: [(x[0] - t) * (x[0] + t), x[1] - 3 * x[0]], [-1e-5, -3e-5, -1e-5])
    hop = nodes.over_crossing(point, np.array([2e-5, 6e-5, 2e-5]), unit_scales(point.y), SPAN)
    assert hop.node.y == approx([0, 0, 0], abs=1e-8)
    assert hop.beyond.y == approx([1e-5, 3e-5, 1e-5], rel=1e-2)
    assert hop.junction.other[1] == approx(3 * hop.junction.other[0], rel=1e-4)


def test_no_crossing_is_found_on_a_regular_curve():
    point = point_on(circle, [1, 0])
    with pytest.raises(Stall):
        nodes.over_crossing(point, np.array([0, 1e-5]), unit_scales(point.y), SPAN)


@pytest.mark.parametrize(("beyond", "heading"), [(2, 1), (-2, -1)])
def test_a_hop_over_a_kink_turns_back_only_if_the_slope_changes_its_sign(beyond, heading):
    point = point_on(lambda x, t: np.where(x < 0, x, beyond * x) - t, [-1e-5, -1e-5])
    hop = nodes.over_kink(point, np.array([2e-5, 2e-5]), unit_scales(point.y), SPAN)
    assert hop.node.y == approx([0, 0], abs=1e-9)
    assert hop.stride[0] > 0 and hop.stride[1] / hop.stride[0] == approx(2 * heading)


def corner_of(matrix, rate, headings=(1, -1)):
    """The way on from x = 0 at t = 0, for the LCP with q = -rate t."""
    size, rate = len(rate), np.array(rate, float)
    point = piece_of(lambda t: LCP(matrix, -rate * t), [LOWER] * size, SPAN).at(np.zeros(size + 1))
    stride, scales = np.append(np.zeros(size), 0.1), unit_scales(point.y)
    return leave_corner(point, falling_slacks(point, stride, scales), stride, scales, headings)


def test_at_a_corner_of_several_variables_the_tangent_solves_their_lcp():
    point, stride = corner_of([[1, 0, 0], [3, 1, 0], [-2, 0, 1]], [1, 1, -1])
    assert point.free.tolist() == [True, False, True]
    assert stride / stride[-1] == approx([1, 0, 1, 1])


def test_t_turns_back_at_a_corner_only_if_it_must_and_may():
    assert corner_of([[-2]], [1])[1] == approx([0.05, -0.1])
    with pytest.raises(Stall, match="degenerate corner"):
        corner_of([[-2]], [1], headings=(1,))


def test_an_equation_cannot_leave_its_bound():
    point = point_on(lambda x, t: x + t, [0, 0], bounds=(0, 1))
    stride, scales = np.array([-0.1, 0.1]), unit_scales(point.y)
    with pytest.raises(BoundReached):
        leave_corner(point, falling_slacks(point, stride, scales), stride, scales, (1,))


def test_an_unknown_is_measured_by_its_range_wherever_that_lies():
    scales = Scales(np.array([1e6, -3e-9, 5.0, 0]), 2.0)
    scales.cover(np.array([1e6 + 2, 1e-9, 5.0, 1]))
    assert scales.ranges == approx([2, 4e-9, 0, 1])
    assert scales.extent(np.array([1, 1e-9, 7, 0.1])) == approx(0.5)


def test_what_only_rounding_moves_gets_a_floor_far_above_that():
    def rows(x, t):
        return [x[0] - t, x[1] + 0.3 * x[0] + 0.7 * x[0] - x[0]]

    point, step = point_on(rows, [0.77, 0, 0.77]), np.array([0.1, 0, 0.1])
    scales = unit_scales(point.y)
    scales.measure_noise(point, step, np.array([0, 0, 10.0]), probes=24)
    assert 1e-17 < scales.noise[1] < 1e-15 and scales.floor[1] > 1e-8


def test_many_variables_that_move_together_count_as_one_in_a_border():
    border = border_of(np.ones(1001), np.ones(1001))
    assert border[:-1].sum() == approx(0.5) and border[-1] == approx(0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_spectrum_shows_two_sign_changes_that_the_determinant_hides(seed):
    rng = np.random.default_rng(seed)
    basis, units = rng.normal(size=(60, 60)), 10 ** rng.uniform(-6, 6, 60)
    ratios = np.r_[-0.5, -2, rng.uniform(0.98, 1.02, 58)]
    change = units[:, None] * basis * ratios @ np.linalg.inv(basis) / units
    found = spectrum_of(lambda v: v - change @ v, units)
    assert np.sort(found.ratios.real)[:2] == approx([-2, -0.5], abs=0.02)
