"""Matrices, linear complementarity problems with known answers, and a budget that keeps books."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve import LCP
from cpsolve.strategy import Box
from cpsolve.testing import make_system
from cpsolve.toolkit import Budget


def csr(matrix):
    """In the form that the kernels take: sorted, and with C's integers."""
    matrix = sp.csr_array(matrix, dtype=float).sorted_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return matrix


def chain(n, diagonal=2.0, wind=0.0):
    """Second differences on a line. Wind makes them unsymmetric."""
    return csr(
        sp.diags_array([-1.0 - wind, diagonal, wind - 1.0], offsets=[-1, 0, 1], shape=(n, n))
    )


def grid(side, wind=0.0):
    """The five-point Laplacian on a square."""
    line, identity = chain(side, wind=wind), sp.eye_array(side)
    return csr(sp.kron(line, identity, "csr") + sp.kron(identity, line, "csr"))


def dominant(n, seed=0, per_row=3):
    """A sparse P-matrix with no symmetry, whose diagonal outweighs the rest of each row."""
    rng = np.random.default_rng(seed)
    places = tuple(rng.integers(0, n, (2, per_row * n)))
    others = sp.csr_array((rng.normal(size=per_row * n), places), shape=(n, n))
    return csr(others + sp.diags_array(abs(others).sum(axis=1) + rng.uniform(1, 2, n)))


def definite(n, seed=0):
    """A dense matrix with no symmetry, whose symmetric part is positive definite."""
    a, b = np.random.default_rng(seed).normal(size=(2, n, n))
    return a @ a.T / n + (b - b.T) / 4 + 0.3 * np.eye(n)


def shuffled(matrix, seed=0):
    """The same matrix with its variables numbered at random."""
    order = np.random.default_rng(seed).permutation(matrix.shape[0])
    return csr(matrix[order][:, order])


def vector(n, seed=0):
    return np.random.default_rng([seed, n]).normal(size=n)


def relative_residual(matrix, solution, rhs):
    return np.linalg.norm(matrix @ solution - rhs) / np.linalg.norm(rhs)


def orthant(n):
    return Box(np.zeros(n), np.full(n, np.inf))


def mixed_box(n, seed=0):
    """Lower, upper, two-sided, free and fixed variables, in a random order."""
    kinds = np.random.default_rng(seed).permutation(n) % 5
    lb = np.array([0.5, -np.inf, -0.7, -np.inf, 1.5])[kinds]
    ub = np.array([np.inf, -0.3, 0.9, np.inf, 1.5])[kinds]
    return Box(lb, ub)


class Planted(NamedTuple):
    """``f + matrix (y - x)`` is complementary to the box at y = solution."""

    box: Box
    x: np.ndarray
    f: np.ndarray
    solution: np.ndarray


def planted(matrix, seed=0):
    n = matrix.shape[0]
    box = mixed_box(n, seed)
    start, beyond = 2 * np.random.default_rng([seed, 1]).normal(size=(2, n))
    x, solution = np.clip(start, box.lb, box.ub), np.clip(beyond, box.lb, box.ub)
    return Planted(box, x, solution - beyond + matrix @ (x - solution), solution)


class Ledger(Budget):
    """Lists each charge of work, and each span of time that was asked for in advance."""

    def __init__(self, **limits):
        super().__init__(**limits)
        self.charges, self.weights, self.forecasts = [], [], []

    def spend_work(self, work, weight=1.0):
        self.charges.append(work)
        self.weights.append(weight)
        super().spend_work(work, weight)

    def require_time(self, seconds):
        self.forecasts.append(seconds)
        super().require_time(seconds)


def bare_system(budget):
    """A system that only lends its budget and its memory to a linear solver."""
    system = make_system(LCP(1, 1))
    system.model.budget = budget
    return system


def expired():
    budget = Budget()
    budget.deadline = -np.inf
    return budget
