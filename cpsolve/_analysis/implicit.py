"""The linear system of the implicit function theorem: the active rows in the free variables.

At a solution, each variable is either held by a bound or has a row that is zero. If none is both,
that split stays the same nearby. With F the free variables and B the held ones,

    J_FF dx_F = -(dfun_F + J_FB dx_B),      dx_B = the change of their bounds.

The gradient of ``w @ x`` takes one solve with the transpose, however many parameters there are.

Where solutions are not isolated, J_FF is singular, and its null space is tangent to them. An output
``w @ x`` that is the same along them has w orthogonal to that space, and then a derivative,
provided that the system is consistent. Anything else gets NaN.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from cpsolve._analysis.singular import MISFIT, SingularSystem
from cpsolve._base.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    irregular,
    largest_in_rows,
    scaled,
    sparse_part,
)
from cpsolve._base.inputs import as_matrix
from cpsolve._base.operators import Operator, is_operator
from cpsolve._base.status import Stall
from cpsolve._model.evaluation import Evaluation
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.factor import singular
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import max_norm
from cpsolve.strategy import System

# The largest growth of a solve, in even units, that exact and differenced Jacobians can bear.
MOST_GROWTH = {True: 1e12, False: 1e7}
NULL_LEVEL = {True: 1e-7, False: 1e-6}  # below this, a singular value is taken to be zero
TANGENT_STEP = 1e-4  # of the variables, along which it is tested whether solutions go on
LOWER, FREE, UPPER = -1, 0, 1
VOID = 1e-3  # empirical: a row that is not below this share of its terms is no equation
LEAST_ERROR = 1e-13  # of a row's terms
_NOT_SQUARE = (
    "an Equation must be square, with no bound or constraint active. "
    "To drop the rows of fixed variables, state it as an MCP"
)
SEPARATION = 100  # between the solve's error and the gap or the value that decides a side


class SensitivityError(ValueError):
    """The solution is degenerate or not isolated, so it has no derivative to rely on.

    Examples
    --------
    >>> from cpsolve import LCP, sensitivity, solve
    >>> kink = LCP([[1]], [0])
    >>> try:
    ...     sensitivity(kink, solve(kink), [[1]])
    ... except SensitivityError:
    ...     print("x leaves its bound for a lower q, and stays for a higher one")
    x leaves its bound for a lower q, and stays for a higher one
    """


class ActiveSystem:
    """The Jacobian at a solution, scaled and checked. It is factored when it is first needed.

    Attributes
    ----------
    sides
        For each variable, `LOWER`, `FREE` or `UPPER`.
    degenerate
        The variables that vanish together with their rows. They are free unless `hold` is true.
        It also marks the rows of a contact between two states, of which `hold` picks the side.
    """

    def __init__(self, model: Model, at: Evaluation, hold: bool, linear_solver: Any) -> None:
        x, f = at.x, at.f
        self._system = System(model, model.box)
        self._system.linear_solver = linear_solver
        try:
            model, kinks = model.beside_kinks(at, hold, SEPARATION)
            self._matrix = model.chain(f, at.jacobian)
        except Stall as stall:
            raise SensitivityError(stall.detail) from None
        self._model, self._x, self._f, self._exact = model, x, f, at.exact
        self.sides, self.degenerate = _sides(model, x, f, self._matrix)
        if not hold:
            self.sides[self.degenerate] = FREE
        self.degenerate |= kinks
        self._singular: SingularSystem | None = None
        self._free: Indices = np.flatnonzero(self.sides == FREE)
        self._factored: bool | None = None

    def change_of_rows(self, dfun: Matrix) -> Matrix:
        """The other methods take changes of the rows, which are not a contact's velocities."""
        return self._model.change_of_rows(self._f, dfun)

    def forward(self, dfun: Vector, dlb: Any = 0.0, dub: Any = 0.0) -> Vector:
        """The change of x, for changes of the function and the bounds. Each may have columns."""
        sides = self.sides if dfun.ndim == 1 else self.sides[:, None]
        change = np.where(sides == LOWER, dlb, np.where(sides == UPPER, dub, np.zeros_like(dfun)))
        rhs = dfun + self._matrix @ change if change.any() else dfun
        return change - self._solve(rhs, transposed=False)

    def backward(self, weights: Vector, bounds: bool = True) -> tuple[Vector, Any, Any]:
        """The gradients of ``weights @ x`` in the function's value, in `lb` and in `ub`."""
        in_fun = 0 - self._solve(weights, transposed=True)
        held = weights + in_fun @ self._matrix if bounds else 0.0
        return in_fun, held * (self.sides == LOWER), held * (self.sides == UPPER)

    @property
    def is_singular(self) -> bool:
        """Whether the last solve has found the solution not to be isolated."""
        return self._singular is not None

    def is_determined(self, dfun: Matrix) -> Mask:
        """For each column of changes to the function, whether the solution can follow it."""
        if self._singular is None:
            return np.ones(dfun.shape[1], bool)
        weights = np.zeros(self._x.size)
        weights[self._free] = self._rows * self._singular.null_vector(transposed=True)
        return np.abs(weights @ dfun) <= MISFIT * (np.abs(weights) @ abs(dfun))

    def held_change(self, dlb: Any, dub: Any) -> Matrix:
        """What changes of the bounds do to the function, through the variables that they hold."""
        return self._matrix @ (
            scaled(dlb, 1.0 * (self.sides == LOWER)) + scaled(dub, 1.0 * (self.sides == UPPER))
        )

    def _solve(self, rhs: Vector, transposed: bool) -> Vector:
        solution = np.zeros_like(rhs)
        try:
            if self._free.size:
                if self._factored is not transposed and self._singular is None:
                    self._prepare(transposed)
                columns = rhs[self._free].reshape(self._free.size, -1).T
                inverse = (
                    self._inverse
                    if self._singular is None
                    else partial(self._shortest, self._singular, transposed)
                )
                found = np.transpose([inverse(column) for column in columns])
                solution[self._free] = found.reshape(solution[self._free].shape)
        except Stall:
            raise SensitivityError(
                "the Jacobian of the active equations is singular: the solution is not isolated, "
                "or does not vary smoothly with the parameters"
            ) from None
        except NotImplementedError:
            raise TypeError("`adjoint` needs an operator that has `rmatvec`") from None
        return solution

    def _prepare(self, transposed: bool) -> None:
        try:
            self._factorize(transposed)
        except Stall:
            if is_operator(block := self._block(self._matrix, False)):
                raise
            self._equilibrate(block)
            system = SingularSystem(
                scaled(block, self._rows, self._columns), NULL_LEVEL[self._exact]
            )
            self._require_continuum(system, tangent := system.null_vector())
            self._singular, self._varying = system, tangent != 0

    def _shortest(self, system: SingularSystem, transposed: bool, rhs: Vector) -> Vector:
        if transposed:
            return self._rows * system.solve(self._columns * rhs, True)
        return np.where(self._varying, np.nan, self._columns * system.solve(self._rows * rhs))

    def _require_continuum(self, system: SingularSystem, tangent: Vector) -> None:
        """At a fold the matrix is singular too, but no step back to the solutions exists."""
        model, x, free = self._model, self._x, self._free
        if not tangent.any():
            raise singular()
        if model.affine:
            return
        step = np.zeros(x.size)
        step[free] = self._columns * tangent
        sizes = np.where(x == 0, max_norm(x) or 1, np.maximum(np.abs(x), 1e-3 * max_norm(x)))
        room = np.minimum(np.minimum(x - model.box.lb, model.box.ub - x), sizes)
        step *= TANGENT_STEP / max_norm(step / np.where(room > 0, room, sizes))
        if not model.box.contains(x + step):  # a degenerate variable leaves no room to tell
            return
        change = self._rows * (model.rows(model.fun(x + step)) - model.rows(self._f))[free]
        noise = 1e-9 * max_norm(step[free] / self._columns) + 1e-13 * max_norm(
            x[free] / self._columns
        )
        if not max_norm(system.fit(change)[1]) <= 0.01 * max_norm(change) + noise * (
            1 if self._exact else 100
        ):
            raise singular()

    def _equilibrate(self, block: Matrix) -> None:
        def inverse(sizes: Vector) -> Vector:
            return 1 / np.where(sizes > 1e-300, sizes, 1)

        self._rows = inverse(largest_in_rows(block))
        self._columns = inverse(largest_entries(block, self._rows)[1])

    def _block(self, matrix: Matrix, transposed: bool) -> Matrix:
        if is_operator(matrix):
            pick = aslinearoperator(sp.eye_array(self._x.size, format="csr")[self._free])
            product = pick @ (matrix.T if transposed else matrix) @ pick.T
            if self._exact and (make := sparse_part(matrix)) is not None:
                product.sparse_part = lambda: self._block(make(), transposed)
            return Operator(product)
        block = matrix[self._free][:, self._free]
        return as_matrix(block.T if transposed else block, "the Jacobian")

    def _factorize(self, transposed: bool) -> None:
        block = self._block(self._matrix, transposed)
        if is_operator(block):
            self._rows = np.full(
                self._free.size, 1 / (max_norm(block @ irregular(self._free.size)) or 1)
            )
            self._columns = np.ones(self._free.size)
        else:
            self._equilibrate(block)
        self._scaled = scaled(block, self._rows, self._columns)
        self._factor = self._system.factorize(self._scaled, 1e-11)
        self._require_regular(block, transposed)
        self._factored = transposed

    def _scaled_inverse(self, rhs: Vector) -> Vector:
        solution = self._factor.solve(rhs)
        if not getattr(self._factor, "error", 0) <= 1e-6:
            raise singular()
        return solution

    def _inverse(self, rhs: Vector) -> Vector:
        solution = self._scaled_inverse(rhs := self._rows * rhs)
        if sparse_part(self._scaled) is not None:  # its iteration stops at six digits
            solution = solution + self._factor.solve(rhs - self._scaled @ solution)
        return self._columns * solution

    def _require_regular(self, block: Matrix, transposed: bool) -> None:
        """The matrix must be well conditioned, and the same across the error that x may have."""
        model, x = self._model, self._x
        weakest = self._scaled_inverse(irregular(self._free.size).copy())
        weakest = self._scaled_inverse(weakest / max_norm(weakest))
        if not (growth := max_norm(weakest)) < MOST_GROWTH[self._exact]:
            raise singular()
        row_scale, column_scale = (self._rows, self._columns)[:: -1 if transposed else 1]
        error = growth * max_norm(row_scale * model.errors(x, self._f)[self._free])
        if model.affine or not error:
            return
        nearby = x.copy()
        nearby[self._free] += error * column_scale * weakest / growth
        nearby = model.box.clip(nearby)
        other = self._block(model.rows_jacobian(nearby, model.fun(nearby)), transposed)
        direction = self._columns * weakest
        change = self._inverse(other @ direction - block @ direction)
        if not max_norm(change / self._columns) <= 0.01 * growth:
            raise singular()


def _sides(model: Model, x: Vector, f: Vector, matrix: Matrix) -> tuple[Indices, Mask]:
    """A row is weighed against its terms, and a gap by what it adds to the terms of any row."""
    lb, ub, h = model.box.lb, model.box.ub, model.rows(f)
    if h.size != x.size:
        raise SensitivityError(_NOT_SQUARE)
    if is_operator(matrix):
        slopes = np.abs(matrix.diagonal())
        terms = np.maximum(np.abs(matrix @ x), slopes * np.abs(x)) + np.abs(h)
        influence = slopes / terms
    else:
        terms = row_terms(matrix, x) + np.abs(h)
        influence = largest_entries(matrix, 1 / np.maximum(terms, 1e-300))[1]
    distance = np.minimum(x - lb, ub - x)
    gap = np.where(distance <= 0, 0, np.where(influence > 0, distance * influence, np.inf))
    value = np.abs(h) / np.maximum(terms, 1e-300)
    errors = np.minimum(gap, value)
    # The error of one row spreads to all, but that of a tiny row is tiny in the others.
    is_small = errors < 1e-6
    spread = (errors * terms)[is_small].max(initial=0) / np.maximum(terms, 1e-300)
    spread = np.clip(spread, LEAST_ERROR, errors[is_small].max(initial=LEAST_ERROR))
    margin = SEPARATION * np.maximum(errors, spread)
    if not model.complementarity:
        rows = model.polyhedron and model.polyhedron.relative_to(x)
        slack = np.minimum(-rows.lower, rows.upper) / row_terms(rows.matrix, x) if rows else np.inf
        if (gap <= margin).any() or not np.all(slack > 1e-7):
            raise SensitivityError(_NOT_SQUARE)
        return np.full(x.size, FREE), np.zeros(x.size, bool)
    sides, degenerate = sides_from(x, h, lb, ub, gap, value, margin)
    # A variable far from its bound, whose row is all rounding, is held: that row binds nothing.
    is_far = VOID * distance > max(model.tol, model.residual(x, f))
    is_void = is_far & (distance < np.inf) & (errors > VOID)
    return sides, degenerate & ~is_void


def sides_from(
    x: Vector, h: Vector, lb: Vector, ub: Vector, gap: Vector, value: Vector, margin: Vector
) -> tuple[Indices, Mask]:
    """The sides and what is degenerate, from relative gaps and values. The arrays may be stacks."""
    degenerate = (np.maximum(gap, value) <= margin) & (lb < ub)
    lower = np.where(lb == ub, h >= 0, x - lb <= ub - x)
    return np.where((gap > value) & ~degenerate, FREE, np.where(lower, LOWER, UPPER)), degenerate
