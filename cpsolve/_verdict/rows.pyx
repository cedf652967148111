"""Sizes and terms. Each row has an entry in `allowed`, the value up to which it holds.

A variable's size is its magnitude, unless that is far beyond its way from the start. The magnitude
of a date tells only where its origin lies.
"""

from libc.math cimport INFINITY, fabs

from numpy import dtype, empty

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.linalg.sizes cimport MatrixRows
from cpsolve._numerics.sets.box cimport Box

cdef object FLOAT = dtype(float)
cdef double FAR_OUT = 1e4  # times the size of the start. Far enough out, any error is small beside x.
FAR = FAR_OUT


cdef void measure(double* sizes, const double* x, const double* start, const double* h,
                  const double* first, const double* allowed, Py_ssize_t n) noexcept nogil:
    """The sizes of a square problem, at which the judge would grant no row less."""
    cdef double reach = 0
    cdef bint is_stuck = False
    cdef Py_ssize_t j
    for j in range(n):
        reach = max(reach, fabs(start[j]))
        is_stuck |= (allowed[j] < 0) & (FAR_OUT * fabs(h[j]) > fabs(first[j]))
    cdef double ceiling = FAR_OUT * (reach or 1) if is_stuck else INFINITY
    for j in range(n):
        sizes[j] = min(size_of(x[j], start[j]), ceiling)


cdef void weigh(double* allowed, const double* h, Entries matrix, const double* sizes,
                double rtol) noexcept nogil:
    """Allow affine rows `rtol` times their terms. The sum stops once it is enough."""
    cdef bint dense = matrix.starts == NULL
    cdef double terms
    cdef Py_ssize_t i, k, begin, end
    for i in range(matrix.height):
        if fabs(h[i]) <= allowed[i]:
            continue
        begin = i * matrix.width if dense else matrix.starts[i]
        end = begin + matrix.width if dense else matrix.starts[i + 1]
        terms = 0
        for k in range(begin, end):
            terms += fabs(matrix.values[k]) * sizes[k - begin if dense else matrix.columns[k]]
            if fabs(h[i]) <= rtol * terms:
                break
        allowed[i] = rtol * terms


cdef bint affine_rows_hold(const double* M, const double* x, const double* f, const double* lb,
                           const double* ub, const double* start, const double* first, Py_ssize_t n,
                           double rtol, double* room) noexcept nogil:
    """The verdict on the rows f of a dense LCP, which were `first` at the start. `room` is 2 n."""
    cdef double* allowed = room
    cdef double* sizes = room + n
    cdef Py_ssize_t i
    for i in range(n):
        allowed[i] = excused(x[i], f[i], lb[i], ub[i])
    measure(sizes, x, start, f, first, allowed, n)
    weigh(allowed, f, Entries(n, n, M, NULL, NULL), sizes, rtol)
    return are_within(f, allowed, n)


def sizes_at(point, origin):
    """The sizes of the variables at a point that was reached from `origin`."""
    cdef Floats x = floats(point, FLOAT)
    cdef const double* start = floats(origin, FLOAT, x.size).at
    result = empty(x.size)
    cdef double* sizes = floats(result, FLOAT).at
    cdef Py_ssize_t j
    for j in range(x.size):
        sizes[j] = size_of(x.at[j], start[j])
    return result


def spans_at(const double[::1] x, const double[::1] typical, const double[::1] sizes):
    """`span_of` for each variable."""
    result = empty(x.shape[0])
    cdef double[::1] spans = result
    cdef Py_ssize_t j
    for j in range(x.shape[0]):
        spans[j] = span_of(x[j], typical[j], sizes[j])
    return result


def stacked_sizes(const double[:, ::1] x, const double[:, ::1] start, const double[:, ::1] h,
                  const double[:, ::1] first, const double[:, ::1] allowed):
    """`measure` for each problem of a stack."""
    result = empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] sizes = result
    cdef Py_ssize_t k
    for k in range(x.shape[0]):
        measure(&sizes[k, 0], &x[k, 0], &start[k, 0], &h[k, 0], &first[k, 0], &allowed[k, 0], x.shape[1])
    return result


def excuse(Box pairs, x, h):
    """The first `allowed`: infinite for a row that a bound excuses, and -1 for any other."""
    cdef Floats row = floats(h, FLOAT)
    result = empty(row.size)
    cdef double* allowed = floats(result, FLOAT).at
    cdef const double* at = floats(x, FLOAT, -1 if pairs is None else pairs.size).at
    cdef Py_ssize_t i, paired = 0 if pairs is None else pairs.size
    for i in range(row.size):
        allowed[i] = excused(at[i], row.at[i], pairs.low[i], pairs.high[i]) if i < paired else -1
    return result


def are_excused(Box pairs, x, h, double tol):
    """Whether a bound excuses every row that is above `tol` and has a variable."""
    if pairs is None:
        return True
    cdef Floats row = floats(h, FLOAT)
    cdef const double* at = floats(x, FLOAT, pairs.size).at
    cdef Py_ssize_t i
    for i in range(min(pairs.size, row.size)):
        if fabs(row.at[i]) > max(tol, excused(at[i], row.at[i], pairs.low[i], pairs.high[i])):
            return False
    return True


def all_within(h, limits):
    cdef Floats row = floats(h, FLOAT)
    return are_within(row.at, floats(limits, FLOAT, row.size).at, row.size)


def allow_by_terms(limits, h, matrix, sizes, double rtol):
    """`weigh` for a matrix of NumPy's or SciPy's."""
    cdef MatrixRows rows = MatrixRows(matrix)
    cdef Entries entries = Entries(rows.height, rows.width, rows.values, NULL, NULL)
    if not rows.dense:
        entries.starts = &rows.starts[0]
        entries.columns = &rows.columns[0] if rows.columns.shape[0] else NULL
    cdef double* allowed = floats(limits, FLOAT, rows.height).at
    cdef const double* row = floats(h, FLOAT, rows.height).at
    weigh(allowed, row, entries, floats(sizes, FLOAT, rows.width).at, rtol)
