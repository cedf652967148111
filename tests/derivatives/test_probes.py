"""Where differences put their probes, and the compiled kernels against plain NumPy."""

import numpy as np
import pytest
from probing import Recorded, as_in_a_solve, close_to, limits, vector

from cpsolve._derivatives.differences import (
    SCREENING_SIZE,
    around,
    live_columns,
    signed_steps,
    uneven_step,
)
from cpsolve._derivatives.probes import effects_within, forward_differences, step_lengths
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve


def test_a_step_is_the_distance_between_two_floats():
    x, length = vector(1e8 + 0.1), vector(1e-7)
    for box in Box(*limits(1)), Box(*limits(1, lb=0)):
        step = signed_steps(x, length, box)
        assert step == close_to(length, rel=0.1)
        assert step % np.spacing(x) == 0


@pytest.mark.parametrize(
    ("lb", "ub", "reach", "expected"),
    [
        pytest.param(-9, 3.75, 1, 0.5, id="forward, although there is more room behind"),
        pytest.param(-9, 3.5, 1, 0.5, id="forward, right to the bound"),
        pytest.param(-9, 3.25, 1, -0.5, id="backward from a near bound"),
        pytest.param(-9, 3.75, 2, -0.5, id="backward where two steps do not fit ahead"),
        pytest.param(2.875, 3.25, 1, 0.25, id="cut, on the roomier side ahead"),
        pytest.param(2.75, 3.125, 1, -0.25, id="cut, on the roomier side behind"),
        pytest.param(2.75, 3.125, 2, -0.125, id="cut so that two steps fit"),
        pytest.param(2.75, 3.25, 1, 0.25, id="forward from the middle"),
        pytest.param(3, 3, 1, 0, id="none for a fixed variable"),
    ],
)
def test_a_step_of_a_half_from_three_fits_the_box(lb, ub, reach, expected):
    assert signed_steps(vector(3), vector(0.5), Box(*limits(1, lb, ub)), reach) == expected


def test_an_uneven_step_takes_half_to_all_of_each_length_with_both_signs():
    x, lengths, box = np.linspace(2, 5, 60), np.linspace(0.1, 0.3, 60), Box(*limits(60))
    shares = uneven_step(box, x, lengths) / lengths
    assert 0.49 < np.abs(shares).min() < 0.6
    assert 0.9 < np.abs(shares).max() < 1
    assert 15 < np.count_nonzero(shares > 0) < 45
    assert uneven_step(box, x, -lengths) == close_to(-shares * lengths)


@pytest.mark.parametrize("inward", [1, -1])
def test_an_uneven_step_turns_away_from_a_bound_and_keeps_its_length(inward):
    x, lengths = np.full(20, 3.0), np.full(20, 0.2)
    free = uneven_step(Box(*limits(20)), x, lengths)
    box = Box(*limits(20, lb=2.99)) if inward > 0 else Box(*limits(20, ub=3.01))
    assert uneven_step(box, x, lengths) == close_to(inward * np.abs(free))


def test_an_uneven_step_ends_strictly_inside_a_narrow_box():
    x = np.full(20, 3.0)
    ends = x + uneven_step(Box(*limits(20, 2.99, 3.01)), x, np.ones(20))
    assert (np.abs(ends - 3) < 0.01).all()
    assert (np.abs(ends - 3) > 0.009).all()


def test_the_box_is_stretched_only_as_far_as_a_point_outside_it():
    box = Box(*limits(3, 1, 4))
    assert around(box, vector(1, 2, 4)) is box
    stretched = around(box, vector(-2, 3, 7))
    assert stretched.lb.tolist() == [-2, 1, 1]
    assert stretched.ub.tolist() == [4, 4, 7]


def test_few_variables_are_all_taken_for_live_without_a_call():
    fun, x = Recorded(np.sin), np.ones(SCREENING_SIZE)
    assert list(live_columns(fun, x, np.sin(x), Box(*limits(x.size)))) == list(range(x.size))
    assert fun.calls() == 0


@pytest.mark.parametrize("size", [0.0, 3.0, 3e13])
def test_screening_keeps_the_groups_on_which_a_function_depends(size):
    # Equal steps in the first two variables would cancel.
    fun = Recorded(lambda x: vector(x[11] - x[12], 2 + x[97]))
    x, box = np.full(100, size), Box(*limits(100, ub=size))
    live = live_columns(fun, x, fun.fun(x), box)
    assert live == [*range(10, 15), *range(95, 100)]
    assert fun.stayed_in(box)
    moves = np.abs(fun.take() - x)
    assert len(moves) == 20
    assert moves.max(axis=0) == close_to(np.full(100, 1.5e-4 * max(size, 1)), rel=0.34)


@pytest.mark.seeds(3)
def test_step_lengths_go_by_the_size_or_by_a_small_peak(seed):
    rng = np.random.default_rng(seed)
    x, before = rng.normal(size=(2, 50)) * rng.choice([0, 1e-200, 1e-6, 1, 1e6], (2, 50))
    peaks = np.abs(before)
    lengths = step_lengths(x, peaks, 1e-3)
    assert np.array_equal(peaks, np.maximum(np.abs(before), np.abs(x)))
    floor = np.where(peaks > 1e-100, np.minimum(peaks, 1), 1)
    assert lengths == close_to(1e-3 * np.maximum(np.abs(x), floor))


@pytest.mark.seeds(3)
def test_the_kernel_takes_the_forward_differences_of_numpy(seed):
    rng = np.random.default_rng(seed)
    matrix, x, lengths = rng.normal(size=(4, 9)), rng.normal(size=9), rng.uniform(0.1, 0.2, 9)
    box = Box(x - rng.choice([0.05, np.inf], 9), x + rng.choice([0, 0.02, 0.08, np.inf], 9))

    def fun(y):
        return np.sin(matrix @ y)

    steps = signed_steps(x, lengths, box)
    changes = np.column_stack([fun(x + move) - fun(x) for move in np.diag(steps)])
    found = forward_differences(fun, x, fun(x), lengths, box)
    assert found == close_to(changes / steps, abs=1e-12)


def test_the_kernel_skips_a_zero_length_and_turns_back_from_an_undefined_probe():
    fun, x = Recorded(lambda y: np.sqrt(4 - y) * 3), vector(1, 3.75)
    found = forward_differences(fun, x, fun.fun(x), vector(0, 0.75), Box(*limits(2)))
    assert fun.take().tolist() == [[1, 4.5], [1, 3]]
    assert found == close_to([[0, 0], [0, (1.5 - 3) / 0.75]])


def test_the_kernels_refuse_vectors_of_another_length():
    x, box = vector(1, 2), Box(*limits(2))
    with pytest.raises(ValueError, match="shapes"):
        step_lengths(x, np.zeros(3), 1e-3)
    with pytest.raises(ValueError, match="changed its length"):
        forward_differences(lambda y: np.ones(3), x, x, x, box)


@pytest.mark.seeds(5)
def test_effects_are_within_limits_exactly_up_to_their_extremes(seed):
    rng = np.random.default_rng(seed)
    jacobian, x, f = rng.normal(size=(4, 5)), rng.normal(size=5), rng.normal(size=4)
    jacobian[0] *= 10 ** rng.uniform(-4, 0)
    lengths = 10 ** rng.uniform(-9, -7, 5)
    effects = np.abs(jacobian) * lengths / (np.abs(f) + np.abs(jacobian) @ np.abs(x))[:, None]
    least, most = min(effects.max(axis=0).min(), effects.max(axis=1).min()), effects.max()
    assert effects_within(jacobian, x, f, lengths, 0.99 * least, 1.01 * most)
    assert not effects_within(jacobian, x, f, lengths, 1.01 * least, 1.01 * most)
    assert not effects_within(jacobian, x, f, lengths, 0.99 * least, 0.99 * most)


@pytest.mark.parametrize(("slope", "within"), [(2.0, True), (0.0, False), (np.nan, False)])
def test_a_row_without_terms_is_fit_if_it_has_a_slope(slope, within):
    zero = vector(0)
    assert effects_within(np.array([[slope]]), zero, zero, vector(1e-8), 1e-12, 1e-4) == within
