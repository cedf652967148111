"""Multifrontal LDU with pivots on the diagonal (Duff and Reid, 1983), refined against the matrix.

A front keeps L D as a panel, and the transpose of D U as a second one of the same shape. So both
sides run through the same code, and a matrix that scaled rows make symmetric needs only one.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

from cpsolve._numerics.linalg.symmetry import symmetric_weights

include "blas_integer.pxi"  # written by setup.py

cdef enum:
    STRIP = 128  # columns of an update for each call of BLAS
cdef double TINY_PIVOT = 1e-15, NEW_PIVOT = 1e-8  # relative to the pivot's row and column
cdef double BURST = 1e9  # operations between two looks at the clock
ctypedef long long wide


cdef class FrontalFactor:
    """`check` is called now and then, and may raise. `error` is that of the last solve."""

    cdef const int[::1] starts, columns, order, firsts, rows
    cdef const wide[::1] places, panels
    cdef const double[::1] data
    cdef double[::1] storage, scratch, inverses, weights, sizes
    cdef double* side[2]
    cdef double spent
    cdef object check
    cdef readonly int n, sides
    cdef readonly double error

    def __init__(self, plan, data, check):
        self.starts, self.columns, self.data, self.check = plan.starts, plan.columns, data, check
        self.order, self.firsts, self.rows = plan.order, plan.firsts, plan.rows
        self.places, self.panels, self.n = plan.places, plan.panels, plan.order.size
        if self.data.shape[0] != self.starts[self.n]:
            raise ValueError("the shapes do not match")
        self.inverses, self.sizes = np.zeros(self.n), np.zeros(self.n)
        weights = symmetric_weights(self.starts, self.columns, plan.mirrors, self.data)
        self.weights, self.sides = (np.ones(self.n), 2) if weights is None else (weights, 1)
        self.storage = np.zeros(self.sides * plan.entries)
        self.side[0] = &self.storage[0]
        self.side[1] = self.side[0] + (self.sides - 1) * <wide> plan.entries
        self.scatter(plan.slots)
        self.scratch = np.empty(STRIP * plan.widest)
        self.eliminate(plan.parents, plan.positions, np.empty(self.sides * plan.stack + 1))

    cdef void scatter(self, const wide[::1] slots) noexcept:
        cdef int i, k
        cdef double value
        for i in range(self.n):  # `inverses` holds the largest entry of each column for now
            for k in range(self.starts[i], self.starts[i + 1]):
                value = self.data[k]
                self.sizes[i] = max(self.sizes[i], fabs(value))
                self.inverses[self.columns[k]] = max(self.inverses[self.columns[k]], fabs(value))
                if slots[k] >= 0:
                    self.side[0][slots[k]] = self.weights[i] * value
                elif self.sides == 2:
                    self.side[1][~slots[k]] = value
        for i in range(self.n):
            self.sizes[i] = self.weights[i] * (sqrt(self.sizes[i]) * sqrt(self.inverses[i]) or 1)

    cdef int eliminate(self, const int[::1] parents, const int[::1] positions,
                       double[::1] room) except -1:
        """Updates wait on a stack in `room`, with those of a front's children on top."""
        cdef int[::1] waiting = np.empty(parents.shape[0], np.intc)
        cdef int s, child, side, width, rest, height, count = 0
        cdef wide square, size, top = 0
        cdef double* update
        with nogil:
            for s in range(parents.shape[0]):
                width, rest = self.firsts[s + 1] - self.firsts[s], self.places[s + 1] - self.places[s]
                height, square, update = width + rest, <wide> rest * rest, &room[top]
                memset(update, 0, self.sides * square * sizeof(double))
                while count and parents[waiting[count - 1]] == s:
                    count, child = count - 1, waiting[count - 1]
                    size = self.places[child + 1] - self.places[child]
                    top -= self.sides * size * size
                    for side in range(self.sides):
                        extend_add(&room[top + side * size * size], size,
                                   &positions[self.places[child]], self.side[side] + self.panels[s],
                                   update + side * square, width, height)
                self.factor_panel(self.panels[s], self.firsts[s], width, height, height)
                for side in range(self.sides):
                    self.subtract(update + side * square, rest, rest, rest, side,
                                  self.panels[s] + width, height, self.firsts[s], width)
                if rest:
                    memmove(&room[top], update, self.sides * square * sizeof(double))
                    top, waiting[count], count = top + self.sides * square, s, count + 1
        return 0

    cdef int factor_panel(self, wide at, int first, int width, int height,
                          int stride) except -1 nogil:
        """Half of the columns, their effect on the other half, and then that half."""
        cdef int side, half = width // 2
        cdef wide corner = at + half + <wide> half * stride
        cdef double pivot, size
        if width == 1:
            pivot, size = self.side[0][at], self.sizes[self.order[first]]
            self.inverses[first] = 1 / (NEW_PIVOT * size if fabs(pivot) < TINY_PIVOT * fabs(size) else pivot)
            return 0
        self.factor_panel(at, first, half, height, stride)
        for side in range(self.sides):
            self.subtract(self.side[side] + corner, stride, height - half, width - half, side,
                          at + half, stride, first, half)
        return self.factor_panel(corner, first + half, width - half, height - half, stride)

    cdef inline int subtract(self, double* target, int step, int height, int width, int side,
                             wide at, int stride, int first, int depth) except -1 nogil:
        """Take ``left / D @ right.T`` from the lower trapezoid of `target`."""
        cdef double* left = self.side[side] + at
        cdef double* right = self.side[1 - side] + at
        cdef double* scratch = &self.scratch[0]
        cdef double factor, one = 1, minus = -1
        cdef int a, b, c
        cdef blas_int strip, below, inner = depth, source_step = stride, target_step = step
        if <wide> height * width * depth < 300:
            for c in range(depth):
                for b in range(width):
                    factor = right[b + <wide> c * stride] * self.inverses[first + c]
                    for a in range(b, height):
                        target[a + <wide> b * step] -= factor * left[a + <wide> c * stride]
            return 0
        b = 0
        while b < width:
            strip, below = min(<int> STRIP, width - b), height - b
            for c in range(depth):
                factor = self.inverses[first + c]
                for a in range(strip):
                    scratch[a + c * strip] = factor * right[b + a + <wide> c * stride]
            dgemm("N", "T", &below, &strip, &inner, &minus, left + b, &source_step, scratch, &strip,
                  &one, target + b + <wide> b * step, &target_step)
            b += strip
            self.spent += 2.0 * below * strip * depth
            if self.spent > BURST:
                self.spent = 0
                with gil:
                    self.check()
        return 0

    cdef void substitute(self, const double* rhs, double* x, double* y, double* near) noexcept nogil:
        """Add the factors' solution to x."""
        cdef int s, i, c, first, width, rest
        cdef const int* rows
        cdef const double* column
        cdef double value
        for i in range(self.n):
            y[i] = self.weights[self.order[i]] * rhs[self.order[i]]
        for s in range(self.firsts.shape[0] - 1):
            first, width = self.firsts[s], self.firsts[s + 1] - self.firsts[s]
            rows, rest = &self.rows[self.places[s]], self.places[s + 1] - self.places[s]
            column = self.side[0] + self.panels[s]
            if width == 1:
                value = y[first] * self.inverses[first]
                for i in range(rest):
                    y[rows[i]] -= value * column[1 + i]
                continue
            memcpy(near, y + first, width * sizeof(double))
            memset(near + width, 0, rest * sizeof(double))
            for c in range(width):
                y[first + c], value = near[c], near[c] * self.inverses[first + c]
                for i in range(c + 1, width + rest):
                    near[i] -= value * column[i]
                column += width + rest
            for i in range(rest):
                y[rows[i]] += near[width + i]
        for s in reversed(range(self.firsts.shape[0] - 1)):
            first, width = self.firsts[s], self.firsts[s + 1] - self.firsts[s]
            rows, rest = &self.rows[self.places[s]], self.places[s + 1] - self.places[s]
            for i in range(rest):
                near[width + i] = y[rows[i]]
            for c in reversed(range(width)):
                column = self.side[1] + self.panels[s] + <wide> c * (width + rest) + c + 1
                value = y[first + c] - dot(column, near + c + 1, width + rest - c - 1)
                y[first + c] = near[c] = value * self.inverses[first + c]
        for i in range(self.n):
            x[self.order[i]] += y[i]

    def pivots(self):
        """The pivot of each variable, for the matrix as it was given."""
        result = np.empty(self.n)
        cdef double[::1] pivot = result
        cdef int k
        for k in range(self.n):
            pivot[self.order[k]] = 1 / (self.inverses[k] * self.weights[self.order[k]])
        return result

    def solve(self, const double[::1] rhs, double accuracy=1e-14, int rounds=8):
        """Refine until the residual is this share of `rhs`, is down to rounding, or stops falling."""
        if rhs.shape[0] != self.n:
            raise ValueError("the shapes do not match")
        result = np.zeros(self.n)
        cdef double[::1] best = result, work = np.zeros(4 * self.n)
        cdef double* x = &work[0]
        cdef double* residual = x + self.n
        cdef double value, terms, term, error, size = 0
        cdef int i, k, round
        with nogil:
            for i in range(self.n):
                residual[i], size = rhs[i], max(size, fabs(rhs[i]))
            self.error = INFINITY if size != 0 else 0
            for round in range(rounds if size != 0 else 0):
                self.substitute(residual, x, x + 2 * self.n, x + 3 * self.n)
                error = 0
                for i in range(self.n):
                    value, terms = rhs[i], 0
                    for k in range(self.starts[i], self.starts[i + 1]):
                        term = self.data[k] * x[self.columns[k]]
                        value, terms = value - term, terms + fabs(term)
                    residual[i] = value
                    if not fabs(value) <= 1e-15 * terms:
                        error = max(error, fabs(value) / size) if value == value else INFINITY
                if error < self.error or round == 0:
                    memcpy(&best[0], x, self.n * sizeof(double))
                value, self.error = self.error, min(error, self.error)
                if error <= accuracy or not error < value / 2:
                    break
        return result


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    """Four sums at once, since a compiler may not reorder one."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int i = 0
    while i + 3 < count:
        s0, s1 = s0 + a[i] * b[i], s1 + a[i + 1] * b[i + 1]
        s2, s3, i = s2 + a[i + 2] * b[i + 2], s3 + a[i + 3] * b[i + 3], i + 4
    while i < count:
        s0, i = s0 + a[i] * b[i], i + 1
    return (s0 + s1) + (s2 + s3)


cdef inline void extend_add(const double* child, int size, const int* positions, double* panel,
                            double* update, int width, int height) noexcept nogil:
    cdef int a, b
    cdef double* target
    for b in range(size):
        if positions[b] < width:
            target = panel + <wide> positions[b] * height
        else:
            target = update + <wide> (positions[b] - width) * (height - width) - width
        for a in range(b, size):
            target[positions[a]] += child[a + <wide> b * size]


def stack_size(const int[::1] parents, const int[::1] heights):
    """The most entries that one side's updates take at any time."""
    cdef wide[::1] below = np.zeros(parents.shape[0], np.longlong)
    cdef wide size, top = 0, most = 0
    cdef int s
    for s in range(parents.shape[0]):
        size = <wide> heights[s] * heights[s]
        most, top = max(most, top + size), top + size - below[s]
        if parents[s] >= 0:
            below[parents[s]] += size
    return most
