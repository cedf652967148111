"""A `GCP` as the constrained equation (4.2), (4.3) of Fischer et al. (2016).

Slacks make its set a box, as that paper advises. With z = (x, u, v, w) and u, v, w >= 0,

    H(z) = (c(x) - u,  d(x) - v,  a(x),  b(x) - w,  pair(u, v)).
"""

from collections.abc import Iterator

import numpy as np

from cpsolve.strategy import Box, Linearization, Model, Point, System
from cpsolve.toolkit import Blocks, Matrix, Vector


class GeneralSystem(System):
    """`pair` is the product if the system `is_smooth`, and otherwise the minimum."""

    def __init__(self, model: Model, is_smooth: bool) -> None:
        pairs, equations, inequalities = model.counts  # type: ignore[misc]
        self._size, self._pairs, self._is_smooth = model.box.size, pairs, is_smooth
        self._height = 2 * pairs + equations + inequalities
        self._with_slack = np.r_[: 2 * pairs, self._height - inequalities : self._height]
        slacks = np.zeros(self._with_slack.size)
        super().__init__(
            model, Box(np.r_[model.box.lb, slacks], np.r_[model.box.ub, slacks + np.inf])
        )
        self.traits = frozenset({"box", "square"} if pairs + equations == self._size else {"box"})

    def _sides(self, z: Vector) -> tuple[Vector, Vector]:
        middle = self._size + self._pairs
        return z[self._size : middle], z[middle : middle + self._pairs]

    def _point(self, z: Vector, x: Vector, f: Vector) -> Point:
        balance, (u, v) = f.copy(), self._sides(z)
        balance[self._with_slack] -= z[self._size :]
        return Point(
            z, np.concatenate([balance, u * v if self._is_smooth else np.minimum(u, v)]), x, f
        )

    def evaluate(self, z: Vector) -> Point:
        x = z[: self._size].copy()
        return self._point(z, x, self.model.fun(x))

    def lift(self, x: Vector, f: Vector) -> Point:
        return self._point(np.concatenate([x, np.maximum(f[self._with_slack], 0)]), x, f)

    def stopping_rows(self, point: Point) -> Vector:
        return np.concatenate([point.h[: self._height], np.minimum(*self._sides(point.z))])

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        if self._is_smooth:
            u, v = self._sides(point.z)
            return self._assemble(derivative, v, u)
        on_u = self._weights_of_u(point, ties)
        return self._assemble(derivative, on_u, 1.0 - on_u)

    def _weights_of_u(self, point: Point, ties: float) -> Vector:
        """Those in the derivative of ``min(u, v)``."""
        u, v = self._sides(point.z)
        # Both slacks are zero where c and d are negative. The lesser of those must then rise to it.
        c, d = point.f[: self._pairs], point.f[self._pairs : 2 * self._pairs]
        return np.where(u != v, u < v, np.where(c == d, ties, c < d))

    def _assemble(self, derivative: Matrix, in_u: Vector, in_v: Vector) -> Matrix:
        blocks, pairs = Blocks(), np.arange(self._pairs)
        blocks.add(0, 0, derivative)
        blocks.put(self._with_slack, np.arange(self._size, self.box.size), -1.0)
        blocks.put(self._height + pairs, self._size + pairs, in_u)
        blocks.put(self._height + pairs, self._size + self._pairs + pairs, in_v)
        shape = self._height + self._pairs, self.box.size
        return blocks.build(shape, sparse=not isinstance(derivative, np.ndarray))

    def other_pieces(self, point: Point, reach: float) -> Iterator[Linearization]:
        """Switch the pairs whose slacks are within reach of each other, the nearest first."""
        (u, v), pairs = self._sides(point.z), self._pairs
        on_u = self._weights_of_u(point, 1.0) > 0
        for row in () if self._is_smooth else np.argsort(np.abs(u - v), kind="stable"):
            if abs(u[row] - v[row]) > reach:
                return
            switched = on_u ^ (np.arange(pairs) == row)
            value = np.concatenate([point.h[: self._height], np.where(switched, u, v)])
            matrix = self._assemble(self.derivative(point, 1.0), 1.0 * switched, 1.0 - switched)
            yield Linearization(self, point, value=value, matrix=matrix)
