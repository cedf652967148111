"""The compiled parts of the presolve, against hand calculations and plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import close_to, limits, vector

from cpsolve._base.csr import checked_csr
from cpsolve._model.presolve.blocks import MOST_BLOCKS, triangular_blocks
from cpsolve._model.presolve.reductions import complete, principal_part, settle_singletons
from cpsolve._model.presolve.weights import Mirrored

INF = np.inf


def csr(rows):
    return checked_csr(sp.csr_array(np.array(rows, float)))


def settled(rows, q, lb, ub):
    """The values, which start at 6, the variables that remain, and the pairs."""
    x = np.full(len(q), 6.0)
    kept, pairs = settle_singletons(csr(rows), vector(*q), *limits(len(q), lb, ub), x)
    return x, np.flatnonzero(kept).tolist(), pairs


def scattered(seed):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=(8, 8)) * (rng.random((8, 8)) < 0.4)


@pytest.mark.parametrize(
    ("slope", "q", "expected"),
    [(4, -14, 3.5), (4, 14, 2), (4, -140, 9), (0, 3, 2), (0, -3, 9), (0, 0, 6)],
)
def test_a_row_with_only_its_own_variable_settles_it(slope, q, expected):
    x, kept, _ = settled([[slope]], [q], 2, 9)
    assert x == expected and kept == []


@pytest.mark.parametrize(
    ("rows", "q", "ub"),
    [
        pytest.param([[-4]], [14], 9, id="a falling row has several solutions"),
        pytest.param([[0]], [-3], INF, id="no bound stops it"),
        pytest.param([[0, 0], [3, 2]], [0, -20], 9, id="another row may need its freedom"),
    ],
)
def test_a_variable_stays_if_its_row_leaves_it_open(rows, q, ub):
    assert settled(rows, q, 2, ub)[1] == list(range(len(q)))


def test_a_triangular_matrix_is_settled_as_by_back_substitution():
    rng, matrix = scattered(0)
    matrix, q = np.triu(matrix, 1) + 3 * np.eye(8), rng.normal(size=8)
    x, kept, _ = settled(matrix, q, -INF, INF)
    assert kept == [] and x == close_to(np.linalg.solve(matrix, -q))


def test_a_fixed_variable_enters_the_other_rows_with_its_value():
    x, kept, _ = settled([[2, 7], [3, 4]], [5, -20], [2, 0], [2, 9])
    assert kept == [] and x.tolist() == [2, 3.5]


def test_a_constraint_on_one_variable_goes_with_its_multiplier():
    rows, q = [[2, 3, -4], [3, 5, 0], [4, 0, 0]], [1, -21, -8]
    x, kept, pairs = settled(rows, q, [0, 0, -INF], [9, 9, INF])
    assert kept == [] and pairs.tolist() == [[2, 0]]
    complete(csr(rows), vector(*q), pairs, x)
    assert x == close_to(np.linalg.solve(rows, np.negative(q)))


def test_a_constraint_that_asks_for_a_value_beyond_a_bound_stays():
    assert settled([[2, -4], [4, 0]], [1, -80], [0, -INF], [9, INF])[1] == [0, 1]


@pytest.mark.seeds(3)
def test_the_principal_part_is_that_of_numpy(seed):
    rng, matrix = scattered(seed)
    kept = rng.permutation(8) < 5
    assert np.array_equal(principal_part(csr(matrix), kept).toarray(), matrix[kept][:, kept])


@pytest.mark.seeds(3)
def test_row_weights_undo_a_scaling_that_hid_the_symmetry(seed):
    rng, matrix = scattered(seed)
    matrix = np.triu(matrix) + 3 * np.eye(8, k=1)
    factors = 10 ** rng.uniform(-6, 6, 8)
    matrix = factors[:, None] * (matrix + rng.choice([-1, 1], (8, 8)) * np.triu(matrix, 1).T)
    assert Mirrored(csr(matrix)).row_weights() == close_to(factors[0] / factors)


@pytest.mark.parametrize("rows", [[[2, 3], [0, 4]], [[0, 2, 2], [2, 0, 2], [2, 3, 0]]])
def test_no_weights_mend_a_lone_entry_or_an_uneven_cycle(rows):
    assert Mirrored(csr(rows)).row_weights() is None


@pytest.mark.seeds(3)
def test_signs_restore_a_kkt_matrix_whose_free_rows_were_negated(seed):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(3, 4))
    matrix = np.block([[np.diag([2.0, 3, 0, 5]), normals.T], [-normals, np.zeros((3, 3))]])
    flips, lb = np.r_[1, rng.choice([-1, 1], 6)], np.r_[0, np.full(6, -INF)]
    assert np.array_equal(Mirrored(csr(flips[:, None] * matrix)).signs(lb, np.full(7, INF)), flips)


def test_the_row_of_a_bounded_variable_is_never_negated():
    signs = Mirrored(csr(-2 * np.eye(3))).signs(vector(0, -INF, -INF), vector(INF, 0, INF))
    assert signs.tolist() == [1, 1, -1]


@pytest.mark.seeds(3)
def test_each_pass_of_ruiz_divides_by_the_root_of_the_largest_entry(seed):
    rng, matrix = scattered(seed)
    matrix, weights = 1e6 * (matrix + np.eye(8)), 10 ** rng.uniform(-3, 3, 8)

    def largest(scales):
        sizes = np.abs(weights[:, None] * matrix) * np.outer(scales, scales)
        return np.maximum(sizes.max(axis=0), sizes.max(axis=1))

    mirrored = Mirrored(csr(matrix))
    assert mirrored.equilibrium(weights, 1) == close_to(largest(np.ones(8)) ** -0.5)
    assert largest(mirrored.equilibrium(weights, 30)) == close_to(np.ones(8), rel=0.5)


@pytest.mark.seeds(3)
def test_blocks_are_the_planted_cycles_in_an_order_that_can_be_solved(seed):
    order = np.random.default_rng(seed).permutation(9)
    planted, matrix = np.split(order, [1, 4, 6]), np.zeros((9, 9))
    for k, block in enumerate(planted):
        matrix[block, np.roll(block, 1)] = 2
        if k:
            matrix[block[0], planted[k - 1][-1]] = -3
    assert [set(block) for block in triangular_blocks(matrix)] == [set(b) for b in planted]


def test_many_small_blocks_are_joined_evenly_and_in_order():
    size = 3 * MOST_BLOCKS
    blocks = triangular_blocks(sp.eye_array(size) + sp.eye_array(size, k=1))
    assert np.array_equal(blocks, np.arange(size).reshape(-1, 3)[::-1])


@pytest.mark.parametrize("small", [MOST_BLOCKS - 1, MOST_BLOCKS])
def test_blocks_are_joined_only_when_there_are_too_many(small):
    cycle = sp.csr_array(np.roll(np.eye(200), 1, axis=1))
    blocks = triangular_blocks(sp.block_diag([sp.eye_array(small), cycle]))
    assert (len(blocks) == small + 1) == (small < MOST_BLOCKS)
    assert max(map(len, blocks)) == 200  # a large block is not burdened with its neighbours
