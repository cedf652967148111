"""Pools of variables that share a unit."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cpsolve._numerics.linalg.sizes import field_floor
from cpsolve._verdict.fields import FIELD, pooled

either_storage = pytest.mark.parametrize("store", [np.array, sp.csr_array])


@either_storage
@pytest.mark.seeds(2)
def test_only_a_large_pool_of_like_variables_gets_a_floor(seed, store):
    rng = np.random.default_rng(seed)
    n = 3 * FIELD - 1
    links = rng.uniform(0.1, 10, n - 1) * rng.choice([-1, 1], n - 1)
    links[[FIELD - 1, 2 * FIELD - 2]] = 1e-3  # three pools, the second one too small
    order, sizes = rng.permutation(n), 10 ** rng.uniform(-12, 3, n)
    matrix = np.ascontiguousarray((np.eye(n) + np.diag(links, 1))[:, order])
    alike = np.abs(matrix) > 0.01
    count, pool = connected_components(alike.T @ alike)
    expected = sizes.copy()
    for members in pool == np.arange(count)[:, None]:
        if members.sum() >= FIELD:
            floor = field_floor(members.sum()) * sizes[members].max()
            expected[members] = np.maximum(sizes[members], floor)
    assert count == 3 and list(pooled(store(matrix), sizes)[0]) == list(expected)
    assert list(pooled(store(matrix), sizes)[1]) == list(alike.sum(axis=1) > 1)


def test_a_grand_total_makes_no_field():
    matrix, sizes = np.eye(2 * FIELD), np.logspace(-20, 0, 2 * FIELD)
    matrix[-1] = 1
    assert list(pooled(matrix, sizes)[0]) == list(sizes)


def test_without_a_matrix_all_variables_are_one_pool():
    floor = 40 * field_floor(3)
    assert list(pooled(None, np.array([40, 1e-9, 3]))[0]) == [40, floor, 3]
