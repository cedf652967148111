import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve._derivatives.colouring import Colouring


def scattered(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(14, 19)) * (rng.random((14, 19)) < 0.2)


@pytest.mark.seeds(3)
def test_each_column_takes_the_first_colour_that_its_neighbours_leave(seed):
    matrix = scattered(seed)
    share_a_row = np.abs(matrix).T @ np.abs(matrix) > 0
    expected = []
    for column in range(19):
        taken = {expected[other] for other in np.flatnonzero(share_a_row[column, :column])}
        expected.append(min(set(range(19)) - taken))
    colouring = Colouring(sp.csr_array(matrix))
    assert colouring.colours.tolist() == expected
    for colour, group in enumerate(colouring.groups):
        assert np.array_equal(group, np.flatnonzero(np.equal(expected, colour)))


@pytest.mark.seeds(3)
def test_one_product_for_each_colour_gives_the_matrix_back(seed):
    matrix = scattered(seed)
    colouring = Colouring(sp.csr_array(matrix))
    assert np.array_equal(colouring.expand(colouring.seeds() @ matrix.T).toarray(), matrix)
    assert np.array_equal(colouring.pattern().toarray(), matrix != 0)


def test_a_full_row_costs_a_colour_for_each_column_but_only_two_from_the_left():
    arrow = np.eye(6)
    arrow[0] = 3
    colouring = Colouring(sp.csr_array(arrow))
    assert len(colouring.groups) == 6
    assert [group.tolist() for group in colouring.transposed().groups] == [[0], [1, 2, 3, 4, 5]]


def test_columns_are_not_grouped_where_a_long_row_leaves_little_to_save():
    row = sp.csr_array(1.0 * (np.arange(2200) < 1200)[None])
    assert np.array_equal(Colouring(row).colours, np.arange(2200))


def test_the_key_tells_patterns_apart_and_ignores_values():
    def key(rows):
        return Colouring(sp.csr_array(np.array(rows, float))).key

    assert key([[2, 3], [0, 0]]) == key([[5, -1], [0, 0]])
    assert key([[2, 3], [0, 0]]) != key([[2, 0], [0, 3]])  # the same columns in other rows
    assert key([[0, 2], [3, 0]]) != key([[2, 0], [0, 3]])


def test_pruning_a_matrix_leaves_the_colouring_as_it_was():
    colouring = Colouring(sp.csr_array(scattered(0)))
    colouring.expand(np.zeros((len(colouring.groups), 14))).eliminate_zeros()
    assert np.array_equal(colouring.pattern().toarray(), scattered(0) != 0)
