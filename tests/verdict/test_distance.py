"""The compiled look at a Newton correction."""

import numpy as np
import pytest

from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.distance import ACCURACY, is_accurate, sizes_for

RTOL = 1e-8
MATRIX, X = np.array([[2.0, 300.0], [-1.0, 5.0]]), np.array([40.0, -0.02])


def accurate(error, matrix=MATRIX, pairs=None):
    return is_accurate(matrix, X, MATRIX @ error, X / 2, np.abs(X), pairs, RTOL)


@pytest.mark.parametrize("variable", np.eye(2))
@pytest.mark.parametrize(("factor", "expected"), [(0.9, True), (-1.1, False)])
def test_each_variable_is_held_to_a_fraction_of_its_size(variable, factor, expected):
    assert accurate(factor * ACCURACY * RTOL * variable * X) == expected


def test_a_row_that_a_bound_excuses_asks_for_no_correction():
    error, pairs = np.linalg.solve(MATRIX, [7, 0]), Box(np.r_[40.0, -9], np.r_[99.0, 9])
    assert accurate(error, pairs=pairs) and not accurate(-error, pairs=pairs)


def test_a_singular_matrix_finds_no_fault():
    assert accurate(X, np.ones((2, 2)))


@pytest.mark.parametrize(
    ("start", "peak", "other_term", "size"),
    [
        (-5, 5, 30, 5),  # its start
        (0, 0.4, 30, 0.4),  # or its peak
        (-5, 5, 0.02, 0.01),  # but no more than the size at which it would make up its row
        (-5, 5, 0, 5e-8),  # and no less than noise
        (0, 1e-20, 0, 1e-6),
    ],
)
def test_the_size_of_a_variable_that_has_shrunk(start, peak, other_term, size):
    given = [0, 100], [[2, other_term / 100], [0, 1]], [start, 50], [peak, 100]
    sizes = sizes_for(*(np.array([each], float) for each in given))
    assert sizes[0] == pytest.approx([size, 100])
