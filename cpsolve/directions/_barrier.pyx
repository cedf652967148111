"""The gaps and the multipliers of `InteriorPoint`, one pair for each finite bound."""

from libc.math cimport fabs

import numpy as np

cdef double HELD = 1e30  # on the diagonal of a fixed variable


cdef class Barrier:
    """Steps are toward ``gap * multiplier = target``. There is a trial step, and a kept one.

    Attributes
    ----------
    mu
        The mean product.
    infeasibility
        The largest difference between the function and its multipliers, as `weigh` has found it.
    """

    cdef const Py_ssize_t[::1] owners
    cdef const double[::1] signs, movable
    cdef double[::1] g, z, rows, inverse_gaps
    cdef double[:, ::1] targets, dg, dz
    cdef int m, n, kept
    cdef double fraction
    cdef readonly object gaps, multipliers
    cdef readonly double mu, infeasibility

    def __init__(self, bounds, movable, gaps, multipliers, double fraction):
        self.owners, self.signs, self.movable = bounds.owners, bounds.signs, movable
        self.g, self.z, self.gaps, self.multipliers = gaps, multipliers, gaps, multipliers
        self.m, self.n, self.fraction = gaps.size, movable.size, fraction
        self.targets, self.dg, self.dz = np.zeros((3, 2, self.m + 1))
        self.inverse_gaps = np.empty(self.m)
        self.mu = self.mean_after(0)

    def weigh(self, const double[::1] f):
        """Factors on the Jacobian's rows, and a diagonal to add, which keep all rows of one size."""
        result = np.zeros((2, self.n))
        cdef double[::1] rows = result[0], diagonal = result[1]
        cdef int i, k
        for k in range(self.m):
            self.inverse_gaps[k] = 1 / self.g[k]
            diagonal[self.owners[k]] += self.z[k] * self.inverse_gaps[k]
            rows[self.owners[k]] += self.signs[k] * self.z[k]
        self.rows, self.infeasibility = rows, 0
        for i in range(self.n):
            self.infeasibility = max(self.infeasibility, self.movable[i] * fabs(f[i] - rows[i]))
            diagonal[i] += HELD * (1 - self.movable[i])
            rows[i] = 1 / (1 + diagonal[i])
            diagonal[i] *= rows[i]
        self.targets[1 - self.kept, :] = 0
        return result[0], result[1]

    def rhs(self, const double[::1] f):
        """For the trial's targets, which `weigh` sets to zero."""
        result = np.zeros(self.n)
        cdef double[::1] rhs = result
        cdef int i, k, trial = 1 - self.kept
        for k in range(self.m):
            rhs[self.owners[k]] += self.signs[k] * self.targets[trial, k] * self.inverse_gaps[k]
        for i in range(self.n):
            rhs[i] = (rhs[i] - f[i]) * self.rows[i] * self.movable[i]
        return result

    def reach(self, const double[::1] step):
        """Complete the trial from its step in x. Returns how much of it keeps all positive."""
        cdef int k, trial = 1 - self.kept
        cdef double dg, dz, shrinkage = self.fraction
        for k in range(self.m):
            dg = self.dg[trial, k] = self.signs[k] * step[self.owners[k]]
            dz = (self.targets[trial, k] - self.z[k] * dg) * self.inverse_gaps[k] - self.z[k]
            self.dz[trial, k] = dz
            if -dg > shrinkage * self.g[k]:
                shrinkage = -dg / self.g[k]
            if -dz > shrinkage * self.z[k]:
                shrinkage = -dz / self.z[k]
        return self.fraction / shrinkage

    def keep(self):
        self.kept = 1 - self.kept

    cpdef double mean_after(self, double t):
        cdef double total = 0
        cdef int k
        for k in range(self.m):
            total += (self.g[k] + t * self.dg[self.kept, k]) * (self.z[k] + t * self.dz[self.kept, k])
        return total / max(self.m, 1)

    def aim(self, double product, double share):
        """Mehrotra's targets: this product, less a share of the kept step's error of second order."""
        cdef int k, kept = self.kept
        for k in range(self.m):
            self.targets[1 - kept, k] = product - share * self.dg[kept, k] * self.dz[kept, k]

    def recentre(self, double product, double t):
        """Gondzio's targets: those that are kept, mended where a step of t would end off centre."""
        cdef int k, kept = self.kept
        cdef double ends
        for k in range(self.m):
            ends = (self.g[k] + t * self.dg[kept, k]) * (self.z[k] + t * self.dz[kept, k])
            self.targets[1 - kept, k] = self.targets[kept, k] + max(
                min(max(ends, product / 10), 10 * product) - ends, -10 * product)

    def closing(self):
        """Which gaps the kept step shrinks faster than their multipliers (Tapia's indicator)."""
        result = np.empty(self.m, np.int8)
        cdef signed char[::1] closing = result
        cdef int k
        for k in range(self.m):
            closing[k] = self.dg[self.kept, k] * self.z[k] < self.dz[self.kept, k] * self.g[k]
        return result.view(bool)

    def advance(self, double t):
        cdef int k
        self.mu = self.mean_after(t)
        for k in range(self.m):
            self.g[k] += t * self.dg[self.kept, k]
            self.z[k] += t * self.dz[self.kept, k]
