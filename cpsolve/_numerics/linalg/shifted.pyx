"""L D L' of one sparse matrix under many shifts of its diagonal, as an interior point needs it.

If the weights w make ``diag(w) J`` symmetric, then ``diag(r) J + diag(d)`` is a scaling of the rows
of ``diag(w) J + diag(w d / r)``. So all but the diagonal is prepared once. Row i of L then follows
from a triangular solve with the rows above it (Davis, "Algorithm 849", 2005). That suits factors
with short columns, for which dense fronts cost more to assemble than to eliminate. L is stored both
by columns and by rows, so that each substitution is one loop with no branch.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy

import numpy as np

from cpsolve._base.floats cimport floats

cdef object FLOAT = np.dtype(float)
# A pivot is known only to the rounding of the terms that it sums. It is moved by so much of them
# toward the sign that a monotone matrix gives it, so that dependent rows do not turn that sign.
cdef double PIVOT_MARGIN = 1e-15
cdef double EMPTY_PIVOT = 1e-8  # stands for one that is zero even so
cdef int MOST_REFINEMENTS = 7


def triangle_pattern(const int[::1] starts, const int[::1] columns, const int[::1] order, int room):
    """The pattern of L for a structurally symmetric matrix, with at most `room` entries.

    Returns where each column starts, where each row starts, and a table of the entries. It has their
    rows and columns as they lie by columns, the same as they lie by rows, and the place that each
    of the latter has among the former.
    """
    cdef int i, j, k, p, count = 0, n = order.shape[0]
    cdef int[:, ::1] work = np.full((4, n), -1, np.intc)
    cdef int[::1] rank = work[0], parents = work[1], seen = work[2], cursor = work[3]
    cdef int[::1] found = np.empty(room + 1, np.intc)
    ends = np.zeros((2, n + 1), np.intc)
    cdef int[::1] column_starts = ends[0], row_starts = ends[1]
    for i in range(n):
        rank[order[i]] = i
    for i in range(n):  # row i has every column on the way up the tree from a neighbour
        for k in range(starts[order[i]], starts[order[i] + 1]):
            j = rank[columns[k]]
            while j < i and seen[j] != i:
                if count == room:
                    raise ValueError("the factor has more entries than there is room for")
                if parents[j] < 0:
                    parents[j] = i
                found[count], count, seen[j] = j, count + 1, i
                column_starts[j + 1] += 1
                j = parents[j]
        row_starts[i + 1] = count
    result = np.empty((5, count + 1), np.intc)
    cdef int[:, ::1] table = result
    for j in range(n):
        cursor[j] = column_starts[j]
        column_starts[j + 1] += column_starts[j]
    for i in range(n):
        for k in range(row_starts[i], row_starts[i + 1]):
            j = found[k]
            table[0, cursor[j]], table[1, cursor[j]] = i, j
            cursor[j] += 1
    for i in range(n):
        cursor[i] = row_starts[i]
    for p in range(count):
        i = table[0, p]
        table[2, cursor[i]], table[3, cursor[i]], table[4, cursor[i]] = i, table[1, p], p
        cursor[i] += 1
    return ends[0], ends[1], result


cdef class ShiftedMatrix:
    """A CSR matrix with the weights that make it symmetric, in an order of elimination."""

    cdef const int[::1] starts, columns, order, column_starts, row_starts
    cdef const int[:, ::1] table
    cdef const double[::1] data, weights
    cdef double[::1] lower, diagonal  # of the weighted matrix, laid out as L is by rows
    cdef int n, count

    def __init__(self, matrix, weights, order, pattern):
        self.starts, self.columns, self.data = matrix.indptr, matrix.indices, matrix.data
        self.weights, self.order = weights, order
        self.column_starts, self.row_starts, self.table = pattern
        self.n = self.order.shape[0]
        self.count = self.row_starts[self.n]
        self.lower, self.diagonal = np.empty(self.count + 1), np.empty(self.n)
        cdef double[::1] row = np.zeros(self.n)
        cdef int i, k, own
        for i in range(self.n):
            own = self.order[i]
            for k in range(self.starts[own], self.starts[own + 1]):
                row[self.columns[k]] = self.weights[own] * self.data[k]
            for k in range(self.row_starts[i], self.row_starts[i + 1]):
                self.lower[k] = row[self.order[self.table[3, k]]]
            self.diagonal[i] = row[own]
            for k in range(self.starts[own], self.starts[own + 1]):
                row[self.columns[k]] = 0


cdef class ShiftedFactor:
    """The factors of ``diag(rows) matrix + diag(diagonal)``, for rows that are positive.

    Attributes
    ----------
    error
        The relative residual of the last `solve` that was checked.
    is_cheap
        To factor anew costs only a few solves.
    """

    is_cheap = True

    cdef ShiftedMatrix matrix
    cdef object store
    cdef double* by_columns
    cdef double* by_rows
    cdef double* inverses  # of the pivots
    cdef double* rows
    cdef double* diagonal
    cdef double* factors  # on a right-hand side, in the order of elimination
    cdef double* y
    cdef double* x
    cdef double* residual
    cdef double accuracy
    cdef bint is_trusted
    cdef readonly double error

    def __init__(self, ShiftedMatrix matrix not None, rows, diagonal, double accuracy):
        cdef Py_ssize_t n = matrix.n, count = matrix.count
        self.matrix, self.accuracy, self.store = matrix, accuracy, np.empty(2 * count + 7 * n)
        self.by_columns = floats(self.store, FLOAT).at
        self.by_rows = self.by_columns + count
        self.inverses = self.by_rows + count
        self.rows, self.diagonal = self.inverses + n, self.inverses + 2 * n
        self.factors, self.y = self.inverses + 3 * n, self.inverses + 4 * n
        self.x, self.residual = self.inverses + 5 * n, self.inverses + 6 * n
        memcpy(self.rows, floats(rows, FLOAT, n).at, n * sizeof(double))
        memcpy(self.diagonal, floats(diagonal, FLOAT, n).at, n * sizeof(double))
        with nogil:
            self.eliminate()

    cdef void eliminate(self) noexcept nogil:
        cdef const int* column_starts = &self.matrix.column_starts[0]
        cdef const int* row_starts = &self.matrix.row_starts[0]
        cdef const int* row_of = &self.matrix.table[0, 0]
        cdef const int* column_of = &self.matrix.table[3, 0]
        cdef const int* places = &self.matrix.table[4, 0]
        cdef const double* lower = &self.matrix.lower[0]
        cdef double* entries = self.by_columns
        cdef double* y = self.y
        cdef double pivot, terms, value, entry
        cdef int i, j, k, p, own
        for i in range(self.matrix.n):
            own, y[i] = self.matrix.order[i], 0
            self.factors[i] = self.matrix.weights[own] / self.rows[own]
            pivot = self.matrix.diagonal[i] + self.factors[i] * self.diagonal[own]
            terms = fabs(pivot)
            for k in range(row_starts[i], row_starts[i + 1]):
                j = column_of[k]
                value, y[j] = lower[k] + y[j], 0
                for p in range(column_starts[j], places[k]):
                    y[row_of[p]] -= entries[p] * value
                entry = entries[places[k]] = self.by_rows[k] = value * self.inverses[j]
                pivot, terms = pivot - entry * value, terms + fabs(entry * value)
            pivot += copysign(PIVOT_MARGIN * terms, self.matrix.weights[own])
            self.inverses[i] = 1 / (pivot or EMPTY_PIVOT)

    cdef void substitute(self, const double* rhs) noexcept nogil:
        """Leave the factors' solution in y, in the order of elimination."""
        cdef const int* rows = &self.matrix.table[0, 0]
        cdef const int* columns = &self.matrix.table[1, 0]
        cdef const int* order = &self.matrix.order[0]
        cdef double* y = self.y
        cdef int i, k
        for i in range(self.matrix.n):
            y[i] = self.factors[i] * rhs[order[i]]
        for k in range(self.matrix.count):
            y[rows[k]] -= self.by_columns[k] * y[columns[k]]
        for i in range(self.matrix.n):
            y[i] *= self.inverses[i]
        rows, columns = &self.matrix.table[2, 0], &self.matrix.table[3, 0]
        for k in reversed(range(self.matrix.count)):
            y[columns[k]] -= self.by_rows[k] * y[rows[k]]

    cdef double misfit(self, const double* x, const double* rhs) noexcept nogil:
        """Set the residual of x, and return its largest entry that is more than rounding."""
        cdef const int* starts = &self.matrix.starts[0]
        cdef double value, term, terms, largest = 0, total = 0
        cdef int i, k
        for i in range(self.matrix.n):
            value = terms = 0
            for k in range(starts[i], starts[i + 1]):
                term = self.matrix.data[k] * x[self.matrix.columns[k]]
                value, terms = value + term, terms + fabs(term)
            term = self.diagonal[i] * x[i]
            value = self.residual[i] = rhs[i] - self.rows[i] * value - term
            total += value - value  # NaN unless all is finite
            if fabs(value) > largest and fabs(value) > 1e-15 * (self.rows[i] * terms + fabs(term)):
                largest = fabs(value)
        return largest if total == 0 else INFINITY

    def solve(self, rhs):
        """Refine until the residual is small beside `rhs`, is down to rounding, or stops falling.

        Factors that have once been accurate with no refinement are not checked again.
        """
        cdef int i, n = self.matrix.n
        cdef double* given = floats(rhs, FLOAT, n).at
        result = np.empty(n)
        cdef double* solution = floats(result, FLOAT).at
        with nogil:
            self.substitute(given)
            for i in range(n):
                solution[self.matrix.order[i]] = self.y[i]
            if not self.is_trusted:
                self.refine(given, solution)
        return result

    cdef void refine(self, const double* rhs, double* best) noexcept nogil:
        cdef int i, _, n = self.matrix.n
        cdef double before, size = 0
        for i in range(n):
            size = max(size, fabs(rhs[i]))
        self.error = self.misfit(best, rhs) / (size or 1)
        self.is_trusted = size > 0 and self.error <= self.accuracy
        for _ in range(MOST_REFINEMENTS):
            if not self.accuracy < self.error < INFINITY:
                return
            self.substitute(self.residual)
            for i in range(n):
                self.x[self.matrix.order[i]] = best[self.matrix.order[i]] + self.y[i]
            before, self.error = self.error, min(self.error, self.misfit(self.x, rhs) / size)
            if self.error < before:
                memcpy(best, self.x, n * sizeof(double))
            if not self.error < before / 2:
                return
