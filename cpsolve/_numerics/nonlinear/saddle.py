"""The Newton system of a nonlinear program, with the inertia that makes its step descend.

    [ W + D + shift I    J'        ]
    [ J                  -dual I   ]

The step minimizes the quadratic model if this has as many positive eigenvalues as there are
variables, and those are counted by the signs of the pivots. Otherwise the shift is raised, as in
Algorithm IC of Waechter and Biegler (2006). The small dual block keeps pivots on the diagonal
usable where rows depend on each other, as they always do under complementarity. It changes the
step, but not the points at which the step is zero.
"""

from typing import Any

import numpy as np

from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.csr import make_csr
from cpsolve._base.entries import Entries, Pattern
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.linalg.fronts import FrontalFactor
from cpsolve._numerics.linalg.plan import FactorPlan

# These are Waechter and Biegler's.
FIRST_SHIFT, LARGEST_SHIFT = 1e-4, 1e20
SHIFT_FALL, SHIFT_RISE, FIRST_RISE = 3, 8, 100
# These are empirical, from MPECLib.
LEAST_SHIFT = 1e-9
LEAST_DIAGONAL = 1e-12  # of both blocks
SAFE_DUAL, LARGEST_DUAL = 1e-9, 1e-6  # rounding may turn a pivot's sign below the first
ACCURACY, MOST_ERROR = 1e-10, 1e-5  # of a solve: what is aimed at, and what is put up with


class SaddleSystem:
    """It serves a series of matrices. Variables that are not `free` get a step of zero."""

    def __init__(self, free: Mask, budget: Budget) -> None:
        self._free, self._budget = free, budget
        self._patterns: tuple[Any, Any] = None, None
        self._last_shift, self._was_shifted = 0.0, False
        self._factors: FrontalFactor

    def descend(self, hessian: Entries, jacobian: Entries, diagonal: Vector, rhs: Vector) -> Vector:
        """The solution for the least shift that gives the right inertia. It may raise `Stall`."""
        shift, dual = 0.0, LEAST_DIAGONAL
        while shift < LARGEST_SHIFT:
            self.factor(hessian, jacobian, diagonal + (shift + LEAST_DIAGONAL), dual)
            if np.count_nonzero(self._factors.pivots() > 0) == self._free.size:
                step = self.solve(rhs)
                if self._factors.error < MOST_ERROR:
                    self._last_shift, self._was_shifted = shift or self._last_shift, shift > 0
                    return step
                dual = min(10 * dual, LARGEST_DUAL)
            if dual >= SAFE_DUAL or self._was_shifted:
                shift = self._next_shift(shift)
            dual = max(dual, SAFE_DUAL)
        raise Stall(Status.SUBPROBLEM_FAILED, "no shift made the Newton system regular")

    def shift(self) -> float:
        """What the last `descend` has added to the diagonal."""
        return self._was_shifted * self._last_shift + LEAST_DIAGONAL

    def _next_shift(self, shift: float) -> float:
        if not self._last_shift:
            return FIRST_RISE * shift or FIRST_SHIFT
        return SHIFT_RISE * shift or max(self._last_shift / SHIFT_FALL, LEAST_SHIFT)

    def factor(self, hessian: Entries, jacobian: Entries, diagonal: Vector, dual: float) -> None:
        if (patterns := (hessian.pattern, jacobian.pattern)) != self._patterns:
            self._arrange(*patterns)
        parts = hessian.values, jacobian.values, jacobian.values, diagonal
        values = np.bincount(self._slots, np.concatenate(parts), self._matrix.nnz + 1)
        values[self._of_fixed], values[self._of_rows] = 1, -dual
        self._matrix.data = values[:-1]
        self._factors = self._plan.factor(self._matrix, self._budget)

    def solve(self, rhs: Vector) -> Vector:
        """With the last factors. `rhs` must be zero for the variables that are not free."""
        return self._factors.solve(rhs, ACCURACY)

    def _arrange(self, hessian: Pattern, jacobian: Pattern) -> None:
        """Find each entry's slot in the matrix. Those of fixed variables go to one past its end."""
        height, width = jacobian.shape
        order, below, own = height + width, jacobian.rows + width, np.arange(width)
        rows = np.concatenate([hessian.rows, below, jacobian.columns, own])
        columns = np.concatenate([hessian.columns, jacobian.columns, below, own])
        is_live = np.concatenate([self._free, np.ones(height, bool)])
        places = np.where(is_live[rows] & is_live[columns], rows * order + columns, order**2)
        diagonal = np.arange(order) * (order + 1)
        found, slots = np.unique(
            np.concatenate([places, diagonal, [order**2]]), return_inverse=True
        )
        self._slots, of_diagonal = slots[: places.size], slots[places.size : -1]
        self._of_fixed, self._of_rows = of_diagonal[:width][~self._free], of_diagonal[width:]
        starts = np.searchsorted(found, np.arange(order + 1) * order).astype(np.intc)
        indices = (found[:-1] % order).astype(np.intc)
        self._matrix = make_csr(np.ones(indices.size), indices, starts, (order, order))
        self._plan, self._patterns = FactorPlan(self._matrix, self._budget), (hessian, jacobian)
