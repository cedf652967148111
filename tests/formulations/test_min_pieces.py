"""Our heuristic for which other pieces of the `min` formulation to try, and in which order."""

import numpy as np
import pytest
from one_step import dense_and_sparse

from cpsolve import LCP
from cpsolve._base.arrays import dense
from cpsolve.strategy import Linearization
from cpsolve.testing import make_system


def point_with(gaps, slacks, form=np.array):
    """A point at which the first row of H is 10, and the other balances are met."""
    gaps, slacks = np.array(gaps, float), np.array(slacks, float)
    matrix = np.diag(np.arange(2.0, 2 + gaps.size))
    offset = slacks - matrix @ gaps + 10 * np.eye(gaps.size)[0]
    system = make_system(LCP(form(matrix), offset), None, "min")
    return system, system.evaluate(np.r_[gaps, slacks])


def switched_pairs(gaps, slacks, reach):
    system, point = point_with(gaps, slacks)
    current = Linearization(system, point).matrix[len(gaps) :]
    return [
        np.flatnonzero((other.matrix[len(gaps) :] != current).any(axis=1)).tolist()
        for other in system.other_pieces(point, reach)
    ]


@dense_and_sparse
def test_a_switched_pair_has_the_value_and_the_row_of_its_larger_side(form):
    system, point = point_with([3, 7], [5, 2], form)
    both = next(system.other_pieces(point, 100.0))
    assert both.value == pytest.approx([10, 0, 5, 7])
    rows = [[2, 0, -1, 0], [0, 3, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0]]
    assert dense(both.matrix).tolist() == rows


@pytest.mark.parametrize(
    ("gap", "slack", "reach", "tried"),
    [
        *[(1.2, 40, 50, True), (40, 1.2, 50, True)],  # unmet: above a tenth of the residual
        (6, 9, 4, True),  # the reach is measured between the two sides
        *[(0.8, 40, 50, False), (1.2, 40, 30, False)],
        *[(0.5, 9, 50, True), (0, 0, 0, True)],  # tied: the sides are within the residual
        *[(0.5, 12, 50, False), (0.5, 9, 8, False)],
    ],
)
def test_a_pair_is_switched_if_it_is_within_reach_and_unmet_or_tied(gap, slack, reach, tried):
    assert switched_pairs([gap], [slack], reach) == ([[0]] if tried else [])


def test_each_kind_is_switched_at_once_and_then_one_by_one_from_the_worst():
    gaps, slacks = [0.2, 2, 0, 30, 0.6], [0.3, 30, 80, 4, 0.4]
    assert switched_pairs(gaps, slacks, 50) == [[1, 3], [0, 4], [3], [1], [4], [0]]


def test_a_kind_with_one_pair_is_not_tried_twice():
    assert switched_pairs([0.2, 2], [0.3, 3], 50) == [[1], [0]]
