"""Whether scaled rows make a CSR matrix symmetric, as they do with optimality conditions."""

from libc.math cimport fabs

import numpy as np


def mirror_entries(const int[::1] starts, const int[::1] columns):
    """For each entry (i, j) of a pattern, the number of the entry (j, i), or -1."""
    cdef int i, j, k, n = starts.shape[0] - 1
    result = np.full(starts[n], -1, np.intc)
    cdef int[::1] mirrors = result, cursor = np.array(starts)
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            while cursor[j] < starts[j + 1] and columns[cursor[j]] < i:
                cursor[j] += 1
            if cursor[j] < starts[j + 1] and columns[cursor[j]] == i:
                mirrors[k] = cursor[j]
    return result


def symmetric_weights(const int[::1] starts, const int[::1] columns, const int[::1] mirrors,
                      const double[::1] data):
    """Factors on the rows that make the matrix symmetric, or None. They spread by breadth first."""
    cdef int root, i, j, k, head = 0, tail = 0, n = starts.shape[0] - 1
    cdef double here, there
    result = np.zeros(n)
    cdef double[::1] weights = result
    cdef int[::1] queue = np.empty(n, np.intc)
    for root in range(n):
        if weights[root] == 0:
            weights[root], queue[tail], tail = 1, root, tail + 1
        while head < tail:
            i, head = queue[head], head + 1
            for k in range(starts[i], starts[i + 1]):
                j, here = columns[k], weights[i] * data[k]
                there = data[mirrors[k]] if mirrors[k] >= 0 else 0
                if weights[j] == 0 and there != 0 and 1e-100 < fabs(here / there) < 1e100:
                    weights[j], queue[tail], tail = here / there, j, tail + 1
                elif not fabs(here - weights[j] * there) <= 1e-12 * fabs(here):
                    return None
    return result
