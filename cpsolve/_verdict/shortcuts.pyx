"""Ways to spare probes with a Jacobian that is at hand. They allow nothing that probes would not."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from numpy import dtype

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.linalg.sizes cimport MatrixRows

cdef object FLOAT = dtype(float)
# A move within this fraction of each variable changes the slopes by about that fraction. A
# row is linear if its misfit is rounding. Terms cancel to the margin in all four probes about once
# in 1e8 times, so within it no probe would have said otherwise.
cdef double SHORT = 1e-2, LINEAR = 1e-10, MARGIN = 1e-2


def allow_if_predicted(limits, h, probed, change):
    """Spare the second probe for the rows whose `change` at the first an exact Jacobian predicted."""
    cdef Floats row = floats(h, FLOAT)
    cdef double* allowed = floats(limits, FLOAT, row.size).at
    cdef const double* near = floats(probed, FLOAT, row.size).at
    cdef const double* predicted = floats(change, FLOAT, row.size).at
    cdef double found
    cdef Py_ssize_t i
    for i in range(row.size):
        found = near[i] - row.at[i]
        if fabs(found - predicted[i]) < 0.1 * fabs(predicted[i]):
            allowed[i] = max(allowed[i], fabs(found) / 10)


def allow_if_linear(limits, point, values, sizes, double rtol, matrix, slopes_at, start, at_start,
                    bint exact):
    """Spare the probes where slopes taken elsewhere predict the change since an earlier point.

    A short move is a probe itself, and a long one must show the row to be linear. Each variable
    whose part in the change exceeds the misfit then bounds the terms from below. Slopes that are
    not `exact` may have been fitted to that very change, so they must come from a point on the way.
    Nor do those at the earlier point itself prove anything: a Newton step that lands on a flat tail
    changes the row just as they predict. Returns whether some row has fitted without such proof.
    """
    cdef MatrixRows rows = MatrixRows(matrix)
    cdef double* allowed = floats(limits, FLOAT, rows.height).at
    cdef const double* h = floats(values, FLOAT, rows.height).at
    cdef const double* first = floats(at_start, FLOAT, rows.height).at
    cdef const double* x = floats(point, FLOAT, rows.width).at
    cdef const double* size = floats(sizes, FLOAT, rows.width).at
    cdef const double* anchor = floats(slopes_at, FLOAT, rows.width).at
    cdef const double* origin = floats(start, FLOAT, rows.width).at
    cdef double predicted, away, change, misfit, part, move
    cdef Py_ssize_t i, j, k
    cdef bint near, may_be_linear = False
    for i in range(rows.height):
        if fabs(h[i]) <= allowed[i]:
            continue
        predicted, away, near = 0, 0, exact
        for k in range(rows.begin(i), rows.begin(i + 1)):
            if rows.values[k] != 0:
                j = rows.column(i, k)
                predicted += rows.values[k] * (x[j] - origin[j])
                away += rows.values[k] * (anchor[j] - origin[j])
                near &= fabs(x[j] - origin[j]) <= SHORT * size[j]
        change = fabs(h[i] - first[i])
        misfit = fabs(h[i] - first[i] - predicted) + DBL_EPSILON * change
        if not misfit < (SHORT if near else LINEAR) * change:
            continue
        if not (near or (0.1 < fabs(away / predicted) if exact else 0.1 < away / predicted < 0.9)):
            may_be_linear = True
        else:
            for k in range(rows.begin(i), rows.begin(i + 1)):
                j = rows.column(i, k)
                move = x[j] - origin[j]
                part = min(fabs(rows.values[k] * move), change)
                if part > 10 * misfit:
                    allowed[i] = max(allowed[i], MARGIN * rtol * part * size[j] / fabs(move))
    return may_be_linear
