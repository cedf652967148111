"""Componentwise maps on a box, fused so that a small problem pays for one call and not ten."""

from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt

from numpy import dtype, empty

from cpsolve._base.floats cimport Floats, floats

cdef object FLOAT = dtype(float)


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


cpdef double norm(vector):
    """The Euclidean norm, safe from overflow; infinite if an entry is not finite."""
    cdef Floats v = floats(vector, FLOAT)
    cdef double total = 0, scale
    cdef Py_ssize_t i
    for i in range(v.size):
        total += v.at[i] * v.at[i]
    if 1e-280 < total < 1e280:
        return sqrt(total)
    scale = max_norm(vector)
    if scale == 0 or scale == INFINITY:
        return scale
    total = 0
    for i in range(v.size):
        total += (v.at[i] / scale) * (v.at[i] / scale)
    return scale * sqrt(total)


cpdef double max_norm(vector):
    """The largest magnitude; infinite if an entry is not finite."""
    cdef Floats v = floats(vector, FLOAT)
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(v.size):
        if not fabs(v.at[i]) <= largest:
            if not isfinite(v.at[i]):
                return INFINITY
            largest = fabs(v.at[i])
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

    def contains(self, x):
        """Whether x is in the box."""
        cdef const double* x_ = floats(x, FLOAT, self.size).at
        cdef Py_ssize_t i
        for i in range(self.size):
            if not self.low[i] <= x_[i] <= self.high[i]:
                return False
        return True

    def clip(self, z):
        """The nearest point of the box, as a new array."""
        cdef const double* z_ = floats(z, FLOAT, self.size).at
        result = empty(self.size)
        cdef double* x = floats(result, FLOAT).at
        cdef Py_ssize_t i
        for i in range(self.size):
            x[i] = clamp(z_[i], self.low[i], self.high[i])
        return result

    def pressed(self, const double[::1] x, const double[::1] f, const double[::1] reach):
        """x, but on the bound to which f presses each variable, where that is within `reach`."""
        self.require(x.shape[0])
        self.require(reach.shape[0])
        self.require(min(f.shape[0], self.size))
        result = empty(self.size)
        cdef double* y = floats(result, FLOAT).at
        cdef Py_ssize_t i
        for i in range(self.size):
            y[i] = self.low[i] if f[i] > 0 else self.high[i]
            if not fabs(y[i] - x[i]) <= reach[i]:
                y[i] = x[i]
        return result

    def residual(self, x, f):
        """Max-norm of ``mid(x - ub, f, x - lb)``; infinite where x or f is not finite."""
        cdef const double* x_ = floats(x, FLOAT, self.size).at
        cdef const double* f_ = floats(f, FLOAT, self.size).at
        cdef double largest = 0
        cdef Py_ssize_t i
        for i in range(self.size):
            if not (isfinite(x_[i]) and isfinite(f_[i])):
                return INFINITY
            largest = max(largest, fabs(clamp(f_[i], x_[i] - self.high[i], x_[i] - self.low[i])))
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

    def preimage(self, x, f):
        """The point that projects to x and has the least normal-map residual."""
        cdef const double* x_ = floats(x, FLOAT, self.size).at
        cdef const double* f_ = floats(f, FLOAT, self.size).at
        result = empty(self.size)
        cdef double* z = floats(result, FLOAT).at
        cdef Py_ssize_t i
        for i in range(self.size):
            z[i] = x_[i]
            if (x_[i] <= self.low[i] and f_[i] > 0) or (x_[i] >= self.high[i] and f_[i] < 0):
                z[i] -= f_[i]
        return result

    def fischer(self, x, f, double mu=0):
        """The Fischer-Burmeister function, smoothed by mu, with the sign of ``min``."""
        cdef const double* x_ = floats(x, FLOAT, self.size).at
        cdef const double* f_ = floats(f, FLOAT, self.size).at
        result = empty(self.size)
        cdef double* h = floats(result, FLOAT).at
        cdef Py_ssize_t i
        for i in range(self.size):
            h[i] = f_[i]
            if self.high[i] < INFINITY:
                h[i] = -fischer(self.high[i] - x_[i], -h[i], mu)
            if self.low[i] > -INFINITY:
                h[i] = fischer(x_[i] - self.low[i], h[i], mu)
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


cdef void without_noise(double* y, const double* x, const double* low, const double* high,
                        Py_ssize_t n) noexcept nogil:
    """Put y in the box, and on a bound or at zero where only rounding in the step keeps it off."""
    cdef double noise = 0, given, above, below, inner, nearest
    cdef Py_ssize_t i
    for i in range(n):
        noise = max(noise, 4e-15 * fabs(y[i] - x[i]))
    for i in range(n):
        given = y[i]
        above, below = given - low[i], high[i] - given
        inner = 0 if fabs(given) < noise else given
        nearest = low[i] if above < below else high[i]
        y[i] = clamp(nearest if min(above, below) < noise else inner, low[i], high[i])


def denoised(Box box not None, y, x):
    """`without_noise`, for a step from x to y, as a new array."""
    result = y.copy()
    without_noise(floats(result, FLOAT, box.size).at, floats(x, FLOAT, box.size).at, &box.low[0],
                  &box.high[0], box.size)
    return result
