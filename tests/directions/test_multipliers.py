"""Multipliers are told from primal variables by the signs in the Jacobian alone."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve._base.csr import checked_csr
from cpsolve.directions._multipliers import multiplier_signs


def conditions(hessian, constraints, signs):
    """The Jacobian of a program's conditions, whose constraints' rows have these signs."""
    constraints, zero = np.array(constraints, float), np.zeros((len(signs), len(signs)))
    return np.block([[np.array(hessian), -constraints.T], [np.c_[signs] * constraints, zero]])


def signs_of(matrix, bounded=()):
    return list(multiplier_signs(matrix, ~np.isin(np.arange(matrix.shape[0]), bounded)))


@pytest.mark.seeds(3)
@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_planted_multipliers_and_their_signs_are_found_in_any_order(kind, seed):
    rng = np.random.default_rng(seed)
    signs, order = rng.choice([-1, 1], 3), rng.permutation(7)
    matrix = conditions(rng.normal(size=(4, 4)), rng.normal(size=(3, 4)), signs)
    assert signs_of(kind(matrix[order][:, order])) == list(np.r_[0, 0, 0, 0, signs][order])


@pytest.mark.parametrize("signs", [[1, 1, 1], [1, -1, 1], [-1, -1, -1]])
def test_the_search_follows_a_chain_of_constraints_through_variables_without_curvature(signs):
    chain = [[2, -3, 0, 0], [0, 4, 5, 0], [0, 0, -6, 7]]
    assert signs_of(conditions(np.diag([8, 0, 0, 0]), chain, signs)) == [0, 0, 0, 0, *signs]


def test_a_neighbour_in_the_hessian_is_primal_if_a_constraint_says_so():
    assert signs_of(conditions([[2, 3], [3, 0]], [[4, 5]], [1])) == [0, 0, 1]


def test_a_negated_equality_is_found_beside_an_ordinary_one_that_leads_no_further():
    assert signs_of(conditions([[2]], [[3], [4]], [1, -1])) == [0, 1, -1]


def test_the_row_of_a_bounded_variable_is_never_negated():
    assert signs_of(conditions([[2]], [[3], [4]], [1, -1]), bounded=[1, 2]) == [0, 1, 0]


def test_a_variable_with_curvature_is_primal_whatever_its_neighbours_are():
    assert signs_of(np.array([[2.0, -3.0], [3.0, -4.0]])) == [0, 0]


def test_without_any_curvature_nothing_is_told():
    assert signs_of(conditions([[0]], [[3]], [1])) == [0, 0]


def test_neither_a_stored_zero_nor_an_entry_without_its_mirror_makes_a_neighbour():
    matrix = checked_csr(sp.csr_array([[2.0, -3.0, 5.0], [9.0, 0.0, 0.0], [0.0, 0.0, 0.0]]))
    matrix.data[matrix.data == 9] = 0
    assert signs_of(matrix) == [0, 0, 0]
