"""Probes, and what the rows must do along them."""

import numpy as np
import pytest

from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.probes import allow_by_probes, probe_step

RTOL, REACH, FURTHER = 1e-8, 30, 8


def test_a_probe_moves_each_variable_by_half_to_all_of_its_reach():
    free, sizes = Box(np.full(3, -np.inf), np.full(3, np.inf)), np.array([2, 5e3, 7e-4])
    pattern = np.array([0.9, 0.9, 1.0, -0.2, 0.0])  # only its end counts
    step = probe_step(free, np.array([2, -5e3, 0]), sizes, pattern, RTOL)
    assert step / (REACH * RTOL * sizes) == pytest.approx([1, -0.6, 0.5])


def test_a_probe_turns_or_shrinks_so_that_the_longer_one_stays_within_the_bounds():
    x, reach = np.full(4, 2.0), REACH * 1e-3 * 2
    box = Box(np.array([0, 2, 1.96, 2]), np.array([2, 9, 2.02, 2]))
    step = probe_step(box, x, x, np.array([1.0, -1, 1, 1]), 1e-3)
    assert step == pytest.approx([-reach, reach, -0.04 / FURTHER, 0])


def probed(value, change, pattern=0):
    """What a row is allowed that has ``change(t)`` at t probes, and the t that were tried."""
    allowed, h, tried = np.array([-1.0]), np.array([float(value)]), []

    def along(t):
        tried.append(t)
        return h + change(t)

    allow_by_probes(allowed, h, along, pattern)
    return allowed[0], tried


@pytest.mark.parametrize("slope", [21, -21, 800])
def test_a_row_that_changes_tenfold_and_in_proportion_is_allowed_a_tenth_of_the_change(slope):
    assert probed(2, lambda t: slope * t) == (pytest.approx(abs(slope) / 10), [1, FURTHER])


@pytest.mark.parametrize("slope", [0, 19, -19])
def test_a_row_that_changes_less_is_refused_after_one_probe(slope):
    assert probed(2, lambda t: slope * t) == (-1, [1])


@pytest.mark.parametrize(
    ("value", "shape", "holds"),
    [
        (1e-9, np.cbrt, True),
        (1e-9, lambda t: t**6, True),
        (0, np.square, True),
        (0, np.cbrt, False),  # 1, 2 and 4 units of rounding would look the same
        (1e-9, np.sign, False),
        (1e-9, lambda t: t**7, False),
        (1e-9, lambda t: t * t / (1 + t * t), False),
        (1e-9, lambda t: np.nan, False),
    ],
)
def test_a_power_of_the_distance_holds_too(value, shape, holds):
    allowed, tried = probed(value, shape, pattern=1)
    assert allowed == (pytest.approx(shape(1.0) / 10) if holds else -1)
    assert tried == [1, FURTHER, 1 / FURTHER]


def test_a_longer_probe_vouches_for_a_low_power_at_an_exact_zero():
    assert probed(0, np.cbrt)[0] == pytest.approx(np.cbrt(1 / 300) / 10)


def test_the_first_probe_is_shortened_until_it_no_longer_reaches_past_a_ramp():
    allowed, tried = probed(1e-9, lambda t: np.tanh(1e3 * t))
    assert allowed == pytest.approx(1e3 / 300**2 / 10, rel=1e-3)
    assert tried[::3] == pytest.approx([1, 1 / 300, 1 / 300**2])


def test_a_row_that_holds_already_keeps_its_allowance_and_costs_no_second_probe():
    allowed, tried = np.array([np.inf, -1]), []

    def along(t):
        tried.append(t)
        return np.array([1e3 * np.sign(t), 2.0])

    allow_by_probes(allowed, np.array([1.0, 2.0]), along)
    assert list(allowed) == [np.inf, -1] and tried == [1]


@pytest.mark.seeds(2)
def test_a_few_units_of_rounding_around_an_exact_zero_are_no_power(seed):
    rng = np.random.default_rng(seed)
    assert all(probed(0, lambda t: rng.integers(6))[0] == -1 for _ in range(2000))
