"""Differences of fourth order."""

import numpy as np
import pytest
from probing import Recorded, as_in_a_solve, close_to, exact_jacobian, limits, vector

from cpsolve._derivatives.precise import RELATIVE_STEP, PreciseDifferences
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve


def slope(fun, x, lb=-np.inf, ub=np.inf, peak=0.0):
    """That of a function of one variable, and the offsets of its probes."""
    fun, box = Recorded(fun), Box(*limits(1, lb, ub))
    found = PreciseDifferences(box, vector(peak))(fun, vector(x), [0])
    return found.item(), fun.take().ravel() - x


def test_the_chosen_columns_have_eleven_digits_for_four_calls_each():
    fun = Recorded(lambda x: np.array([np.exp(x[0] / 2) * x[2], x[1] * np.sin(x[2]) + x[0] ** 3]))
    x = vector(1.5, -0.7, 2.5)
    found = PreciseDifferences(Box(*limits(3)))(fun, x, [2, 0])
    assert found == close_to(exact_jacobian(fun.fun, x)[:, [2, 0]], rel=1e-10)
    assert fun.calls() == 8


@pytest.mark.parametrize(
    ("room_behind", "room_ahead", "expected"),
    [
        pytest.param(2.5, 2.5, [-2, -1, 1, 2], id="central"),
        pytest.param(1.5, 9, [0, 1, 2, 3, 4], id="forward"),
        pytest.param(9, 1.5, [0, -1, -2, -3, -4], id="backward"),
        pytest.param(0, 2, [0, 0.5, 1, 1.5, 2], id="forward and cut"),
        pytest.param(2, 0, [0, -0.5, -1, -1.5, -2], id="backward and cut"),
    ],
)
def test_each_stencil_fits_the_box_and_is_exact_for_a_quartic(room_behind, room_ahead, expected):
    h = 3 * RELATIVE_STEP
    found, offsets = slope(lambda x: x**4 - 5 * x**3, 3, 3 - room_behind * h, 3 + room_ahead * h)
    assert offsets / h == close_to(expected, rel=1e-9)
    assert found == close_to(4 * 27 - 15 * 9, rel=1e-10)


def test_a_fixed_variable_has_no_slope_and_is_not_moved():
    found, offsets = slope(np.exp, 3, lb=3, ub=3)
    assert found == 0
    assert not offsets.any()


def test_a_point_outside_the_box_is_differenced_toward_the_box():
    found, offsets = slope(np.exp, 3, ub=2)
    assert found == close_to(np.exp(3), rel=1e-10)
    assert offsets.max() == 0


@pytest.mark.parametrize("unit", [1e-30, 1e-6, 1e6])
def test_the_unit_of_a_variable_costs_neither_digits_nor_calls(unit):
    found, offsets = slope(lambda x: np.exp(x / unit), 0.7 * unit)
    assert found == close_to(np.exp(0.7) / unit, rel=1e-10)
    assert offsets.size == 4


def test_a_variable_at_zero_goes_by_the_size_that_it_had_before():
    precise, fun = PreciseDifferences(Box(*limits(1))), Recorded(lambda x: np.exp(x / 3e-6))
    assert not precise.has_begun
    precise(fun, vector(-2e-6), [0])
    assert precise.has_begun
    assert precise(fun, vector(0), [0]) == close_to([[1 / 3e-6]], rel=1e-10)
    assert np.ptp(fun.take()[4:]) == close_to(4 * RELATIVE_STEP / 10 * 2e-6)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("lb", [-np.inf, 0])
def test_a_step_that_is_too_wide_for_the_function_is_narrowed(size, lb):
    found, _ = slope(lambda x: size * np.sin(3e5 * x), 0, lb)
    assert found == close_to(size * 3e5, rel=1e-9)


def test_a_step_that_leaves_the_domain_is_narrowed():
    assert slope(np.log, 2e-7, peak=1)[0] == close_to(5e6, rel=1e-5)
    # Even the step on the variable's own scale is too wide here. A hundredth of it is defined.
    assert slope(lambda x: np.log(x - 2.9999), 3)[0] == close_to(1e4, rel=1e-3)


def test_a_kink_does_not_narrow_a_step_below_the_scale_of_its_variable():
    _, offsets = slope(lambda x: np.abs(x - 3.001), 3)
    assert offsets.size == 4


def test_rounding_is_not_taken_for_roughness():
    found, offsets = slope(lambda x: 1e10 + 0.3 * x, 0.01, peak=1)
    assert offsets.size == 4
    assert found == close_to(0.3, rel=0.2)


@pytest.mark.parametrize("x", [2e-5, 2e-9, 2e-14])
def test_a_variable_that_is_tiny_by_chance_gets_a_wider_step(x):
    found, offsets = slope(lambda y: 5 * np.exp(y), x)
    assert found == close_to(5 * np.exp(x), rel=1e-8)
    assert offsets.max() < RELATIVE_STEP


@pytest.mark.parametrize("unit", [1e9, 1e15])
def test_a_variable_that_starts_at_zero_may_have_a_huge_unit(unit):
    assert slope(lambda x: np.exp(x / unit), 0)[0] == close_to(1 / unit, rel=1e-5)


def test_the_search_for_an_effect_ends_on_a_constant():
    found, offsets = slope(lambda x: vector(7), 0)
    assert found == 0
    assert offsets.max() < 1e12


def test_a_wider_step_that_meets_a_wall_is_given_up():
    found, _ = slope(lambda x: 1e7 + 0.3 * x + 50 * np.maximum(x - 0.5, 0), 0)
    assert found == close_to(0.3, rel=1e-3)


def test_a_narrower_step_that_drowns_in_rounding_is_given_up():
    found, _ = slope(lambda x: np.round(5 + 3.1 * x, 5), 0)
    assert found == close_to(3.1, rel=0.1)


def test_one_rough_row_narrows_the_step_and_one_lively_row_keeps_it():
    def column(fun):
        fun = Recorded(fun)
        return PreciseDifferences(Box(*limits(1)))(fun, vector(0), [0]).ravel(), fun.calls()

    found, _ = column(lambda x: np.r_[2 * x, np.sin(3e5 * x), 0])
    assert found == close_to([2, 3e5, 0], rel=1e-9)
    found, calls = column(lambda x: np.r_[np.exp(2 * x), 7, 0])
    assert found == close_to([2, 0, 0], rel=1e-9) and calls == 4


def test_a_tiny_step_is_widened_in_stages_and_no_further_than_the_usual_one():
    _, offsets = slope(lambda x: 1e6 + 0.3 * x, 2e-5)
    steps = offsets[2::4]
    assert steps == close_to([8e-9, 30 * 8e-9, 900 * 8e-9, RELATIVE_STEP / 10], rel=1e-6)


def test_a_far_origin_does_narrow_it():
    found, _ = slope(lambda x: np.log(x - 4999), 5000.5)
    assert found == close_to(1 / 1.5, rel=1e-7)


def test_but_a_kink_in_a_large_variable_stays_rounded_off():
    found, _ = slope(lambda x: np.abs(x - 5000.2) + 1e-4 * x * x, 5000)
    assert 0.5 < found < 1


def test_a_tiny_variable_that_was_large_once_still_gets_its_own_slope():
    found, _ = slope(lambda x: 1e8 * x - x / (x + 1e-11), 1e-11, peak=1)
    assert found == close_to(1e8 - 0.25e11, rel=1e-7)


def test_a_small_variable_in_a_binding_constraint_gets_all_its_digits():
    weights, x = np.array([0.9, 0.5, 0.2]), np.array([1e-6, 1751.7, 2187.3])
    differences = PreciseDifferences(Box(np.zeros(3), np.full(3, 2500.0)))
    slopes = differences(lambda y: np.array([weights @ y - weights @ x]), x, range(3))
    assert slopes[0] == pytest.approx(weights, rel=1e-11)
