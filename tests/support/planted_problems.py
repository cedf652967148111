"""Complementarity problems with a planted solution, and other ways to write them.

In its natural variables y, a problem is

    lb <= y <= ub   complementary to   A y + c y**3 + q.

The symmetric part of A is positive definite and c >= 0, so the function is strongly monotone, and
the planted solution is the only one. A door sees x = origin + unit * y, and weighted rows.
"""

from dataclasses import dataclass, fields, replace
from zlib import crc32

import numpy as np

ACCURACY = 1e-6  # of the natural variables, whose sizes are about 1
LOWER, FREE, UPPER = -1, 0, 1


def generator(*names):
    """Random numbers that are the same in every run, and differ from test to test."""
    return np.random.default_rng([crc32(str(name).encode()) for name in names])


@dataclass(frozen=True)
class Planted:
    """Every field is in the natural variables. The properties and methods are what a door sees."""

    A: np.ndarray
    c: np.ndarray
    solution: np.ndarray
    side: np.ndarray  # where each variable of the solution lies
    slack: np.ndarray  # the function's value there
    below: np.ndarray  # from there to the lower bound, unless the variable is on it
    above: np.ndarray
    guess: np.ndarray
    origin: np.ndarray
    unit: np.ndarray
    weight: np.ndarray

    @property
    def size(self):
        return self.solution.size

    @property
    def q(self):
        return self.slack - self.A @ self.solution - self.c * self.solution**3

    @property
    def x(self):
        return self.written(self.solution)

    @property
    def lb(self):
        return self.written(self.solution - np.where(self.side == LOWER, 0, self.below))

    @property
    def ub(self):
        return self.written(self.solution + np.where(self.side == UPPER, 0, self.above))

    @property
    def start(self):
        return np.clip(self.written(self.guess), self.lb, self.ub)

    @property
    def data(self):
        """The further arguments of `value` and `jacobian`."""
        return self.A, self.c, self.q, self.origin, self.unit, self.weight

    def written(self, y):
        return self.origin + self.unit * y

    def fun(self, x):
        return value(x, *self.data)

    def jac(self, x):
        return jacobian(x, *self.data)

    def error(self, x):
        """How far a door's answer is from the solution, in the natural variables."""
        return np.abs((np.asarray(x, float) - self.x) / self.unit).max()


def value(x, A, c, q, origin, unit, weight):
    """In operators alone, so that it serves for any kind of array."""
    y = (x - origin) / unit
    return weight * (A @ y + c * y**3 + q)


def jacobian(x, A, c, q, origin, unit, weight):
    y = (x - origin) / unit
    return weight[:, None] * (A + np.diag(3 * c * y**2)) / unit


def planted(rng, size=None, bounded=True, linear=False):
    n = size or int(rng.integers(2, 9))
    couplings = rng.normal(size=(n, n)) * (rng.random((n, n)) < 3 / n)
    skew = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n), 1)
    side = rng.choice([LOWER, FREE, FREE, UPPER], n) if bounded else np.full(n, FREE)
    room = np.where(bounded & (rng.random((2, n)) < 0.6), rng.uniform(0.3, 2, (2, n)), np.inf)
    return Planted(
        A=couplings @ couplings.T / 2 + skew - skew.T + np.diag(rng.uniform(0.5, 2, n)),
        c=np.zeros(n) if linear else rng.uniform(0, 1, n),
        solution=rng.uniform(0.3, 2, n) * rng.choice([-1, 1], n),
        side=side,
        slack=-side * rng.uniform(0.2, 2, n),
        below=room[0],
        above=room[1],
        guess=rng.uniform(-2, 2, n),
        origin=np.zeros(n),
        unit=np.ones(n),
        weight=np.ones(n),
    )


def plainly(problem, rng):
    return problem


def in_another_order(problem, rng):
    order = rng.permutation(problem.size)
    moved = {each.name: getattr(problem, each.name)[order] for each in fields(problem)}
    return Planted(**moved | {"A": moved["A"][:, order]})


def in_other_units(problem, rng):
    unit, weight = 10 ** rng.uniform(-4, 4, (2, problem.size))
    return replace(problem, unit=unit, weight=weight)


def from_another_origin(problem, rng):
    """As with kelvins and years."""
    return replace(problem, origin=rng.uniform(-2000, 2000, problem.size).round())


def from_a_far_origin(problem, rng):
    """As with Unix times."""
    return replace(problem, origin=(10 ** rng.uniform(7, 9, problem.size)).round())


def with_zeros(problem, rng):
    return replace(problem, solution=problem.solution * (rng.random(problem.size) < 0.5))


def with_tiny_entries(problem, rng):
    shrink = np.where(rng.random(problem.size) < 0.5, 10 ** rng.uniform(-14, -6, problem.size), 1)
    return replace(problem, solution=problem.solution * shrink)


def with_idle_bounds(problem, rng):
    """A bound on which the solution rests without pressing."""
    return replace(problem, slack=problem.slack * (rng.random(problem.size) < 0.5))


WRITINGS = [
    plainly,
    in_another_order,
    in_other_units,
    from_another_origin,
    from_a_far_origin,
    with_zeros,
    with_tiny_entries,
    with_idle_bounds,
]
