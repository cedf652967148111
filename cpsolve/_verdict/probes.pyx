"""Whether rows vanish close to a point, from their values along one line through it.

A row holds if a probe changes it by ten times its value, and it changes there as it does at a root:
in proportion to the distance, or as some other power of it. A jump, a tail and rounding noise do
neither. A probe may reach past all that a row does, so that of the first pattern is then shortened.
"""

from libc.math cimport copysign, fabs, pow
from libc.string cimport memcpy

from numpy import dtype, empty

from cpsolve._base.floats cimport Floats, floats
from cpsolve._numerics.sets.box cimport Box

cdef object FLOAT = dtype(float)
cdef double REACH = 30  # times rtol: the longest relative move of a probe. Terms cancel in part.
cdef double FURTHER = 8  # times as far as the first probe goes the second
cdef double SHORTENING = 300
cdef int LENGTHS = 4  # from the usual probe down to some tens of spacings of the floats
PATTERNS = 4  # of signs, since in one pattern a row's terms may cancel


cdef class Probed:
    """The rows along a line."""

    cdef int rows_at(self, double t, double* rows) except -1:
        """Their values t probes away."""
        raise NotImplementedError


cdef double stride(double size, double rtol, double weight) noexcept nogil:
    """A variable's part in a probe: half to all of its reach, for a `weight` within [-1, 1]."""
    return REACH * rtol * size * (weight + copysign(1, weight)) / 2


cdef double fitted(double step, double x, double low, double high) noexcept nogil:
    """That part, turned or cut so that the longer probe stays within the bounds too."""
    cdef double ahead = (high - x) / FURTHER, behind = (low - x) / FURTHER
    if behind <= step <= ahead:
        return step
    return min(fabs(step), ahead) if ahead > -behind else max(-fabs(step), behind)


cdef inline bint is_promising(double h, double near) noexcept:
    """Whether the row has changed by ten times its value at the first probe, or is undefined."""
    return near != h and not fabs(near - h) < 10 * fabs(h)


cdef inline bint is_proportional(double h, double near, double far) noexcept:
    """Whether eight times the distance has changed the row eight times as much, to a fiftieth."""
    return fabs((far - h) / (near - h) - FURTHER) < FURTHER / 50


cdef inline bint is_power(double h, double nearer, double near, double far, double longer) noexcept:
    """Whether it grows as a power from 1/5 to 6, and about as fast at an eighth of the distance.

    There a sixth power, a little way from its root, may grow sixty times more slowly.
    An exact zero may lie in rounding noise, of which a few units would look like a low power. So
    it needs a steep one, or else the same one at all lengths, that of a `longer` probe included.
    """
    cdef double inner = fabs((near - h) / (nearer - h)), outer = fabs((far - h) / (near - h))
    if not (1.5 <= outer < 1e6 and inner / 2 < outer < 100 * inner):
        return False
    if h != 0 or (outer >= 6 and inner >= 1.5):
        return True
    return fabs(inner / outer - 1) < 0.1 and fabs(longer / near) > pow(outer, 2.5)


cdef inline bint any_in_doubt(const double* allowed, const double* h, const double* near,
                              Py_ssize_t m) noexcept:
    cdef Py_ssize_t i
    for i in range(m):
        if not fabs(h[i]) <= allowed[i] and is_promising(h[i], near[i]):
            return True
    return False


cdef int probe_rows(Probed line, int pattern, double* allowed, const double* h, Py_ssize_t m,
                    double* room) except -1:
    """Raise `allowed` for those of the m rows h that hold. There must be `room` for 4 m numbers."""
    cdef double* near = room
    cdef double* far = room + m
    cdef double* nearer = room + 2 * m
    cdef double* longer = room + 3 * m
    cdef double length = 1
    cdef Py_ssize_t i, turn
    for turn in range(1 if pattern else LENGTHS):
        memcpy(longer, <const double*> near if turn else h, m * sizeof(double))
        line.rows_at(length, near)
        if not any_in_doubt(allowed, h, near, m):
            break
        line.rows_at(FURTHER * length, far)
        for i in range(m):
            if is_promising(h[i], near[i]) and is_proportional(h[i], near[i], far[i]):
                allowed[i] = max(allowed[i], fabs(near[i] - h[i]) / 10)
        if not any_in_doubt(allowed, h, near, m):
            break
        line.rows_at(length / FURTHER, nearer)
        for i in range(m):
            if is_promising(h[i], near[i]) and is_power(h[i], nearer[i], near[i], far[i], longer[i]):
                allowed[i] = max(allowed[i], fabs(near[i] - h[i]) / 10)
        if not any_in_doubt(allowed, h, near, m):
            break
        length /= SHORTENING
    return 0


cdef class _Called(Probed):
    cdef object along
    cdef Py_ssize_t m

    cdef int rows_at(self, double t, double* rows) except -1:
        values = self.along(t)
        memcpy(rows, floats(values, FLOAT, self.m).at, self.m * sizeof(double))
        return 0


def allow_by_probes(limits, h, along, int pattern=0):
    """`probe_rows`, where ``along(t)`` gives the rows t probes away."""
    cdef Floats row = floats(h, FLOAT)
    cdef _Called line = _Called()
    line.along, line.m, room = along, row.size, empty(4 * row.size)
    cdef double* allowed = floats(limits, FLOAT, row.size).at
    probe_rows(line, pattern, allowed, row.at, row.size, floats(room, FLOAT).at)


def point_along(Box box not None, point, direction, double t):
    """``point + t * direction``, within the box."""
    cdef const double* x = floats(point, FLOAT, box.size).at
    cdef const double* step = floats(direction, FLOAT, box.size).at
    result = empty(box.size)
    cdef double* y = floats(result, FLOAT).at
    cdef Py_ssize_t j
    for j in range(box.size):
        y[j] = min(max(x[j] + t * step[j], box.low[j]), box.high[j])
    return result


def probe_step(Box box not None, point, sizes, uneven, double rtol):
    """A step by a multiple of rtol times the sizes, signed as the end of `uneven` if it fits."""
    cdef const double* x = floats(point, FLOAT, box.size).at
    cdef const double* size = floats(sizes, FLOAT, box.size).at
    cdef Floats pattern = floats(uneven, FLOAT)
    result = empty(box.size)
    cdef double* step = floats(result, FLOAT).at
    cdef Py_ssize_t j
    for j in range(box.size):
        step[j] = stride(size[j], rtol, pattern.at[pattern.size - box.size + j])
        step[j] = fitted(step[j], x[j], box.low[j], box.high[j])
    return result
