"""Many variables that share a unit. The smallest are measured by a fraction of the largest."""

from libc.math cimport fabs

from numpy import arange, intp, maximum, zeros

from cpsolve._numerics.linalg.sizes cimport MatrixRows, field_floor

# Empirical, from options and obstacles whose solutions taper off over many decades. A smaller
# group can be solved to the last digit of each variable, as chemistry needs.
FIELD = 32
cdef double ALIKE = 100


cdef inline Py_ssize_t find(Py_ssize_t* parent, Py_ssize_t j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


def pooled(matrix, sizes):
    """The sizes, with a floor for each large pool of variables that share a unit, and its rows.

    Variables are taken to be one field if short rows add them up with coefficients of like size. A
    grand total makes none. Without a matrix, all are.
    The floor is a fraction of the largest in the pool. It serves only the rows that
    add variables up: one that a single variable governs is the law of a trace, and no tail.
    """
    if matrix is None:
        return maximum(sizes, field_floor(sizes.size) * sizes.max()), True
    cdef MatrixRows rows = MatrixRows(matrix)
    cdef Py_ssize_t[::1] parent = arange(rows.width, dtype=intp)
    result, sums = sizes.copy(), zeros(rows.height, bool)
    cdef unsigned char[::1] is_sum = sums.view("uint8")
    cdef double[::1] size = result, largest = zeros(rows.width), count = zeros(rows.width)
    cdef Py_ssize_t i, j, k, leader, alike, least = FIELD
    for i in range(rows.height):
        leader, alike = rows.begin(i), 0
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if fabs(rows.values[k]) > fabs(rows.values[leader]):
                leader = k
        for k in range(rows.begin(i), rows.begin(i + 1)):
            alike += ALIKE * fabs(rows.values[k]) > fabs(rows.values[leader])
        is_sum[i] = alike > 1
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if alike < least and ALIKE * fabs(rows.values[k]) > fabs(rows.values[leader]):
                j = find(&parent[0], rows.column(i, leader))
                parent[find(&parent[0], rows.column(i, k))] = j
    for j in range(rows.width):
        k = find(&parent[0], j)
        largest[k], count[k] = max(largest[k], size[j]), count[k] + 1
    for j in range(rows.width):
        k = find(&parent[0], j)
        if count[k] >= least:
            size[j] = max(size[j], field_floor(count[k]) * largest[k])
    return result, sums
