# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Each row against its own terms, in one pass over a Jacobian that is already there."""

from libc.math cimport INFINITY, NAN, fabs

from numpy import arange, zeros

from cpsolve._linalg.sizes cimport Rows
from cpsolve._sets.box cimport Box

cdef double NEAR = 1e-3  # a Jacobian still holds after a step of this share of a row's terms
cdef double STRAIGHT = 1e-6  # how well a linear row's slope must predict its value at the start
cdef double ALIKE = 100
RUNAWAY = 1e4  # sizes count up to this multiple of those at the start, or any error would do
cdef double runaway = RUNAWAY


def rows_hold(matrix, anchor, Box box, x, f, start, f_start, double reach, double share,
              double[:, ::1] report=None):
    """Whether each row is at most `share` of its terms, or is excused by a bound of `box`.

    `matrix` is the Jacobian at `anchor`, or everywhere if that is None. It counts for a row only
    if the anchor is near x, or the row has proved linear. `report` gets the largest value that
    each row may have, which is NaN where the matrix cannot tell, and whether the row is linear.
    """
    cdef Rows rows = Rows(matrix)
    cdef const double[::1] here = x, value = f, there = None, origin = start, first = f_start
    cdef double size, terms, capped, moved, away, travel, change, allowed, ceiling = runaway * reach
    cdef Py_ssize_t i, j, k
    cdef bint linear, exact = anchor is None, holds = True
    rows.require(value.shape[0], here.shape[0])
    rows.require(first.shape[0], origin.shape[0])
    if not exact:
        there = anchor
    for i in range(rows.height):
        terms = capped = moved = away = travel = change = 0
        linear = exact
        if box is not None and (
            (here[i] <= box.low[i] and value[i] >= 0) or (here[i] >= box.high[i] and value[i] <= 0)
        ):
            allowed = INFINITY
        else:
            for k in range(rows.begin(i), rows.begin(i + 1)):
                size, j = fabs(rows.values[k]), rows.column(i, k)
                terms += size * fabs(here[j])
                capped += size * min(fabs(here[j]), ceiling)
                if exact:
                    if fabs(value[i]) <= share * capped:
                        break
                    continue
                moved += size * fabs(here[j] - there[j])
                away += size * fabs(there[j] - origin[j])
                travel += size * fabs(here[j] - origin[j])
                change += rows.values[k] * (here[j] - origin[j])
            allowed = share * min(terms, capped + runaway * fabs(first[i]))
            linear = exact or (
                away > 0.01 * travel and fabs(value[i] - first[i] - change) <= STRAIGHT * travel
            )
            # A zero is in doubt too if the slope here is far too flat to have led to it.
            if not linear and (
                moved > NEAR * terms or (value[i] == 0 and travel < STRAIGHT * fabs(first[i]))
            ):
                allowed = 0 if value[i] == 0 == first[i] else NAN
        holds &= fabs(value[i]) <= allowed
        if report is not None:
            report[0, i], report[1, i] = allowed, linear
        elif not holds:
            break
    return holds


cdef inline Py_ssize_t find(Py_ssize_t[::1] parent, Py_ssize_t j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


def borrowed_terms(matrix, const double[::1] x, double reach):
    """Each row's least term, if its variables were as large as the largest in the same unit.

    Variables are taken to share a unit if a row adds them up with coefficients of like size.
    """
    cdef Rows rows = Rows(matrix)
    rows.require(rows.height, x.shape[0])
    result = zeros(rows.height)
    cdef double[::1] least = result, sizes = zeros(rows.width)
    cdef Py_ssize_t[::1] parent = arange(rows.width)
    cdef Py_ssize_t i, j, k, leader
    cdef double term
    for i in range(rows.height):
        leader = rows.begin(i)
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if fabs(rows.values[k]) > fabs(rows.values[leader]):
                leader = k
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if ALIKE * fabs(rows.values[k]) > fabs(rows.values[leader]):
                j = find(parent, rows.column(i, leader))
                parent[find(parent, rows.column(i, k))] = j
    for j in range(rows.width):
        k = find(parent, j)
        sizes[k] = max(sizes[k], min(fabs(x[j]), runaway * reach))
    for i in range(rows.height):
        for k in range(rows.begin(i), rows.begin(i + 1)):
            term = fabs(rows.values[k]) * sizes[find(parent, rows.column(i, k))]
            if term > 0 and (term < least[i] or least[i] == 0):
                least[i] = term
    return result
