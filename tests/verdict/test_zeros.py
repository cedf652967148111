"""Rows that are flat at zero, and rows that are undefined on a bound."""

import numpy as np
import pytest
from spies import Spy

from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.zeros import MOST_EDGES, WIDE, has_limit, have_faded

pytestmark = pytest.mark.usefixtures("quiet_floats")


def faded(fun, x, start, lb=-np.inf):
    """For a function of one variable, with any number of rows."""
    x, start, box = np.array([x], float), np.array([start], float), Box(np.r_[lb], np.r_[np.inf])
    flat = fun(x) == 0
    return list(have_faded(fun, box, x, np.zeros(flat.size), np.abs(x), start, flat))


@pytest.mark.parametrize(
    ("fun", "x", "start"),
    [
        (lambda x: np.exp(-x), 900, 3),
        (lambda x: -np.exp(x), -900, -700),
        (lambda x: np.exp(-((x - 40) ** 2)), 75, 41),
        (lambda x: np.exp(-x), 1e12, 3),
        (lambda x: 1e20 * (np.tanh(x) - 1), 50, 2),
        (lambda x: np.tanh(np.float32(x)).astype(float) - 1, 50, 2),
        (lambda x: x / (3 + x) - 1, 1e19, 2),
        (lambda x: np.exp(-70 / x**2), 0.1, 2),
    ],
)
def test_a_tail_has_faded(fun, x, start):
    assert faded(fun, x, start) == [True]


def test_the_way_from_the_start_is_searched_where_the_origin_tells_nothing():
    assert faded(lambda x: np.exp(-np.abs(x - 5000)), 4000, 4990) == [True]
    assert faded(lambda x: np.maximum(x - 4500, 0), 4000, 4990) == [False]


def test_a_start_on_the_tail_is_made_up_for_by_the_point_nearest_to_the_origin():
    assert faded(lambda x: np.exp(-x), 900, 800) == [True]
    assert faded(lambda x: np.exp(-np.abs(x - 2000)), 2900, 2800, lb=2000.0) == [True]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize("power", [0.5, 1, 2, 4])
@pytest.mark.parametrize(("x", "start"), [(1.3, 7), (-1e6, 7), (1.99, 400)])
def test_a_plateau_from_whose_edge_a_power_grows_has_not(x, start, power, unit):
    assert faded(lambda x: unit * np.maximum(x - 2, 0) ** power, x, start) == [False]


@pytest.mark.parametrize("height", [1e-9, 1e9])
def test_nor_has_a_plateau_that_ends_in_a_jump(height):
    assert faded(lambda x: height * x * (x > 2), 1.3, 7) == [False]


def test_nor_has_a_row_that_is_zero_everywhere():
    assert faded(lambda x: 0 * x, 1.3, 7) == [False]


def test_a_row_that_underflows_all_the_way_has_faded_unless_other_rows_fix_x():
    def bell(x):
        return np.exp(-((x - 90) ** 2))

    assert faded(bell, 20, 20) == [True]
    assert faded(lambda x: np.r_[bell(x), x - 20], 20, 10) == [False, False]


def test_an_underflow_does_not_count_against_a_row_that_is_zero_without_one_too():
    assert faded(lambda x: np.maximum(x - 99, 0) * np.exp(-x * x), 40, 50) == [False]


@pytest.mark.parametrize("root", [3e-5, 4e6])
def test_a_root_that_rounding_hides_is_known_by_its_slope_further_out(root):
    fun = Spy(lambda x: np.float32(x / root).astype(float) - 1)
    assert faded(fun, root, 2 * root) == [False]
    assert len(fun.points) == 3 and np.ravel(fun.points) == pytest.approx(root, rel=2 * WIDE)


@pytest.mark.parametrize("side", [1, -1])
def test_a_value_on_one_side_alone_does_not_clear_a_tail(side):
    def fun(x):
        return np.where(side * x < 30, np.exp(-side * x), 0)

    assert faded(fun, side * 30.0001, side * 2) == [True]


@pytest.mark.parametrize("start", [0, 3])
def test_the_search_stays_within_the_bounds(start):
    fun, box = Spy(lambda x: np.exp(-x[:1])), Box(np.r_[0.0, 0], np.r_[900.0, 9])
    x = np.r_[900.0, 9]
    assert have_faded(fun, box, x, np.zeros(1), x, np.r_[800.0, start], np.r_[True])
    assert all(box.contains(point) for point in fun.points)


def test_each_row_is_judged_by_itself():
    def fun(x):
        return np.r_[
            np.maximum(5 - x, 0), np.exp(-x), x, np.maximum(x - 1000, 0) + np.maximum(7 - x, 0)
        ]

    assert faded(fun, 900, 3) == [False, True, False, False]


def test_the_search_for_edges_is_bounded():
    many, one = Spy(lambda x: np.maximum(x - 2, np.zeros(50))), Spy(lambda x: np.maximum(x - 2, 0))
    assert not any(faded(many, 1.3, 7) + faded(one, 1.3, 7))
    assert len(one.points) < 50 and len(many.points) <= MOST_EDGES * len(one.points)


class TestALimitOnTheBounds:
    BOX = Box(np.array([2.0, 2.0]), np.array([5.0, 5.0]))

    def settles(self, fun, x, corner, allowed=(-1, -1), pairs=BOX):
        x, corner, allowed = (np.array(v, float) for v in (x, corner, allowed))
        return has_limit(lambda y: np.array(fun(y)), pairs, x, np.array(fun(x)), corner, allowed)

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    def test_rows_that_settle_with_the_right_signs_have_one(self, unit):
        def fun(x):
            gaps = np.array([x[0] - 2, 5 - x[1]])
            return unit * (gaps * np.log(gaps) + [3, -4])

        assert self.settles(fun, [2 + 1e-9, 5 - 1e-9], [2, 5])
        assert not self.settles(lambda x: -fun(x), [2 + 1e-9, 5 - 1e-9], [2, 5])
        assert not self.settles(fun, [2 + 1e-9, 5 - 1e-9], [2, 5], pairs=None)

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    def test_a_row_that_keeps_falling_has_none(self, unit):
        assert not self.settles(lambda x: unit * (30 + np.log(x - 2)), [2 + 1e-9] * 2, [2, 2])

    def test_a_ratio_of_two_vanishing_gaps_has_none(self):
        assert not self.settles(lambda x: 3 - (x - 2) / (x[::-1] - 2), [2 + 1e-9] * 2, [2, 2])

    def test_the_approach_comes_nearer_in_each_variable_and_stays_off_the_bound(self):
        fun, x, corner = Spy(lambda x: np.ones(9)), np.full(9, 2.001), np.full(9, 2.0)
        assert has_limit(fun, Box(corner, corner + 3), x, np.ones(9), corner, -np.ones(9))
        left = (fun.points[0] - corner) / (x - corner)
        assert (left > 0.01).all() and (left < 0.51).all()

    @pytest.mark.parametrize(
        ("value", "slope", "allowed", "expected"),
        [
            (1e-7, 0, 1e-6, True),
            (1e-7, 0, 1e-8, False),  # it does not hold to begin with
            (0, 1e4, 1e-6, True),
            (0, 1e6, 1e-6, False),  # it would not hold at the corner
            (0.3, 0, np.inf, True),
            (0.3, 1e9, np.inf, False),  # it is excused here, but may change its sign on the way
        ],
    )
    def test_the_row_of_a_variable_that_stays_must_hold_on_the_way(
        self, value, slope, allowed, expected
    ):
        x = [2 + 1e-9, 2]

        def fun(y):
            return [3, value + slope * (y[0] - x[0])]

        assert self.settles(fun, x, [2, 2], [-1, allowed]) == expected
