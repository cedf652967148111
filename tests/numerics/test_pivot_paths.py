"""Which paths are followed and for how long, the quick path in product form, and rank repair."""

from types import SimpleNamespace

import numpy as np
import pytest
from linear_models import Ledger, chain, csr, definite, dominant, orthant, planted, vector
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._numerics.pivoting import pivoting
from cpsolve._numerics.pivoting.basis import DenseBasis, SparseBasis
from cpsolve._numerics.pivoting.pivoter import Outcome, Pivoter
from cpsolve._numerics.pivoting.pivoting import (
    DENSE_BASIS_ORDER,
    QUICK_ORDER,
    follow_pivots,
    make_basis,
    make_pivoter,
    solve_by_pivoting,
)
from cpsolve._numerics.pivoting.product_form import quick_newton_point
from cpsolve._numerics.pivoting.sparse_block import SparseBlock
from cpsolve.strategy import Box


def lemke(matrix, q):
    """The pivots of the textbook's tableau for w - M z - t = q, with z, w and t in this order."""
    n = q.size
    table = np.column_stack([-matrix, np.eye(n), -np.ones(n), q])
    basic, entering, row, pivots = list(range(n, 2 * n)), 2 * n, q.argmin(), []
    while True:
        pivot_row = table[row] / table[row, entering]
        table -= np.outer(table[:, entering], pivot_row)
        table[row], leaving, basic[row] = pivot_row, basic[row], entering
        pivots.append((entering, leaving))
        if leaving == 2 * n:
            return pivots
        entering = (leaving + n) % (2 * n)
        rows = np.flatnonzero(table[:, entering] > 1e-12)
        row = rows[(table[rows, -1] / table[rows, entering]).argmin()]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.seeds(3)
def test_from_a_ray_the_engine_takes_the_pivots_of_lemkes_tableau(seed, sparse):
    matrix, q = definite(10, seed), vector(10, seed) - 1
    basis = SparseBasis(SparseBlock(csr(matrix))) if sparse else DenseBasis(matrix)
    pivoter = Pivoter(basis, orthant(10), np.zeros(10), q)
    pivoter.start_on_ray()
    assert pivoter.advance(999) == Outcome.SOLVED
    assert [pivot[:2] for pivot in pivoter.history()] == lemke(matrix, q)


def test_the_ray_of_an_infeasible_monotone_problem_is_its_certificate():
    matrix, q = np.array([[1.0, -2.0], [-2.0, 4.0]]), np.array([-3.0, 1.0])
    pivoter = make_pivoter(matrix, orthant(2), np.zeros(2), q, Budget())
    pivoter.start_on_ray()
    assert follow_pivots(pivoter, 99, Budget()) == Outcome.RAY
    assert_allclose(pivoter.along_ray() - pivoter.point(), [1, 0.5])


@pytest.mark.seeds(5)
def test_the_product_form_finds_a_planted_solution(seed):
    matrix = dominant(15, seed).toarray()
    box, x, f, solution = planted(matrix, seed)
    assert_allclose(quick_newton_point(matrix, box, x, f)[0], solution)


@pytest.mark.parametrize("matrix", [[[0, 2], [-2, 3]], [[1, -2], [-2, 1]]], ids=["zero", "ray"])
def test_the_product_form_declines_what_does_not_come_easily(matrix):
    found = quick_newton_point(np.array(matrix, float), orthant(2), np.zeros(2), -np.ones(2))
    assert found == (None, 0)


def test_only_a_large_sparse_matrix_gets_a_sparse_basis():
    assert isinstance(make_basis(chain(DENSE_BASIS_ORDER)), DenseBasis)
    assert isinstance(make_basis(chain(DENSE_BASIS_ORDER + 1).toarray()), DenseBasis)
    assert isinstance(make_basis(chain(DENSE_BASIS_ORDER + 1)), SparseBasis)


@pytest.mark.parametrize("shift", [0, 0.7])
@pytest.mark.parametrize("stored", [np.array, csr])
@pytest.mark.parametrize("n", [10, DENSE_BASIS_ORDER + 1])
def test_the_shifted_problem_is_solved_and_its_pivots_are_counted(n, stored, shift):
    matrix, budget = dominant(n).toarray(), Budget()
    box, x, f, solution = planted(matrix + shift * np.eye(n))
    assert_allclose(solve_by_pivoting(stored(matrix), shift, box, x, f, budget), solution)
    assert 0 < budget.pivots < 3 * n


@pytest.mark.parametrize(("n", "quick"), [(QUICK_ORDER, True), (QUICK_ORDER + 1, False)])
def test_a_small_dense_problem_needs_no_factored_basis(monkeypatch, n, quick):
    made, matrix = [], dominant(n).toarray()
    monkeypatch.setattr(pivoting, "DenseBasis", lambda *a: made.append(a) or DenseBasis(*a))
    solve_by_pivoting(matrix, 0.0, *planted(matrix)[:3], Budget())
    assert (not made) is quick


def test_a_bimatrix_game_is_solved_although_its_path_ends_on_a_ray():
    matrix, q = np.array([[0.0, 2.0], [5.0, 0.0]]), np.array([-3.0, -4.0])
    y = solve_by_pivoting(matrix, 0.0, orthant(2), np.zeros(2), q, Budget())
    assert_allclose(y, [4 / 5, 3 / 2])


def scripted_paths(monkeypatch, outcomes, shift=0.0):
    """The limit of each path if they end like this, and how often a game is looked for."""
    limits, games, paths, outcomes = [], [], len(outcomes), iter(outcomes)
    monkeypatch.setattr(pivoting, "QUICK_ORDER", 0)
    monkeypatch.setattr(pivoting, "solve_bimatrix", lambda *problem: games.append(problem))
    monkeypatch.setattr(
        pivoting, "follow_pivots", lambda _, limit, __: limits.append(limit) or next(outcomes)
    )
    problem = orthant(90), np.zeros(90), -np.ones(90)
    assert solve_by_pivoting(chain(90), shift, *problem, Budget(), paths) is None
    return limits, len(games)


def test_a_path_that_is_too_long_or_cycles_is_dropped_for_one_with_a_little_more_room(monkeypatch):
    limits, games = scripted_paths(monkeypatch, [Outcome.RUNNING, Outcome.CYCLE, Outcome.RUNNING])
    assert 2 * 90 < limits[0] < limits[1] < limits[2] < 1.5 * limits[0]
    assert games == 1


@pytest.mark.parametrize("end", [Outcome.RAY, Outcome.SINGULAR])
def test_a_dead_end_is_final_only_on_a_path_that_began_on_a_ray(monkeypatch, end):
    assert len(scripted_paths(monkeypatch, [end] * 4)[0]) == 2


def test_a_shifted_matrix_is_no_game(monkeypatch):
    assert scripted_paths(monkeypatch, [Outcome.RAY], shift=0.5)[1] == 0


class Endless:
    def __init__(self, basis):
        self.basis, self.pivots, self.bursts = basis, 0, []

    def advance(self, count):
        self.bursts.append(count)
        self.pivots += count
        return Outcome.RUNNING


@pytest.mark.parametrize("n", [400, 10**6])
def test_a_long_path_is_followed_to_its_limit_in_bursts_that_are_charged(n):
    pivoter, budget = Endless(SimpleNamespace(n=n)), Ledger()
    assert follow_pivots(pivoter, 300, budget) == Outcome.RUNNING
    assert pivoter.pivots == 300 and len(pivoter.bursts) > 1
    # A dense pivot is a pass over the matrix.
    assert all(0.1 < charge / (pivoter.bursts[0] * n**2) < 2 for charge in budget.charges)
    assert len(budget.charges) == len(pivoter.bursts) - 1


def test_a_sparse_pivot_is_charged_by_the_order_and_not_by_its_square():
    costs = []
    for n in (1000, 2000):
        follow_pivots(pivoter := Endless(make_basis(chain(n))), 300, budget := Ledger())
        costs.append(budget.charges[0] / pivoter.bursts[0])
    assert costs[1] == approx(2 * costs[0]) and costs[0] > 1000


ROW_SCALE = np.array([0.5, 4, 3, 0.2, 7, 2])


def factored_block(matrix, rows, columns, cover, row_scale=ROW_SCALE, shift=0.0):
    """The block, and the rows and columns that it has kept."""
    block = SparseBlock(csr(matrix), shift)
    block.adopt_scale(row_scale)
    rows, columns = np.array(rows, np.intc), np.array(columns, np.intc)
    rank = block.factor(rows, columns, cover, 1e-11)
    return block, rows[:rank], columns[:rank]


def assert_solves_its_basis(block, rows, columns, extended):
    """The basis has the structural columns in the places of `rows`, and slacks elsewhere."""
    basis = -np.eye(6)
    basis[:, rows] = extended[:, columns]
    block.solve_in_place(solution := basis @ vector(6))
    assert_allclose(solution, vector(6))


def test_the_sizes_are_those_of_the_shifted_rows_and_of_the_scaled_columns():
    block, shifted = SparseBlock(csr(definite(6)), 0.7), np.abs(definite(6) + 0.7 * np.eye(6))
    assert_allclose(block.row_sizes(), shifted.max(axis=1))
    assert_allclose(block.adopt_scale(ROW_SCALE), (ROW_SCALE[:, None] * shifted).max(axis=0))


@pytest.mark.parametrize(("rows", "columns"), [([4, 0, 3], [1, 6, 3]), ([], [])])
def test_a_block_solves_with_its_columns_the_cover_and_the_slacks(rows, columns):
    cover = vector(6, seed=1)
    found = factored_block(definite(6), rows, columns, cover)
    assert_array_equal(found[1:], [rows, columns])
    assert_solves_its_basis(*found, np.column_stack([definite(6), cover]))


def test_the_units_of_rows_columns_and_cover_are_no_loss_of_rank():
    row_units, column_units = np.geomspace(1e8, 1e20, 6), np.geomspace(1e-15, 1e15, 6)
    matrix = row_units[:, None] * definite(6) * column_units
    cover = 1e-20 * row_units * vector(6)
    _, rows, _ = factored_block(matrix, range(6), [0, 1, 2, 3, 5, 6], cover, 1 / row_units)
    assert rows.size == 6


@pytest.mark.parametrize("rank", [0, 2, 5])
@pytest.mark.parametrize("noise", [0, 1e-14])
def test_a_deficient_block_keeps_as_many_rows_and_columns_as_its_rank(rank, noise):
    matrix = definite(6)[:, :rank] @ definite(6, seed=1)[:rank]
    matrix *= 1 + noise * definite(6, seed=2)
    block, rows, columns = factored_block(matrix, range(6), range(6), np.zeros(6))
    assert rows.size == rank
    assert_solves_its_basis(block, rows, columns, matrix)


@pytest.mark.parametrize(("gap", "rank"), [(1e-14, 5), (1e-7, 6)])
def test_two_nearly_equal_columns_are_noticed_among_sound_ones(gap, rank):
    matrix = np.diag([2.0, 3, 4, 5, 6, 7])
    matrix[2:4, 2:4] = [[2, 3], [4, 6 + gap]]
    assert factored_block(matrix, range(6), range(6), np.zeros(6))[1].size == rank


@pytest.mark.parametrize("dependent", [0, 2, 5])
def test_the_dependent_row_and_column_are_dropped_wherever_they_stand(dependent):
    matrix = definite(6)
    matrix[:, dependent] = matrix[dependent] = 0
    _, rows, columns = factored_block(matrix, range(6), range(6), np.zeros(6))
    assert set(rows) == set(columns) == set(range(6)) - {dependent}


def test_the_quick_path_takes_an_equation_whose_variables_start_on_their_bounds():
    """The least x @ x / 2 with x >= 0 and x[0] + 2 x[1] = 5, and its multiplier."""
    matrix, q = np.array([[1.0, 0, -1], [0, 1, -2], [1, 2, 0]]), np.array([0, 0, -5.0])
    box = Box(np.array([0, 0, -np.inf]), np.full(3, np.inf))
    assert_allclose(pivoting.quick_newton_point(matrix, box, np.zeros(3), q)[0], [1, 2, 1])
