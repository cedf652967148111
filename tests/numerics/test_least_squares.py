"""Regularized least squares within bounds: its faces, its block pivots and its descent."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import chain, csr, dominant, expired, vector
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.optimize import lsq_linear

from cpsolve._base.budget import Budget
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Halt, Stall
from cpsolve._numerics.linalg.factor import factorize
from cpsolve._numerics.programs.least_squares import (
    BLOCK_ATTEMPTS,
    BoundedLeastSquares,
    regularized_step,
)

SIGMA = 0.3


class Fit(BoundedLeastSquares):
    """Lists the matrices that it factors, and the points at which its descent begins."""

    def __init__(self, matrix, value, sigma=SIGMA, exact=True):
        self.factored, self.descents = [], []
        super().__init__(matrix, value, sigma, Budget(), exact, self.watched)

    def watched(self, matrix):
        self.factored.append(matrix)
        return factorize(matrix)

    def _descend(self, step, low, high):
        self.descents.append(step)
        return super()._descend(step, low, high)


def instance(seed, height=8, width=12):
    """Bounds of every kind around zero. The first variable is fixed."""
    rng = np.random.default_rng(seed)
    low, high = rng.choice([0, 0.2, 0.5, inf], (2, width)) * [[-1], [1]]
    low[0] = high[0] = 0
    return rng.normal(size=(height, width)), 3 * rng.normal(size=height), low, high


def minimizer(matrix, value, low, high, sigma=SIGMA):
    movable, step = low < high, np.zeros(low.size)
    stacked = np.vstack([matrix[:, movable], sigma**0.5 * np.eye(movable.sum())])
    target = np.r_[-value, np.zeros(movable.sum())]
    step[movable] = lsq_linear(stacked, target, (low[movable], high[movable]), "bvls", 1e-14).x
    return step


@pytest.mark.parametrize("shape", [(3, 5), (5, 3), (DENSE_ORDER, 70)])
@pytest.mark.parametrize("stored", [np.array, csr])
def test_without_bounds_the_step_solves_the_normal_equations(stored, shape):
    matrix, value = dominant(max(shape)).toarray()[: shape[0], : shape[1]], vector(shape[0])
    expected = np.linalg.solve(matrix.T @ matrix + SIGMA * np.eye(shape[1]), -matrix.T @ value)
    assert_allclose(regularized_step(stored(matrix), value, SIGMA, Budget()), expected, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_without_regularization_a_deficient_matrix_gives_the_shortest_step(unit):
    matrix, value = unit * np.array([[3.0, 4.0], [0.0, 0.0]]), unit * np.array([-50.0, 0.0])
    assert_allclose(regularized_step(matrix, value, 0.0, Budget()), [6, 8])


@pytest.mark.parametrize(
    ("matrix", "sparse"),
    [
        (chain(DENSE_ORDER // 2), False),
        (chain(DENSE_ORDER // 2 + 1), True),
        (chain(DENSE_ORDER // 2 + 1).toarray(), True),
        (np.ones((DENSE_ORDER, 9)), False),
        (csr(np.ones((DENSE_ORDER, 9))), True),
    ],
    ids=["small", "large", "mostly zeros", "full", "given as sparse"],
)
def test_the_augmented_system_is_sparse_where_that_pays(matrix, sparse):
    fit, room = Fit(matrix, vector(matrix.shape[0])), np.full(matrix.shape[1], inf)
    fit.solve(-room, room, None)
    assert [sp.issparse(augmented) for augmented in fit.factored] == [sparse]


@pytest.mark.seeds(4)
def test_the_step_is_the_minimizer_and_its_face_needs_one_factorization_next_time(seed):
    matrix, value, low, high = problem = instance(seed)
    step, side = Fit(matrix, value).solve(low, high, None)
    assert_allclose(step, minimizer(*problem), atol=1e-10)
    assert_array_equal(step[side != 0], np.where(side < 0, low, high)[side != 0])
    assert_allclose((again := Fit(matrix, value)).solve(low, high, side)[0], step, atol=1e-12)
    assert len(again.factored) == 1


def test_separate_variables_all_change_sides_at_once():
    fit, room = Fit(np.diag([2.0, 3, 4, 5]), np.array([9.0, -9, 1, -1])), np.full(4, 0.5)
    guess = np.array([0, 0, 1, -1], np.int8)
    assert_array_equal(fit.solve(-room, room, guess)[1], [-1, 1, 0, 0])
    assert len(fit.factored) == 2
    assert_array_equal(guess, [0, 0, 1, -1])


def creeping(n, exact=True):
    """From the face with all variables held, each round frees only the next one of a chain."""
    differences = np.eye(n) - np.eye(n, k=-1)
    fit = Fit(differences, -5 * np.eye(n)[0], 1e-3, exact)
    step, _ = fit.solve(np.zeros(n), np.full(n, inf), -np.ones(n, np.int8))
    return fit, step, minimizer(differences, -5 * np.eye(n)[0], np.zeros(n), np.full(n, inf), 1e-3)


def test_block_pivots_that_stall_hand_their_best_point_to_the_descent():
    fit, step, expected = creeping(12)
    assert [np.count_nonzero(start) for start in fit.descents] == [BLOCK_ATTEMPTS]
    assert_allclose(step, expected)


def test_block_pivots_go_on_while_fewer_and_fewer_variables_are_wrong():
    """Each chain has one wrong variable until it is done, and they finish in turn."""
    lengths = np.arange(1, 4) * (BLOCK_ATTEMPTS - 1)
    matrix = sp.block_diag([np.eye(n) - np.eye(n, k=-1) for n in lengths]).toarray()
    fit, n = Fit(matrix, -5 * matrix.sum(axis=1)), lengths.sum()
    assert fit.solve(np.zeros(n), np.full(n, inf), -np.ones(n, np.int8))[0].all()
    assert not fit.descents


def test_only_an_exact_fit_takes_a_face_for_each_of_many_variables():
    _, step, expected = creeping(130)
    assert_allclose(step, expected)
    rough, step, _ = creeping(130, exact=False)
    assert len(rough.factored) < 30 and step.any()


@pytest.mark.parametrize("start", ["zero", "corner"])
@pytest.mark.seeds(6)
def test_the_descent_alone_reaches_the_minimizer_and_its_face(seed, start):
    matrix, value, low, high = problem = instance(seed)
    first = np.clip(vector(12, seed) * (start == "corner"), low, high)
    step, side = (fit := Fit(matrix, value))._descend(first, low, high)
    assert_allclose(step, minimizer(*problem), atol=1e-10)
    assert_array_equal(side, np.where(step == low, -1, step == high))
    assert len(fit.factored) < 24


def test_the_descent_stops_at_once_on_the_minimizer():
    matrix, value, low, high = instance(0)
    step, _ = Fit(matrix, value).solve(low, high, None)
    (fit := Fit(matrix, value))._descend(step, low, high)
    assert len(fit.factored) == 1


def test_the_objective_is_the_regularized_sum_of_squares():
    (matrix, value, *_), step = instance(0), vector(12)
    expected = np.sum((value + matrix @ step) ** 2) + SIGMA * np.sum(step**2)
    assert Fit(matrix, value)._objective(step) == approx(expected)


@pytest.mark.parametrize(
    ("valley", "share"),
    [(0, 1), (2, 1 / 4), (5, 1 / 16), (500, 1 / 50)],
    ids=["whole", "a quarter", "a sixteenth", "first bound"],
)
def test_an_advance_bends_along_the_bound_as_far_as_that_pays(valley, share):
    """The way to the target runs along a valley, and meets a bound after a fiftieth."""
    start, target, high = np.array([2.0, 3, 5]), np.array([12.0, 13, 5]), np.array([2.2, inf, 9])
    matrix = np.array([[valley, -valley, 0], [0, 1.0, 0]])
    fit = Fit(matrix, -matrix @ target, 1e-12)
    expected = np.minimum(start + share * (target - start), high)
    assert_allclose(fit._advance(start, target, np.zeros(3), high), expected)


def test_a_step_that_is_not_finite_is_a_stall():
    with pytest.raises(Stall):
        regularized_step(np.eye(2), np.array([np.nan, 2]), SIGMA, Budget())


def test_the_time_limit_is_kept():
    with pytest.raises(Halt):
        regularized_step(np.eye(2), np.ones(2), SIGMA, expired())
