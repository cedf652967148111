"""Factors on the rows and columns of a square CSR matrix that bring it near to a monotone one.

A monotone matrix has no negative diagonal entry, and beside a zero one, opposite entries cancel.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np


cdef class Mirrored:
    """A matrix, with its diagonal and the entry opposite to each."""

    cdef const int[::1] starts, columns
    cdef const double[::1] data
    cdef double[::1] opposite, diagonal
    cdef int n

    def __init__(self, matrix):
        self.starts, self.columns, self.data = matrix.indptr, matrix.indices, matrix.data
        self.n = matrix.shape[0]
        self.opposite, self.diagonal = np.zeros(self.data.shape[0]), np.zeros(self.n)
        cdef int[::1] cursor = matrix.indptr.copy()
        cdef int i, j, k
        for i in range(self.n):
            for k in range(self.starts[i], self.starts[i + 1]):
                j = self.columns[k]
                while cursor[j] < self.starts[j + 1] and self.columns[cursor[j]] < i:
                    cursor[j] += 1
                if j == i:
                    self.diagonal[i] = self.data[k]
                elif cursor[j] < self.starts[j + 1] and self.columns[cursor[j]] == i:
                    self.opposite[k] = self.data[cursor[j]]

    def signs(self, const double[::1] lb, const double[::1] ub):
        """-1 for the free variables' rows that are better negated, and 1 for all others.

        A diagonal entry settles the sign. Without one, the neighbours that are settled vote.
        """
        result = np.zeros(self.n)
        cdef double[::1] signs = result
        cdef int[::1] queue = np.empty(self.n, np.intc), queued = np.zeros(self.n, np.intc)
        cdef int root, i, j, k, head = 0, tail = 0
        cdef double votes, product
        for i in range(self.n):
            if lb[i] > -INFINITY or ub[i] < INFINITY or self.diagonal[i] != 0:
                signs[i] = -1 if lb[i] == -ub[i] == -INFINITY and self.diagonal[i] < 0 else 1
                queue[tail], queued[i], tail = i, True, tail + 1
        for root in range(self.n):
            if head == tail and not queued[root]:
                queue[tail], queued[root], tail = root, True, tail + 1
            while head < tail:
                i, head, votes = queue[head], head + 1, 0
                for k in range(self.starts[i], self.starts[i + 1]):
                    j, product = self.columns[k], self.data[k] * self.opposite[k]
                    if product != 0:
                        votes += signs[j] if product < 0 else -signs[j]
                        if not queued[j]:
                            queue[tail], queued[j], tail = j, True, tail + 1
                if signs[i] == 0:
                    signs[i] = -1 if votes < 0 else 1
        return result

    def row_weights(self):
        """Positive factors that give opposite entries the same size, or None if there are none."""
        result = np.zeros(self.n)
        cdef double[::1] weights = result
        cdef int[::1] queue = np.empty(self.n, np.intc)
        cdef int root, i, j, k, head = 0, tail = 0
        cdef double here, there
        for root in range(self.n):
            if weights[root] == 0:
                weights[root], queue[tail], tail = 1, root, tail + 1
            while head < tail:
                i, head = queue[head], head + 1
                for k in range(self.starts[i], self.starts[i + 1]):
                    j = self.columns[k]
                    here, there = fabs(weights[i] * self.data[k]), fabs(self.opposite[k])
                    if weights[j] == 0 and 1e-60 * there < here < 1e60 * there:
                        weights[j], queue[tail], tail = here / there, j, tail + 1
                    elif j != i and not fabs(here - weights[j] * there) <= 1e-6 * here:
                        return None
        return result

    def equilibrium(self, const double[::1] rows, int passes):
        """One factor for each row and its column, so that their largest entry is near 1 (Ruiz)."""
        result = np.ones(self.n)
        cdef double[::1] scales = result, largest = np.zeros(self.n)
        cdef int i, j, k
        cdef double size, worst
        for _ in range(passes):
            for i in range(self.n):
                for k in range(self.starts[i], self.starts[i + 1]):
                    j = self.columns[k]
                    size = fabs(rows[i] * self.data[k]) * scales[i] * scales[j]
                    largest[i], largest[j] = max(largest[i], size), max(largest[j], size)
            worst = 1
            for i in range(self.n):
                if largest[i] > 0:
                    worst = max(worst, largest[i], 1 / largest[i])
                    scales[i] /= sqrt(largest[i])
                largest[i] = 0
            if worst < 2:
                break
        return result
