"""Whether the Newton correction of a small dense system is negligible, as it mostly is.

A variable is measured by its magnitude. One that has shrunk on its way from the start, whose `peaks`
are the largest magnitudes so far, is measured by the size at which it would make up the terms of
some row. So a zero among large terms needs no digits of its own, and a trace does.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from scipy.linalg.cython_lapack cimport dgesv

from numpy import dtype, empty, zeros

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.sets.box cimport Box
from cpsolve._verdict.rows cimport excused, size_of

include "blas_integer.pxi"  # written by setup.py

cdef object FLOAT = dtype(float)
cdef double UNSTIRRED = 1e-8  # of its start, or of the largest peak: less may be only noise
cdef double RTOL_MULTIPLE = 10  # what the verdict leaves of a well-conditioned variable's size
cdef double LAST_PLACES = 16 * DBL_EPSILON  # of its terms: no step improves on rows this small
# Empirical. A variable that has moved by this fraction of itself or by 1, and whose whole way would
# change no row by that fraction of its terms, may have drifted.
cdef double LEAST_MOVE = 0.1, LEAST_CHANGE = 1e-5
cdef double GROWTH = 1e6  # of the start, or of 1: so may several that have grown by this factor
ACCURACY, MOVED, FAINT, RUN_OFF = RTOL_MULTIPLE, LEAST_MOVE, LEAST_CHANGE, GROWTH


cdef inline double terms_of(Solution at, Py_ssize_t i) noexcept:
    cdef double terms = 0
    cdef Py_ssize_t j
    for j in range(at.n):
        terms += fabs(at.slopes[i * at.n + j]) * size_of(at.x[j], at.start[j])
    return terms


cdef void measure(double* sizes, Solution at) noexcept:
    cdef double terms, size, largest = 0
    cdef Py_ssize_t i, j, n = at.n
    for j in range(n):
        sizes[j], largest = fabs(at.start[j]) or at.peaks[j] or 1, max(largest, at.peaks[j])
    for i in range(n):
        terms = terms_of(at, i)
        for j in range(n):
            if fabs(at.slopes[i * n + j]) * sizes[j] > terms:
                sizes[j] = terms / fabs(at.slopes[i * n + j])
    for j in range(n):
        size = max(fabs(at.x[j]), sizes[j], UNSTIRRED * (fabs(at.start[j]) or largest or 1))
        sizes[j] = size_of(copysign(size, at.x[j]), at.start[j])


cdef bint has_faint_column(Solution at, const double* held, double* room) noexcept:
    """Whether `drift` has a variable to look at. Those with a positive entry in `held` are left out."""
    cdef double way
    cdef Py_ssize_t i, j, grown = 0, n = at.n
    for j in range(n):
        grown += fabs(at.x[j]) > GROWTH * max(fabs(at.start[j]), 1)
    if grown > 1:
        return True
    for i in range(n):
        room[i] = INFINITY if held != NULL and held[i] > 0 else LEAST_CHANGE * terms_of(at, i)
    for j in range(n):
        way = fabs(at.x[j] - at.start[j])
        if way > min(LEAST_MOVE * fabs(at.x[j]), 1) and room[j] < INFINITY:
            for i in range(n):
                if fabs(at.slopes[i * n + j]) * way > room[i]:
                    break
            else:
                return True
    return False


cdef bint is_negligible(const double* step, Solution at, double rtol, double* room) noexcept:
    """There must be `room` for n numbers."""
    cdef Py_ssize_t j
    measure(room, at)
    for j in range(at.n):
        if fabs(step[j]) > RTOL_MULTIPLE * rtol * room[j]:
            return False
    return True


def sizes_for(const double[:, ::1] x, const double[:, :, ::1] matrices, const double[:, ::1] start,
              const double[:, ::1] peaks):
    """The sizes by which corrections are measured, for a stack of systems."""
    result = empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] sizes = result
    cdef Py_ssize_t k, n = x.shape[1]
    for k in range(x.shape[0]):
        measure(&sizes[k, 0], Solution(n, &x[k, 0], &matrices[k, 0, 0], &start[k, 0], &peaks[k, 0]))
    return result


def have_faint_columns(const double[:, ::1] x, const double[:, :, ::1] matrices,
                       const double[:, ::1] start):
    """`has_faint_column` for a stack of equations."""
    result = zeros(x.shape[0], bool)
    cdef double[::1] room = empty(x.shape[1])
    cdef Py_ssize_t k, n = x.shape[1]
    for k in range(x.shape[0]):
        if has_faint_column(Solution(n, &x[k, 0], &matrices[k, 0, 0], &start[k, 0], NULL), NULL, &room[0]):
            result[k] = True
    return result


def is_accurate(matrix, point, values, origin, largest, Box pairs, double rtol,
                bint with_columns=True, correction=None):
    """Whether no column is faint and the correction is negligible, or the matrix is singular.

    The variables whose rows a bound excuses stay there. Not `with_columns`, only the correction counts.
    A caller who has the `correction` saves a factorization.
    """
    cdef Floats x = floats(point, FLOAT)
    cdef blas_int i, j, info, one = 1, n = x.size
    flat, room = matrix.ravel(), empty(n * (n + 3))
    cdef const double* f = floats(values, FLOAT, n).at
    cdef Solution at = Solution(n, x.at, floats(flat, FLOAT, n * n).at, NULL, NULL)
    at.start, at.peaks = floats(origin, FLOAT, n).at, floats(largest, FLOAT, n).at
    cdef double* step = floats(room, FLOAT).at
    cdef double* held = step + n
    cdef blas_int* swaps = <blas_int*> (step + 2 * n)
    cdef double* columns = step + 3 * n
    cdef bint is_at_rounding = True
    for i in range(n):
        held[i] = -1 if pairs is None else excused(x.at[i], f[i], pairs.low[i], pairs.high[i])
        step[i] = 0 if held[i] > 0 else f[i]
        is_at_rounding &= fabs(step[i]) <= LAST_PLACES * terms_of(at, i)
    if with_columns and has_faint_column(at, held, columns):
        return False
    if is_at_rounding:
        return True
    if correction is not None:
        return is_negligible(floats(correction, FLOAT, n).at, at, rtol, columns)
    for i in range(n):
        for j in range(n):
            columns[j * n + i] = i == j if held[i] > 0 else at.slopes[i * n + j]
    dgesv(&n, &one, columns, &n, swaps, step, &n, &info)
    return info != 0 or is_negligible(step, at, rtol, columns)
