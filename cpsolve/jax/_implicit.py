"""The linear systems behind the derivatives of a stack of solutions.

Each matrix has the Jacobian's rows for the free variables, and the identity's for the others. Small
dense ones are inverted as one stack. A problem that is large, or whose matrix is not plainly
regular, gets an `ActiveSystem` of its own.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from cpsolve._analysis.implicit import FREE, SEPARATION, ActiveSystem, SensitivityError, sides_from
from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._core.method import as_part
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve.batch._stack import row_of
from cpsolve.jax._host import LARGEST_BATCHED, Program, count_of

PLAINLY_REGULAR = 1e6  # the largest entry of an inverse, in even units
SETTLED = 1e-6  # of its variables: a Newton correction this small rules out a multiple root


class Implicit:
    """`sides` has a row for each problem, which is NaN if it has not been solved."""

    def __init__(
        self,
        program: Program,
        solver: Any,
        x: Vector,
        solved: Mask,
        lb: Vector,
        ub: Vector,
        *data: Any,
    ) -> None:
        shape = count_of(x, solved, lb, ub, *data), x.shape[1]
        self.sides, self._systems = np.full(shape, np.nan), dict[int, ActiveSystem]()
        self._inverses: Vector | None = None
        pending = np.array(np.broadcast_to(solved, shape[0]), bool)
        if len(x) > 1 and shape[1] <= LARGEST_BATCHED and not program.colouring:
            f, matrices = (program(kind, x, data) for kind in ("fun", "jac"))
            pending &= ~self._invert_stack(x, f, matrices, lb, ub, pending)
        for row in np.flatnonzero(pending).tolist():
            problem = program.problem(row, lb, ub, data)
            model, point = open_model(problem, row_of(x, row), BuildOptions.for_derivatives())
            with suppress(SensitivityError):
                at = model.at(point, model.fun(point))
                self._systems[row] = ActiveSystem(model, at, True, as_part("linear_solver", solver))
                self.sides[row] = self._systems[row].sides

    def _invert_stack(
        self, x: Vector, f: Vector, matrices: Vector, lb: Vector, ub: Vector, solved: Mask
    ) -> Mask:
        """Returns the problems for which that has served."""
        sizes, identity = np.abs(matrices), np.eye(x.shape[1])
        terms = np.maximum(np.einsum("kij,kj->ki", sizes, np.abs(x)) + np.abs(f), 1e-300)
        sizes /= terms[:, :, None]
        influence, sides = sizes.max(axis=1), np.zeros(x.shape, int)
        if np.isfinite(lb).any() or np.isfinite(ub).any():
            distance, value = np.minimum(x - lb, ub - x), np.abs(f) / terms
            gap = np.where(distance <= 0, 0, np.where(influence > 0, distance * influence, np.inf))
            errors = np.minimum(gap, value)
            usual = np.where(errors < 1e-6, errors, 0).max(axis=1, keepdims=True, initial=1e-11)
            sides = sides_from(x, f, lb, ub, gap, value, SEPARATION * np.maximum(errors, usual))[0]
            matrices = np.where((sides == FREE)[:, :, None], matrices, identity)
        usable = solved & np.isfinite(influence).all(axis=1)
        matrices = matrices if usable.all() else np.where(usable[:, None, None], matrices, identity)
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            usable &= np.linalg.slogdet(matrices)[0] != 0
            inverses = np.linalg.inv(np.where(usable[:, None, None], matrices, identity))
        free, scale = sides == FREE, np.where(x == 0, 1 / np.maximum(influence, 1e-300), np.abs(x))
        # Both tests are componentwise, so no units affect them.
        spread = np.einsum("kij,kj->ki", np.abs(inverses), np.where(free, terms, 0))
        correction = np.einsum("kij,kj->ki", inverses, f * free)
        plain = (spread <= PLAINLY_REGULAR * scale) & (np.abs(correction) <= SETTLED * np.abs(x))
        usable &= (plain | ~free).all(axis=1)
        inverses[~usable], self.sides[usable] = np.nan, sides[usable]
        self._inverses = inverses
        return usable

    def solve(self, owners: Indices, rhs: Vector, transposed: bool) -> Vector:
        """One right-hand side for each of the `owners`, which are problems of the stack."""
        found = np.full(rhs.shape, np.nan)
        if (inverses := self._inverses) is not None:
            chosen = inverses if np.array_equal(owners, range(len(inverses))) else inverses[owners]
            found = np.einsum("kji,kj->ki" if transposed else "kij,kj->ki", chosen, rhs)
        for k in np.flatnonzero(np.isin(owners, list(self._systems))).tolist():
            system = self._systems[owners[k]]
            with suppress(SensitivityError):
                if transposed:
                    in_fun, in_lb, in_ub = system.backward(rhs[k])
                    found[k] = in_lb + in_ub - in_fun
                else:
                    found[k] = system.forward(-rhs[k], rhs[k], rhs[k])
        return found
