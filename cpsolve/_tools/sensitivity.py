"""Derivatives of a solution in the problem's parameters, by the implicit function theorem."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Indices, Matrix, Vector, dense, irregular, largest_in_rows, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_matrix, as_real, as_vector, require_finite
from cpsolve._base.status import Stall
from cpsolve._core.solve import open_model
from cpsolve._linalg.factor import factorize
from cpsolve._problems.model import EquationModel, Model
from cpsolve._problems.problem import Problem
from cpsolve._sets.box import max_norm


class SensitivityError(ValueError):
    """The solution is degenerate or not isolated, so it has no derivative to rely on."""


def sensitivity(
    problem: Problem, result: OptimizeResult, dfun: Any, *, adjoint: Any = None
) -> Vector:
    """Differentiate a solution in parameters p that enter the problem's function.

    Parameters
    ----------
    result
        A successful result for `problem`.
    dfun
        d fun / d p at ``result.x``: n x p, dense or sparse, or a vector for one parameter. For a
        game, fun stands for the players' gradients. Bounds and constraints must not depend on p.
    adjoint
        A vector w. The answer is then ``w @ dx/dp``, at the cost of one solve however many
        parameters there are.

    Returns
    -------
    ndarray
        dx/dp in the shape of `dfun`, or its product with `adjoint`.

    Raises
    ------
    SensitivityError
        If a variable and its function vanish together, or the active Jacobian is singular.

    Examples
    --------
    >>> from cpsolve import LCP, sensitivity, solve
    >>> problem = LCP([[2, 1], [1, 2]], [-4, 1])
    >>> sensitivity(problem, solve(problem), [[1, 0], [0, 1]])
    array([[-0.5,  0. ],
           [ 0. ,  0. ]])
    """
    if not isinstance(result, OptimizeResult):
        raise TypeError(f"result must be the result of a solve, got {result!r:.60}")
    if not result.success:
        raise ValueError("result is no solution, so it has no sensitivity")
    n = result.x.size
    single = not sp.issparse(dfun) and as_real(dfun, "dfun").ndim < 2
    slopes = as_vector(dfun, "dfun")[:, None] if single else as_matrix(dfun, "dfun")
    if slopes.shape[0] != n:
        raise ValueError(f"dfun must have {n} rows, but its shape is {slopes.shape}")
    require_finite(slopes, "dfun")
    with np.errstate(all="ignore"):
        model, x, _ = open_model(problem, result, Budget())
        f = model.fun(x)
        if model.residual(x, f) > max(100 * result.get("residual", 0), 1e-6):
            raise ValueError("result does not solve this problem")
        active = _ActiveSystem(problem, model, x, f, transposed=adjoint is not None)
        padded = np.zeros((x.size, slopes.shape[1] if adjoint is None else 1))
        padded[:n] = dense(slopes) if adjoint is None else as_vector(adjoint, "adjoint", n)[:, None]
        solved = 0 - active.solve(padded)[:n]
    derivative = solved if adjoint is None else solved[:, 0] @ slopes
    return derivative[..., 0] if single else derivative


class _ActiveSystem:
    """The Jacobian in the variables that are off their bounds, scaled, checked and factored."""

    def __init__(
        self, problem: Problem, model: Model, x: Vector, f: Vector, transposed: bool
    ) -> None:
        self._model, self._transposed = model, transposed
        self._free = _free_variables(problem, model, x, f)
        if self._free.size == 0:
            return
        try:
            block = self._block(x, f)
            self._rows = 1 / np.maximum(largest_in_rows(block), 1e-300)
            self._columns = 1 / np.maximum(largest_in_rows(scaled(block, self._rows).T), 1e-300)
            self._factor = factorize(scaled(block, self._rows, self._columns))
            regular = self._is_regular(block, x, f, exact=bool(model.affine) or _exact(problem))
        except Stall:
            regular = False
        if not regular:
            raise SensitivityError(
                "the Jacobian of the active equations is singular: the solution is not isolated, "
                "or does not vary smoothly with the parameters"
            )

    def _block(self, x: Vector, f: Vector) -> Matrix:
        matrix = self._model.jac(x, f)
        if isinstance(self._model, EquationModel):
            matrix = self._model.chain(f, matrix)
        block = matrix[self._free][:, self._free]
        return as_matrix(block.T if self._transposed else block, "the Jacobian")

    def _inverse(self, rhs: Vector) -> Vector:
        return (self._columns * self._factor.solve((self._rows * rhs.T).T).T).T

    def solve(self, rhs: Vector) -> Vector:
        solution = np.zeros_like(rhs)
        if self._free.size:
            solution[self._free] = self._inverse(rhs[self._free])
        return solution

    def _is_regular(self, block: Matrix, x: Vector, f: Vector, exact: bool) -> bool:
        """The matrix must be well conditioned, and the same across the error that x may have."""
        model, wiggle = self._model, irregular(self._free.size)
        weakest = self._factor.solve(wiggle)
        weakest = self._factor.solve(weakest / max_norm(weakest))
        growth = max_norm(weakest)
        if not growth < (1e12 if exact else 1e7):
            return False
        if model.affine:
            return True
        row_scale, column_scale = self._rows, self._columns
        if self._transposed:
            row_scale, column_scale = column_scale, row_scale
        error = growth * max_norm(row_scale * model.errors(x, f)[self._free])
        nearby = x.copy()
        nearby[self._free] += error * column_scale * weakest / growth
        nearby = model.box.clip(nearby)
        direction = self._columns * weakest
        change = self._inverse((self._block(nearby, model.fun(nearby)) - block) @ direction)
        return max_norm(change / self._columns) <= 0.01 * growth


def _exact(problem: Problem) -> bool:
    jac = getattr(problem, "jac", None)
    return callable(jac) or jac in (True, "cs", "jax")


def _free_variables(problem: Problem, model: Model, x: Vector, f: Vector) -> Indices:
    gap = np.minimum(x - model.box.lb, model.box.ub - x)
    margin = max(100 * model.residual(x, f), 1e-9)
    if not model.complementarity:
        rows = model.polyhedron and model.polyhedron.relative_to(x)
        bound = (gap <= margin).any() or (
            rows and min(-rows.lower.max(), rows.upper.min()) <= margin
        )
        if bound or model.errors(x, f).size != x.size:
            raise SensitivityError("an Equation must be square, with no bound or constraint active")
        return np.arange(x.size)
    degenerate = (gap <= margin) & (np.abs(f) <= margin) & (model.box.lb < model.box.ub)
    if degenerate.any():
        name = problem._row_name(model, int(np.argmax(degenerate)))
        raise SensitivityError(
            f"the solution is degenerate: {name} is zero while its variable is on a bound, "
            "so the derivative may differ from side to side"
        )
    return np.flatnonzero(gap > np.abs(f))
