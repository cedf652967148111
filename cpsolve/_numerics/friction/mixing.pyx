"""Anderson's mixing: the combination of a map's last few results in which their changes cancel."""

from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dgesv

from numpy import dtype, empty

from cpsolve._base.floats cimport floats

include "blas_integer.pxi"  # written by setup.py

cdef object FLOAT = dtype(float)
cdef double FLOOR = 1e-10  # of their trace, on the diagonal of the normal equations


cdef inline double dot(const double* a, const double* b, Py_ssize_t n, double unit) noexcept:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += (a[i] * unit) * (b[i] * unit)
    return total


cdef class Mixer:
    """It takes in `depth` earlier results. Changes are multiplied by the `weights`."""

    cdef object weights, store
    cdef Py_ssize_t n, depth, count  # count: the results since the last restart
    cdef double least  # of their changes
    cdef double* last  # the last result and its change, and then room for a change
    cdef double* steps  # from each result to the next, in a ring, each followed by that of its change
    cdef double* room

    def __init__(self, Py_ssize_t depth, weights):
        self.weights, self.n, self.depth = weights, floats(weights, FLOAT).size, depth
        if depth < 1:
            raise ValueError("depth must be positive")
        self.store = empty((2 * depth + 3) * self.n + depth * (depth + 2))
        self.last = floats(self.store, FLOAT).at
        self.steps = self.last + 3 * self.n
        self.room = self.steps + 2 * depth * self.n

    def mixed(self, before, after):
        """Where to go on from, once the map has taken `before` to `after`."""
        cdef Py_ssize_t i, n = self.n
        cdef const double* x = floats(before, FLOAT, n).at
        cdef const double* y = floats(after, FLOAT, n).at
        cdef const double* weight = floats(self.weights, FLOAT).at
        cdef double* change = self.last + 2 * n
        cdef double* step = self.steps + 2 * n * (max(self.count - 1, 0) % self.depth)
        for i in range(n):
            change[i] = (y[i] - x[i]) * weight[i]
        cdef double size = sqrt(dot(change, change, n, 1))
        result = after.copy()
        cdef double* mixture = floats(result, FLOAT).at
        if self.count > 1 and size > 2 * self.least:  # the last mixture was no good
            memcpy(mixture, self.last, n * sizeof(double))
            self.count = 0
            return result
        self.least = min(self.least, size) if self.count else size
        for i in range(n if self.count else 0):
            step[i], step[n + i] = y[i] - self.last[i], change[i] - self.last[n + i]
        memcpy(self.last, y, n * sizeof(double))
        memcpy(self.last + n, change, n * sizeof(double))
        self.count += 1
        if self.count > 1 and size > 0:
            self.cancel(mixture, change, 1 / size)
        return result

    cdef void cancel(self, double* mixture, const double* change, double unit) noexcept:
        cdef Py_ssize_t i, j, n = self.n
        cdef blas_int info, one = 1, order = min(self.count - 1, self.depth)
        cdef double* shares = self.room
        cdef double* normal = self.room + 2 * order
        cdef const double* changes = self.steps + n
        cdef double trace = 0
        for i in range(order):
            shares[i] = dot(changes + 2 * n * i, change, n, unit)
            for j in range(i + 1):
                normal[i * order + j] = dot(changes + 2 * n * i, changes + 2 * n * j, n, unit)
                normal[j * order + i] = normal[i * order + j]
            trace += normal[i * order + i]
        for i in range(order):
            normal[i * order + i] += FLOOR * trace + 1e-300
        dgesv(&order, &one, normal, &order, <blas_int*> (self.room + order), shares, &order, &info)
        for j in range(order if info == 0 else 0):
            for i in range(n):
                mixture[i] -= shares[j] * self.steps[2 * n * j + i]
