"""The compiled loops of `ActiveSet`, whose point is y in the box plus an excess beyond it."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve._base.csr import checked_csr
from cpsolve.directions._penalty import advance, sweep

LB, UB = np.array([0, -np.inf, -1, -np.inf, 2]), np.array([np.inf, 0.5, 0.4, np.inf, 2])
X, PENALTY = np.array([0, 0.5, 0.1, -3, 2]), 3.0
EXCESS = np.array([-0.2, 0.3, 0, 0, 0])


def dominant(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, (5, 5)) + np.diag(rng.uniform(7, 12, 5)), 10 * rng.normal(size=5)


def swept(matrix, f, count):
    y, excess = X.copy(), EXCESS.copy()
    converges = sweep(checked_csr(sp.csr_array(matrix)), LB, UB, X, f, y, excess, PENALTY, count)
    return converges, y, excess


@pytest.mark.seeds(3)
def test_sweeps_solve_one_penalized_row_at_a_time_to_and_fro(seed):
    matrix, f = dominant(seed)
    point = X + EXCESS
    for i in [0, 1, 2, 3, 3, 2, 1, 0]:
        unbounded = point[i] - (f + matrix @ (point - X))[i] / matrix[i, i]
        point[i] = (unbounded + PENALTY * np.clip(unbounded, LB[i], UB[i])) / (1 + PENALTY)
    converges, y, excess = swept(matrix, f, 2)
    assert converges and y == pytest.approx(np.clip(point, LB, UB))
    assert y + excess == pytest.approx(point)


@pytest.mark.seeds(3)
def test_many_sweeps_solve_the_penalized_problem(seed):
    matrix, f = dominant(seed)
    _, y, excess = swept(matrix, f, 60)
    rows = f + matrix @ (y + excess - X) + PENALTY * matrix.diagonal() * excess
    assert rows[:4] == pytest.approx(0, abs=1e-10)
    assert (y[4], excess[4]) == (2, 0)


@pytest.mark.parametrize("entry", [0.0, -2.0, np.nan])
def test_sweeps_give_up_at_a_diagonal_that_is_not_positive(entry):
    matrix, f = dominant(0)
    matrix[2, 2] = entry
    assert not swept(matrix, f, 2)[0]


def test_sweeps_whose_changes_grow_are_reported():
    assert not swept(np.eye(5) + 30 * (1 - np.eye(5)), np.arange(5.0), 4)[0]


def advanced(y, excess, step, lb=1.0, ub=4.0):
    lb, ub, y, excess, step = (np.array([value], float) for value in (lb, ub, y, excess, step))
    changes = advance(lb, ub, y, excess, step)
    return y[0], excess[0], changes


@pytest.mark.parametrize(
    ("before", "step", "after", "changes"),
    [
        pytest.param((2, 0), 0.5, (2.5, 0), 0, id="inside"),
        pytest.param((2, 0), -1.5, (1, -0.5), 1, id="reaches the lower bound"),
        pytest.param((2, 0), 2.25, (4, 0.25), 1, id="reaches the upper bound"),
        pytest.param((1, -0.5), 0.25, (1, -0.25), 0, id="stays below"),
        pytest.param((4, 0.5), 1.5, (4, 2), 0, id="stays above"),
        pytest.param((1, -0.5), 2, (2.5, 0), 1, id="leaves a bound"),
        pytest.param((4, 0.5), -5, (1, -1.5), 1, id="changes sides"),
        pytest.param((4, 1e-30), 1e-30, (4, 2e-30), 0, id="keeps an excess below rounding"),
    ],
)
def test_a_step_moves_the_sum_and_counts_a_change_of_bounds(before, step, after, changes):
    assert advanced(*before, step) == (*after, changes)


def test_a_fixed_variable_never_counts_as_a_change():
    assert advanced(2, 0, 0.5, lb=2, ub=2) == (2, 0.5, 0)
