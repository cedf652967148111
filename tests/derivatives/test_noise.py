import numpy as np
import pytest
from probing import Recorded, as_in_a_solve, close_to, limits, vector

from cpsolve._derivatives.noise import (
    SIGNIFICANT_NOISE,
    STRETCH,
    WIDE,
    Noise,
    find_noise,
    has_far_origin,
    measure_noise,
)
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
FREE = Box(*limits(1))


def noise_of(fun, x, box=FREE):
    return find_noise(fun, vector(x), fun(vector(x)), box)


@pytest.mark.parametrize("deviation", [3e-200, 3e-4, 3e200])
def test_the_estimate_of_the_variance_has_no_bias(deviation):
    rng = np.random.default_rng(0)
    found, _ = measure_noise(lambda x: rng.normal(5, 1, 4000) * deviation, vector(2), vector(0.1))
    assert np.mean((found / deviation) ** 2) == close_to(1, rel=0.06)


def test_a_cubic_is_no_noise_but_a_quartic_is():
    fun = Recorded(lambda x: np.r_[5 * x**3 - x, x**4, 7])
    noise, spread = measure_noise(fun, vector(2), vector(3))
    assert noise[0] < 1e-11 and noise[1] > 0.01 and noise[2] < 1e-200
    points = fun.take().ravel()
    assert 2 < points.min() < 2.5 and 4.5 < points.max() <= 5
    assert spread[1:] == close_to([points.max() ** 4 - points.min() ** 4, 0])


def test_stairs_are_noise_whatever_their_width():
    counts = np.arange(8, 65, 8)  # evenly spaced points would meet each stair at the same place
    noise, _ = measure_noise(lambda x: np.floor(counts * x), vector(0.001), vector(1))
    assert (noise > 0.05).all()


@pytest.mark.parametrize("x", [0, 3e-9, -3, 3e9])
def test_rounding_is_not_noise_and_takes_one_stretch_to_tell(x):
    fun, size = Recorded(lambda y: np.exp(y / (x or 1))), abs(x) or 1
    assert find_noise(fun, vector(x), fun.fun(vector(x)), FREE) == Noise(0, 0)
    wide, *near = np.abs(fun.take().ravel() - x) / size
    assert wide == close_to(WIDE, rel=0.5)
    assert len(near) == 8 and 0.5 * STRETCH < min(near) < max(near) <= 2 * STRETCH


def test_the_level_is_that_of_the_loudest_row_and_the_relative_noise_that_of_the_worst():
    rng = np.random.default_rng(0)

    def fun(x):
        # At 2 the terms are 4000 + 6000, and 0 + 6.
        clean = np.r_[3000 * x - 10_000, 3 * x - 6].repeat(100)
        return clean + rng.normal(0, np.repeat([1e-3, 1e-5], 100))

    level, relative_noise = noise_of(fun, 2)
    assert 1e-3 < level < 2e-3
    assert 1e-5 / 6 < relative_noise < 2e-5 / 6


@pytest.mark.parametrize(("loudness", "heard"), [(0.1, False), (30, True)])
def test_noise_is_heard_from_a_fraction_of_the_terms(loudness, heard):
    rng = np.random.default_rng(0)
    found = noise_of(lambda x: 5e6 * (x + rng.normal(0, 4 * loudness * SIGNIFICANT_NOISE)), 2)
    assert (found.level > 0) == heard


@pytest.mark.parametrize("place", [1.5, 3.5])
def test_a_kink_is_not_noise(place):
    kink = 2 + place * 2 * STRETCH
    assert noise_of(lambda x: np.abs(x - kink), 2) == Noise(0, 0)


def test_a_row_without_terms_has_no_relative_noise():
    rng = np.random.default_rng(0)
    found = noise_of(lambda x: rng.normal(size=1) * (0 < abs(x[0] - 2) < 1e-4), 2)
    assert found == Noise(0, 0)


@pytest.mark.parametrize("bounds", [(2, 9), (0, 2), (2 - 1e-7, 2 + 1e-7)])
def test_noise_is_measured_within_the_bounds(bounds):
    rng, box = np.random.default_rng(0), Box(*limits(1, *bounds))
    fun = Recorded(lambda x: x + rng.normal(0, 1e-5))
    assert noise_of(fun, 2, box).level > 0
    assert fun.stayed_in(box)


@pytest.mark.parametrize(
    ("fun", "x", "expected"),
    [
        (lambda t: np.tanh(t - 2e9), 2e9 + 0.3, True),
        (lambda t: np.log(2e7 - t), 2e7 - 0.5, True),
        (lambda n: np.sqrt(n) - 3e7, 1e16, False),
        (lambda n: 1 + 1e-24 * n, 1e16, False),
        (lambda t: np.tanh(1e7 * (t - 2)), 2.0, False),
    ],
    ids=["a date", "an edge", "large units", "a faint slope", "a small variable"],
)
def test_a_far_origin_shows_in_a_bend_within_a_millionth_of_a_large_variable(fun, x, expected):
    x, free = np.array([x]), Box(np.r_[-np.inf], np.r_[np.inf])
    with np.errstate(all="ignore"):
        assert has_far_origin(fun, x, fun(x), free) == expected


def test_the_sharp_bend_of_a_root_near_zero_is_no_noise():
    def slopes(x):
        return np.sqrt(np.abs(np.diff(x))) + 70

    x, box = np.full(50, 138.0), Box(np.full(50, -np.inf), np.full(50, np.inf))
    assert find_noise(slopes, x, slopes(x), box).level == 0
