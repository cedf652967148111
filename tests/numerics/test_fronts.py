"""The multifrontal factorization, from the ordering to refinement, against dense elimination."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import Ledger, chain, csr, definite, dominant, expired, grid, shuffled, vector
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt
from cpsolve._numerics.linalg.fronts import stack_size
from cpsolve._numerics.linalg.ordering import adjacency, minimum_degree
from cpsolve._numerics.linalg.plan import BLAS_SPEED, FactorPlan
from cpsolve._numerics.linalg.symbolic import arrange, front_rows


def graph(matrix):
    return adjacency(matrix.indptr, matrix.indices)


def ordered(matrix):
    return minimum_degree(*graph(matrix), lambda: None)


def filled(matrix, order):
    """The pattern of the lower factor: eliminating a variable joins all its later neighbours."""
    pattern = (abs(matrix) + abs(matrix.T)).toarray()[np.ix_(order, order)] != 0
    for k in range(len(order)):
        later = k + np.flatnonzero(pattern[k:, k])
        pattern[np.ix_(later, later)] = True
    return np.tril(pattern)


def factored(matrix):
    return FactorPlan(matrix).factor(matrix, Budget())


@pytest.mark.seeds(2)
def test_the_graph_joins_both_triangles_and_has_no_loops_or_repeats(seed):
    matrix = dominant(20, seed)
    starts, neighbours = graph(matrix)
    found = sp.csr_array((np.ones(neighbours.size), neighbours, starts), shape=(20, 20))
    entries = matrix.toarray() != 0
    assert_array_equal(found.toarray(), (entries | entries.T) & ~np.eye(20, dtype=bool))


@pytest.mark.seeds(2)
def test_minimum_degree_eliminates_a_tree_without_fill(seed):
    children = np.arange(1, 40)
    edges = np.ones(39), (children, np.random.default_rng(seed).integers(0, children))
    tree = shuffled(csr(sp.coo_array(edges, shape=(40, 40)) + sp.eye_array(40)), seed)
    order, _ = ordered(tree)
    assert sorted(order) == list(range(40))
    assert filled(tree, order).sum() == 40 + 39


def test_minimum_degree_fills_a_grid_far_less_than_its_band():
    matrix = grid(16)
    assert filled(matrix, ordered(matrix)[0]).sum() < 0.65 * filled(matrix, np.arange(256)).sum()


@pytest.mark.seeds(3)
def test_each_front_has_the_rows_that_its_columns_fill_and_hands_them_to_its_parent(seed):
    matrix = dominant(60, seed, per_row=2)
    order, firsts, heights = arrange(*graph(matrix), *ordered(matrix))
    places = np.r_[0, heights.cumsum()].astype(np.longlong)
    parents, rows, positions = front_rows(*graph(matrix), order, firsts, places)
    pattern = filled(matrix, order)
    for front, parent in enumerate(parents):
        first, end = firsts[front : front + 2]
        own = slice(*places[front : front + 2])
        assert_array_equal(rows[own], end + np.flatnonzero(pattern[end:, first:end].any(axis=1)))
        if heights[front]:
            pivots, others = np.arange(*firsts[parent : parent + 2]), rows[places[parent] :]
            assert_array_equal(np.r_[pivots, others][positions[own]], rows[own])


def test_the_stack_holds_the_updates_of_a_front_and_of_all_its_children():
    parents, heights = np.array([[2, 2, 3, -1], [2, 3, 4, 0]], np.intc)
    assert stack_size(parents, heights) == 2**2 + 3**2 + 4**2


def test_full_blocks_cost_what_dense_cholesky_does():
    plan = FactorPlan(csr(sp.block_diag([definite(6), definite(9)])))
    assert plan.entries == 6**2 + 9**2
    assert plan.operations == approx((6**3 + 9**3) / 3)


def test_two_cliques_that_share_variables_make_two_fronts():
    """One front eliminates 30 variables and updates the 5 shared ones. The other takes the rest."""
    pattern = np.zeros((65, 65))
    pattern[:35, :35] = pattern[30:, 30:] = 1
    plan = FactorPlan(csr(pattern))
    assert plan.entries == 30 * 35 + 35**2
    assert plan.operations == approx(35**3 / 3 - 5**3 / 3 + 35**3 / 3)


def test_the_work_is_the_arithmetic_and_a_little_for_each_entry():
    matrix = csr(definite(50))
    plan = FactorPlan(matrix)
    plan.factor(matrix, budget := Ledger())
    assert 10 * 50**2 < budget.work - plan.operations / BLAS_SPEED < 20 * 50**2


@pytest.mark.parametrize(
    ("matrix", "sides"),
    [
        (grid(9), 1),
        (csr(sp.diags_array(vector(81)) @ grid(9)), 1),
        (dominant(80), 2),
        (csr(sp.block_diag([definite(150), [[3.0]]])), 2),
        (csr(sp.diags_array(vector(7))), 1),
    ],
    ids=["symmetric", "scaled rows", "unsymmetric", "a wide front and a narrow one", "diagonal"],
)
def test_the_factors_are_exact_without_refinement_and_symmetry_saves_one(matrix, sides):
    factors, x = factored(matrix), vector(matrix.shape[0])
    assert_allclose(factors.solve(matrix @ x, rounds=1), x, atol=1e-10)
    assert factors.sides == sides


def test_the_pivots_multiply_to_the_determinant():
    matrix = csr(sp.diags_array(vector(16)) @ grid(4))
    assert factored(matrix).pivots().prod() == approx(np.linalg.det(matrix.toarray()))


def test_refinement_removes_the_error_of_a_raised_pivot():
    matrix, x = csr([[0, 3], [2, 0]]), np.array([5.0, -7.0])
    factors = factored(matrix)
    assert_allclose(factors.solve(matrix @ x), x, rtol=1e-13)
    assert factors.error < 1e-13


def test_the_error_tells_of_a_system_without_a_solution():
    factors = factored(csr([[2, 4], [1, 2]]))
    factors.solve(np.array([3.0, -5.0]))
    assert factors.error > 0.1


def test_a_plan_serves_new_values_and_any_pattern_within_its_own():
    matrix = dominant(40)
    plan, triangle = FactorPlan(matrix), csr(sp.tril(matrix))
    plan.factor(matrix, Budget())
    assert plan.adapted(3 * matrix) is plan
    assert plan.adapted(triangle).entries == plan.entries > FactorPlan(triangle).entries
    for other in (triangle, 3 * matrix):
        assert_allclose(plan.factor(other, Budget()).solve(other @ vector(40)), vector(40))


@pytest.mark.parametrize("used", [False, True])
@pytest.mark.parametrize("other", [dominant(40), chain(30), chain(50)])
def test_a_pattern_that_does_not_fit_gets_a_plan_of_its_own(used, other):
    plan, x = FactorPlan(chain(40)), vector(other.shape[0])
    if used:
        plan.factor(chain(40), Budget())
    assert plan.adapted(other).entries == FactorPlan(other).entries
    assert_allclose(plan.factor(other, Budget()).solve(other @ x), x)


def test_the_analysis_keeps_to_the_time_limit():
    with pytest.raises(Halt):
        FactorPlan(grid(5), expired())


def test_a_dense_block_off_the_diagonal_leaves_no_pile_of_updates():
    block, identity = np.random.default_rng(0).normal(size=(450, 450)), np.eye(450)
    matrix = sp.csr_array(np.block([[identity, block.T], [block, -identity]]))
    plan = FactorPlan(matrix)
    assert plan._complete().stack <= 900**2
    assert_allclose(matrix @ plan.factor(matrix, Budget()).solve(np.ones(900)), 1)
