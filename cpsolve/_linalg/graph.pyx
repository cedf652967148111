# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Algorithms on the pattern of a sparse matrix."""

import numpy as np


def colour_columns(const int[::1] column_starts, const int[::1] rows,
                   const int[::1] row_starts, const int[::1] columns):
    """Greedy colours such that no two columns of one colour share a row."""
    cdef int j, k, p, colour, n = column_starts.shape[0] - 1
    result = np.full(n, n, np.intc)
    cdef int[::1] colours = result, taken_by = np.full(n + 1, -1, np.intc)
    with nogil:
        for j in range(n):
            for k in range(column_starts[j], column_starts[j + 1]):
                for p in range(row_starts[rows[k]], row_starts[rows[k] + 1]):
                    taken_by[colours[columns[p]]] = j
            colour = 0
            while taken_by[colour] == j:
                colour += 1
            colours[j] = colour
    return result


def independent_set(const int[::1] starts, const int[::1] neighbours, const int[::1] candidates):
    """Greedily pick, among `candidates` in turn, vertices of which no two are adjacent."""
    cdef int i, k, vertex
    state = np.zeros(starts.shape[0] - 1, np.int8)
    cdef signed char[::1] marks = state
    with nogil:
        for i in range(candidates.shape[0]):
            vertex = candidates[i]
            if marks[vertex] == 0:
                for k in range(starts[vertex], starts[vertex + 1]):
                    marks[neighbours[k]] = -1
                marks[vertex] = 1
    return state == 1


def factor_counts(const int[::1] starts, const int[::1] neighbours, const int[::1] order,
                  double limit):
    """The entries below the diagonal in each column of the Cholesky factor of a symmetric pattern.

    The variables are eliminated in `order`. None as soon as the total exceeds `limit`.
    """
    cdef int i, j, k, n = order.shape[0]
    cdef double total = 0
    result = np.zeros(n)
    cdef double[::1] counts = result
    cdef int[::1] rank = np.empty(n, np.intc), parent = np.full(n, -1, np.intc)
    cdef int[::1] seen = np.full(n, -1, np.intc)
    with nogil:
        for i in range(n):
            rank[order[i]] = i
        for i in range(n):
            seen[i] = i
            for k in range(starts[order[i]], starts[order[i] + 1]):
                j = rank[neighbours[k]]
                while j < i and seen[j] != i:  # up the elimination tree
                    if parent[j] < 0:
                        parent[j] = i
                    seen[j] = i
                    counts[j] += 1
                    total += 1
                    j = parent[j]
            if total > limit:
                break
    return None if total > limit else result
