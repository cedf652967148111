"""Block principal pivoting: single rounds by hand, and planted solutions."""

import numpy as np
import pytest
from linear_models import chain, csr, dominant, expired, orthant, planted
from numpy.testing import assert_allclose, assert_array_equal

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall
from cpsolve._numerics.linalg.factor import factorize
from cpsolve._numerics.pivoting.block_pivoting import PATIENCE, block_pivot
from cpsolve._numerics.sets.box import Box

either_bound = pytest.mark.parametrize("sign", [1, -1], ids=["lower", "upper"])


def run(matrix, box, x, f, tol=1e-9, rounds=50):
    """The answer, and the order of the block in each round."""
    orders = []

    def watched(block):
        orders.append(block.shape[0])
        return factorize(block)

    return block_pivot(matrix, box, x, f, tol, rounds, Budget(), watched), orders


def from_the_corner(matrix, q, sign=1, **keywords):
    """A standard LCP, moved to a corner at 3. A negative sign mirrors it."""
    corner, far = np.full(len(q), 3.0), np.full(len(q), np.inf)
    box = Box(corner, far) if sign > 0 else Box(-far, corner)
    y, orders = run(np.array(matrix, float), box, corner, sign * np.array(q, float), **keywords)
    return sign * (y - 3), orders


@pytest.mark.parametrize("stored", [np.array, csr])
@pytest.mark.seeds(3)
def test_a_planted_solution_is_found_in_a_few_rounds(stored, seed):
    matrix = stored(dominant(30, seed).toarray())
    box, x, f, solution = planted(matrix, seed)
    y, orders = run(matrix, box, x, f)
    assert_allclose(y, solution, atol=1e-8)
    assert len(orders) <= 6


def test_the_first_guess_is_one_step_of_jacobi_which_is_exact_for_a_diagonal():
    matrix = np.diag(np.geomspace(0.1, 10, 30))
    box, x, f, solution = planted(matrix)
    y, orders = run(matrix, box, x, f, rounds=1)
    assert_allclose(y, solution, atol=1e-7)
    assert orders == [np.count_nonzero((box.lb < solution) & (solution < box.ub))]


@either_bound
@pytest.mark.parametrize(("pull", "orders"), [(0.5, [1, 2]), (0.01, [1])])
def test_a_held_variable_is_released_unless_its_pull_is_far_below_the_tolerance(sign, pull, orders):
    tol = 1e-4
    assert from_the_corner([[2, 0], [-1, 3]], [-4, 2 - pull * tol], sign, tol=tol)[1] == orders


@either_bound
@pytest.mark.parametrize(("excess", "orders"), [(0.5, [2, 1]), (0.001, [2])])
def test_a_free_variable_is_held_unless_it_is_only_just_outside(sign, excess, orders):
    tol = 1e-4
    y, found = from_the_corner([[2, 0], [1, 1]], [-4, -2 + excess * tol], sign, tol=tol)
    assert found == orders
    assert_allclose(y, [2, 0])


def test_progress_that_frees_one_variable_in_each_round_is_given_up():
    """The number of wrong variables stays at one, while the contact moves along the chain."""
    y, orders = from_the_corner(chain(12).toarray(), -np.eye(12)[0])
    assert orders == list(range(1, PATIENCE + 2))
    assert_allclose(y, np.maximum(1 - np.arange(1, 13) / (PATIENCE + 2), 0), atol=1e-9)


def test_patience_is_renewed_whenever_fewer_variables_are_wrong():
    """Each chain has one wrong variable until it is done, and they finish in turn."""
    lengths = np.arange(1, 4) * (PATIENCE - 1)
    firsts = np.r_[0, lengths.cumsum()[:-1]]
    matrix, q = chain(lengths.sum()).toarray(), np.zeros(lengths.sum())
    matrix[firsts, firsts - 1] = matrix[firsts - 1, firsts] = 0
    q[firsts] = -1
    assert_allclose(from_the_corner(matrix, q)[0], np.linalg.solve(matrix, -q))


def test_the_best_point_is_returned_and_not_the_last():
    matrix = [[2, 0, 0], [-1, 1, 0], [0, -90, 1]]
    y, orders = from_the_corner(matrix, [-4, 1, 1], rounds=2)
    assert orders == [1, 2]
    assert_allclose(y, [2, 0, 0])


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("stored", [np.array, csr])
def test_a_semidefinite_block_is_shifted_just_enough_to_be_factored(stored, unit):
    matrix, f = stored(unit * np.array([[1.0, 2.0], [2.0, 4.0]])), unit * np.array([-5.0, -10.0])
    y, _ = run(matrix, orthant(2), np.zeros(2), f)
    assert y @ [1, 2] == pytest.approx(5, rel=1e-9)


def test_a_variable_that_ends_on_a_bound_is_exactly_there():
    box, x, f, solution = planted(dominant(30))
    held = (solution == box.lb) | (solution == box.ub)
    assert_array_equal(run(dominant(30), box, x, f)[0][held], solution[held])


def test_finding_no_better_point_is_a_stall():
    with pytest.raises(Stall, match="no better point"):
        from_the_corner([[-0.5]], [-3])


def test_the_time_limit_is_kept():
    with pytest.raises(Halt):
        block_pivot(np.eye(2), orthant(2), np.ones(2), np.ones(2), 0, 9, expired(), factorize)
