"""Small equations with one root or with none, and ways of writing them that must not matter.

A family draws a `Claim` in natural variables of size 1. A writing restates it. Writings compose.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, expit
from scipy.stats import ortho_group

import cpsolve

ACCURACY = 1e-5


class Claim(NamedTuple):
    """`errors` measures a move of x in the natural variables, less what the floats cannot hold."""

    fun: Callable
    start: np.ndarray
    root: np.ndarray | None
    errors: Callable = np.abs

    def is_root(self, x):
        return self.root is not None and self.errors(x - self.root).max() <= ACCURACY


def _scalar(fun, rng):
    root = brentq(fun, -3, 3, xtol=1e-300, rtol=1e-15)
    return Claim(fun, root + rng.uniform(-0.5, 0.5, 1), np.array([root]))


def kepler(rng):
    eccentricity, anomaly = rng.uniform(0.1, 0.9), rng.uniform(0.3, 2)
    return _scalar(lambda y: y - eccentricity * np.sin(y) - anomaly, rng)


def quantile(rng):
    level = rng.uniform(-0.7, 0.7)
    return _scalar(lambda y: erf(y) - level, rng)


def kinked(rng):
    """The root lies on the kink."""
    root, ratio = rng.uniform(0.5, 2, 1), rng.uniform(2, 30)
    return Claim(lambda y: np.maximum(y - root, ratio * (y - root)), root + 0.7, root)


def _mixture(rng, smallest):
    n = int(rng.integers(2, 6))
    left, right = ortho_group.rvs(n, 2, rng)
    return left * np.r_[rng.uniform(0.4, 1, n - 1), smallest] @ right


def coupled(rng):
    matrix = _mixture(rng, 0.3)
    root = rng.uniform(0.5, 1.5, len(matrix))
    return Claim(lambda y: matrix @ np.sinh(y) - matrix @ np.sinh(root), root.round(), root)


def nearly_singular(rng):
    matrix = _mixture(rng, 10 ** -rng.uniform(4, 8))
    root = rng.uniform(1, 2, len(matrix))
    return Claim(lambda y: matrix @ y - matrix @ root, np.ones(root.size), root)


def antisymmetric(rng):
    """A chain of springs under an odd load, whose middle node stays at zero but for rounding."""
    half = int(rng.integers(1, 4))
    load = rng.uniform(0.3, 1) * np.sin(np.linspace(0, 2 * np.pi, 2 * half + 3)[1:-1])

    def fun(y):
        stretch = np.diff(np.r_[0, y, 0])
        return y - np.diff(stretch + 0.1 * stretch**3) - load

    return _relaxed(fun, load.size, 6)


def balanced_phases(rng):
    """Three equal loads: nothing flows in the neutral wire, although no term is small."""
    angles, load = rng.uniform(0, 1) + np.arange(3) * 2 * np.pi / 3, rng.uniform(0.5, 2)

    def fun(y):
        phases = (y[0] * np.exp(1j * angles)).sum()
        return np.array([y[0] + 0.1 * y[0] ** 3 - load, y[1] - phases.real, y[2] - phases.imag])

    return _relaxed(fun, 3, 2)


def _relaxed(fun, n, stiffness):
    root = np.zeros(n)
    for _ in range(300):
        root -= fun(root) / stiffness
    return Claim(fun, np.zeros(n), root)


def _without_root(shape):
    def family(rng):
        a = rng.uniform(0.6, 1.8)
        return Claim(lambda y: shape(y, a), rng.uniform(2, 3, 1), None)

    return family


WITH_ROOT = {
    family.__name__: family
    for family in (
        kepler,
        quantile,
        kinked,
        coupled,
        nearly_singular,
        antisymmetric,
        balanced_phases,
    )
}
WITHOUT_ROOT = {
    "a shallow valley": _without_root(lambda y, a: np.cosh(y - a) - 0.999),
    "a sharp valley": _without_root(lambda y, a: np.abs(y - a) + 1e-3),
    "a jump": _without_root(lambda y, a: y - a + np.where(y > a, 0.02, -0.03)),
    "a staircase": _without_root(lambda y, a: np.floor(4 * y) - 0.5),
    "a pole": _without_root(lambda y, a: 1 / (y - a)),
    "a logistic ceiling": _without_root(lambda y, a: expit(a * y) - 1),
    "a bell": _without_root(lambda y, a: np.exp(-a * y * y)),
    "a bell's far tail": _without_root(lambda y, a: np.exp(-300 * a * y * y - 800)),
    "an asymptote": _without_root(lambda y, a: np.hypot(y, a) - y),
}


def plainly(claim, rng):
    return claim


def _restated(claim, unit, origin):
    def errors(move):
        return claim.errors(np.maximum(np.abs(move) - 100 * np.spacing(np.abs(origin)), 0) / unit)

    root = None if claim.root is None else origin + unit * claim.root
    return Claim(
        lambda x: claim.fun((x - origin) / unit), origin + unit * claim.start, root, errors
    )


def with_rows_in_other_units(claim, rng):
    factors = 10 ** rng.uniform(-12, 6, claim.start.size)
    return claim._replace(fun=lambda x: factors * claim.fun(x))


def in_other_units(claim, rng):
    return _restated(
        with_rows_in_other_units(claim, rng), 10 ** rng.uniform(-9, 9, claim.start.size), 0
    )


def from_a_far_origin(claim, rng):
    return _restated(claim, 1, (10 ** rng.uniform(4, 9.3, claim.start.size)).round())


def in_small_rows_from_a_far_origin(claim, rng):
    return from_a_far_origin(claim._replace(fun=lambda x: 1e-10 * claim.fun(x)), rng)


def from_the_root(claim, rng):
    return _restated(claim, 1, -claim.start if claim.root is None else -claim.root)


def from_the_root_in_other_units(claim, rng):
    return in_other_units(from_the_root(claim, rng), rng)


def among_others(claim, rng):
    """Beside many variables, large and zero, that have nothing to do with it."""
    n, others = claim.start.size, rng.uniform(1e3, 1e4, 36) * (rng.random(36) < 0.8)

    def fun(x):
        gaps = x[n:] - others
        return np.r_[claim.fun(x[:n]), 3 * gaps - np.roll(gaps, 1)]

    root = None if claim.root is None else np.r_[claim.root, others]
    return Claim(fun, np.r_[claim.start, others + 100], root, lambda move: claim.errors(move[:n]))


WRITINGS = [
    plainly,
    with_rows_in_other_units,
    in_other_units,
    from_a_far_origin,
    in_small_rows_from_a_far_origin,
    from_the_root,
    from_the_root_in_other_units,
    among_others,
]


def by_root(fun, start):
    found = cpsolve.root(fun, start)
    return found.success, found.x


def by_solve(fun, start):
    found = cpsolve.solve(cpsolve.Equation(fun), start)
    return found.success, found.x


def by_batch(fun, start):
    found = cpsolve.batch.root(lambda rows: np.array([*map(fun, rows)]), np.array([start], float))
    return found.success[0], found.x[0]


DOORS = [by_root, by_solve, by_batch]
