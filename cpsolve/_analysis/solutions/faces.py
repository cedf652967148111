"""All solutions of a small LCP, by branching on each variable's side and pruning by LPs.

Once every variable is on its lower bound, on its upper one, or has a row that is zero, what
remains is a polyhedron of solutions: most often empty or one point, and otherwise a continuum.

The list is complete only if nothing is dropped without proof. A branch is pruned by a Farkas
certificate that has been checked, and is otherwise searched on. A regular face is decided by its
linear system, with the componentwise bound ``|B^-1| (|r| + eps (|B| |x| + |q|))`` on its error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Vector, dense, irregular
from cpsolve._base.status import Stall, Status
from cpsolve._model.model import Model
from cpsolve._numerics.programs.farkas import proves_infeasible
from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve._numerics.sets.box import max_norm
from cpsolve._numerics.sets.polyhedron import Polyhedron

MOST_NODES = 50_000  # unless there is a time limit
FLAT = 1e-7  # the width of a face, relative to its size, below which it is a point
MARGIN = 1e-12  # of its terms, by which the proof that a branch is empty must hold
SINGULAR = 1e12  # the condition number of a face's system, in the best of units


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


class FaceSolution(NamedTuple):
    """A face of solutions, a point of it, whether it has other points, and that point's errors."""

    face: Face
    point: Vector
    wide: bool
    errors: Vector


class Faces:
    """The model should be in even units. `exact` turns false if a face cannot be decided."""

    def __init__(self, model: Model) -> None:
        self._budget, self._lb, self._ub = model.budget, model.box.lb, model.box.ub
        zero = np.zeros(model.box.size)
        self._matrix, self._offset = dense(model.jac(zero, zero)), model.fun(zero)
        self._program, self.exact = LinearProgram(model.budget), True

    def __iter__(self) -> Iterator[FaceSolution]:
        lb, ub, inf = self._lb, self._ub, np.inf
        root = Face(lb, ub, np.where(ub == inf, 0, -inf), np.where(lb == -inf, 0, inf))
        pending, nodes = [root], 0
        while pending:
            if (nodes := nodes + 1) > MOST_NODES and self._budget.deadline == inf:
                raise Stall(Status.ITERATION_LIMIT)
            face = pending.pop()
            undecided = (face.low < face.high) & (face.least < face.most)
            if not undecided.any():
                yield from self._examine(face)
                continue
            x, empty = self._search(face)
            if empty:
                continue
            x = np.clip(0.0, face.low, face.high) if x is None else x
            f = self._matrix @ x + self._offset
            i = int(np.argmax(np.where(undecided, np.abs(np.clip(f, x - ub, x - lb)), -1)))
            pending.append(face.narrowed(i, lb[i], ub[i], 0, 0))
            pending += [face.narrowed(i, ub[i], ub[i], -inf, 0)] * bool(ub[i] < inf)
            pending += [face.narrowed(i, lb[i], lb[i], 0, inf)] * bool(lb[i] > -inf)

    def touch(self, one: FaceSolution, other: FaceSolution) -> bool:
        if not (one.wide or other.wide):
            near = FLAT * np.abs(one.point) + one.errors + other.errors
            return bool((np.abs(one.point - other.point) <= near).all())
        both = one.face.meet(other.face)
        return bool((both.low <= both.high).all()) and self._search(both)[0] is not None

    def _search(self, face: Face, cost: Vector | None = None) -> tuple[Vector | None, bool]:
        """A point of the face if HiGHS finds one, and whether the face is proved to be empty."""
        rows = Polyhedron(self._matrix, face.least - self._offset, face.most - self._offset)
        cost = np.zeros(self._lb.size) if cost is None else cost
        if (x := self._program.minimize(cost, rows, face.low, face.high)) is not None:
            return x, False
        # A row that cannot be met by itself is one that HiGHS may give no weights for.
        found = self._program.farkas_weights()
        single = np.vstack([np.eye(cost.size), -np.eye(cost.size)])
        return None, any(
            proves_infeasible(y, rows, face.low, face.high, MARGIN)
            for y in (*([] if found is None else [found]), *single)
        )

    def _examine(self, face: Face) -> Iterator[FaceSolution]:
        """The solutions on a face on which every variable is decided."""
        if (solved := self._solve(face)) is None:
            yield from self._examine_singular(face)
            return
        x, errors = solved
        f, sizes = self._matrix @ x + self._offset, np.abs(self._matrix)
        doubt = sizes @ errors + 4 * x.size * EPS * (sizes @ np.abs(x) + np.abs(self._offset))
        inside = (face.low <= x + errors) & (x - errors <= face.high)
        if (inside & (face.least <= f + doubt) & (f - doubt <= face.most)).all():
            x = np.clip(np.where(np.abs(x) <= errors, 0, x), face.low, face.high)
            yield FaceSolution(face, x, False, errors)

    def _solve(self, face: Face) -> tuple[Vector, Vector] | None:
        """The one point at which the free variables' rows are zero, and bounds on its errors."""
        free = face.low < face.high
        x, errors, rows = np.where(free, 0, face.low), np.zeros(free.size), self._matrix[free]
        if not free.any():
            return x, errors
        try:
            inverse = np.linalg.inv(block := rows[:, free])
            if not np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(block))).max() < SINGULAR:
                return None
        except np.linalg.LinAlgError:
            return None
        for _ in range(3):
            x[free] -= inverse @ (rows @ x + self._offset[free])
        terms = np.abs(rows) @ np.abs(x) + np.abs(self._offset[free])
        residual = np.abs(rows @ x + self._offset[free]) + x.size * EPS * terms
        errors[free] = 4 * np.abs(inverse) @ residual
        return x, errors

    def _examine_singular(self, face: Face) -> Iterator[FaceSolution]:
        x, empty = self._search(face)
        if x is None:
            self.exact &= empty
            return
        size, direction = max(max_norm(x), 1), 0.1 + irregular(x.size)
        near = face._replace(
            low=np.maximum(face.low, x - size), high=np.minimum(face.high, x + size)
        )
        one, other = self._search(near, direction)[0], self._search(near, -direction)[0]
        if one is None or other is None:
            self.exact, one, other = False, x, x
        wide = max_norm(one - other) > FLAT * size
        yield FaceSolution(face, (one + other) / 2, wide, np.full(x.size, FLAT * max_norm(x)))
