"""Whether the Newton correction of a small dense system is negligible, as it mostly is.

A variable is measured by its magnitude. One that has shrunk on its way from the start, whose `peaks`
are the largest magnitudes so far, is measured by the size at which it would make up the terms of
some row. So a zero among large terms needs no digits of its own, and a trace does.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs
from scipy.linalg.cython_lapack cimport dgesv

from numpy import dtype, empty

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.sets.box cimport Box
from cpsolve._verdict.rows cimport excused, size_of

include "blas_integer.pxi"  # written by setup.py

cdef object FLOAT = dtype(float)
cdef double UNSTIRRED = 1e-8  # of its start, or of the largest peak: less may be only noise
cdef double SHARES = 10  # what the verdict leaves of a well-conditioned variable's size
cdef double LAST_PLACES = 16 * DBL_EPSILON  # of its terms: no step improves on rows this small
ACCURACY = SHARES


cdef void measure(double* sizes, Solution at) noexcept:
    cdef double terms, size, largest = 0
    cdef Py_ssize_t i, j, n = at.n
    for j in range(n):
        sizes[j], largest = fabs(at.start[j]) or at.peaks[j] or 1, max(largest, at.peaks[j])
    for i in range(n):
        terms = 0
        for j in range(n):
            terms += fabs(at.slopes[i * n + j] * at.x[j])
        for j in range(n):
            if fabs(at.slopes[i * n + j]) * sizes[j] > terms:
                sizes[j] = terms / fabs(at.slopes[i * n + j])
    for j in range(n):
        size = max(fabs(at.x[j]), sizes[j], UNSTIRRED * (fabs(at.start[j]) or largest or 1))
        sizes[j] = size_of(copysign(size, at.x[j]), at.start[j])


cdef bint is_negligible(const double* step, Solution at, double share, double* room) noexcept:
    """There must be `room` for n numbers."""
    cdef Py_ssize_t j
    measure(room, at)
    for j in range(at.n):
        if fabs(step[j]) > SHARES * share * room[j]:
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


def is_accurate(matrix, point, values, origin, largest, Box pairs, double share):
    """The variables whose rows a bound excuses stay there. A singular matrix finds no fault."""
    cdef Floats x = floats(point, FLOAT)
    flat = matrix.ravel()
    cdef const double* slopes = floats(flat, FLOAT, x.size * x.size).at
    cdef const double* f = floats(values, FLOAT, x.size).at
    room = empty(x.size * (x.size + 2))
    cdef double* step = floats(room, FLOAT).at
    cdef blas_int* swaps = <blas_int*> (step + x.size)
    cdef double* columns = step + 2 * x.size
    cdef blas_int i, j, info, one = 1, n = x.size
    cdef bint is_held, is_at_rounding = True
    cdef double terms
    for i in range(n):
        is_held = pairs is not None and excused(x.at[i], f[i], pairs.low[i], pairs.high[i]) > 0
        step[i], terms = 0 if is_held else f[i], 0
        for j in range(n):
            columns[j * n + i] = i == j if is_held else slopes[i * n + j]
            terms += fabs(slopes[i * n + j] * x.at[j])
        is_at_rounding &= fabs(step[i]) <= LAST_PLACES * terms
    if is_at_rounding:
        return True
    dgesv(&n, &one, columns, &n, swaps, step, &n, &info)
    cdef const double* start = floats(origin, FLOAT, n).at
    cdef const double* peaks = floats(largest, FLOAT, n).at
    return info != 0 or is_negligible(step, Solution(n, x.at, slopes, start, peaks), share, columns)
