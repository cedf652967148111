"""`sparsity` finds the pattern that is planted."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import sparsity
from cpsolve._analysis.sparsity import NEARBY

every_size = pytest.mark.parametrize("n", [6, 400])  # column by column, and by a search


def band(n, *offsets):
    return sum(np.eye(n, k=k) for k in offsets)


def following(x):
    return np.append(x[1:], 0)


@every_size
@pytest.mark.parametrize("x", [0, 1e9])
def test_entries_that_vanish_at_x0_itself_are_found(n, x):
    pattern = sparsity(lambda y, c: (y - c) * np.append(y[1:] - c, 1), np.full(n, x), args=(x,))
    assert sp.issparse(pattern) and np.array_equal(pattern.toarray(), band(n, 0, 1))


@every_size
def test_both_sides_of_a_kink_at_x0_are_found(n):
    pattern = sparsity(lambda x: x + np.maximum(following(x), 0), np.zeros(n))
    assert np.array_equal(pattern.toarray(), band(n, 0, 1))


def test_a_branch_that_begins_far_from_x0_is_not_found():
    pattern = sparsity(lambda x: x + np.maximum(following(x) - 3.5, 0), np.full(6, 3))
    assert np.array_equal(pattern.toarray(), np.eye(6))


def test_the_points_around_x0_keep_their_distance_on_the_scale_of_x():
    def dead_zone(x):
        return x + np.maximum(np.abs(np.roll(x, 1) / 5e3 - 1) - NEARBY / 4, 0)

    assert sparsity(dead_zone, np.full(6, 5e3)).nnz == 12


@every_size
@pytest.mark.parametrize("start", [2, 3])
def test_the_function_is_called_only_within_the_bounds(n, start):
    def fun(x):
        assert (x >= 2).all() and (x <= 3).all()
        return x * (1 + following(x))

    assert sparsity(fun, np.full(n, start), bounds=(2, 3)).nnz == 2 * n - 1


def test_a_large_pattern_takes_far_fewer_calls_than_it_has_columns():
    calls = []
    sparsity(lambda x: calls.append(1) or x**3 - following(x), np.ones(2000))
    assert len(calls) < 200


@every_size
def test_a_dense_jacobian_has_no_pattern(n):
    assert sparsity(lambda x: x + np.sin(x.sum()), np.ones(n)) is None


def test_the_pattern_need_not_be_square():
    assert np.array_equal(sparsity(np.diff, np.ones(5)).toarray(), band(5, 0, 1)[:4])


def test_points_outside_the_domain_are_skipped_unless_all_are():
    assert sparsity(np.sqrt, np.zeros(6)).nnz == 6
    with pytest.raises(ValueError, match="not finite"):
        sparsity(np.sqrt, -np.ones(6))


def test_blocks_are_laid_out_in_the_order_of_x0():
    pattern = sparsity(lambda v: {"b": v["b"], "a": v["a"] * v["b"]}, {"a": np.ones(2), "b": 2.0})
    assert pattern.toarray().tolist() == [[1, 0, 1], [0, 1, 1], [0, 0, 1]]
