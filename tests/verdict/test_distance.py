"""The compiled look at a Newton correction."""

import numpy as np
import pytest

from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.distance import ACCURACY, is_accurate, sizes_for

SHARE = 1e-8
MATRIX, X = np.array([[2.0, 300.0], [-1.0, 5.0]]), np.array([40.0, -0.02])


def accurate(error, matrix=MATRIX, pairs=None):
    return is_accurate(matrix, X, MATRIX @ error, X / 2, np.abs(X), pairs, SHARE)


@pytest.mark.parametrize("variable", np.eye(2))
@pytest.mark.parametrize(("factor", "expected"), [(0.9, True), (-1.1, False)])
def test_each_variable_is_held_to_a_share_of_its_size(variable, factor, expected):
    assert accurate(factor * ACCURACY * SHARE * variable * X) == expected


def test_a_row_that_a_bound_excuses_asks_for_no_correction():
    error, pairs = np.linalg.solve(MATRIX, [7, 0]), Box(np.r_[40.0, -9], np.r_[99.0, 9])
    assert accurate(error, pairs=pairs) and not accurate(-error, pairs=pairs)


def test_a_singular_matrix_finds_no_fault():
    assert accurate(X, np.ones((2, 2)))


def test_a_size_is_the_larger_of_the_ends_or_else_the_peak_or_else_one():
    x, start, peaks = [2, 0, 1e-9, 1e-20, 0], [-5, 3, 0, 0, 0], [1e3, 3, 0.4, 1e-20, 0]
    sizes = sizes_for(*np.array([[x], [start], [peaks]], float))
    assert sizes[0] == pytest.approx([5, 3, 0.4, 1e-5, 1])
