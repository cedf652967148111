"""GMRES, against least squares on the Krylov space."""

from itertools import cycle

import numpy as np
import pytest
from linear_models import definite, relative_residual, vector
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve.toolkit import gmres

MATRIX, RHS = definite(8) + 2 * np.eye(8), 7 * vector(8)


class Counted:
    def __init__(self, matrix):
        self.matrix, self.calls = matrix, 0

    def __call__(self, v):
        self.calls += 1
        return self.matrix @ v


def best_after(products, matrix=MATRIX):
    space = np.column_stack([np.linalg.matrix_power(matrix, k) @ RHS for k in range(products)])
    return space @ np.linalg.lstsq(matrix @ space, RHS, rcond=None)[0]


@pytest.mark.parametrize("limit", [1, 2, 3, 5])
def test_each_product_gives_the_least_residual_in_the_space_so_far(limit):
    solution, error = gmres(product := Counted(MATRIX), RHS, 0, limit)
    assert_allclose(solution, best_after(limit))
    assert error == approx(relative_residual(MATRIX, solution, RHS))
    assert product.calls == limit


def test_it_stops_at_the_first_product_that_meets_the_accuracy():
    reached = relative_residual(MATRIX, best_after(3), RHS)
    gmres(product := Counted(MATRIX), RHS, 1.01 * reached, 8)
    assert product.calls == 3


def test_it_needs_one_product_for_each_distinct_eigenvalue():
    diagonal = np.tile([2.0, -5.0], 4)
    solution, _ = gmres(product := Counted(np.diag(diagonal)), RHS, 1e-12, 8)
    assert_allclose(solution, RHS / diagonal)
    assert product.calls == 2


def test_the_preconditioner_acts_on_the_right_so_that_the_residual_is_the_true_one():
    inverse = np.diag(np.linspace(0.2, 3, 8))
    solution, error = gmres(Counted(MATRIX), RHS, 0, 3, Counted(inverse))
    assert_allclose(solution, inverse @ best_after(3, MATRIX @ inverse))
    assert error == approx(relative_residual(MATRIX, solution, RHS))


def test_the_preconditioner_may_vary_from_one_product_to_the_next():
    weights = cycle([np.linspace(1, 2, 8), np.linspace(3, 1, 8)])
    solution, _ = gmres(Counted(MATRIX), RHS, 1e-12, 8, lambda v: next(weights) * v)
    assert_allclose(solution, np.linalg.solve(MATRIX, RHS))


@pytest.mark.parametrize(("margin", "gives_up"), [(0.99, True), (1.01, False)])
def test_from_the_third_product_on_it_gives_up_below_the_wanted_rate(margin, gives_up):
    rate = relative_residual(MATRIX, best_after(3), RHS) ** (1 / 3)
    gmres(product := Counted(MATRIX), RHS, 0, 4, give_up=margin * rate)
    assert product.calls == (3 if gives_up else 4)


def test_even_a_hopeless_rate_is_given_three_products():
    gmres(product := Counted(MATRIX), RHS, 0, 8, give_up=1e-9)
    assert product.calls == 3


def test_a_right_hand_side_of_zeros_needs_no_product():
    solution, error = gmres(pytest.fail, np.zeros(3), 1e-9, 5)
    assert not solution.any() and error == 0


def test_a_right_hand_side_that_is_not_finite_has_an_infinite_error():
    solution, error = gmres(pytest.fail, np.array([2, np.nan]), 1e-9, 5)
    assert not solution.any() and error == np.inf


@pytest.mark.parametrize("entry", [0, np.nan])
def test_a_useless_product_leaves_the_whole_residual(entry):
    solution, error = gmres(lambda v: entry * v, RHS, 1e-9, 5)
    assert not solution.any() and error == 1


def test_a_product_that_fails_later_leaves_the_answer_so_far():
    factors = iter([1, 1, np.nan])
    solution, _ = gmres(lambda v: next(factors) * MATRIX @ v, RHS, 1e-9, 5)
    assert_allclose(solution, best_after(2))
