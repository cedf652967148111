"""Sweeps of projected over-relaxation.

Each variable in turn moves omega times the way to the zero of its own row, and is then clipped to
its bounds. For a symmetric definite matrix that converges for every omega between 0 and 2 (Cryer,
1971).
"""

from libc.math cimport fabs, sqrt

import numpy as np


cdef class Sweeper:
    """Projected SOR on a CSR matrix, renumbered by `order` and divided by its diagonal."""

    cdef int[::1] starts, columns
    cdef double[::1] values
    cdef readonly object diagonal
    cdef readonly int bandwidth

    def __init__(self, const int[::1] starts, const int[::1] columns, const double[::1] values,
                 const int[::1] order):
        cdef int i, k, row, filled = 0, n = order.shape[0]
        cdef int[::1] rank = np.empty(n, np.intc)
        self.diagonal = np.zeros(n)
        cdef double[::1] diagonal = self.diagonal
        self.starts, self.columns = np.zeros(n + 1, np.intc), np.empty(values.shape[0], np.intc)
        self.values = np.empty(values.shape[0])
        with nogil:
            for i in range(n):
                rank[order[i]] = i
            for i in range(n):
                row = order[i]
                for k in range(starts[row], starts[row + 1]):
                    if columns[k] == row:
                        diagonal[i] += values[k]
                    elif values[k] != 0:
                        self.columns[filled], self.values[filled] = rank[columns[k]], values[k]
                        self.bandwidth = max(self.bandwidth, abs(rank[columns[k]] - i))
                        filled += 1
                self.starts[i + 1] = filled
                for k in range(self.starts[i], filled):
                    self.values[k] /= diagonal[i]

    def sweep(self, double[::1] x, const double[::1] offset, const double[::1] low,
              const double[::1] high, double omega, int count):
        """Sweep `count` times. Return the Euclidean norms of the first and the last change.

        Each sweep trails the one before by the bandwidth. That gives the result of sweeping in
        turn, while the matrix passes through the cache once.
        """
        cdef int front, sweep, block, n = x.shape[0]
        cdef int width = max(self.bandwidth, 256), blocks = (n + width - 1) // width
        cdef double change, first = 0, last = 0
        if not n == offset.shape[0] == low.shape[0] == high.shape[0] == self.starts.shape[0] - 1:
            raise ValueError("the shapes do not match")
        with nogil:
            for front in range(blocks + count - 1):
                for sweep in range(max(0, front - blocks + 1), min(count, front + 1)):
                    block = front - sweep
                    change = relax(
                        block * width, min(n, (block + 1) * width), &self.starts[0],
                        &self.columns[0], &self.values[0], &x[0], &offset[0], &low[0], &high[0],
                        omega,
                    )
                    if sweep == 0:
                        first += change
                    if sweep == count - 1:
                        last += change
        return sqrt(first), sqrt(last)

    def rayleigh(self, const double[::1] v):
        """The Rayleigh quotient of the matrix, relative to its diagonal."""
        cdef const double[::1] diagonal = self.diagonal
        cdef int i, k
        cdef double row, above = 0, below = 0
        with nogil:
            for i in range(diagonal.shape[0]):
                row = v[i]
                for k in range(self.starts[i], self.starts[i + 1]):
                    row += self.values[k] * v[self.columns[k]]
                above += diagonal[i] * v[i] * row
                below += diagonal[i] * v[i] * v[i]
        return above / below

    def residual(self, const double[::1] x, const double[::1] offset, const double[::1] low,
                 const double[::1] high, const double[::1] origin, double floor):
        """The max-norm of the natural residual, in the units of the matrix as it was given.

        Also the largest change that a sweep would make, beside the size of ``origin + x`` there.
        No size is below `floor` times the largest.
        """
        cdef const double[::1] diagonal = self.diagonal
        cdef int i, k
        cdef double f, largest = 0, relative = 0, least = 1e-300
        with nogil:
            for i in range(diagonal.shape[0]):
                least = max(least, floor * fabs(origin[i] + x[i]))
            for i in range(diagonal.shape[0]):
                f = offset[i] + x[i]
                for k in range(self.starts[i], self.starts[i + 1]):
                    f += self.values[k] * x[self.columns[k]]
                largest = max(largest, fabs(max(x[i] - high[i], min(f * diagonal[i], x[i] - low[i]))))
                f = fabs(max(x[i] - high[i], min(f, x[i] - low[i])))
                if f > relative * max(fabs(origin[i] + x[i]), least):
                    relative = f / max(fabs(origin[i] + x[i]), least)
        return largest, relative


cdef double relax(int begin, int end, const int* starts, const int* columns, const double* values,
                  double* x, const double* offset, const double* low, const double* high,
                  double omega) noexcept nogil:
    cdef int i, k
    cdef double f, moved, total = 0
    for i in range(begin, end):
        f = offset[i] + x[i]
        k = starts[i]
        while k + 2 <= starts[i + 1]:  # in pairs, since rows are too short for the loop to pay
            f += values[k] * x[columns[k]] + values[k + 1] * x[columns[k + 1]]
            k += 2
        if k < starts[i + 1]:
            f += values[k] * x[columns[k]]
        moved = x[i] - omega * f
        moved = moved if moved > low[i] else low[i]
        moved = moved if moved < high[i] else high[i]
        total += (moved - x[i]) * (moved - x[i])
        x[i] = moved
    return total
