"""The verdict's rule for one row, which single solves and batches share."""

from libc.math cimport fabs


cdef inline double ceiling_of(double reach) noexcept nogil:
    """Sizes count up to this multiple of the start's, or any error would do far enough out."""
    return 1e4 * reach


cdef inline double allowance(double share, double terms, double capped, double first) noexcept nogil:
    """`capped` are the terms with sizes up to the ceiling, and `first` is the row at the start."""
    return share * min(terms, capped + ceiling_of(fabs(first)))


cdef inline bint is_excused(double x, double f, double low, double high) noexcept nogil:
    return (x <= low and f >= 0) or (x >= high and f <= 0)


cdef inline bint is_too_flat(double f, double travel, double first) noexcept nogil:
    """Whether a row is zero where its slope is far too flat to have led there."""
    return f == 0 and travel < 1e-6 * fabs(first)
