# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Componentwise maps on a box, fused so that a small problem pays for one call and not ten."""

from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt

from numpy import empty


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline double radius(double a, double b, double mu) noexcept nogil:
    cdef double squared = a * a + b * b + 2 * mu * mu
    return sqrt(squared) if 1e-280 < squared < 1e280 else hypot(hypot(a, b), sqrt(2.0) * mu)


cdef inline double fischer(double a, double b, double mu) noexcept nogil:
    cdef double r = radius(a, b, mu)
    # The quotient form avoids cancellation where one argument dwarfs the other.
    return 2 * (a * b - mu * mu) / (a + b + r) if a + b > 0 else a + b - r


cdef inline (double, double) slopes(double a, double b, double mu, double tie) noexcept nogil:
    cdef double r = radius(a, b, mu)
    if r == 0:
        a, b = 1 - tie, tie
        r = hypot(a, b)
    return (
        (b / r * b + 2 * mu / r * mu) / (r + a) if a > 0 else 1 - a / r,
        (a / r * a + 2 * mu / r * mu) / (r + b) if b > 0 else 1 - b / r,
    )


cpdef double norm(const double[::1] vector):
    """The Euclidean norm, safe from overflow; infinite if an entry is not finite."""
    cdef double total = 0, scale
    cdef Py_ssize_t i
    for i in range(vector.shape[0]):
        total += vector[i] * vector[i]
    if 1e-280 < total < 1e280:
        return sqrt(total)
    scale = max_norm(vector)
    if scale == 0 or scale == INFINITY:
        return scale
    total = 0
    for i in range(vector.shape[0]):
        total += (vector[i] / scale) * (vector[i] / scale)
    return scale * sqrt(total)


cpdef double max_norm(const double[::1] vector):
    """The largest magnitude; infinite if an entry is not finite."""
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(vector.shape[0]):
        if not fabs(vector[i]) <= largest:
            if not isfinite(vector[i]):
                return INFINITY
            largest = fabs(vector[i])
    return largest


cdef class Box:
    """The set ``lb <= x <= ub``."""

    def __init__(self, lb, ub):
        cdef Py_ssize_t i
        self.lb, self.ub, self.low, self.high = lb, ub, lb, ub
        self.size = self.low.shape[0]
        self.require(self.high.shape[0])
        for i in range(self.size):
            if self.low[i] > -INFINITY or self.high[i] < INFINITY:
                self.bounded = True
                break

    cdef int require(self, Py_ssize_t length) except -1:
        if length != self.size:
            raise ValueError(f"expected a vector of {self.size} entries, got {length}")
        return 0

    def first_empty(self):
        """The first index whose interval holds no real number, or -1."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if not (self.low[i] <= self.high[i] and self.low[i] < INFINITY
                    and self.high[i] > -INFINITY):
                return i
        return -1

    def contains(self, const double[::1] x):
        """Whether x is in the box."""
        self.require(x.shape[0])
        cdef Py_ssize_t i
        for i in range(self.size):
            if not self.low[i] <= x[i] <= self.high[i]:
                return False
        return True

    def clip(self, const double[::1] z):
        """The nearest point of the box, as a new array."""
        self.require(z.shape[0])
        result = empty(self.size)
        cdef double[::1] x = result
        cdef Py_ssize_t i
        for i in range(self.size):
            x[i] = clamp(z[i], self.low[i], self.high[i])
        return result

    def residual(self, const double[::1] x, const double[::1] f):
        """Max-norm of ``mid(x - ub, f, x - lb)``; infinite where x or f is not finite."""
        self.require(x.shape[0])
        self.require(f.shape[0])
        cdef double largest = 0
        cdef Py_ssize_t i
        for i in range(self.size):
            if not (isfinite(x[i]) and isfinite(f[i])):
                return INFINITY
            largest = max(largest, fabs(clamp(f[i], x[i] - self.high[i], x[i] - self.low[i])))
        return largest

    def is_clear_cut(self, const double[::1] x, const double[::1] f, double tol, double product):
        """Whether x is inside, on every bound that f presses it to, and gap * f is small.

        Where f presses toward no bound, the size of x stands for the gap.
        """
        self.require(x.shape[0])
        self.require(f.shape[0])
        cdef double gap
        cdef Py_ssize_t i
        for i in range(self.size):
            if not self.low[i] <= x[i] <= self.high[i]:
                return False
            gap = x[i] - self.low[i] if f[i] > 0 else self.high[i] - x[i]
            if gap == INFINITY:
                gap = fabs(x[i])
            if gap > 0 and (fabs(f[i]) > tol or gap * fabs(f[i]) > product):
                return False
        return True

    def preimage(self, const double[::1] x, const double[::1] f):
        """The point that projects to x and has the least normal-map residual."""
        self.require(x.shape[0])
        self.require(f.shape[0])
        result = empty(self.size)
        cdef double[::1] z = result
        cdef Py_ssize_t i
        for i in range(self.size):
            z[i] = x[i]
            if (x[i] <= self.low[i] and f[i] > 0) or (x[i] >= self.high[i] and f[i] < 0):
                z[i] -= f[i]
        return result

    def fischer(self, const double[::1] x, const double[::1] f, double mu=0):
        """The Fischer-Burmeister function, smoothed by mu, with the sign of ``min``."""
        self.require(x.shape[0])
        self.require(f.shape[0])
        result = empty(self.size)
        cdef double[::1] h = result
        cdef Py_ssize_t i
        for i in range(self.size):
            h[i] = f[i]
            if self.high[i] < INFINITY:
                h[i] = -fischer(self.high[i] - x[i], -h[i], mu)
            if self.low[i] > -INFINITY:
                h[i] = fischer(x[i] - self.low[i], h[i], mu)
        return result

    def fischer_slopes(
        self, const double[::1] x, const double[::1] f, const double[:] ties, double mu=0
    ):
        """The partial derivatives of `fischer` in x and in f; `ties` decides at kinks."""
        self.require(x.shape[0])
        self.require(f.shape[0])
        self.require(ties.shape[0])
        result = empty((2, self.size))
        cdef double[:, ::1] out = result
        cdef double inner, in_x, in_f, a, b
        cdef Py_ssize_t i
        for i in range(self.size):
            inner, in_x, in_f = f[i], 0, 1
            if self.high[i] < INFINITY:
                in_x, in_f = slopes(self.high[i] - x[i], -f[i], mu, ties[i])
                inner = -fischer(self.high[i] - x[i], -f[i], mu)
            if self.low[i] > -INFINITY:
                a, b = slopes(x[i] - self.low[i], inner, mu, ties[i])
                in_x, in_f = a + b * in_x, b * in_f
            out[0, i], out[1, i] = in_x, in_f
        return result[0], result[1]
