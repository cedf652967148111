"""Mangasarian's smooth equations: (42) of Ferris and Lucidi (1991)."""

import numpy as np
from attrs import frozen

from cpsolve.formulations._free import unbounded
from cpsolve.strategy import Model, Point, System
from cpsolve.toolkit import Matrix, Vector, scaled


@frozen
class Mangasarian:
    """``H(x) = m(x - lb, m(ub - x, -F(x)))`` with ``m(a, b) = (a - b)^2 - a|a| - b|b|``.

    An infinite bound replaces its ``m(a, b)`` by -b. H is continuously differentiable, but its
    Jacobian is singular at a degenerate solution.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("gauss-newton", formulation=Mangasarian())).x.round(6)
    array([2., 0.])
    """

    def build(self, model: Model) -> System:
        return _MangasarianSystem(model, unbounded(model.box.size))


def _pair(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    """m(a, b) in a form free of cancellation, and its two partial derivatives."""
    finite = np.isfinite(a)
    a = np.where(finite, a, 0)
    a_below, b_below = np.minimum(a, 0), np.minimum(b, 0)
    return (
        np.where(finite, 2 * (a_below**2 + b_below**2 - a * b), -b),
        np.where(finite, 4 * a_below - 2 * b, 0),
        np.where(finite, 4 * b_below - 2 * a, -1),
    )


class _MangasarianSystem(System):
    traits = frozenset({"square", "box", "natural"})

    def _nested(self, x: Vector, f: Vector) -> tuple[Vector, Vector, Vector]:
        inner, inner_a, inner_b = _pair(self.model.box.ub - x, -f)
        h, outer_a, outer_b = _pair(x - self.model.box.lb, inner)
        return h, outer_a - outer_b * inner_a, -outer_b * inner_b

    def lift(self, x: Vector, f: Vector) -> Point:
        return Point(x, self._nested(x, f)[0], x, f)

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        _, in_x, in_f = self._nested(point.x, point.f)
        return scaled(derivative, in_f, shift=in_x)
