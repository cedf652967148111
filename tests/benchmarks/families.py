"""Seeded problems of any size, as plain callables that every solver can take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpsolve import LCP, library


class Instance(NamedTuple):
    name: str
    fun: Callable
    jac: Callable
    lb: np.ndarray
    ub: np.ndarray
    x0: np.ndarray
    affine: tuple | None = None

    def residual(self, x):
        inside = np.clip(x, self.lb, self.ub)
        return np.abs(np.clip(self.fun(inside), inside - self.ub, inside - self.lb)).max()


def from_problem(name, problem, x0):
    lb, ub = (np.resize(bound, x0.size) for bound in (problem.lb, problem.ub))
    if isinstance(problem, LCP):
        affine = problem.M, problem.q
        return Instance(name, problem.fun, lambda x: problem.M, lb, ub, x0.clip(lb, ub), affine)
    return Instance(name, problem.fun, problem.jac, lb, ub, x0.clip(lb, ub))


def dense_lcp(kind, n):
    rng = np.random.default_rng(n)
    if kind == "game":
        return from_problem(f"game-{n}", LCP(1 + rng.random((n, n)), -np.ones(n)), np.zeros(n))
    root = rng.normal(size=(n, n if kind == "monotone" else 2 * n // 3)) / n**0.5
    matrix = root @ root.T
    if kind == "monotone":
        matrix += (root - root.T) / 2 + np.eye(n) / 100
    planted = rng.uniform(-1, 1, n) * (rng.random(n) > 0.1)
    q = np.maximum(-planted, 0) - matrix @ np.maximum(planted, 0)
    return from_problem(f"{kind}-{n}", LCP(matrix, q), np.zeros(n))


def grid(kind, side):
    """A problem of the library, times side + 1 so that the tolerance stays demanding."""
    entry = getattr(library, kind)(side)
    given, scale = from_problem("", entry.problem, entry.starts[0]), side + 1
    if given.affine:
        problem = LCP(scale * given.affine[0], scale * given.affine[1], given.lb, given.ub)
        return from_problem(f"{kind}-{side**2}", problem, given.x0)
    return given._replace(
        name=f"{kind}-{side**2}",
        fun=lambda x: scale * given.fun(x),
        jac=lambda x: scale * given.jac(x),
    )


def from_entry(entry):
    return from_problem(entry.name, entry.problem, entry.starts[0])


# Each model with the arguments that give about 10,000 and 100,000 variables.
MODELS = {
    "power_grid": (67, 213),
    "quadratic_program": (7500, 75_000),
    "gas_market": (11, 34),
    "traffic": (19, 59),
    "elastic_contact": (15, 32),
    "basket_option": (100, 316),
}


def model(kind, size):
    return from_entry(getattr(library, kind)(size))


SPARSE_KINDS = "obstacle", "bratu", "market"


def sparse_one(kind, side):
    return model("spatial_market", side**2 // 6) if kind == "market" else grid(kind, side)


def sparse(side):
    return [sparse_one(kind, side) for kind in SPARSE_KINDS]


def shifted(instance, amount):
    """A nearby problem: every row is offset by a share of its value at the start."""
    offset = amount * instance.fun(instance.x0)
    affine = instance.affine and (instance.affine[0], instance.affine[1] + offset)
    return instance._replace(fun=lambda x: instance.fun(x) + offset, affine=affine)
