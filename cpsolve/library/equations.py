"""The square systems of More, Garbow and Hillstrom, at the sizes that MINPACK's tests use."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from cpsolve._base.arrays import Vector
from cpsolve._problems.equation import Equation
from cpsolve.library.entry import Entry


def rosenbrock(x: Vector) -> Vector:
    return np.array([1 - x[0], 10 * (x[1] - x[0] ** 2)])


def powell_singular(x: Vector) -> Vector:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def powell_badly_scaled(x: Vector) -> Vector:
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001])


def wood(x: Vector) -> Vector:
    a, b, c, d = x
    return np.array(
        [
            -200 * a * (b - a * a) - (1 - a),
            200 * (b - a * a) + 20.2 * (b - 1) + 19.8 * (d - 1),
            -180 * c * (d - c * c) - (1 - c),
            180 * (d - c * c) + 20.2 * (d - 1) + 19.8 * (b - 1),
        ]
    )


def helical_valley(x: Vector) -> Vector:
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def watson(x: Vector) -> Vector:
    """The gradient of Watson's sum of squares."""
    t, degrees = np.arange(1, 30)[:, None] / 29, np.arange(x.size)
    powers, slopes = t**degrees, degrees * t ** (degrees - 1.0)
    level, last = powers @ x, x[1] - x[0] ** 2 - 1
    gradient = (slopes @ x - level**2 - 1) @ (slopes - 2 * level[:, None] * powers)
    gradient[:2] += x[0] * (1 - 2 * last), last
    return gradient


def chebyquad(x: Vector) -> Vector:
    means = chebvander(2 * x - 1, x.size)[:, 1:].mean(axis=0)
    means[1::2] += 1 / (np.arange(2, x.size + 1, 2) ** 2 - 1)
    return means


def brown_almost_linear(x: Vector) -> Vector:
    return np.append(x[:-1] + x.sum() - (x.size + 1), x.prod() - 1)


def _ticks(n: int) -> Vector:
    return np.arange(1, n + 1) / (n + 1)


def boundary_value(x: Vector) -> Vector:
    return np.convolve(x, [-1, 2, -1])[1:-1] + (x + _ticks(x.size) + 1) ** 3 / (
        2 * (x.size + 1) ** 2
    )


def integral_equation(x: Vector) -> Vector:
    t = _ticks(x.size)
    kernel = np.minimum.outer(t, t) - np.outer(t, t)
    return x + kernel @ (x + t + 1) ** 3 / (2 * (x.size + 1))


def trigonometric(x: Vector) -> Vector:
    return x.size - np.cos(x).sum() + np.arange(1, x.size + 1) * (1 - np.cos(x)) - np.sin(x)


def variably_dimensioned(x: Vector) -> Vector:
    weights = np.arange(1, x.size + 1)
    total = weights @ (x - 1)
    return x - 1 + weights * total * (1 + 2 * total**2)


def broyden_tridiagonal(x: Vector) -> Vector:
    return np.convolve(x, [-2, 3, -1])[1:-1] - 2 * x * x + 1


def broyden_banded(x: Vector) -> Vector:
    neighbours = np.convolve(x * (1 + x), [1, 0, 1, 1, 1, 1, 1])[1 : x.size + 1]
    return x * (2 + 5 * x * x) + 1 - neighbours


_STANDARD_STARTS: list[tuple[Callable[[Vector], Vector], Any]] = [
    (rosenbrock, [-1.2, 1]),
    (powell_singular, [3, -1, 0, 1]),
    (powell_badly_scaled, [0, 1]),
    (wood, [-3, -1, -3, -1]),
    (helical_valley, [-1, 0, 0]),
    *((watson, [0] * n) for n in (6, 9)),
    *((chebyquad, _ticks(n)) for n in (5, 6, 7, 8, 9)),
    *((brown_almost_linear, [0.5] * n) for n in (10, 30, 40)),
    (boundary_value, _ticks(10) * (_ticks(10) - 1)),
    *((integral_equation, _ticks(n) * (_ticks(n) - 1)) for n in (1, 10)),
    (trigonometric, [0.1] * 10),
    (variably_dimensioned, 1 - np.arange(1, 11) / 10),
    (broyden_tridiagonal, [-1] * 10),
    (broyden_banded, [-1] * 10),
]


def _entry(name: str, fun: Callable[[Vector], Vector], standard: Any) -> Entry:
    start = np.array(standard, dtype=float)
    base = start if start.any() else np.ones(start.size)  # MINPACK's rule for a start of zero
    note = "no Jacobian" + "; it has no root" * (name == "chebyquad_8")
    source = "More, Garbow and Hillstrom, ACM Trans. Math. Softw. 7 (1981) 17-41"
    return Entry(name, Equation(fun), (start, 10 * base, 100 * base), source, note)


def builders() -> dict[str, Callable[[], Entry]]:
    named = ((f"{fun.__name__}_{len(start)}", fun, start) for fun, start in _STANDARD_STARTS)
    return {name: partial(_entry, name, fun, start) for name, fun, start in named}
