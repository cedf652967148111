"""Small problems and probes for looking at one step of a strategy, with no driver around it."""

from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import Equation
from cpsolve.strategy import Stall
from cpsolve.testing import make_linearization, make_system

dense_and_sparse = pytest.mark.parametrize("form", [np.array, sp.csr_array], ids=["dense", "csr"])


def to_dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


@contextmanager
def stalls(status, match=None):
    with pytest.raises(Stall) as caught:
        yield
    assert caught.value.status is status
    assert match is None or match in caught.value.detail


def linear_model(matrix, value, z=None, form=np.array, linear_solver="auto", **keywords):
    """The linearization at z of the affine equations that have this matrix, and this value at z."""
    matrix, value = np.array(matrix, float, ndmin=2), np.array(value, float, ndmin=1)
    z = np.zeros(matrix.shape[1]) if z is None else np.array(z, float, ndmin=1)
    problem = Equation(lambda x: value + matrix @ (x - z), jac=lambda x: form(matrix), **keywords)
    return make_linearization(make_system(problem, z, linear_solver=linear_solver), z)


def first_path(direction, linear):
    return direction.start(linear.system)(linear)


def end_of(path):
    return path.locate(path.length)


class Solved(NamedTuple):
    matrix: np.ndarray
    accuracy: float
    rhs: np.ndarray


class RecordingSolver:
    """A linear solver that is exact, and keeps what it was asked in `solved`."""

    def __init__(self):
        self.solved = []

    def start(self, system):
        def factorize(matrix):
            return _Factor(to_dense(matrix), system.accuracy, self.solved)

        return factorize


class _Factor:
    def __init__(self, matrix, accuracy, solved):
        self._matrix, self._accuracy, self._solved = matrix, accuracy, solved

    def solve(self, rhs):
        self._solved.append(Solved(self._matrix, self._accuracy, rhs))
        return np.linalg.solve(self._matrix, rhs)


class Planted(NamedTuple):
    """The problem ``matrix @ x + offset`` on a box, and its only solution."""

    matrix: np.ndarray
    offset: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    x: np.ndarray


def planted_lcp(seed):
    """Eight variables: on, off and without each bound, and fixed. The matrix is a P-matrix."""
    rng = np.random.default_rng(seed)
    inf = np.inf
    below = np.array([0, 0, 1.5, inf, 0.7, inf, inf, 0])
    above = np.array([inf, 2.5, 0, 0, 1.2, 0.9, inf, 0])
    x = rng.uniform(-2, 2, 8)
    f = np.array([1, 1, -1, -1, 0, 0, 0, -1]) * rng.uniform(0.5, 3, 8)
    matrix = rng.uniform(-1, 1, (8, 8))
    np.fill_diagonal(matrix, np.abs(matrix).sum(axis=1) + rng.uniform(0.5, 2, 8))
    return Planted(matrix, f - matrix @ x, x - below, x + above, x)


CURVED_ROOT = np.array([4.0, 3.0])
CURVED = Equation(
    lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] * x[1] ** 2 - 36],
    jac=lambda x: [[2 * x[0], 2 * x[1]], [x[1] ** 2, 2 * x[0] * x[1]]],
)


def order_of_convergence(direction, problem=CURVED, root=CURVED_ROOT):
    """The p in ``error after a full step = C (error before) ** p``, from two starts near a root."""
    errors = []
    for distance in (1e-2, 1e-3):
        x = root + distance * np.linspace(0.6, 0.9, root.size)
        linear = make_linearization(make_system(problem, x), x)
        errors.append(np.linalg.norm(end_of(first_path(direction, linear)) - root))
    return np.log10(errors[0] / errors[1])
