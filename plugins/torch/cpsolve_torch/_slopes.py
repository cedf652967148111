"""How a solution changes with its *data*: the function's value there, `lb` and `ub`, in a row."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import scipy.sparse as sp

import cpsolve

INSIDE = 1e-8  # of x's size, or of 1: as far as `sensitivity` moves off an infinite slope


def _finite_jacobian(problem: cpsolve.MCP, x: np.ndarray) -> np.ndarray:
    """On a bound, a square root has an infinite slope. Just inside, it is finite."""
    matrix = problem.jac(x)
    if np.isfinite(matrix).all():
        return matrix
    margin = np.minimum(INSIDE * np.maximum(np.abs(x), 1), (problem.ub - problem.lb) / 2)
    inside = problem.jac(np.clip(x, problem.lb + margin, problem.ub - margin))
    # What is still not finite belongs to a fixed variable, or `sensitivity` would have refused.
    return np.where(np.isfinite(matrix), matrix, np.where(np.isfinite(inside), inside, 0))


class Slopes:
    """The derivative of x in the data, as products. They are NaN where there is none."""

    def __init__(self, problem: cpsolve.MCP, result: cpsolve.Result) -> None:
        self._problem: cpsolve.MCP | None = problem
        self._result, self._size = result, result.x.size
        self._is_frozen = False

    def freeze(self) -> None:
        """Put the linearization in place of the user's function, which is never called again."""
        if self._is_frozen:
            return
        self._result, self._is_frozen = deepcopy(self._result), True
        # Only the function itself can tell a fold or a multiple root from a regular one.
        if self._problem is None or self._sensitivity(np.zeros(self._size)) is None:
            self._problem = None
            return
        x, f, given = self._result.x, self._result.fun, self._problem
        matrix = _finite_jacobian(given, x)
        self._problem = cpsolve.MCP(
            lambda y: f + matrix @ (y - x), given.lb, given.ub, jac=lambda _: matrix
        )

    def push(self, change: np.ndarray) -> np.ndarray:
        """The change of x for this change of the data."""
        found = None
        if np.isfinite(change).all():
            dfun, dlb, dub = change.reshape(3, -1)
            found = self._sensitivity(dfun, dlb=dlb, dub=dub)
        return np.full(self._size, np.nan) if found is None else found

    def pull(self, weights: np.ndarray) -> np.ndarray:
        """The gradient of ``weights @ x`` in the data."""
        n = self._size
        dfun, dlb, dub = (sp.eye_array(n, 3 * n, k=k * n, format="csr") for k in range(3))
        found = self._sensitivity(dfun, dlb=dlb, dub=dub, adjoint=weights)
        return np.full(3 * n, np.nan) if found is None else found

    def _sensitivity(self, dfun: Any, **keywords: Any) -> np.ndarray | None:
        if self._problem is not None and self._result.success:
            with suppress(cpsolve.SensitivityError):
                return cpsolve.sensitivity(
                    self._problem, self._result, dfun, degenerate="hold", **keywords
                )
        return None
