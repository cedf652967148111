"""Systems with known counts of real roots, written from their definitions.

The counts of the named families are those in the database of PHCpack (Verschelde, 1999).
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np


class Counted(NamedTuple):
    name: str
    fun: Callable
    size: int
    count: int
    reach: float  # no root has a larger entry


def katsura(n, count):
    def fun(u):
        whole = np.concatenate([u[:0:-1], u])
        return np.append(np.convolve(whole, whole)[2 * n : 3 * n] - u[:n], whole.sum() - 1)

    return Counted(f"katsura {n}", fun, n + 1, count, 1)


def cyclic(n, count, reach):
    windows = (np.arange(n)[:, None] + np.arange(n)) % n
    last = np.eye(n)[-1] * n

    return Counted(f"cyclic {n}", lambda x: x[windows].cumprod(1).sum(0) - last, n, count, reach)


def noon(n, count):
    return Counted(f"noon {n}", lambda x: x * (x @ x - x * x - 1.1) + 1, n, count, 2)


def reimer(n, count):
    powers, signs = np.arange(2, n + 2)[:, None], (-1.0) ** np.arange(n)
    return Counted(f"reimer {n}", lambda x: 2 * x**powers @ signs - 1, n, count, 1)


def planes(seed, n, decades=0):
    """Each row is a product of two affine forms, and the rows are then mixed. Also the roots."""
    rng = np.random.default_rng(seed)
    normals, levels, mixing = (
        rng.normal(size=(2, n, n)),
        rng.normal(size=(2, n)),
        rng.random((n, n)),
    )
    units, rows = 10 ** rng.uniform(-decades, decades, n), np.arange(n)
    picks = [np.array(pick) for pick in product(range(2), repeat=n)]
    roots = units * [np.linalg.solve(normals[pick, rows], levels[pick, rows]) for pick in picks]

    def fun(x):
        return mixing @ (normals @ (x / units) - levels).prod(axis=0)

    return Counted(f"planes {n}", fun, n, 2**n, np.abs(roots).max()), roots


def chebyshev(n, degree):
    """The fixed points of a cycle of Chebyshev's polynomials, which crowd near the ends."""
    polynomial = np.polynomial.Chebyshev.basis(degree).convert(kind=np.polynomial.Polynomial)
    highest_first, following = polynomial.coef[::-1], np.roll(np.arange(n), -1)

    def fun(x):
        return np.polyval(highest_first, x) - x[following]

    return Counted(f"chebyshev {n}", fun, n, degree**n, 1)


SYSTEMS = [
    katsura(5, 16),
    katsura(6, 32),
    katsura(7, 44),
    katsura(8, 84),
    cyclic(5, 10, 3),
    cyclic(6, 24, 4),
    cyclic(7, 56, 7),
    noon(3, 7),
    noon(4, 15),
    noon(5, 11),
    reimer(5, 24),
    chebyshev(3, 5),
    planes(0, 5)[0],
    planes(1, 7)[0],
]
