"""Smooth programs that tend to an MPEC, whose own constraints leave no interior.

With a and b the two gaps of each pair, Scholtes (2001) asks for ``a b <= t``. A penalty instead
adds ``a @ b / t`` to the objective, which is exact for a small t at a strongly stationary point
(Leyffer, Lopez-Calva and Nocedal, 2006). The two lead to different local minima: the first begins
with all branches in one region, and the second with no pairs at all.
"""

from functools import lru_cache
from math import inf

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.entries import Entries, Pattern
from cpsolve._mpec.lifting import BoundSet
from cpsolve._numerics.nonlinear.smooth import Nonlinear
from cpsolve._numerics.sets.box import Box


class Penalty:
    """A `Nonlinear` with its `box` and its number of rows. The caller lowers `t`."""

    def __init__(self, smooth: Nonlinear, box: Box, height: int, pairs: BoundSet, t: float) -> None:
        self._smooth, self._pairs, self._size, self._rows = smooth, pairs, box.size, height
        self.box, self.height, self.t = box, height, t
        self._signs = pairs.signs.prod(0)
        self._hessian_pattern = lru_cache(1)(self._with_products)

    def extended(self, z: Vector) -> Vector:
        """A start of this program, from one of the MPEC."""
        return z

    def values(self, z: Vector) -> tuple[float, Vector]:
        (objective, rows), (a, b) = self._smooth.values(z), self._pairs.gaps(z)
        return objective + float(a @ b) / self.t, rows

    def slopes(self, z: Vector) -> tuple[Vector, Entries]:
        gradient, jacobian = self._smooth.slopes(z)
        variables = self._pairs.variables.ravel()
        return gradient + np.bincount(variables, self._product_slopes(z) / self.t, z.size), jacobian

    def curvature(self, z: Vector, y: Vector) -> Entries:
        return self._bent(self._smooth.curvature(z, y), self._signs / self.t)

    def _product_slopes(self, z: Vector) -> Vector:
        return (self._pairs.signs * self._pairs.gaps(z)[::-1]).ravel()

    def _bent(self, given: Entries, bends: Vector) -> Entries:
        values = np.concatenate([given.values, bends, bends])
        return Entries(self._hessian_pattern(given.pattern), values)

    def _with_products(self, given: Pattern) -> Pattern:
        a, b = self._pairs.variables
        places = np.concatenate([given.rows, a, b]), np.concatenate([given.columns, b, a])
        return Pattern(*places, (self.box.size, self.box.size))


class Scholtes(Penalty):
    """Each pair has one more row, ``a b + w - t``, and one more variable, ``w >= 0``."""

    def __init__(self, smooth: Nonlinear, box: Box, height: int, pairs: BoundSet, t: float) -> None:
        super().__init__(smooth, box, height, pairs, t)
        self._ones = ones = np.ones(self._signs.size)
        self.box = Box(np.concatenate([box.lb, 0 * ones]), np.concatenate([box.ub, inf * ones]))
        self.height = height + ones.size
        self._jacobian_pattern = lru_cache(1)(self._with_rows)

    def extended(self, z: Vector) -> Vector:
        room = self.t - self._pairs.gaps(z).prod(0)
        return np.concatenate([z, np.maximum(room, self.t / 10)])

    def values(self, z: Vector) -> tuple[float, Vector]:
        (objective, rows), (a, b) = self._smooth.values(z[: self._size]), self._pairs.gaps(z)
        return objective, np.concatenate([rows, a * b + z[self._size :] - self.t])

    def slopes(self, z: Vector) -> tuple[Vector, Entries]:
        gradient, jacobian = self._smooth.slopes(z[: self._size])
        values = np.concatenate([jacobian.values, self._product_slopes(z), self._ones])
        gradient = np.concatenate([gradient, np.zeros(self._ones.size)])
        return gradient, Entries(self._jacobian_pattern(jacobian.pattern), values)

    def curvature(self, z: Vector, y: Vector) -> Entries:
        given = self._smooth.curvature(z[: self._size], y[: self._rows])
        return self._bent(given, self._signs * y[self._rows :])

    def _with_rows(self, given: Pattern) -> Pattern:
        rows, slacks = np.arange(self._rows, self.height), np.arange(self._size, self.box.size)
        return Pattern(
            np.concatenate([given.rows, rows, rows, rows]),
            np.concatenate([given.columns, *self._pairs.variables, slacks]),
            (self.height, self.box.size),
        )
