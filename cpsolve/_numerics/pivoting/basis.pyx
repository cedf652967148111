"""Factorizations of a pivoting basis, kept current by rank-one updates in product form.

A basis takes n columns from ``[M + shift I, cover, -I]``. Slack columns need no work, so only
the square block that is left once their rows are struck out is factored. Position i of a fresh
basis holds slack i, unless i is ``rows[k]``: then it holds the structural column ``columns[k]``.
"""

from libc.math cimport exp2, fabs, frexp
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf

import numpy as np

from cpsolve._base.floats cimport floats

cdef object FLOAT = np.dtype(float)

cdef enum:
    BLOCKED_ORDER = 64  # from here on LAPACK beats an elimination that skips zeros
    ETA_ENTRIES = 10_000_000


cdef void* allocate(size_t count, size_t size) except NULL nogil:
    cdef void* memory = malloc((count + 1) * size)
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef class Basis:
    """The updates that dense and sparse bases share."""

    cdef int reserve(self, int n, double shift, int capacity) except -1:
        self.n, self.shift, self.capacity = n, shift, capacity
        self.cover = <double*> allocate((3 + <size_t> capacity) * n + 1, sizeof(double))
        self.row_scale, self.column_size = self.cover + n, self.cover + 2 * n
        self.etas = self.column_size + n + 1
        self.rows = <int*> allocate(2 * n + capacity, sizeof(int))
        self.columns, self.eta_positions = self.rows + n, self.rows + 2 * n
        memset(self.cover, 0, (3 * n + 1) * sizeof(double))
        return 0

    def __dealloc__(self):
        free(self.cover)
        free(self.rows)

    cdef void invert_row_sizes(self) noexcept nogil:
        """Turn sizes into scales. A row far below the typical size is noise, and stays small."""
        cdef int i, exponent, count = 0
        cdef double typical = 0
        for i in range(self.n):
            if self.row_scale[i] > 1e-290:
                frexp(self.row_scale[i], &exponent)
                typical += exponent
                count += 1
        typical = exp2(typical / count) if count else 1
        for i in range(self.n):
            self.row_scale[i] = 1 / max(self.row_scale[i] or typical, 1e-5 * typical)

    cdef void column(self, int j, double* out) noexcept nogil:
        """Write column j of the shifted matrix."""

    cdef void add_product(self, double* x, double* out) noexcept nogil:
        """Add the shifted matrix times x."""

    cdef int factor_block(self, double tolerance) except -1 nogil:
        """Factor the block and return its rank; dependent rows and columns move to the end."""
        return 0

    cdef int solve_block(self, double* vector) except -1 nogil:
        """Solve in place with the basis as it was when factored."""
        return 0

    cdef int factor(self, int order, double tolerance) except -1 nogil:
        self.order, self.updates = order, 0
        self.factorizations += 1
        self.order = self.factor_block(tolerance)
        return self.order

    cdef int solve(self, double* vector) except -1 nogil:
        cdef int k, position
        cdef double multiplier
        cdef double* eta
        self.solve_block(vector)
        for k in range(self.updates):
            position, eta = self.eta_positions[k], self.etas + <size_t> k * self.n
            multiplier = vector[position] / eta[position]
            axpy(self.n, -multiplier, eta, vector)
            vector[position] = multiplier
        return 0

    cdef void update(self, int position, double* solved) noexcept nogil:
        memcpy(self.etas + <size_t> self.updates * self.n, solved, self.n * sizeof(double))
        self.eta_positions[self.updates] = position
        self.updates += 1


cdef class DenseBasis(Basis):
    """LU factors of the row-scaled block, by LAPACK or by a rank-revealing elimination."""

    cdef object flat  # it keeps the entries alive
    cdef const double* entries
    cdef double* lu
    cdef double* coupling  # the structural columns in the rows of basic slacks
    cdef double* work
    cdef int* slack_rows
    cdef int* marks
    cdef blas_int* swaps
    cdef int stride, room

    def __init__(self, matrix, double shift=0):
        cdef int i, j, n = len(matrix)
        cdef double largest
        if matrix.shape != (n, n):
            raise ValueError("the matrix must be square")
        self.flat = matrix.ravel()
        self.entries = floats(self.flat, FLOAT, <Py_ssize_t> n * n).at
        self.reserve(n, shift, min(200, 20 + n // 3))
        self.work = <double*> allocate(n, sizeof(double))
        self.slack_rows = <int*> allocate(2 * n, sizeof(int))
        self.marks = self.slack_rows + n
        self.swaps = <blas_int*> allocate(n, sizeof(blas_int))
        with nogil:
            for i in range(n):
                largest = shift
                for j in range(n):
                    largest = max(largest, fabs(self.given(i, j)))
                self.row_scale[i] = largest
            self.invert_row_sizes()
            for i in range(n):
                largest = self.row_scale[i]
                self.column_size[i] = max(self.column_size[i], shift * largest)
                for j in range(n):
                    self.column_size[j] = max(self.column_size[j], fabs(self.given(i, j)) * largest)

    def __dealloc__(self):
        free(self.lu)
        free(self.work)
        free(self.slack_rows)
        free(self.swaps)

    cdef inline double given(self, int i, int j) noexcept nogil:
        return self.entries[<Py_ssize_t> i * self.n + j]

    cdef inline double entry(self, int i, int j) noexcept nogil:
        if j == self.n:
            return self.cover[i]
        return self.given(i, j) + self.shift if i == j else self.given(i, j)

    cdef void column(self, int j, double* out) noexcept nogil:
        cdef int i
        for i in range(self.n):
            out[i] = self.given(i, j)
        out[j] += self.shift

    cdef void add_product(self, double* x, double* out) noexcept nogil:
        cdef int i, j, k, count = 0
        cdef double total
        for j in range(self.n):
            if x[j] != 0:
                self.marks[count] = j
                count += 1
        for i in range(self.n):
            total = self.shift * x[i]
            for k in range(count):
                total += self.given(i, self.marks[k]) * x[self.marks[k]]
            out[i] += total

    cdef int factor_block(self, double tolerance) except -1 nogil:
        cdef int i, j, rank, count = 0, n = self.n, order = self.order
        cdef size_t filled
        if order > self.room:
            free(self.lu)
            self.lu = NULL
            self.lu = <double*> allocate(<size_t> order * (order + n), sizeof(double))
            self.room = order
        self.stride, self.coupling = order, self.lu + <size_t> order * order
        filled = self.gather()
        if order < BLOCKED_ORDER or filled < 8 * <size_t> order:
            rank = self.eliminate(tolerance)
        elif self.factor_blocked(tolerance):
            rank = order
        else:
            self.gather()
            rank = self.eliminate(tolerance)
        memset(self.marks, 0, n * sizeof(int))
        for i in range(rank):
            self.marks[self.rows[i]] = 1
        for i in range(n):
            if not self.marks[i]:
                self.slack_rows[count] = i
                for j in range(rank):
                    self.coupling[<size_t> j * (n - rank) + count] = self.entry(i, self.columns[j])
                count += 1
        return rank

    cdef size_t gather(self) noexcept nogil:
        cdef int i, j
        cdef size_t filled = 0
        cdef double value
        for i in range(self.order):
            for j in range(self.order):
                value = self.entry(self.rows[i], self.columns[j]) * self.row_scale[self.rows[i]]
                self.lu[<size_t> j * self.order + i] = value
                filled += value != 0
        return filled

    cdef bint factor_blocked(self, double tolerance) noexcept nogil:
        cdef blas_int i, swap, info, order = self.order
        dgetrf(&order, &order, self.lu, &order, self.swaps, &info)
        for i in range(order):
            if not fabs(self.lu[<size_t> i * (order + 1)]) > (
                tolerance * self.column_size[self.columns[i]]
            ):
                return False
        for i in range(order):
            swap = self.swaps[i] - 1
            self.rows[i], self.rows[swap] = self.rows[swap], self.rows[i]
        return True

    cdef int eliminate(self, double tolerance) noexcept nogil:
        cdef int i, j, best, rank = 0, order = self.order, kept = self.order
        cdef double* pivots
        cdef double* other
        while rank < kept:
            pivots, best = self.lu + <size_t> rank * order, rank
            for i in range(rank + 1, order):
                if fabs(pivots[i]) > fabs(pivots[best]):
                    best = i
            if not fabs(pivots[best]) > tolerance * self.column_size[self.columns[rank]]:
                kept -= 1
                if kept > rank:
                    memcpy(pivots, self.lu + <size_t> kept * order, order * sizeof(double))
                self.columns[rank], self.columns[kept] = self.columns[kept], self.columns[rank]
                continue
            if best != rank:
                self.rows[rank], self.rows[best] = self.rows[best], self.rows[rank]
                for j in range(kept):
                    other = self.lu + <size_t> j * order
                    other[rank], other[best] = other[best], other[rank]
            for i in range(rank + 1, order):
                pivots[i] /= pivots[rank]
            for j in range(rank + 1, kept):
                other = self.lu + <size_t> j * order + rank
                axpy(order - rank - 1, -other[0], pivots + rank + 1, other + 1)
            rank += 1
        return rank

    cdef int solve_block(self, double* vector) except -1 nogil:
        cdef int i, order = self.order, slacks = self.n - self.order
        cdef double* top = self.work
        cdef double* bottom = self.work + order
        cdef double* column
        for i in range(order):
            top[i] = vector[self.rows[i]] * self.row_scale[self.rows[i]]
        for i in range(slacks):
            bottom[i] = -vector[self.slack_rows[i]]
        for i in range(order):
            column = self.lu + <size_t> i * self.stride
            axpy(order - i - 1, -top[i], column + i + 1, top + i + 1)
        for i in range(order - 1, -1, -1):
            column = self.lu + <size_t> i * self.stride
            top[i] /= column[i]
            axpy(i, -top[i], column, top)
            axpy(slacks, top[i], self.coupling + <size_t> i * slacks, bottom)
            vector[self.rows[i]] = top[i]
        for i in range(slacks):
            vector[self.slack_rows[i]] = bottom[i]
        return 0


cdef class SparseBasis(Basis):
    """A basis whose block is factored by `factors`, a `SparseBlock`, which wraps SuperLU."""

    cdef object factors
    cdef const int[::1] starts, indices
    cdef const double[::1] values

    def __init__(self, factors):
        matrix = factors.matrix
        cdef int n = matrix.shape[0]
        self.factors, self.values = factors, matrix.data
        self.starts, self.indices = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
        self.reserve(n, 0, max(8, min(100, ETA_ENTRIES // n)))
        row_scale = np.asarray(<double[:n]> self.row_scale)
        row_scale[:] = factors.row_sizes()
        self.invert_row_sizes()
        np.asarray(<double[:n]> self.column_size)[:] = factors.adopt_scale(row_scale.copy())

    cdef void column(self, int j, double* out) noexcept nogil:
        cdef int k
        memset(out, 0, self.n * sizeof(double))
        for k in range(self.starts[j], self.starts[j + 1]):
            out[self.indices[k]] += self.values[k]

    cdef void add_product(self, double* x, double* out) noexcept nogil:
        cdef int j, k
        for j in range(self.n):
            for k in range(self.starts[j], self.starts[j + 1]):
                out[self.indices[k]] += self.values[k] * x[j]

    cdef int factor_block(self, double tolerance) except -1 nogil:
        with gil:
            return self.factors.factor(
                np.asarray(<int[:self.n]> self.rows)[:self.order],
                np.asarray(<int[:self.n]> self.columns)[:self.order],
                np.asarray(<double[:self.n]> self.cover),
                tolerance,
            )

    cdef int solve_block(self, double* vector) except -1 nogil:
        with gil:
            self.factors.solve_in_place(np.asarray(<double[:self.n]> vector))
        return 0
