"""Rows that only the function's own rounding keeps from being smaller."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from spies import Spy

from cpsolve import Equation
from cpsolve._verdict.correction import ROUNDING
from cpsolve._verdict.rounding import (
    DEVIATIONS,
    FALL,
    MAGNIFICATION,
    MOST_NOISE,
    RoundingTest,
    is_near_root,
)
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
in_any_units = pytest.mark.parametrize(("size", "unit"), [(3e-7, 1e12), (4e8, 1e-15)])


def opened(problem, x):
    x = np.array(x, float)
    model = make_system(problem, x).model
    return model, x, model.fun(x)


def site(fun, x, sizes=None):
    model, x, h = opened(Equation(fun), x)
    return RoundingTest(
        model.fun, model.box, x, h, np.abs(x) if sizes is None else np.full(x.size, sizes)
    )


def within_noise(fun, x, typical=0.0, unmet=True, most=np.inf, first=np.inf):
    here = site(fun, x, np.maximum(np.abs(x), typical))
    return here.has_only_noise(*(np.full(here.h.size, each) for each in (unmet, most, first)))


def near_root(problem, x, first=0.0, unmet=True, typical=1e-9):
    model, x, f = opened(problem, x)
    sizes = np.maximum(np.abs(x), typical)
    terms = RoundingTest(model.fun, model.box, x, f, sizes).least_terms()
    return is_near_root(model, x, f, sizes, terms, np.full(f.size, first), np.full(f.size, unmet))


class TestTerms:
    @in_any_units
    def test_two_probes_find_at_least_half_of_a_single_term(self, size, unit):
        terms = site(lambda x: unit * x / size, [0, 0], size).least_terms()
        assert (unit / 2 < terms).all() and (terms < unit).all()

    def test_terms_that_cancel_in_one_probe_show_in_the_other(self):
        spy, sizes = Spy(lambda x: [0.0]), np.full(2, 3.0)
        site(spy, sizes).least_terms()
        for a, b in np.array(spy.points[-2:]) - sizes:
            blind = site(lambda y, a=a, b=b: [(b * (y[0] - 3) - a * (y[1] - 3)) / a], sizes)
            assert blind.least_terms() > 1

    def test_a_function_that_rounds_x_to_single_precision_may_be_off_by_its_last_place(self):
        x, sizes = [1e7 + 0.3], np.array([100.0])
        single = site(np.float32, x, sizes).in_its_precision().sizes
        assert MOST_NOISE * single == pytest.approx([1.19], rel=0.01)
        assert site(np.positive, x, sizes).in_its_precision().sizes == sizes


class TestNoise:
    @in_any_units
    @pytest.mark.parametrize("off", [100 * ROUNDING, 1e-9, MOST_NOISE / 10])
    def test_a_smooth_row_has_none(self, off, size, unit):
        assert not within_noise(lambda x: unit * (x / size - 1 + off), [size])

    def test_a_row_that_is_met_is_not_looked_at(self):
        assert within_noise(lambda x: x - [3, 1], [3, 3], unmet=[True, False])

    @in_any_units
    @pytest.mark.parametrize(("deviations", "expected"), [(0, True), (5 * DEVIATIONS, False)])
    def test_a_row_may_be_a_few_deviations_of_its_noise(self, deviations, expected, size, unit):
        def fun(x):
            return unit * (x / size - 1 + 1e-9 * (np.sin(1e15 * (x / size)) + deviations))

        assert within_noise(fun, [size]) == expected

    def test_one_noisy_row_does_not_excuse_a_smooth_one(self):
        assert within_noise(lambda x: x - 3 + 1e-9 * np.sin(1e15 * x), [3, 3])
        assert not within_noise(lambda x: x - 3 + [1e-9 * np.sin(1e15 * x[0]), 1e-9], [3, 3])

    @pytest.mark.parametrize("spacings", [1, 10])
    def test_a_few_spacings_of_the_floats_are_rounding(self, spacings):
        fun = Spy(lambda x: x - 3)
        assert within_noise(fun, [3 + spacings * np.spacing(3.0)]) and len(fun.points) < 8

    def test_a_row_without_a_slope_must_have_been_as_small_at_the_start(self):
        def fun(x):
            return 1e-16 * (1.5 + np.sin(1e15 * x))

        assert within_noise(fun, [3], most=0, first=1e-15)
        assert not within_noise(fun, [3], most=0, first=1e-12)

    def test_and_must_show_its_noise_at_once(self):
        def stairs(x):
            return 1e-16 * (np.round(1e7 * x) % 2 + 0.5)

        assert within_noise(stairs, [3]) and not within_noise(stairs, [3], most=0, first=0)

    def test_noise_on_one_side_alone_is_a_jump(self):
        assert not within_noise(lambda x: x - 3 + 1e-8 * (1 + (x > 3 + 4e-5)), [3])

    @pytest.mark.parametrize(("x", "typical"), [(0, 40), (1e-9, 40), (0, 3e-3)])
    def test_near_zero_the_stairs_of_a_larger_term_are_sought_further_out(self, x, typical):
        stair = 1e-7 * typical
        assert within_noise(lambda y: stair * (np.round(y / stair) + 0.4), [x], typical)
        assert not within_noise(lambda y: y + 0.4 * stair, [x], typical)

    def test_at_zero_it_begins_below_the_last_place_of_the_typical_size(self):
        fun = Spy(lambda x: x + 1e-30)
        assert not within_noise(fun, [0], typical=4e-6)
        assert 0 < abs(fun.points[-1][0]) < np.spacing(4e-6)

    def test_the_search_ends_if_the_row_never_responds(self):
        fun = Spy(lambda x: 1e-9 + 0 * x)
        assert not within_noise(fun, [0], typical=40)
        assert 1e-3 < np.abs(fun.points).max() < 1e-2 and len(fun.points) < 200

    def test_a_smooth_row_is_refused_at_the_first_length_that_resolves_it(self):
        fun = Spy(lambda x: x - 3 + 1e-13)
        assert not within_noise(fun, [3]) and len(fun.points) < 35


class TestNearARoot:
    # Its rows are equal, so no correction can move them apart as it is asked to.
    twins = Equation(lambda x: x[0] - x[1] + np.array([3e-12, 3e-12]))

    def test_rows_that_are_all_met_need_no_more(self):
        assert near_root(self.twins, [3, 3], unmet=False)

    def test_rows_that_have_fallen_a_long_way_are_near_one(self):
        assert near_root(self.twins, [3, 3], first=3e-11 / FALL)
        assert not near_root(self.twins, [3, 3], first=1e-12 / FALL)

    def test_the_largest_row_must_have_fallen_that_far(self):
        uneven = Equation(lambda x: x[0] - x[1] + np.array([3e-14, 3e-12]))
        assert not near_root(uneven, [3, 3], first=1e-12 / FALL)

    def test_rounding_may_hide_the_gap_between_rows_that_contradict_each_other(self):
        assert not near_root(Equation(lambda x: x[0] - x[1] + np.array([1, 3])), [1e17, 1e17])

    @pytest.mark.parametrize(("first", "expected"), [([0, 1e-5], True), ([1e-5, 0], False)])
    def test_the_fall_is_that_of_the_worst_row_beside_its_terms(self, first, expected):
        def fun(x):
            return (x[0] - x[1] + np.array([1e-10, 1e-10])) * [1e6, 1e-2]

        assert near_root(Equation(fun), [3, 3], first=first) == expected

    @in_any_units
    def test_otherwise_a_correction_must_lead_through_zero(self, size, unit):
        matrix = np.array([[4.0, -1.5], [2.0, 5.0]])
        problem = Equation(lambda x: unit * (matrix @ (x / size - 1) + [3e-12, -7e-12]))
        assert near_root(problem, [size, size])

    def test_the_correction_is_magnified_and_asks_for_about_each_row_s_own_value(self):
        fun = Spy(lambda x: x - 3 + 1e-9)
        assert near_root(Equation(fun), [3] * 30)
        asked = (3 - fun.points[-1]) / (MAGNIFICATION * 1e-9)
        assert 0.49 < asked.min() < 0.6 and 1.9 < asked.max() < 2.01

    def test_no_correction_leads_through_a_near_miss(self):
        assert not near_root(Equation(lambda x: np.abs(x - 3) + 1e-9), [3, 3])

    def test_a_variable_at_zero_can_be_corrected_too(self):
        assert near_root(Equation(lambda x: x + 1e-9), [0, 0], typical=2)

    def test_without_entries_of_the_jacobian_there_is_no_such_evidence(self):
        problem = Equation(lambda x: x - 3 + 1e-9, jac=lambda x: aslinearoperator(np.eye(2)))
        model, x, f = opened(problem, [3, 3])
        model.jac(x, f)
        assert not is_near_root(model, x, f, x, x, 0 * f, f != 0)
