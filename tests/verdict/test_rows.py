"""The compiled loops of the verdict, against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve._numerics.sets.box import Box
from cpsolve._verdict import rows

RTOL = 1e-8
either_storage = pytest.mark.parametrize("store", [np.array, sp.csr_array])


def pairs_in_every_position(rng, n=60):
    """Bounds, a point that is on one of them or between, and rows of both signs and zero."""
    lb = rng.normal(size=n)
    ub = lb + rng.choice([0, 2.0], n)
    x = np.choose(rng.integers(3, size=n), [lb, ub, (lb + ub) / 2])
    h = rng.choice([-3, -0.2, 0, 0.2, 3], n)
    return Box(lb, ub), x, h, ((x == lb) & (h >= 0)) | ((x == ub) & (h <= 0))


@pytest.mark.seeds(2)
def test_a_bound_excuses_a_row_that_presses_against_it(seed):
    box, x, h, pressing = pairs_in_every_position(np.random.default_rng(seed))
    assert list(rows.excuse(box, x, h)) == list(np.where(pressing, np.inf, -1))


def test_a_row_without_a_variable_or_without_bounds_is_never_excused():
    x, h = np.zeros(1), np.array([2.0, 3.0])
    assert list(rows.excuse(Box(np.zeros(1), np.ones(1)), x, h)) == [np.inf, -1]
    assert list(rows.excuse(None, x, h)) == [-1, -1]


@pytest.mark.seeds(2)
def test_rows_are_excused_if_each_is_small_or_presses_against_its_bound(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        box, x, h, pressing = pairs_in_every_position(rng, 3)
        assert rows.are_excused(box, x, h, 0.5) == (pressing | (np.abs(h) <= 0.5)).all()
        assert rows.are_excused(None, x, h, 0.5)


@pytest.mark.parametrize(
    ("h", "limits", "expected"),
    [
        ([-2, 3], [2, np.inf], True),
        ([-2.1, 3], [2, 4], False),
        ([2, 0], [2, -1], False),
        ([2, np.nan], [2, np.inf], False),
    ],
)
def test_all_rows_are_within_their_limits_by_magnitude(h, limits, expected):
    assert rows.all_within(np.array(h, float), np.array(limits, float)) is expected


@either_storage
@pytest.mark.seeds(2)
def test_an_affine_row_is_allowed_a_fraction_of_its_terms(seed, store):
    rng = np.random.default_rng(seed)
    matrix, sizes = rng.normal(size=(4, 6)) * (rng.random((4, 6)) < 0.7), rng.uniform(1, 9, 6)
    allowed = np.array([-1, np.inf, -1, -1])
    rows.allow_by_terms(allowed, np.array([0.3, 2, -4, 5]), store(matrix), sizes, RTOL)
    expected = RTOL * np.abs(matrix) @ sizes
    expected[1] = np.inf
    assert allowed == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_sum_of_terms_is_cut_short_once_the_row_holds():
    allowed = np.array([-1.0])
    rows.allow_by_terms(allowed, np.array([5e-8]), np.array([[1e-3, 2, 5]]), np.full(3, 3.0), RTOL)
    assert allowed / RTOL == pytest.approx([6.003])


@pytest.mark.parametrize(
    ("x", "start", "size"),
    [
        (0, 5, 0),
        (-3e-9, -3e-9, 3e-9),
        (2e9, 1e9, 2e9),
        (-2e5, -2e5 + 30, 3000),
        (2e5, 2e5, 100),
        (2e12, 2e12, 16 * 2e12 * np.finfo(float).eps / RTOL),
    ],
)
def test_a_size_is_the_magnitude_unless_that_is_far_beyond_the_way_from_the_start(x, start, size):
    assert rows.sizes_at(np.array([x], float), np.array([start], float)) == pytest.approx([size])


@pytest.mark.parametrize(
    ("value", "allowed", "size"), [(1e-5, -1, 1e9), (1e-3, -1, 3e4), (1e-3, np.inf, 1e9)]
)
def test_a_stacked_problem_with_a_row_that_has_not_fallen_gets_capped_sizes(value, allowed, size):
    given = [1e9, 2], [3, 1], [0, value], [1, 1], [-1, allowed]
    sizes = rows.stacked_sizes(*np.array(given, float)[:, None])
    assert sizes.tolist() == [[size, 2]]
