"""The loops of the verdict. Each row has an entry in `allowed`, the value up to which it holds."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs

from numpy import arange, dtype, empty, intp, maximum, zeros

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.linalg.sizes cimport Rows, field_floor
from cpsolve._numerics.sets.box cimport Box
from cpsolve._verdict.rule cimport is_excused, is_power, is_promising, is_proportional

cdef object FLOAT = dtype(float)
cdef double NEAR_PROBE = 30  # shares, by which a probe moves at most. Terms of unlike signs cancel in part.
cdef double FAR_PROBE = 8
REACH, FURTHER = NEAR_PROBE, FAR_PROBE
# A move within this share of each variable leaves the slopes as they were, to about that share. A
# row is linear if its misfit is rounding. Terms cancel to the margin in all four probes about once
# in 1e8 times, so within it no probe would have said otherwise.
cdef double SHORT = 1e-2, LINEAR = 1e-10, MARGIN = 1e-2
# Empirical, from options and obstacles whose solutions taper off over many decades. A smaller
# group can be solved to the last digit of each variable, as chemistry needs.
FIELD = 32
cdef double ALIKE = 100


def excuse(Box pairs, x, h):
    """The first `allowed`: infinite for a row that a bound excuses, and -1 for any other."""
    cdef Floats row = floats(h, FLOAT)
    result = empty(row.size)
    cdef double* allowed = floats(result, FLOAT).at
    cdef const double* at = floats(x, FLOAT, -1 if pairs is None else pairs.size).at
    cdef Py_ssize_t i, paired = 0 if pairs is None else pairs.size
    for i in range(row.size):
        allowed[i] = -1
        if i < paired and is_excused(at[i], row.at[i], pairs.low[i], pairs.high[i]):
            allowed[i] = INFINITY
    return result


def are_excused(Box pairs, x, h, double tol):
    """Whether a bound excuses every row that is above `tol` and has a variable."""
    if pairs is None:
        return True
    cdef Floats row = floats(h, FLOAT)
    cdef const double* at = floats(x, FLOAT, pairs.size).at
    cdef Py_ssize_t i
    for i in range(min(pairs.size, row.size)):
        if fabs(row.at[i]) > tol and not is_excused(at[i], row.at[i], pairs.low[i], pairs.high[i]):
            return False
    return True


def all_within(h, limits):
    cdef Floats row = floats(h, FLOAT), allowed = floats(limits, FLOAT, row.size)
    cdef Py_ssize_t i
    for i in range(row.size):
        if not fabs(row.at[i]) <= allowed.at[i]:
            return False
    return True


def probe(Box box not None, point, sizes, uneven, double share):
    """A step by shares of the sizes, with the signs at the end of `uneven` where there is room."""
    cdef const double* x = floats(point, FLOAT, box.size).at
    cdef const double* size = floats(sizes, FLOAT, box.size).at
    cdef Floats pattern = floats(uneven, FLOAT)
    result = empty(box.size)
    cdef double* step = floats(result, FLOAT).at
    cdef double weight, ahead, behind
    cdef Py_ssize_t j
    for j in range(box.size):
        weight = pattern.at[pattern.size - box.size + j]
        step[j] = NEAR_PROBE * share * size[j] * (weight + copysign(1, weight)) / 2
        ahead, behind = (box.high[j] - x[j]) / FAR_PROBE, (box.low[j] - x[j]) / FAR_PROBE
        if not behind <= step[j] <= ahead:
            step[j] = min(fabs(step[j]), ahead) if ahead > -behind else max(-fabs(step[j]), behind)
    return result


def allow_by_terms(limits, h, matrix, sizes, double share):
    """For an affine function, whose terms need no probe."""
    cdef Rows rows = Rows(matrix)
    cdef double* allowed = floats(limits, FLOAT, rows.height).at
    cdef const double* row = floats(h, FLOAT, rows.height).at
    cdef const double* size = floats(sizes, FLOAT, rows.width).at
    cdef double terms
    cdef Py_ssize_t i, k
    for i in range(rows.height):
        if not fabs(row[i]) <= allowed[i]:
            terms = 0
            for k in range(rows.begin(i), rows.begin(i + 1)):
                terms += fabs(rows.values[k]) * size[rows.column(i, k)]
                if 1e8 * fabs(row[i]) < share * terms:  # enough, even for a test of rounding
                    break
            allowed[i] = share * terms


def allow_if_foretold(limits, h, probed, change):
    """Spare the second probe where an exact Jacobian foretold the first. True if it is needed."""
    cdef Floats row = floats(h, FLOAT)
    cdef double* allowed = floats(limits, FLOAT, row.size).at
    cdef const double* near = floats(probed, FLOAT, row.size).at
    cdef const double* foretold = NULL if change is None else floats(change, FLOAT, row.size).at
    cdef bint needed = False
    cdef Py_ssize_t i
    for i in range(row.size):
        if not fabs(row.at[i]) <= allowed[i] and is_promising(row.at[i], near[i]):
            if foretold != NULL and fabs(near[i] - row.at[i] - foretold[i]) < 0.1 * fabs(foretold[i]):
                allowed[i] = fabs(near[i] - row.at[i]) / 10
            else:
                needed = True
    return needed


def allow_if_proportional(limits, h, probed, further):
    """True if a row has changed enough, but not in proportion."""
    cdef Floats row = floats(h, FLOAT)
    cdef double* allowed = floats(limits, FLOAT, row.size).at
    cdef const double* near = floats(probed, FLOAT, row.size).at
    cdef const double* far = floats(further, FLOAT, row.size).at
    cdef bint doubt = False
    cdef Py_ssize_t i
    for i in range(row.size):
        if is_promising(row.at[i], near[i]):
            if is_proportional(row.at[i], near[i], far[i]):
                allowed[i] = max(allowed[i], fabs(near[i] - row.at[i]) / 10)
            doubt |= not fabs(row.at[i]) <= allowed[i]
    return doubt


def allow_if_power(limits, h, closer, probed, further, earlier):
    """True if a row has changed enough, but not as any power."""
    cdef Floats row = floats(h, FLOAT)
    cdef double* allowed = floats(limits, FLOAT, row.size).at
    cdef const double* near = floats(probed, FLOAT, row.size).at
    cdef const double* longer = floats(earlier, FLOAT, row.size).at
    cdef const double* nearer = floats(closer, FLOAT, row.size).at
    cdef const double* far = floats(further, FLOAT, row.size).at
    cdef bint doubt = False
    cdef Py_ssize_t i
    for i in range(row.size):
        if is_promising(row.at[i], near[i]):
            if is_power(row.at[i], nearer[i], near[i], far[i], longer[i]):
                allowed[i] = max(allowed[i], fabs(near[i] - row.at[i]) / 10)
            doubt |= not fabs(row.at[i]) <= allowed[i]
    return doubt


def allow_if_linear(limits, point, values, double share, matrix, slopes_at, start, at_start,
                    bint exact):
    """Spare the probes where slopes taken elsewhere foretell the change since an earlier point.

    A short move is a probe itself, and a long one must show the row to be linear. Each variable
    whose part in the change exceeds the misfit then bounds the terms from below. Slopes that are
    not `exact` may have been fitted to that very change, so they must come from a point on the way.
    """
    cdef Rows rows = Rows(matrix)
    cdef double* allowed = floats(limits, FLOAT, rows.height).at
    cdef const double* h = floats(values, FLOAT, rows.height).at
    cdef const double* first = floats(at_start, FLOAT, rows.height).at
    cdef const double* x = floats(point, FLOAT, rows.width).at
    cdef const double* anchor = floats(slopes_at, FLOAT, rows.width).at
    cdef const double* origin = floats(start, FLOAT, rows.width).at
    cdef double foretold, away, change, misfit, part, move
    cdef Py_ssize_t i, j, k
    cdef bint near
    for i in range(rows.height):
        if fabs(h[i]) <= allowed[i]:
            continue
        foretold, away, near = 0, 0, exact
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if rows.values[k] != 0:
                j = rows.column(i, k)
                foretold += rows.values[k] * (x[j] - origin[j])
                away += rows.values[k] * (anchor[j] - origin[j])
                near &= fabs(x[j] - origin[j]) <= SHORT * fabs(x[j])
        change = fabs(h[i] - first[i])
        misfit = fabs(h[i] - first[i] - foretold) + DBL_EPSILON * change
        if misfit < (SHORT if near else LINEAR) * change and (exact or 0.1 < away / foretold < 0.9):
            for k in range(rows.begin(i), rows.begin(i + 1)):
                j = rows.column(i, k)
                move = x[j] - origin[j]
                part = min(fabs(rows.values[k] * move), change)
                if part > 10 * misfit:
                    allowed[i] = max(allowed[i], MARGIN * share * part * fabs(x[j] / move))


cdef inline Py_ssize_t find(Py_ssize_t* parent, Py_ssize_t j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


def pooled(matrix, sizes):
    """The sizes, with a floor for each large pool of variables that share a unit, and its rows.

    Variables are taken to be one field if short rows add them up with coefficients of like size. A
    grand total makes none. Without a matrix, all are.
    The floor is a share of the largest in the pool. It serves only the rows that
    add variables up: one that a single variable governs is the law of a trace, and no tail.
    """
    if matrix is None:
        return maximum(sizes, field_floor(sizes.size) * sizes.max()), True
    cdef Rows rows = Rows(matrix)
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
