"""The verdict's rule for one row, which single solves and batches share. See rule.py."""

from libc.math cimport fabs


cdef inline bint is_excused(double x, double f, double low, double high) noexcept nogil:
    return (x <= low and f >= 0) or (x >= high and f <= 0)


cdef inline bint is_promising(double f, double near) noexcept nogil:
    """Whether the row has changed by ten times its value at the first probe, or is undefined."""
    return near != f and not fabs(near - f) < 10 * fabs(f)


cdef inline bint is_proportional(double f, double near, double far) noexcept nogil:
    """Whether eight times the distance has changed the row eight times as much, to a fiftieth."""
    return fabs((far - f) / (near - f) - 8) < 0.16


cdef inline bint is_power(double f, double nearer, double near, double far,
                          double longer) noexcept nogil:
    """Whether it grows as a power from 1/5 to 6, and about as fast at an eighth of the distance.

    There a sixth power, a little way from its root, may grow sixty times more slowly.
    An exact zero may lie in rounding noise, of which a few units would look like a low power. So
    it needs a steep one, or else a `longer` probe that has changed the row several times as much.
    """
    cdef double inner = fabs((near - f) / (nearer - f)), outer = fabs((far - f) / (near - f))
    cdef double least = 1.5 if f != 0 or fabs(longer) > 3 * fabs(near) else 6
    return least <= outer < 1e6 and inner / 2 < outer < 100 * inner
