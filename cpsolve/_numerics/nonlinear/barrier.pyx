"""The logarithmic barrier of a box, and the multipliers of its bounds.

Each finite bound of a variable that is not fixed has a gap and a multiplier, whose product is to
be mu. Newton's method on that condition eliminates the multipliers: the variable's row gains
``multiplier / gap`` on the diagonal, and ``mu / gap`` on the right-hand side.
"""

from libc.math cimport INFINITY, fabs, log

import numpy as np
from numpy import empty

from cpsolve._base.floats cimport Floats, floats

cdef object FLOAT = np.dtype(float)
# These are Waechter and Biegler's (2006).
cdef double DAMPING = 1e-5  # times mu: the price on a gap that has no bound opposite
cdef double MOST_DRIFT = 1e10  # the factor by which a product may differ from mu
cdef double LEAST_FRACTION = 0.99  # of the way to a bound
cdef double MULTIPLIER_UNIT = 100  # larger multipliers scale the dual error down
# These are empirical.
cdef double TAKEN_UP = 0.5  # of a multiplier
cdef double LEAST_KEPT = 1e-8  # of a gap, so that a step is not rounded onto its bound


cdef class LogBarrier:
    """`free` marks the variables that are not fixed, and `count` is the number of their bounds."""

    cdef Py_ssize_t[::1] owners
    cdef double[::1] signs, limits, prices, is_free
    cdef Py_ssize_t size
    cdef readonly Py_ssize_t count
    cdef readonly object free

    def __init__(self, lb, ub):
        self.free, self.size = lb < ub, lb.size
        has_lower, has_upper = self.free & (lb > -INFINITY), self.free & (ub < INFINITY)
        lower, upper = has_lower.nonzero()[0], has_upper.nonzero()[0]
        self.owners = owners = np.concatenate([lower, upper])
        self.signs = np.repeat([1.0, -1.0], [lower.size, upper.size])
        self.limits = np.concatenate([lb[lower], ub[upper]])
        self.prices = DAMPING * (has_lower != has_upper)[owners]
        self.count, self.is_free = owners.size, 1.0 * self.free

    cdef inline double gap(self, const double* z, Py_ssize_t k) noexcept:
        return self.signs[k] * (z[self.owners[k]] - self.limits[k])

    def centred(self, point, double mu):
        """The multipliers whose products with the gaps are mu."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef double* v = floats(result := empty(self.count), FLOAT).at
        cdef Py_ssize_t k
        for k in range(self.count):
            v[k] = mu / self.gap(z, k)
        return result

    def fitted(self, point, pull, double mu):
        """The same, raised where the Lagrangian's gradient `pull` presses harder on a near bound."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* gradient = floats(pull, FLOAT, self.size).at
        cdef double* v = floats(result := self.centred(point, mu), FLOAT).at
        cdef Py_ssize_t k
        for k in range(self.count):
            if self.signs[k] * gradient[self.owners[k]] > self.gap(z, k):
                v[k] = max(v[k], self.signs[k] * gradient[self.owners[k]])
        return result

    def value(self, point, double mu):
        """It is not finite unless the point is strictly inside."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.count):
            total += self.prices[k] * self.gap(z, k) - log(self.gap(z, k))
        return mu * total

    def slope(self, point, step, double mu):
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* d = floats(step, FLOAT, self.size).at
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.count):
            total += (self.prices[k] - 1 / self.gap(z, k)) * self.signs[k] * d[self.owners[k]]
        return mu * total

    def errors(self, point, multipliers, pull, of_rows, double mu):
        """Those of stationarity and of the products. `pull` is the Lagrangian's gradient."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* v = floats(multipliers, FLOAT, self.count).at
        cdef double* rest = floats(kept := pull.copy(), FLOAT, self.size).at
        cdef Floats y = floats(of_rows, FLOAT)
        cdef double dual = 0, products = 0, total = 0
        cdef Py_ssize_t j, k
        for k in range(self.count):
            rest[self.owners[k]] -= self.signs[k] * v[k]
            products, total = max(products, fabs(self.gap(z, k) * v[k] - mu)), total + v[k]
        for k in range(self.count):  # an error that a multiplier could take up is none
            j = self.owners[k]
            rest[j] -= min(max(rest[j], -TAKEN_UP * v[k]), TAKEN_UP * v[k])
        for k in range(y.size):
            total += fabs(y.at[k])
        for k in range(self.size):
            if self.is_free[k]:
                dual = max(dual, fabs(rest[k])) if rest[k] == rest[k] else INFINITY
        return dual / max(1.0, total / (MULTIPLIER_UNIT * (self.count + y.size or 1))), products

    def newton_terms(self, point, multipliers, pull, rows, double mu):
        """The diagonal that the barrier adds, and the right-hand side for the variables and rows."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* v = floats(multipliers, FLOAT, self.count).at
        cdef const double* gradient = floats(pull, FLOAT, self.size).at
        cdef Floats c = floats(rows, FLOAT)
        result = np.zeros(self.size), empty(self.size + c.size)
        cdef double* diagonal = floats(result[0], FLOAT).at
        cdef double* rhs = floats(result[1], FLOAT).at
        cdef Py_ssize_t k
        for k in range(self.size):
            rhs[k] = -gradient[k] if self.is_free[k] else 0
        for k in range(c.size):
            rhs[self.size + k] = -c.at[k]
        for k in range(self.count):
            diagonal[self.owners[k]] += v[k] / self.gap(z, k)
            rhs[self.owners[k]] += mu * self.signs[k] * (1 / self.gap(z, k) - self.prices[k])
        return result

    def longest(self, point, step, double mu):
        """The length, at most 1, that keeps a fraction of each gap."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* d = floats(step, FLOAT, self.size).at
        cdef double fraction = max(LEAST_FRACTION, 1 - max(mu, LEAST_KEPT)), rate = fraction
        cdef Py_ssize_t k
        for k in range(self.count):
            rate = max(rate, -self.signs[k] * d[self.owners[k]] / self.gap(z, k))
        return fraction / rate

    def moved_multipliers(self, point, multipliers, step, reached, double mu):
        """Their own longest step along Newton's, which goes with this step from the point."""
        cdef const double* z = floats(point, FLOAT, self.size).at
        cdef const double* v = floats(multipliers, FLOAT, self.count).at
        cdef const double* d = floats(step, FLOAT, self.size).at
        cdef const double* there = floats(reached, FLOAT, self.size).at
        cdef double* new = floats(result := empty(self.count), FLOAT).at
        cdef double fraction = max(LEAST_FRACTION, 1 - mu), rate = fraction, centre
        cdef Py_ssize_t k
        for k in range(self.count):
            new[k] = (mu - v[k] * self.signs[k] * d[self.owners[k]]) / self.gap(z, k) - v[k]
            rate = max(rate, -new[k] / v[k])
        for k in range(self.count):
            centre = mu / self.gap(there, k)
            new[k] = v[k] + fraction / rate * new[k]
            new[k] = min(max(new[k], centre / MOST_DRIFT), centre * MOST_DRIFT)
        return result
