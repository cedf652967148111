"""The compiled maps on a box, each against its definition in NumPy."""

import numpy as np
import pytest
from linear_models import mixed_box, orthant
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from cpsolve._numerics.sets.box import Box, denoised, max_norm, norm


def box_of(lb, ub):
    return Box(np.array(lb, float), np.array(ub, float))


def sample(seed, n=20):
    """A box with every kind of variable, any point, and any values."""
    return mixed_box(n, seed), *(2 * np.random.default_rng(seed).normal(size=(2, n)))


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200, 0])
def test_norms_neither_overflow_nor_underflow(unit):
    vector = unit * np.array([3.0, -12.0, 4.0])
    assert norm(vector) == approx(13 * unit, rel=1e-14, abs=0)
    assert max_norm(vector) == 12 * unit


@pytest.mark.parametrize("bad", [nan, inf, -inf])
def test_an_entry_that_is_not_finite_makes_every_measure_infinite(bad):
    vector = np.array([2.0, bad, 3.0])
    assert norm(vector) == max_norm(vector) == inf
    assert orthant(3).residual(np.zeros(3), vector) == inf
    assert orthant(3).residual(vector, np.zeros(3)) == inf


@pytest.mark.seeds(2)
def test_clipping_and_the_natural_residual_follow_their_definitions(seed):
    box, z, f = sample(seed)
    assert_array_equal(box.clip(z), np.clip(z, box.lb, box.ub))
    assert box.residual(z, f) == approx(np.abs(z - np.clip(z - f, box.lb, box.ub)).max())


@pytest.mark.parametrize(
    ("x", "inside"), [(-2, True), (3, True), (0.5, True), (-2.1, False), (3.1, False), (nan, False)]
)
def test_a_box_contains_its_bounds_and_nothing_beyond(x, inside):
    assert box_of([0, -2], [1, 3]).contains(np.array([0.5, x])) is inside


@pytest.mark.parametrize(("lb", "ub"), [(3, 2), (inf, inf), (-inf, -inf), (nan, 2)])
def test_an_interval_without_a_real_number_is_found(lb, ub):
    assert box_of([2, lb, lb], [2, ub, ub]).first_empty() == 1
    assert mixed_box(5).first_empty() == -1


def test_one_finite_bound_makes_a_box_bounded():
    assert not box_of([-inf, -inf], [inf, inf]).bounded
    assert box_of([-inf, 2], [inf, inf]).bounded
    assert box_of([-inf, -inf], [inf, 2]).bounded


@pytest.mark.parametrize("method", ["residual", "preimage", "fischer"])
def test_a_vector_of_another_length_is_refused(method):
    with pytest.raises(ValueError):
        getattr(orthant(3), method)(np.ones(3), np.ones(2))


@pytest.mark.seeds(2)
def test_a_variable_is_pressed_to_a_bound_within_reach(seed):
    box, z, f = sample(seed)
    x, reach = box.clip(z), np.linspace(0, 3, z.size)
    bound = np.where(f > 0, box.lb, box.ub)
    assert_array_equal(box.pressed(x, f, reach), np.where(np.abs(bound - x) <= reach, bound, x))


@pytest.mark.seeds(2)
def test_the_preimage_projects_back_and_leaves_only_what_no_bound_can_bear(seed):
    box, z, f = sample(seed)
    x = box.clip(z)
    preimage = box.preimage(x, f)
    unborne = np.clip(f, np.where(x == box.ub, 0, -inf), np.where(x == box.lb, 0, inf))
    assert_array_equal(box.clip(preimage), x)
    assert_allclose(f + preimage - x, unborne, atol=1e-14)


@pytest.mark.parametrize(
    ("x", "f", "clear"),
    [
        (2, 50, True),  # on the bound to which it is pressed
        (2, -1e-3, False),  # pulled away from it
        (2.1, 5e-7, True),
        (2.001, 2e-6, False),  # beyond the tolerance
        (9, 5e-7, False),  # within it, but the gap is too wide
        (9, -5e-7, False),  # with no bound above, x stands for the gap
        (9, -1e-8, True),
        (1.9, 0, False),
    ],
)
def test_a_point_is_clear_cut_if_both_the_value_and_its_product_with_the_gap_are_small(x, f, clear):
    point, value = np.array([x], float), np.array([f], float)
    assert box_of([2], [inf]).is_clear_cut(point, value, 1e-6, 1e-7) is clear


@pytest.mark.parametrize("mu", [0, 0.3])
@pytest.mark.seeds(2)
def test_fischer_burmeister_is_nested_for_two_bounds(seed, mu):
    def phi(gap, value):
        with np.errstate(invalid="ignore"):
            return np.where(gap < inf, gap + value - np.sqrt(gap**2 + value**2 + 2 * mu**2), value)

    box, x, f = sample(seed)
    assert_allclose(box.fischer(x, f, mu), phi(x - box.lb, -phi(box.ub - x, -f)), atol=1e-13)


def test_fischer_burmeister_keeps_the_digits_of_a_dwarfed_argument():
    x, f = np.array([1e12, 3e-9, 3e-200]), np.array([2e-9, 1e12, -4e-200])
    assert_allclose(orthant(3).fischer(x, f), [2e-9, 3e-9, -6e-200])


@pytest.mark.parametrize("mu", [0, 0.3])
@pytest.mark.seeds(2)
def test_the_slopes_of_fischer_burmeister_are_its_derivatives(seed, mu):
    (box, x, f), h = sample(seed), 1e-6
    in_x, in_f = box.fischer_slopes(x, f, np.zeros(x.size), mu)
    assert_allclose(2 * h * in_x, box.fischer(x + h, f, mu) - box.fischer(x - h, f, mu), atol=1e-12)
    assert_allclose(2 * h * in_f, box.fischer(x, f + h, mu) - box.fischer(x, f - h, mu), atol=1e-12)


def test_at_a_kink_the_slopes_are_the_limit_along_the_direction_of_the_tie():
    ties, zeros = np.array([0, 0.3, 1]), np.zeros(3)
    nearby = orthant(3).fischer_slopes(1e-9 * (1 - ties), 1e-9 * ties, ties)
    assert_allclose(orthant(3).fischer_slopes(zeros, zeros, ties), nearby, atol=1e-14)


def test_the_rounding_of_a_long_step_is_removed_and_nothing_else():
    box = box_of([2, -inf, -inf, 2, -inf, 2], [9, 3, inf, 9, inf, 9])
    y = np.array([2 + 1e-13, 3 - 1e-13, 1e-13, 2 + 1e-9, 1e-9, 11])
    far = y - np.array([0, 1000, 0, 0, 0, 0])
    assert_array_equal(denoised(box, y, far), [2, 3, 0, 2 + 1e-9, 1e-9, 9])
    assert_array_equal(denoised(box, y, y), box.clip(y))
