"""The compiled kernels on dense matrices, and those that measure entries, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import definite, vector
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

from cpsolve._numerics.linalg import dense, sizes

OBLONG = np.array([[2.0, 0, -3, 0.5], [0, 0, 0, 0], [-7, 0, 1.5, 4]])
either_storage = pytest.mark.parametrize("stored", [np.array, sp.csr_array])


def test_an_affine_map_leaves_its_offset_alone():
    x, offset = vector(4), vector(3)
    assert_allclose(dense.affine(OBLONG, x, offset), OBLONG @ x + vector(3))
    assert_array_equal(offset, vector(3))


@pytest.mark.parametrize(
    ("matrix", "passes"),
    [
        ([[2, 9], [-9, 3]], True),
        ([[2, 1.5], [4, 3]], True),  # a determinant of zero
        ([[2, 1.6], [4, 3]], False),
        ([[2, 9], [-9, 0]], False),
        ([[-2, 0], [0, -3]], False),
    ],
)
def test_the_minors_of_order_one_and_two_screen_for_p_matrices(matrix, passes):
    assert dense.has_positive_minors(np.array(matrix, float)) is passes


@pytest.mark.parametrize("place", [(1, 0), (31, 32), (69, 0), (33, 63), (68, 69)])
def test_one_unsymmetric_entry_is_seen_in_any_tile(place):
    matrix = definite(70) + definite(70).T
    matrix[place] *= 1 + 1e-15
    assert dense.is_symmetric(matrix)
    matrix[place] += 1e-9
    assert not dense.is_symmetric(matrix)


def test_a_principal_block_is_shifted_on_its_diagonal():
    matrix, kept = definite(5), np.array([3, 0, 4], np.intp)
    expected = matrix[np.ix_(kept, kept)] + 0.7 * np.eye(3)
    assert_array_equal(dense.principal_block(matrix, kept, 0.7), expected)


def test_the_packed_qr_factors_multiply_to_the_matrix():
    transposed_q, packed = dense.packed_qr(definite(4))
    r = np.zeros((4, 4))
    r[np.triu_indices(4)] = packed
    assert_allclose(transposed_q.T @ r, definite(4), atol=1e-13)
    assert_allclose(transposed_q.T @ transposed_q, np.eye(4), atol=1e-13)


@pytest.mark.parametrize("rhs", [vector(5), vector(10).reshape(5, 2)], ids=["vector", "columns"])
def test_dense_factors_solve_with_the_matrix_and_with_its_transpose(rhs):
    matrix = definite(5)[::-1].copy()
    lu, cholesky = dense.DenseFactor(matrix.copy()), dense.DenseFactor(matrix @ matrix.T, True)
    assert_allclose(lu.solve(rhs), np.linalg.solve(matrix, rhs))
    assert_allclose(lu.solve(rhs, transposed=True), np.linalg.solve(matrix.T, rhs))
    assert_allclose(cholesky.solve(rhs), np.linalg.solve(matrix @ matrix.T, rhs))


def test_dense_factors_report_a_breakdown():
    indefinite = np.array([[2.0, 4.0], [4.0, 3.0]])
    assert dense.DenseFactor(np.array([[2.0, 4.0], [1.0, 2.0]])).singular
    assert dense.DenseFactor(indefinite.copy(), True).singular
    assert not dense.DenseFactor(indefinite).singular


def test_dense_factors_refuse_shapes_that_do_not_fit():
    with pytest.raises(ValueError, match="square"):
        dense.DenseFactor(OBLONG.copy())
    with pytest.raises(ValueError, match="shapes"):
        dense.DenseFactor(definite(3)).solve(np.ones(6))


def test_the_floor_of_a_field_grows_with_its_size_between_two_limits():
    floors = [sizes.field_floor(count) for count in (1, 10, 1e3, 2e3, 1e8, 1e9)]
    assert 0 < floors[0] == floors[1] < floors[2] < floors[4] == floors[5] < 1
    assert floors[3] == pytest.approx(2 * floors[2])


def test_peaks_only_rise():
    peaks = np.array([2.0, 2.0, 2.0])
    sizes.raise_peaks(peaks, np.array([-5, 0.5, 3]))
    assert_array_equal(peaks, [5, 2, 3])


@either_storage
def test_the_terms_of_a_row_are_summed_by_magnitude(stored):
    x = np.array([-2, 3, 5, 0.25])
    assert_allclose(sizes.row_terms(stored(OBLONG), x), np.abs(OBLONG) @ np.abs(x))
    assert_allclose(sizes.row_terms(stored([[2.0, inf, nan, 4]]), x), [5])


@either_storage
def test_a_product_is_confirmed_within_a_share_of_each_rows_terms(stored):
    x = vector(4)
    product, terms = OBLONG @ x, np.abs(OBLONG) @ np.abs(x)
    assert sizes.gives_product(stored(OBLONG), x, product - 0.009 * terms, 0.01)
    assert not sizes.gives_product(stored(OBLONG), x, product - [0, 0, 0.011] * terms, 0.01)
    assert not sizes.gives_product(stored(OBLONG), x, product * nan, 0.01)


@either_storage
@pytest.mark.parametrize("left", [None, vector(3)])
@pytest.mark.parametrize("right", [None, vector(4)])
def test_the_largest_entries_are_those_of_the_scaled_matrix(stored, left, right):
    scaled = np.abs(
        OBLONG * (1 if left is None else left[:, None]) * (1 if right is None else right)
    )
    in_rows, in_columns = sizes.largest_entries(stored(OBLONG), left, right)
    assert_allclose(in_rows, scaled.max(axis=1))
    assert_allclose(in_columns, scaled.max(axis=0))


@either_storage
@pytest.mark.seeds(2)
def test_a_matrix_is_balanced_if_each_line_is_empty_or_has_its_peak_near_one(stored, seed):
    rng = np.random.default_rng(seed)
    for matrix in rng.choice([0, 0, 0.01, -0.3, 2, -6, 40], (60, 2, 2)):
        peaks = np.r_[np.abs(matrix).max(axis=0), np.abs(matrix).max(axis=1)]
        expected = ((peaks == 0) | ((peaks >= 1 / 7) & (peaks <= 7))).all()
        assert sizes.is_balanced(stored(matrix), 7) == expected


@either_storage
@pytest.mark.parametrize("entry", [1e308, inf, nan])
def test_finite_entries_are_finite_even_if_their_sum_is_not(stored, entry):
    assert sizes.is_finite(stored([[1e308, entry]])) == np.isfinite(entry)


def test_an_operator_has_no_entry_that_could_be_infinite():
    assert sizes.is_finite(aslinearoperator(OBLONG))
