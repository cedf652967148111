"""Whether the Newton correction of a small dense system is negligible, as it mostly is.

`peaks` are the largest magnitudes that the variables have had on their way from the start.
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
cdef double UNSTIRRED = 1e-8  # of the largest peak: a variable below it may have had only noise
cdef double SHARES = 10  # what the verdict leaves of a well-conditioned variable's size
cdef double LAST_PLACES = 16 * DBL_EPSILON  # of its terms: no step improves on rows this small
ACCURACY = SHARES


cdef double floor_of(const double* peaks, Py_ssize_t n) noexcept:
    cdef double largest = 0
    cdef Py_ssize_t j
    for j in range(n):
        largest = max(largest, peaks[j])
    return UNSTIRRED * largest


cdef double size_for(double x, double start, double peak, double floor) noexcept:
    """The verdict's size, but no less than the start. A variable from zero goes by its peak."""
    cdef double size = max(fabs(x), fabs(start) or max(peak, floor)) if peak else 1
    return size_of(copysign(size, x), start)


cdef bint is_negligible(const double* step, const double* x, const double* start,
                        const double* peaks, Py_ssize_t n, double share) noexcept:
    cdef double floor = floor_of(peaks, n)
    cdef Py_ssize_t j
    for j in range(n):
        if fabs(step[j]) > SHARES * share * size_for(x[j], start[j], peaks[j], floor):
            return False
    return True


def sizes_for(const double[:, ::1] x, const double[:, ::1] start, const double[:, ::1] peaks):
    """The sizes by which corrections are measured, for a stack of systems."""
    result = empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] sizes = result
    cdef double floor
    cdef Py_ssize_t j, k
    for k in range(x.shape[0]):
        floor = floor_of(&peaks[k, 0], x.shape[1])
        for j in range(x.shape[1]):
            sizes[k, j] = size_for(x[k, j], start[k, j], peaks[k, j], floor)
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
    return info != 0 or is_negligible(step, x.at, start, peaks, n, share)
