"""What it takes to factor a sparse pattern, worked out once for all matrices that have it.

The pattern is made symmetric and ordered by minimum degree. Variables that are eliminated together
form a front. One with w such variables and h other rows stores ``w (w + h)`` numbers, and takes
``w h (w + h) + w^3 / 3`` operations. The sums of these are known before any number is touched, so a
caller can choose between factoring and iterating.
"""

from collections.abc import Callable
from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.csr import checked_csr, same_pattern
from cpsolve._numerics.linalg.fronts import FrontalFactor, stack_size
from cpsolve._numerics.linalg.ordering import adjacency, minimum_degree
from cpsolve._numerics.linalg.shifted import ShiftedFactor, ShiftedMatrix, triangle_pattern
from cpsolve._numerics.linalg.symbolic import arrange, entry_slots, front_rows
from cpsolve._numerics.linalg.symmetry import mirror_entries, symmetric_weights

BLAS_SPEED = 15.0  # operations on dense blocks for each unit of work
SHORT_COLUMN = 40  # empirical: operations for each entry, up to which fronts do not pay

Shifts = Callable[[Vector, Vector, float], ShiftedFactor]


class FactorPlan:
    """A minimum degree order for a square sparse matrix, and the cost of factoring in it.

    Attributes
    ----------
    entries
        The size of one triangular factor.
    operations
        The multiplications and additions of a symmetric factorization. Others take twice as many.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> matrix = sp.csr_array([[2.0, 1.0], [1.0, 2.0]])
    >>> FactorPlan(matrix).factor(matrix, Budget()).solve(np.full(2, 3.0)).round(6)
    array([1., 1.])
    """

    def __init__(self, matrix: Matrix, budget: Budget | None = None) -> None:
        matrix = checked_csr(matrix, square=True)
        self._graph: Any = adjacency(matrix.indptr, matrix.indices)
        check = (budget or Budget()).check_time
        groups = minimum_degree(self._graph[0], self._graph[1], check)
        order, firsts, self._heights = arrange(*self._graph, *groups)
        check()
        widths, heights = 1.0 * (firsts[1:] - firsts[:-1]), 1.0 * self._heights
        sizes = widths * (widths + heights)
        self.entries = int(sizes.sum())
        self.operations = float(sizes @ heights + widths @ widths**2 / 3)
        self._layout = SimpleNamespace(
            starts=matrix.indptr.copy(),
            columns=matrix.indices.copy(),
            mirrors=mirror_entries(matrix.indptr, matrix.indices),
            order=order,
            firsts=firsts,
            entries=self.entries,
            widest=int(widths.max()),
            places=np.zeros(firsts.size, np.longlong),
            panels=np.zeros(firsts.size, np.longlong),
        )
        self._layout.places[1:], self._layout.panels[1:] = heights.cumsum(), sizes.cumsum()
        self._triangle: tuple[Indices, Indices, Indices] | None = None
        self._work = self.operations / BLAS_SPEED + 3.0 * self.entries + 10.0 * matrix.nnz

    def _complete(self) -> SimpleNamespace:
        """The rest of the layout, which a mere estimate does not need."""
        if (graph := self._graph) is not None:
            layout = copy(self._layout)
            found = front_rows(graph[0], graph[1], layout.order, layout.firsts, layout.places)
            layout.parents, layout.rows, layout.positions = found
            layout.stack = stack_size(layout.parents, self._heights)
            layout.slots = entry_slots(layout.starts, layout.columns, layout)
            self._layout, self._graph = layout, None
        return self._layout

    def adapted(self, matrix: Matrix, budget: Budget | None = None) -> "FactorPlan":
        """A plan for another matrix, in this order if its entries fit into these factors."""
        matrix, layout = checked_csr(matrix, square=True), self._layout
        if same_pattern(matrix, layout.starts, layout.columns):
            return self
        if matrix.shape[0] == layout.order.size and self._graph is None:
            found = entry_slots(matrix.indptr, matrix.indices, layout)
            if found is not None:
                twin = copy(self)
                twin._layout = layout = copy(layout)
                layout.starts, layout.columns = matrix.indptr.copy(), matrix.indices.copy()
                layout.slots, layout.mirrors = found, mirror_entries(matrix.indptr, matrix.indices)
                twin._triangle = None
                return twin
        return FactorPlan(matrix, budget)

    def factor(self, matrix: Matrix, budget: Budget) -> FrontalFactor:
        """Factor with pivots on the diagonal, of which tiny ones are raised.

        The factors have ``solve(rhs, accuracy)``, which refines against the matrix, and then
        `error`, the relative residual. The time limit and Ctrl-C interrupt the work.
        """
        matrix = checked_csr(matrix, square=True)
        known = same_pattern(matrix, self._layout.starts, self._layout.columns)
        layout = (self if known else self.adapted(matrix, budget))._complete()
        budget.spend_work(self._work)
        return FrontalFactor(layout, matrix.data, budget.check_time)

    def for_shifts(self, matrix: Matrix, budget: Budget) -> Shifts | None:
        """A quicker way to factor ``diag(rows) @ matrix + diag(diagonal)`` for many such vectors.

        It takes positive `rows`, the `diagonal` and the accuracy of the factors' `solve`.
        It is None unless scaled rows make the matrix symmetric and its factor has short columns.
        """
        matrix, layout = checked_csr(matrix, square=True), self._layout
        if not same_pattern(matrix, layout.starts, layout.columns):
            return self.adapted(matrix, budget).for_shifts(matrix, budget)
        if self.operations > SHORT_COLUMN * self.entries:
            return None
        weights = symmetric_weights(layout.starts, layout.columns, layout.mirrors, matrix.data)
        if weights is None:
            return None
        if self._triangle is None:
            starts, neighbours = self._graph or adjacency(layout.starts, layout.columns)
            self._triangle = triangle_pattern(starts, neighbours, layout.order, self.entries)
        prepared = ShiftedMatrix(matrix, weights, layout.order, self._triangle)

        def factor(rows: Vector, diagonal: Vector, accuracy: float) -> ShiftedFactor:
            budget.spend_work(self._work)
            return ShiftedFactor(prepared, rows, diagonal, accuracy)

        return factor
