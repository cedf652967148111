"""Coulomb's cones ``|r_T| <= mu r_N``, and two equations that hold just where his law does.

De Saxcé's is ``r = P(r - u - mu |u_T| e_N)``, with P the projection onto the cone. It is the
residual by which the field judges a solution. Alart and Curnier's is better for Newton's method,
because its normal row is piecewise linear:

    r_N = p = max(r_N - u_N / w, 0),      r_T = the point within mu p that is nearest r_T - u_T / w.

Here w > 0 is a contact's compliance. Its rows are multiplied by w, which makes them velocities.

With an infinite mu, the cone is the half-space ``r_N >= 0``, and both equations give way to the limit
of the law. A contact parts or sticks, or it *grazes*: it slides with ``r_N = u_N = 0`` and any r_T
against u_T. Without that state, a rod that would need a pull to stick would have no solution.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from numpy import dtype, empty, intp, zeros

from cpsolve._base.floats cimport Floats, floats

cdef object FLOAT = dtype(float)
cdef double NEARER = 1e-2  # a contact grazes only if that fits far better, since Newton cannot aim at it


cdef inline double tangential(const double* v, int d) noexcept nogil:
    return fabs(v[1]) if d == 2 else sqrt(v[1] * v[1] + v[2] * v[2])


cdef inline void project(double* z, double mu, int d) noexcept nogil:
    cdef double slide = tangential(z, d)
    cdef int k
    if mu == INFINITY:
        z[0] = max(z[0], 0)
    elif not (slide <= mu * z[0] and z[0] >= 0):
        z[0] = max(z[0] + mu * slide, 0) / (1 + mu * mu)
        for k in range(1, d):
            z[k] = mu * z[0] * (z[k] / slide) if slide > 0 else 0


cdef inline bint without_slip(const double* r, const double* u, double w, int d, double* h) noexcept:
    """The rows h of the state that fits, for an infinite mu. True unless it parts."""
    cdef double[3] z
    cdef double[3] grazing
    cdef bint presses = w * r[0] > u[0]
    cdef double usual = 0, other = 0
    cdef int k
    for k in range(d):
        z[k], h[k] = w * r[k] - u[k], u[k] if presses else w * r[k] + 0 * u[k]
    cdef double slide = tangential(z, d), share = min(w * tangential(r, d) / slide, 1) if slide > 0 else 0
    grazing[0] = u[0] if fabs(u[0]) > fabs(w * r[0]) else w * r[0]
    for k in range(d):
        grazing[k] = w * r[k] - share * z[k] if k else grazing[0]
        usual, other = max(usual, fabs(h[k])), max(other, fabs(grazing[k]))
    for k in range(d if other < NEARER * usual else 0):
        h[k] = grazing[k]
    return presses


def compliances(diagonal, int d):
    """Each contact's mean magnitude on the diagonal of W. One that has none gets the largest."""
    cdef Floats entries = floats(diagonal, FLOAT)
    result = zeros(entries.size // d)
    cdef Floats w = floats(result, FLOAT)
    cdef double most = 0
    cdef Py_ssize_t c, k
    for c in range(w.size):
        for k in range(d):
            w.at[c] += fabs(entries.at[d * c + k])
        w.at[c] /= d
        most = max(most, w.at[c])
    for c in range(w.size):
        w.at[c] = w.at[c] or most or 1
    return result


cdef class Cones:
    """One for each of `mu`, in `dimension` 2 or 3. `compliance` has one w for each."""

    cdef readonly object mu, compliance
    cdef readonly Py_ssize_t size
    cdef readonly int dimension
    cdef const double[::1] friction, w

    def __init__(self, mu, compliance, int dimension):
        self.mu = self.friction = mu
        self.compliance = self.w = compliance
        if dimension not in (2, 3) or self.w.shape[0] != self.friction.shape[0]:
            raise ValueError("the shapes do not match")
        self.dimension, self.size = dimension, dimension * self.friction.shape[0]

    def __reduce__(self):
        return Cones, (self.mu, self.compliance, self.dimension)

    def clip(self, z):
        result = z.copy()
        cdef double* r = floats(result, FLOAT, self.size).at
        cdef Py_ssize_t c
        for c in range(self.friction.shape[0]):
            project(r + self.dimension * c, self.friction[c], self.dimension)
        return result

    def contains(self, x):
        """Whether x is in the cones, but for the rounding of a square root."""
        cdef const double* r = floats(x, FLOAT, self.size).at
        cdef Py_ssize_t c
        for c in range(self.friction.shape[0]):
            if not (r[0] >= 0 and (self.friction[c] == INFINITY or tangential(r, self.dimension)
                                   <= self.friction[c] * r[0] * (1 + 8 * DBL_EPSILON))):
                return False
            r += self.dimension
        return True

    def speed(self, offset, impulses):
        """The largest free velocity among the contacts that press, or that would."""
        cdef const double* q = floats(offset, FLOAT, self.size).at
        cdef const double* r = floats(impulses, FLOAT, self.size).at
        cdef double most = 0
        cdef Py_ssize_t c, k, d = self.dimension
        for c in range(self.friction.shape[0]):
            for k in range(d if q[d * c] < 0 or r[d * c] > 0 else 0):
                most = max(most, fabs(q[d * c + k]))
        return most

    def caused(self, impulses):
        """The largest velocity that a normal impulse causes at its own contact."""
        cdef const double* r = floats(impulses, FLOAT, self.size).at
        cdef double most = 0
        cdef Py_ssize_t c
        for c in range(self.friction.shape[0]):
            most = max(most, self.w[c] * fabs(r[self.dimension * c]))
        return most

    def states(self, impulses, velocities, double least):
        """0 for a contact that parts, 1 if it sticks, and 2 if it slides by more than `least`."""
        cdef const double* r = floats(impulses, FLOAT, self.size).at
        cdef const double* u = floats(velocities, FLOAT, self.size).at
        result = zeros(self.friction.shape[0], intp)
        cdef Py_ssize_t[::1] state = result
        cdef Py_ssize_t c, d = self.dimension
        for c in range(self.friction.shape[0]):
            if (r[0] > 0 or tangential(r, d) > 0) and u[0] <= least:
                state[c] = 1 + (max(fabs(u[1]), fabs(u[d - 1])) > least)
            r, u = r + d, u + d
        return result

    def de_saxce(self, impulses, velocities):
        cdef const double* r = floats(impulses, FLOAT, self.size).at
        cdef const double* u = floats(velocities, FLOAT, self.size).at
        result = empty(self.size)
        cdef double* h = floats(result, FLOAT).at
        cdef double z[3]
        cdef int c, k, d = self.dimension
        for c in range(self.friction.shape[0]):
            for k in range(d):
                z[k] = r[k] - u[k]
            z[0] -= self.friction[c] * tangential(u, d)
            project(z, self.friction[c], d)
            for k in range(d):
                h[k] = r[k] - z[k]
            if self.friction[c] == INFINITY:
                without_slip(r, u, 1, d, h)
            for k in range(d):
                h[k] = h[k] if fabs(r[k]) + fabs(u[k]) < INFINITY else INFINITY
            r, u, h = r + d, u + d, h + d
        return result

    def alart_curnier(self, impulses, velocities, bint with_slopes=False):
        """The rows. `with_slopes` adds their derivatives in r and in u, as a block for each cone."""
        cdef const double* r = floats(impulses, FLOAT, self.size).at
        cdef const double* u = floats(velocities, FLOAT, self.size).at
        cdef int j, k, d = self.dimension
        result = empty(self.size)
        slopes = zeros((2, self.friction.shape[0] if with_slopes else 0, d, d))
        cdef double[:, :, :, ::1] blocks = slopes
        cdef double* h = floats(result, FLOAT).at
        cdef double z[3]
        cdef double w, radius, slide, share, moved
        cdef bint sticks
        cdef Py_ssize_t c
        for c in range(self.friction.shape[0]):
            w = self.w[c]
            for k in range(d):
                z[k] = w * r[k] - u[k]
            radius, slide = self.friction[c] * max(z[0], 0), tangential(z, d)
            sticks = slide <= radius and radius > 0
            share = 1 if sticks else radius / slide if slide > 0 else 0
            h[0] = u[0] if z[0] > 0 else w * r[0] + 0 * u[0]
            for k in range(1, d):
                h[k] = u[k] if sticks else w * r[k] - share * z[k]
            if self.friction[c] == INFINITY:  # grazing has no slopes of its own, and is left to sweeps
                sticks, share = without_slip(r, u, w, d, h), 1
            for j in range(d if with_slopes and z[0] > 0 else 0):
                for k in range(d):
                    moved = (j == k) * (share if j else 1)  # how the projection moves with z
                    if j and not sticks and slide > 0:
                        moved += z[j] / slide * (-share * z[k] / slide if k else self.friction[c])
                    blocks[1, c, j, k], blocks[0, c, j, k] = moved, -w * moved
            for j in range(d if with_slopes else 0):
                blocks[0, c, j, j] += w
            r, u, h = r + d, u + d, h + d
        return (result, slopes[0], slopes[1]) if with_slopes else result
