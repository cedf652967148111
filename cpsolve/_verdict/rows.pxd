"""The parts of the rule that single solves and batches share. See rule.py."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs


cdef inline double excused(double x, double h, double low, double high) noexcept nogil:
    """What a row is allowed at first: anything if a bound excuses it, and otherwise nothing."""
    return INFINITY if ((x <= low) & (h >= 0)) | ((x >= high) & (h <= 0)) else -1


cdef inline bint are_within(const double* h, const double* allowed, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        if not fabs(h[i]) <= allowed[i]:
            return False
    return True


cdef inline double size_of(double x, double start) noexcept nogil:
    cdef double WAYS = 100  # empirical: times the way from the start, or 1, that a size may be
    cdef double FINEST = 16 * DBL_EPSILON / 1e-8  # of a magnitude, so the least rtol is rounding
    return min(fabs(x), max(WAYS * max(fabs(x - start), 1), FINEST * fabs(x)))


cdef inline double span_of(double x, double typical, double size) noexcept nogil:
    """A size that does not vanish where the variable does."""
    return typical if typical > 2 * fabs(x) else size


cdef struct Entries:  # of a matrix by rows. A dense one has no `starts` and no `columns`.
    Py_ssize_t height, width
    const double* values
    const int* starts
    const int* columns


cdef void measure(double* sizes, const double* x, const double* start, const double* h,
                  const double* first, const double* allowed, Py_ssize_t n) noexcept nogil
cdef void weigh(double* allowed, const double* h, Entries matrix, const double* sizes,
                double rtol) noexcept nogil
cdef bint affine_rows_hold(const double* M, const double* x, const double* f, const double* lb,
                           const double* ub, const double* start, const double* first, Py_ssize_t n,
                           double rtol, double* room) noexcept nogil
