"""The predictor and the corrector of pseudo-arclength continuation (Keller, 1977).

The zeros of n equations in the n + 1 unknowns y = (z, t) form a curve. With G and g the derivatives
in z and in t, and a further row c that is not orthogonal to the curve, the bordered matrix

    B = [[G, g], [c]]

is regular, also at a fold, where G is not. The tangent solves ``B v = (0, 1)``. A step along it
predicts the next point, and Newton's method with B corrects that, subject to one further equation:
staying in a plane across the curve, reaching a given t, or reaching a bound.

B is solved by two solves with G, so that any linear solver serves and keeps its analysis. Only
where that loses the answer is B factored itself. Lengths are measured in units that the caller
gives for each unknown.
"""

from collections.abc import Callable
from math import inf, sqrt
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._numerics.linalg.factor import Factor, factorize, singular
from cpsolve._numerics.sets.box import max_norm, norm

FactorizeMatrix = Callable[[Matrix], Factor]
# These are empirical.
MOST_ELIMINATIONS = 3  # empirical
CANCELLATION = 1e9  # of the two solves with G, beyond which B itself is factored
CHORD_RATE = 0.1  # corrections that shrink this fast need no new Jacobian
NOISE = 1e-8  # a shorter correction that does not shrink is the error of the function itself
MOST_CORRECTIONS = 16


class Curve(Protocol):
    """n equations in n + 1 unknowns, of which t is the last."""

    def value(self, y: Vector) -> Vector:
        """The equations at y. They hold NaN where they are not defined."""

    def slopes(self, y: Vector, h: Vector) -> tuple[Matrix, Vector]:
        """Their derivatives in z and in t, where their value is h."""

    def admitted(self, y: Vector) -> Vector:
        """The nearest point at which they may be evaluated."""


class Condition(NamedTuple):
    """The further equation of a corrector, by its gradient and its value. None is for a plane.

    Examples
    --------
    >>> same_t = Condition(np.array([0.0, 1.0]))
    >>> same_t.value is None
    True
    """

    gradient: Vector
    value: Callable[[Vector], float] | None = None


class Bordered:
    """The slopes at one point, factored."""

    def __init__(self, matrix: Matrix, rate: Vector, factorize_square: FactorizeMatrix) -> None:
        self.matrix, self.rate = matrix, rate
        self._whole: tuple[Vector, Factor] | None = None
        self._along: Vector | None = None
        try:
            self._factor = factorize_square(matrix)
            if max_norm(along := self._factor.solve(-rate)) < inf:
                self._along = np.append(along, 1.0)
        except Stall:
            pass  # G is singular, and B need not be

    def solve_square(self, rhs: Vector) -> Vector | None:
        """With G alone. None if that is singular."""
        try:
            return None if self._along is None else self._factor.solve(rhs)
        except Stall:
            return None

    def solve(self, border: Vector, rhs: Vector | None, last: float) -> Vector:
        """With `border` as the last row, and `rhs` above `last`. None stands for zeros."""
        if self._along is not None and (pivot := border @ self._along) != 0:
            if rhs is None:
                return last / pivot * self._along
            if (found := self._by_elimination(border, rhs, last, self._along / pivot)) is not None:
                return found
        if is_operator(self.matrix):
            raise singular()
        if self._whole is None or not np.array_equal(self._whole[0], border):
            top = sp.hstack([sp.csr_array(self.matrix), sp.csr_array(self.rate[:, None])])
            self._whole = border, factorize(sp.vstack([top, sp.csr_array(border[None])], "csr"))
        return self._whole[1].solve(
            np.append(np.zeros(self.rate.size) if rhs is None else rhs, last)
        )

    def _by_elimination(
        self, border: Vector, rhs: Vector, last: float, tangent: Vector
    ) -> Vector | None:
        """Near a fold its two parts cancel. Refinement mends that (Govaerts and Pryce, 1990)."""
        found, rest = np.zeros(tangent.size), rhs
        for _ in range(MOST_ELIMINATIONS):
            plain = np.append(self._factor.solve(rest), 0.0)
            found = found + (plain + (last - border @ (found + plain)) * tangent)
            if max_norm(plain) <= CANCELLATION * max_norm(found) < inf:
                return found
            if not max_norm(found) < inf:
                break
            rest = rhs - self.matrix @ found[:-1] - self.rate * found[-1]
        return None


class Corrected(NamedTuple):
    """A point of the curve, the correction that is left, the last slopes, and their count."""

    y: Vector
    rest: Vector
    slopes: Bordered
    jacobians: int


class Tracker:
    """Moves along one curve. `units` has the size of each unknown, and may be replaced.

    Parameters
    ----------
    curve
        It has ``value(y)``, ``slopes(y, h)`` and ``admitted(y)``, for y with t as its last
        entry.
    factorize_square
        Such as a system's `factorize`.
    units
        The size of each entry of y.

    Examples
    --------
    >>> class Circle:
    ...     def value(self, y):
    ...         return np.array([y @ y - 25])
    ...     def slopes(self, y, h):
    ...         return np.array([[2 * y[0]]]), np.array([2 * y[1]])
    ...     def admitted(self, y):
    ...         return y
    >>> tracker, same_t = Tracker(Circle(), factorize, np.ones(2)), Condition(np.array([0.0, 1.0]))
    >>> tracker.correct(np.array([4.2, 3.0]), same_t, 1e-9, 1.0, 0.9).y.round(6)
    array([4., 3.])
    """

    def __init__(self, curve: Curve, factorize_square: FactorizeMatrix, units: Vector) -> None:
        self._curve, self._factorize, self.units = curve, factorize_square, units

    def _weights(self) -> Vector:
        """All of z counts as much as t, however many entries it has."""
        weights = 1 / (self.units * sqrt(self.units.size - 1))
        weights[-1] = 1 / self.units[-1]
        return weights

    def length(self, step: Vector) -> float:
        """The length of a step, in the units."""
        return norm(step * self._weights())

    def across(self, direction: Vector) -> Vector:
        """The gradient of the distance along a direction of length 1."""
        return direction * self._weights() ** 2

    def linearize(self, y: Vector, h: Vector) -> Bordered:
        """The slopes at y, where the equations are h."""
        return Bordered(*self._curve.slopes(y, h), self._factorize)

    def tangent(self, slopes: Bordered, forward: Vector) -> Vector:
        """The tangent of length 1 whose product with `forward` is positive."""
        tangent = slopes.solve(forward, None, 1.0)
        if not 0 < (length := self.length(tangent)) < inf:
            raise singular()
        return tangent / length

    def correct(
        self, y: Vector, condition: Condition, accuracy: float, reach: float, rate: float = 0.5
    ) -> Corrected | None:
        """Newton's method from y, until a correction is shorter than `accuracy`.

        None if the first is longer than `reach`, or a later one does not shrink by `rate`: the
        iteration might then end on another part of the curve.
        """
        slopes, jacobians, last, fresh = None, 0, inf, True
        y = self._curve.admitted(y)
        try:
            for _ in range(MOST_CORRECTIONS):
                if max_norm(h := self._curve.value(y)) == inf:
                    return None
                miss = -condition.value(y) if condition.value else 0.0
                if slopes is not None:
                    size = self.length(step := slopes.solve(condition.gradient, -h, miss))
                    if size <= accuracy:
                        return Corrected(y, step, slopes, jacobians)
                    if fresh and size > rate * last:  # then it is noise, or else divergence
                        return (
                            Corrected(y, step, slopes, jacobians) if size < NOISE < reach else None
                        )
                if fresh := slopes is None or size > CHORD_RATE * last:
                    slopes, jacobians = self.linearize(y, h), jacobians + 1
                    size = self.length(step := slopes.solve(condition.gradient, -h, miss))
                    if not size <= reach:
                        return None
                y, last = self._curve.admitted(y + step), size
        except Stall:
            pass
        return None
