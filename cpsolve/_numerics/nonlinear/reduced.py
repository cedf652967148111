"""A program from which some rows are eliminated, by solving them for as many variables.

With d those dependent variables and q the others, Newton's method finds d(q) from ``c(d, q) = 0``.
The columns of ``B = dz / dq`` span the directions that keep these rows, so the gradient in q is
``B' g``. The Hessian is ``B' W B``, where W is the Lagrangian's for the multipliers at which its
gradient in d is zero.

Every iterate then meets those rows, however ill-conditioned they are and whatever their units. The
price is a solve for each trial point, and matrices in q that are dense.
"""

from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.entries import Entries, Pattern
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.linalg.factor import sparse_lu
from cpsolve._numerics.nonlinear.smooth import Nonlinear
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical.
MOST_STEPS = 40  # of Newton's method
BOUNDARY_FRACTION = 0.99
CONVERGED, NEARLY_CONVERGED = 1e-9, 1e-6  # of the variables' sizes: the last step
LONGEST = 10  # of those sizes


class Elimination(NamedTuple):
    """The `rows` are solved for the `dependent` variables. `free` and `kept` are the rest."""

    dependent: Indices
    rows: Indices
    free: Indices
    kept: Indices


class _Tangent(NamedTuple):
    z: Vector
    gradient: Vector
    kept: Matrix
    factors: Any
    basis: Vector


class Reduced:
    """A `Nonlinear` in the free variables. The dependent ones stay strictly inside the box."""

    def __init__(
        self, program: Nonlinear, box: Box, z: Vector, parts: Elimination, budget: Budget
    ) -> None:
        self._program, self._box, self._parts, self._budget = program, box, parts, budget
        self._base = z  # the last iterate, from which Newton's method starts
        self._tangent: _Tangent | None = None
        self._patterns = _full((parts.kept.size, parts.free.size)), _full((parts.free.size,) * 2)
        self.forget()

    def forget(self) -> None:
        """The program has changed."""
        self._solved: tuple[bytes, Vector | None] | None = None

    def whole(self, q: Vector) -> Vector:
        """All the variables. It raises `Stall` if the rows cannot be solved."""
        if (z := self._whole_or_none(q)) is None:
            raise Stall(Status.SUBPROBLEM_FAILED, "the equilibrium was lost")
        return z

    def values(self, q: Vector) -> tuple[float, Vector]:
        if (z := self._whole_or_none(q)) is None:
            return nan, np.full(self._parts.kept.size, nan)
        objective, rows = self._program.values(z)
        return objective, rows[self._parts.kept]

    def slopes(self, q: Vector) -> tuple[Vector, Entries]:
        at = self._tangent_at(q)
        return at.gradient @ at.basis, Entries(self._patterns[0], (at.kept @ at.basis).ravel())

    def last_iterate(self, y: Vector) -> tuple[Vector, Vector]:
        """The variables where slopes were last taken, and all multipliers from the kept ones."""
        at, parts = self._tangent, self._parts
        assert at is not None
        every = np.empty(parts.rows.size + parts.kept.size)
        every[parts.kept] = y
        every[parts.rows] = -at.factors.solve((at.gradient + y @ at.kept)[parts.dependent], "T")
        return at.z, every

    def curvature(self, q: Vector, y: Vector) -> Entries:
        at = self._tangent_at(q)
        hessian = self._program.curvature(*self.last_iterate(y)).matrix()
        self._budget.spend_work(at.basis.size * q.size / 10)
        reduced = at.basis.T @ (hessian @ at.basis)
        return Entries(self._patterns[1], (reduced + reduced.T).ravel() / 2)

    def _whole_or_none(self, q: Vector) -> Vector | None:
        if self._solved is None or self._solved[0] != q.tobytes():
            z = self._base.copy()
            z[self._parts.free] = q
            try:
                self._solved = q.tobytes(), self._by_newton(z)
            except Stall:
                self._solved = q.tobytes(), None
        return self._solved[1]

    def _by_newton(self, z: Vector) -> Vector | None:
        """Steps are measured, and not rows, whose units do not tell how far the solution is."""
        dependent, last = self._parts.dependent, inf
        lb, ub = self._box.lb[dependent], self._box.ub[dependent]
        for _ in range(MOST_STEPS):
            rows = self._program.values(z)[1][self._parts.rows]
            step = -self._factored(self._program.slopes(z)[1].matrix()).solve(rows)
            d = z[dependent]
            if not (size := max_norm(step / np.maximum(np.abs(d), 1))) < inf:
                return None
            # Each variable stops short of its own bound. One length for all would be a sliver.
            wanted = step / max(1, size / LONGEST)
            move = wanted.clip(BOUNDARY_FRACTION * (lb - d), BOUNDARY_FRACTION * (ub - d))
            z[dependent] += move
            is_stuck = last / 2 < size < NEARLY_CONVERGED
            if (move == step).all() and (size < CONVERGED or is_stuck):
                return z
            last = size
        return None

    def _factored(self, jacobian: Matrix) -> Any:
        return sparse_lu(jacobian[self._parts.rows][:, self._parts.dependent], self._budget)

    def _tangent_at(self, q: Vector) -> _Tangent:
        z, parts = self.whole(q), self._parts
        if self._tangent is None or self._tangent.z is not z:
            gradient, entries = self._program.slopes(z)
            jacobian = sp.csr_array(entries.matrix())
            factors, basis = self._factored(jacobian), np.zeros((z.size, q.size))
            basis[parts.free] = np.eye(q.size)
            basis[parts.dependent] = -factors.solve(jacobian[parts.rows][:, parts.free].toarray())
            self._base, self._tangent = (
                z,
                _Tangent(z, gradient, jacobian[parts.kept], factors, basis),
            )
        return self._tangent


def _full(shape: tuple[int, ...]) -> Pattern:
    rows, columns = np.indices(shape).reshape(2, -1)
    return Pattern(rows, columns, (shape[0], shape[1]))
