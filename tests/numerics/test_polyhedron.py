"""Linear rows, and the bounds of a box as a list of rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from cpsolve.strategy import Box
from cpsolve.toolkit import FiniteBounds, Polyhedron


@pytest.fixture(params=[np.array, sp.csr_array])
def rows(request):
    """2 <= 3 x - 7 y <= 5 and 0.1 y <= 0.4."""
    matrix = request.param([[3.0, -7.0], [0.0, 0.1]])
    return Polyhedron(matrix, np.array([2.0, -inf]), np.array([5.0, 0.4]))


@pytest.mark.parametrize(
    ("x", "violation"), [([6, 2], 0), ([4, 2], 4), ([9, 2], 8), ([22, 9], 0.5), ([26, 9], 10)]
)
def test_the_violation_is_that_of_the_worst_row(rows, x, violation):
    assert rows.violation(np.array(x, float)) == approx(violation)


def test_rounding_in_large_terms_is_no_violation():
    equal = Polyhedron(np.array([[1.0, -1.0]]), np.zeros(1), np.zeros(1))
    assert equal.violation(np.array([1e9, np.nextafter(1e9, 0)])) == 0
    assert equal.violation(np.array([1e9, 1e9 - 1e-4])) == approx(1e-4, rel=0.05)


@pytest.mark.parametrize(("x", "excess"), [([4, 2], 4), ([9, 2], 8)], ids=["below", "above"])
def test_a_row_holds_once_the_variables_may_move_far_enough(rows, x, excess):
    enough = np.full(2, excess / (3 + 7))
    assert rows.holds_within(np.array(x, float), 1.01 * enough)
    assert not rows.holds_within(np.array(x, float), 0.99 * enough)


def test_normalizing_scales_rows_and_limits_by_powers_of_two(rows):
    normal = rows.normalized()
    assert_array_equal(rows.normalizers(), [1 / 8, 8])
    assert_array_equal(normal.matrix @ np.eye(2), [[3 / 8, -7 / 8], [0, 0.8]])
    assert_array_equal(normal.lower, [2 / 8, -inf])
    assert_array_equal(normal.upper, [5 / 8, 3.2])


def test_a_row_of_zeros_is_not_scaled():
    assert Polyhedron(np.zeros((1, 2)), np.ones(1), np.ones(1)).normalizers() == 1


def test_the_limits_of_a_step_are_what_the_point_leaves(rows):
    steps = rows.relative_to(np.array([4.0, 2.0]))
    assert_allclose(steps.lower, [4, -inf])
    assert_allclose(steps.upper, [7, 0.2])


BOX = Box(np.array([2, -inf, -3, -inf]), np.array([inf, 5, 7, inf]))
# The gradients of x0 >= 2, x2 >= -3, x1 <= 5 and x2 <= 7.
NORMALS = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, -1, 0]])


def test_gaps_are_distances_to_the_lower_bounds_and_then_to_the_upper_ones():
    assert_array_equal(FiniteBounds(BOX).gaps(np.array([2.5, 1, 9, 4])), [0.5, 12, 4, -2])


def test_finite_bounds_act_as_the_matrix_of_their_normals():
    bounds, values = FiniteBounds(BOX), np.array([2.0, -3.0, 5.0, 7.0])
    assert_array_equal(bounds.inward(values), NORMALS @ values)
    assert_array_equal(bounds.push(values), NORMALS.T @ values)
    assert_array_equal(bounds.gather(values), np.abs(NORMALS.T) @ values)


def test_only_the_kept_variables_are_listed():
    bounds = FiniteBounds(BOX, kept=np.array([False, False, True, True]))
    assert_array_equal(bounds.gaps(np.array([2.5, 1, 6, 4])), [9, 1])
