"""LP (5.10): the max-norm distance from zero to the subdifferential plus the normal cone."""

from math import inf

import pytest
from one_step import dense_and_sparse, linear_model
from scipy.optimize import LinearConstraint

from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve.directions.lp_newton import ACTIVE, stationarity_gap

Z = [2, -3]


@dense_and_sparse
@pytest.mark.parametrize(
    ("value", "gap"),
    [
        ([5, 2], 4),  # the first row's gradient alone
        ([2, -5], 3),  # the second's, negated
        ([5, 5], 13 / 7),  # where the entries are equal on the segment from (4, 1) to (-1, 3)
    ],
)
def test_the_gap_is_the_least_combination_of_the_largest_rows_gradients(form, value, gap):
    linear = linear_model([[4, 1], [-1, 3]], value, Z, form)
    assert stationarity_gap(linear) == pytest.approx(gap)


@pytest.mark.parametrize(("below", "gap"), [(ACTIVE / 2, 0), (2 * ACTIVE, 2)])
def test_a_row_counts_as_largest_within_the_papers_tolerance(below, gap):
    assert stationarity_gap(linear_model([[2], [3]], [5, below - 5])) == pytest.approx(gap)


@pytest.mark.parametrize(
    ("lb", "ub", "gap"),
    [
        ([2, -inf], inf, 1.5),
        (-inf, [2, inf], 4),  # descent leads away from this bound
        (-inf, [inf, -3], 4),
        ([2, -inf], [inf, -3], 0),
        ([1.9, -inf], [inf, -2.9], 4),
    ],
)
def test_a_bound_cancels_the_part_of_the_gradient_that_it_blocks(lb, ub, gap):
    linear = linear_model([[4, -1.5]], [5], Z, bounds=(lb, ub))
    assert stationarity_gap(linear) == pytest.approx(gap)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("below", "above", "gap"), [(0, 7, 0), (7, 0, 4), (0.1, 7, 4)])
def test_a_linear_constraint_cancels_the_gradient_that_it_blocks(sign, below, above, gap):
    limits = sorted([sign * (25 - below), sign * (25 + above)])
    constraint = LinearConstraint([[sign * 8, sign * -3]], *limits)
    linear = linear_model([[4, -1.5]], [5], Z, constraints=constraint)
    assert stationarity_gap(linear) == pytest.approx(gap)


def test_a_failed_lp_proves_no_stationarity(monkeypatch):
    linear = linear_model([[2], [3]], [5, -5])
    monkeypatch.setattr(LinearProgram, "minimize", lambda *given: None)
    assert stationarity_gap(linear) == inf
