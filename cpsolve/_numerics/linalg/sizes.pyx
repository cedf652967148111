"""The sizes of a matrix's entries, row by row and column by column, dense or CSR."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport calloc, free
from scipy.linalg.cython_blas cimport dasum

from numpy import ascontiguousarray, dtype, intc, ndarray, zeros

from cpsolve._base.floats cimport Floats, floats

from cpsolve._numerics.sets.box import max_norm

include "blas_integer.pxi"  # written by setup.py

cdef object FLOAT = dtype(float)
# Empirical, from options and obstacles whose solutions taper off over many decades.
cdef double FLOORS_LEAST = 1e-4, FLOORS_MOST = 1e-2, FLOOR_FOR_EACH = 1e-6


@cython.final
cdef class MatrixRows:
    """Row i has `values[k]` in `column(i, k)`, for k from `begin(i)` to `begin(i + 1)`."""

    def __cinit__(self, matrix):
        self.dense = isinstance(matrix, ndarray)
        if self.dense:
            self.height, self.width = matrix.shape
            self.flat = matrix.ravel()
            self.values = floats(self.flat, FLOAT).at
        else:
            matrix = matrix.tocsr()
            self.height, self.width = matrix.shape
            self.data = ascontiguousarray(matrix.data, float)
            self.starts = ascontiguousarray(matrix.indptr, intc)
            self.columns = ascontiguousarray(matrix.indices, intc)
            self.values = &self.data[0] if self.data.shape[0] else NULL

    cdef int require(self, Py_ssize_t height, Py_ssize_t width) except -1:
        if height != self.height or width != self.width:
            raise ValueError("the shapes do not match")
        return 0


cpdef double field_floor(double count) noexcept nogil:
    """In a field of so many like variables, the share of the largest below which none counts."""
    return min(max(FLOOR_FOR_EACH * count, FLOORS_LEAST), FLOORS_MOST)


def raise_peaks(peaks, x):
    """Make each of the `peaks` at least the magnitude of its entry in x, in place."""
    cdef Floats new = floats(x, FLOAT)
    cdef double* peak = floats(peaks, FLOAT, new.size).at
    cdef Py_ssize_t j
    for j in range(new.size):
        peak[j] = max(peak[j], fabs(new.at[j]))


def row_terms(matrix, const double[::1] x):
    """``abs(matrix) @ abs(x)``, without entries that are not finite."""
    cdef MatrixRows rows = MatrixRows(matrix)
    rows.require(rows.height, x.shape[0])
    result = zeros(rows.height)
    cdef double[::1] out = result
    cdef double term
    cdef Py_ssize_t i, k
    for i in range(rows.height):
        for k in range(rows.begin(i), rows.begin(i + 1)):
            term = fabs(rows.values[k] * x[rows.column(i, k)])
            if term < INFINITY:
                out[i] += term
    return result


def gives_product(matrix, vector, product, double share):
    """Whether ``matrix @ vector`` is `product`, within a share of each row's terms."""
    cdef MatrixRows rows = MatrixRows(matrix)
    cdef const double* v = floats(vector, FLOAT, rows.width).at
    cdef const double* wanted = floats(product, FLOAT, rows.height).at
    cdef double term, total, terms
    cdef Py_ssize_t i, k
    for i in range(rows.height):
        total = terms = 0
        for k in range(rows.begin(i), rows.begin(i + 1)):
            term = rows.values[k] * v[rows.column(i, k)]
            total, terms = total + term, terms + fabs(term)
        if not fabs(total - wanted[i]) <= share * terms:
            return False
    return True


def largest_entries(matrix, const double[::1] left=None, const double[::1] right=None):
    """The largest magnitude in each row and each column of ``diag(left) matrix diag(right)``."""
    cdef MatrixRows rows = MatrixRows(matrix)
    rows.require(
        rows.height if left is None else left.shape[0],
        rows.width if right is None else right.shape[0],
    )
    result = zeros(rows.height), zeros(rows.width)
    cdef double[::1] in_row = result[0], in_column = result[1]
    cdef double size, weight
    cdef Py_ssize_t i, j, k
    for i in range(rows.height):
        weight = 1 if left is None else left[i]
        for k in range(rows.begin(i), rows.begin(i + 1)):
            j = rows.column(i, k)
            size = fabs(weight * rows.values[k] * (1 if right is None else right[j]))
            if size != size:
                size = INFINITY
            in_row[i], in_column[j] = max(in_row[i], size), max(in_column[j], size)
    return result


def is_balanced(matrix, double spread):
    """Whether each row's and column's largest entry is zero, or within this factor of 1."""
    cdef MatrixRows rows = MatrixRows(matrix)
    cdef double size, in_row
    cdef Py_ssize_t i, j, k
    cdef bint balanced = rows.dense and rows.height == rows.width
    cdef blas_int width = rows.width, one = 1
    for i in range(rows.height if balanced else 0):  # a fit diagonal spares the search
        balanced = fabs(rows.values[i * rows.width + i]) >= 1 / spread
        if not balanced or dasum(&width, <double*> rows.values + i * rows.width, &one) > spread:
            break
    else:
        if balanced:
            return True
    cdef double* in_column = <double*> calloc(rows.width + 1, sizeof(double))
    balanced = True
    if in_column == NULL:
        raise MemoryError
    for i in range(rows.height):
        in_row = 0
        for k in range(rows.begin(i), rows.begin(i + 1)):
            size, j = fabs(rows.values[k]), rows.column(i, k)
            in_row, in_column[j] = max(in_row, size), max(in_column[j], size)
        balanced &= in_row == 0 or 1 / spread <= in_row <= spread
    for j in range(rows.width):
        balanced &= in_column[j] == 0 or 1 / spread <= in_column[j]
    free(in_column)
    return balanced


def is_finite(matrix):
    """Whether all entries are. An operator has none."""
    values = matrix.ravel() if isinstance(matrix, ndarray) else getattr(matrix, "data", None)
    if values is None:
        return True
    cdef Floats view = floats(values, FLOAT)
    cdef blas_int size = min(view.size, 1 << 30), one = 1
    if size == view.size and dasum(&size, view.at, &one) < INFINITY:
        return True
    return max_norm(values) < INFINITY
