"""All solutions of a small LCP, by branching on each variable's side and pruning by LPs.

Once every variable is on its lower bound, on its upper one, or has a row that is zero, what
remains is a polyhedron of solutions: most often empty or one point, and otherwise a continuum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector, dense, irregular
from cpsolve._base.status import Stall, Status
from cpsolve._problems.model import Model
from cpsolve._programs.lp import LinearProgram
from cpsolve._sets.box import max_norm
from cpsolve._sets.polyhedron import Polyhedron

MOST_NODES = 50_000  # unless there is a time limit
FLAT = 1e-7  # the width of a face, relative to its size, below which it is a point


class Face(NamedTuple):
    """``low <= x <= high`` and ``least <= M x + q <= most``."""

    low: Vector
    high: Vector
    least: Vector
    most: Vector

    def meet(self, other: "Face") -> "Face":
        narrower = np.maximum, np.minimum, np.maximum, np.minimum
        return Face(*(pick(a, b) for pick, a, b in zip(narrower, self, other, strict=True)))

    def narrowed(self, index: int, *limits: float) -> "Face":
        parts = np.array(self)
        parts[:, index] = limits
        return Face(*parts)


class Faces:
    """The model should be in even units. `exact` turns false if an LP gives no clear answer."""

    def __init__(self, model: Model) -> None:
        self._budget, self._lb, self._ub = model.budget, model.box.lb, model.box.ub
        zero = np.zeros(model.box.size)
        self._matrix, self._offset = dense(model.jac(zero, zero)), model.fun(zero)
        self._program, self.exact = LinearProgram(model.budget), True

    def __iter__(self) -> Iterator[tuple[Face, Vector, bool]]:
        """Each face of solutions, a point of it, and whether it has other points."""
        lb, ub, inf = self._lb, self._ub, np.inf
        root = Face(lb, ub, np.where(ub == inf, 0, -inf), np.where(lb == -inf, 0, inf))
        pending, nodes = [root], 0
        while pending:
            if (nodes := nodes + 1) > MOST_NODES and self._budget.deadline == inf:
                raise Stall(Status.ITERATION_LIMIT)
            if (x := self._point(face := pending.pop())) is None:
                continue
            undecided = (face.low < face.high) & (face.least < face.most)
            if not undecided.any():
                yield face, *self._examine(face, x)
                continue
            f = self._matrix @ x + self._offset
            i = int(np.argmax(np.where(undecided, np.abs(np.clip(f, x - ub, x - lb)), -1)))
            pending.append(face.narrowed(i, lb[i], ub[i], 0, 0))
            pending += [face.narrowed(i, ub[i], ub[i], -inf, 0)] * bool(ub[i] < inf)
            pending += [face.narrowed(i, lb[i], lb[i], 0, inf)] * bool(lb[i] > -inf)

    def touch(self, one: Face, other: Face) -> bool:
        both = one.meet(other)
        return bool((both.low <= both.high).all()) and self._point(both) is not None

    def _point(self, face: Face, cost: Vector | None = None) -> Vector | None:
        rows = Polyhedron(self._matrix, face.least - self._offset, face.most - self._offset)
        cost = np.zeros(self._lb.size) if cost is None else cost
        x = self._program.minimize(cost, rows, face.low, face.high)
        if x is None and not self._program.infeasible:  # the last basis may have been to blame
            x = self._program.minimize(cost, rows, face.low, face.high)
            self.exact &= x is not None or self._program.infeasible
        return x

    def _examine(self, face: Face, x: Vector) -> tuple[Vector, bool]:
        free = face.low < face.high
        block = self._matrix[free][:, free]
        if not free.any() or np.linalg.cond(block) < 1e8:
            x = np.where(free, 0, face.low)
            x[free] = np.linalg.solve(block, -(self._matrix @ x + self._offset)[free])
            return np.clip(x, face.low, face.high), False
        size, direction = max(max_norm(x), 1), 0.1 + irregular(x.size)
        near = face._replace(
            low=np.maximum(face.low, x - size), high=np.minimum(face.high, x + size)
        )
        one, other = self._point(near, direction), self._point(near, -direction)
        if one is None or other is None:
            return x, False
        return (one + other) / 2, max_norm(one - other) > FLAT * size
