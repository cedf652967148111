"""Lemke's method with bounds for small dense problems. It repairs nothing, and so is quick.

The inverse of the basis is a product of elementary matrices. A path of k pivots then costs
``n k^2 / 2`` operations, where a tableau would take ``n^2 k``, and k is mostly near n / 2.
Row i of ``w - M z - t d = q`` has one basic variable: z[j] is known as j, w[j] as n + j, t as 2 n.
"""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, malloc

from numpy import dtype, empty

from cpsolve._base.floats cimport floats
from cpsolve._numerics.sets.box cimport Box

cdef object FLOAT = dtype(float)
cdef double LEAST_PIVOT = 1e-11, CLEAR_PIVOT = 1e-5  # of the largest entry in its column
cdef double ACCURACY = 1e-13  # of the terms of a Newton point's rows


cdef class Workspace:
    """Room for paths of at most `limit` pivots."""

    def __cinit__(self, int n, int limit):
        cdef double* work = <double*> malloc((<size_t> limit + 7) * (n + 1) * sizeof(double) + n * sizeof(int))
        self.spare = work
        if work == NULL:
            raise MemoryError
        cdef int* indices = <int*> (work + (<size_t> limit + 7) * n)
        self.lcp = Lcp(n, 0, limit, False, NULL, NULL, NULL, NULL, work + 2 * n, work + 3 * n,
                       work + 4 * n, work + 5 * n, work + 6 * n, work + 7 * n, indices, indices + n)

    def __dealloc__(self):
        free(self.spare)


cdef inline void load(Lcp* p, int variable) noexcept nogil:
    """How fast each basic variable rises with this one."""
    cdef int i, n = p.n
    if variable < n:
        for i in range(n):
            p.column[i] = p.M[<Py_ssize_t> i * n + variable]
    else:
        for i in range(n):
            p.column[i] = 0
        p.column[variable - n] = -1
    apply_etas(p.column, p.etas, p.rows, p.count, n)


cdef inline void limit_row(Lcp* p, int row) noexcept nogil:
    cdef int j = p.basic[row] - p.n
    if j < 0:
        p.low[row], p.high[row] = p.lb[j + p.n], p.ub[j + p.n]
    elif j == p.n:
        p.low[row], p.high[row] = 0, INFINITY
    else:
        p.low[row] = -INFINITY if p.x[j] >= p.ub[j] else 0
        p.high[row] = INFINITY if p.x[j] <= p.lb[j] else 0


cdef inline void move(Lcp* p, double step) noexcept nogil:
    add_multiple(p.value, step, p.column, p.n)


cdef inline void exchange(Lcp* p, int row, int variable, double value) noexcept nogil:
    cdef double* eta = p.etas + <Py_ssize_t> p.count * p.n
    cdef double factor = -1 / p.column[row]
    set_multiple(eta, factor, p.column, p.n)
    eta[row] = factor - 1
    p.rows[p.count], p.basic[row], p.value[row] = row, variable, value
    p.count += 1
    limit_row(p, row)


cdef int make_basic(Lcp* p, int j, bint for_equation) noexcept nogil:
    """Let z[j] replace a w that must be zero, or else one that may be. Returns whose, or -1."""
    cdef int i, other, row = -1
    cdef double best, step
    load(p, j)
    best = (CLEAR_PIVOT if p.steady else LEAST_PIVOT) * largest(p.column, p.n)
    for i in range(p.n):
        if p.basic[i] >= p.n and fabs(p.column[i]) > best:
            if p.low[i] == p.high[i] if for_equation else (p.low[i] == 0) != (p.high[i] == 0):
                row, best = i, fabs(p.column[i])
    if row < 0:
        return -1
    step, other = -p.value[row] / p.column[row], p.basic[row] - p.n
    move(p, step)
    exchange(p, row, j, p.x[j] + step)
    return other


cdef bint crash(Lcp* p) noexcept nogil:
    """Make each variable that is off its bounds basic, in place of the row of any such one.

    The multiplier of an equation may have no such row. It then takes that of a variable on a bound,
    which becomes basic in turn.
    """
    cdef int j, partner
    for j in range(p.n):
        if p.lb[j] < p.x[j] < p.ub[j] and make_basic(p, j, True) < 0:
            partner = make_basic(p, j, False)
            if partner < 0 or make_basic(p, partner, True) < 0:
                return False
    return True


cdef double cover(Lcp* p) noexcept nogil:
    """Load the column of t, and move to a t at which all rows are strictly within their limits."""
    cdef double t = 0
    cdef int i
    for i in range(p.n):
        t = max(t, 2 * max(p.low[i] - p.value[i], p.value[i] - p.high[i]))
    for i in range(p.n if t else 0):
        if p.high[i] - p.low[i] < INFINITY:
            p.column[i] = (p.low[i] + (p.high[i] - p.low[i]) / (2 + 0.01 * i) - p.value[i]) / t
        else:  # uneven, against ties
            p.column[i] = ((p.low[i] > -INFINITY) - (p.high[i] < INFINITY)) * (1 + 1e-5 * i * i / p.n)
    if t:
        move(p, t)
    return t


cdef inline int blocking(Lcp* p, double sign) noexcept nogil:
    """The row that reaches a limit first, or -1."""
    cdef int row
    cdef double best, least = LEAST_PIVOT * largest(p.column, p.n)
    ratios(p.speeds, p.column, p.value, p.low, p.high, sign, p.n)
    while (best := largest(p.speeds, p.n)) > 0:
        row = place_of(best, p.speeds, p.n)
        if fabs(p.column[row]) > least:
            return row
        p.speeds[row] = 0
    return -1


cdef bint follow(Lcp* p) noexcept nogil:
    """Complementary pivots until t is zero. False at a ray, or when the path is too long."""
    cdef int row, leaving, j, n = p.n, entering = 2 * n, t_row = -1, _
    cdef double start = cover(p), sign = -1, span = start, step, end
    if start == 0:
        return True
    for _ in range(p.limit - p.count):
        row, step = blocking(p, sign), INFINITY
        if row >= 0:
            end = p.high[row] if sign * p.column[row] > 0 else p.low[row]
            step = max((end - p.value[row]) / (sign * p.column[row]), 0)
        if not min(step, span) < INFINITY:
            return False
        if p.steady and t_row >= 0 and not sign * p.column[t_row] < -CLEAR_PIVOT * largest(p.column, n):
            return False
        move(p, sign * min(step, span))
        if span <= step:
            if entering == 2 * n:
                return True
            j = entering  # it has crossed to its other bound, where its row has the other sign
            p.x[j] = p.ub[j] if sign > 0 else p.lb[j]
            leaving = j
        else:
            leaving, t_row = p.basic[row], row if t_row < 0 else t_row
            exchange(p, row, entering, start + sign * step)
            if leaving == 2 * n:
                return True
            j = leaving if leaving < n else leaving - n
            p.x[j] = end if leaving < n else p.x[j]
        if leaving < n:
            entering, start, span = n + j, 0, INFINITY
        else:
            entering, start, span = j, p.x[j], p.ub[j] - p.lb[j]
        sign = 1 if p.x[j] <= p.lb[j] else -1
        load(p, entering)
    return False


cdef bint pivot_from(Lcp* p, const double* q, double* first) noexcept nogil:
    """Leave the answer in `p.x`, and the value at the start in `first`."""
    cdef int i
    if largest(p.x, p.n) == 0:
        set_multiple(first, 1, q, p.n)
    else:
        affine(first, p.M, p.x, q, p.n)
    p.count = 0
    for i in range(p.n):
        p.basic[i], p.value[i] = p.n + i, first[i]
        limit_row(p, i)
    return crash(p) and pivot_on(p)


cdef int reload(Lcp* p, const double* first) noexcept nogil:
    """Keep the basis for another q, with which the last answer has the value `first`.

    Returns how many basic variables are now beyond their limits.
    """
    cdef int i, wrong = 0
    set_multiple(p.value, 1, first, p.n)
    apply_etas(p.value, p.etas, p.rows, p.count, p.n)
    for i in range(p.n):
        if p.basic[i] < p.n:
            p.value[i] += p.x[p.basic[i]]
        wrong += (p.value[i] < p.low[i]) | (p.value[i] > p.high[i])
    return wrong


cdef bint pivot_on(Lcp* p) noexcept nogil:
    """From the basis as it is, and leave the answer in `p.x`."""
    cdef int i
    if not follow(p):
        return False
    for i in range(p.n):
        if p.basic[i] < p.n:
            p.x[p.basic[i]] = min(max(p.value[i], p.low[i]), p.high[i])
    return True


def quick_newton_point(matrix, Box box not None, x, f):
    """The solution y of ``f + matrix (y - x)`` if it comes easily, or None; and the pivots."""
    cdef int i, n = box.size
    cdef const double* here = floats(x, FLOAT, n).at
    cdef const double* value = floats(f, FLOAT, n).at
    entries = matrix.ravel()
    cdef const double* M = floats(entries, FLOAT, n * n).at
    for i in range(n):
        if not box.low[i] <= here[i] <= box.high[i]:
            return None, 0
    cdef Workspace room = Workspace(n, 3 * n + 10)
    cdef Lcp* p = &room.lcp
    result, limits = empty(n), empty(2 * n)
    cdef double* low = floats(limits, FLOAT).at
    cdef double* after = room.spare
    cdef double allowed
    p.M, p.x, p.lb, p.ub, p.steady = M, floats(result, FLOAT).at, low, low + n, True
    for i in range(n):  # in steps from x, which keeps the digits that x has gained
        p.x[i], low[i], low[n + i] = 0, box.low[i] - here[i], box.high[i] - here[i]
    if not pivot_from(p, value, after):
        return None, 0
    affine(after, p.M, p.x, value, n)
    for i in range(n):
        allowed = ACCURACY * (fabs(value[i]) + terms_of(p.M + i * n, p.x, n))
        if not (after[i] >= -allowed or p.x[i] >= p.ub[i]) or not (after[i] <= allowed or p.x[i] <= p.lb[i]):
            return None, 0
    for i in range(n):
        p.x[i] = box.low[i] if p.x[i] <= p.lb[i] else box.high[i] if p.x[i] >= p.ub[i] else here[i] + p.x[i]
    return result, p.count


cdef inline double terms_of(const double* row, const double* x, int n) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(n):
        total += fabs(row[j] * x[j])
    return total
