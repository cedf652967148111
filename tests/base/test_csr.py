"""The compiled operations on CSR matrices, against SciPy and dense arithmetic."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from cpsolve._base.csr import checked_csr, combine, make_csr, require_sound, same_pattern

# The diagonal is missing before, between and after a row's entries, and in an empty row.
FULL = np.array(
    [
        [0, 2, 0, -3, 0],
        [4, 0, 5, 0, 0],
        [0, 0, 0, 0, 0],
        [6, 0, 0, -7, 8],
        [0, 9, -2, 0, 0],
    ]
)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr", "dense"])
def test_every_format_becomes_a_csr_array_of_floats_and_c_integers(form):
    matrix = checked_csr(FULL if form == "dense" else sp.csr_matrix(FULL).asformat(form))
    assert type(matrix) is sp.csr_array
    assert matrix.dtype == float
    assert matrix.indices.dtype == matrix.indptr.dtype == np.intc
    assert_array_equal(matrix.toarray(), FULL)


def test_a_fit_matrix_is_passed_on_unless_a_copy_is_asked_for():
    matrix = checked_csr(FULL)
    assert checked_csr(matrix) is matrix
    assert not np.shares_memory(checked_csr(matrix, copy=True).data, matrix.data)


def test_columns_are_sorted_and_repeats_added_without_touching_the_original():
    given = sp.csr_array(([2.0, 3.0, 5.0, 7.0], [2, 0, 2, 1], [0, 3, 4]), shape=(2, 3))
    matrix = checked_csr(given)
    assert matrix.indices.tolist() == [0, 2, 1]
    assert matrix.data.tolist() == [3, 7, 7]
    assert given.indices.tolist() == [2, 0, 2, 1]


def test_an_oblong_matrix_is_refused_where_a_square_one_is_needed():
    with pytest.raises(ValueError, match=r"square.*\(2, 5\)"):
        checked_csr(FULL[:2], square=True)


@pytest.mark.parametrize("check", [checked_csr, require_sound])
@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize(
    ("array", "place", "wrong"),
    [("indices", 3, 5), ("indices", 3, -1), ("indptr", 0, 1), ("indptr", 2, 0), ("indptr", 5, 99)],
)
def test_indices_that_point_outside_are_refused(check, form, array, place, wrong):
    matrix = sp.csr_array(1.0 * FULL).asformat(form)
    getattr(matrix, array)[place] = wrong
    with pytest.raises(ValueError, match="point outside"):
        check(matrix)


def test_triplets_that_point_outside_are_refused():
    matrix = sp.coo_array(FULL[:2])
    matrix.row[0] = 2
    with pytest.raises(ValueError, match="point outside"):
        require_sound(matrix)


def test_a_matrix_made_without_scipys_constructor_works_as_any_other():
    parts = checked_csr(FULL[:4])
    matrix = make_csr(parts.data, parts.indices, parts.indptr, (4, 5))
    matrix.check_format()
    assert_array_equal((matrix @ matrix.T).toarray(), FULL[:4] @ FULL[:4].T)


@pytest.mark.parametrize(
    ("other", "same"),
    [(3 * FULL, True), (FULL[:, ::-1], False), (FULL[[0, 2, 1, 3, 4]], False), (FULL[:4], False)],
    ids=["other values", "other columns", "other rows", "other shape"],
)
def test_patterns_are_compared_by_their_places_alone(other, same):
    matrix = checked_csr(FULL)
    assert same_pattern(checked_csr(other), matrix.indptr, matrix.indices) is same


@pytest.mark.parametrize("given", list(product([False, True], repeat=3)))
def test_combining_scales_both_sides_and_then_adds_the_diagonal(given):
    vectors = np.random.default_rng(0).normal(size=(3, 5))
    arguments = [v if is_given else None for v, is_given in zip(vectors, given, strict=True)]
    left, right, diagonal = np.where(np.array(given)[:, None], vectors, [[1], [1], [0]])
    result = combine(sp.csr_array(FULL), *arguments)
    assert_allclose(result.toarray(), left[:, None] * FULL * right + np.diag(diagonal))
    assert all((np.diff(row) > 0).all() for row in np.split(result.indices, result.indptr))


def test_combining_keeps_zeros_so_that_the_pattern_is_fixed():
    zeros, ones = np.zeros(5), np.ones(5)
    full = combine(sp.csr_array(FULL), ones, ones, ones)
    assert same_pattern(combine(sp.csr_array(FULL), zeros, zeros, zeros), full.indptr, full.indices)


@pytest.mark.parametrize("short", range(3))
def test_combining_refuses_a_vector_of_another_length(short):
    vectors = [np.ones(4 if k == short else 5) for k in range(3)]
    with pytest.raises(ValueError, match="shapes do not match"):
        combine(sp.csr_array(FULL), *vectors)
