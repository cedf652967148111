# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Lemke's method with bounds, and the verdict, on stacks of small dense problems.

The inverse of the basis is a product of elementary matrices. A path of k pivots then costs
``n k^2 / 2`` operations, where a tableau would take ``n^2 k``, and k is mostly near n / 2.
Row i of ``w - M z - t d = q`` has one basic variable: z[j] is known as j, w[j] as n + j, t as 2 n.
"""

from libc.math cimport INFINITY, fabs

import numpy as np

from cpsolve._verdict.rule cimport allowance, ceiling_of, is_excused, is_too_flat

cdef extern from "_vectors.h" nogil:
    void apply_etas(double* v, const double* etas, const int* rows, int count, int n)
    void add_multiple(double* out, double factor, const double* v, int n)
    void set_multiple(double* out, double factor, const double* v, int n)
    void ratios(double* out, const double* v, const double* value, const double* low,
                const double* high, double sign, int n)
    double largest(const double* v, int n)
    void affine(double* f, const double* M, const double* x, const double* q, int n)
    void prefetch(const double* v, Py_ssize_t count)

cdef double LEAST_PIVOT = 1e-11  # of the largest entry in its column


cdef struct Lcp:
    int n, count, limit
    const double *M
    const double *lb
    const double *ub
    double *x  # the variables that are not basic
    double *value  # of each row's basic variable, which stays between `low` and `high`
    double *low
    double *high
    double *column
    double *speeds
    double *etas
    int *basic
    int *rows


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


cdef bint crash(Lcp* p) noexcept nogil:
    """Make each variable that is off its bounds basic, in place of the row of any such one."""
    cdef int i, j, row
    cdef double best, step
    for j in range(p.n):
        if p.lb[j] < p.x[j] < p.ub[j]:
            load(p, j)
            row, best = -1, LEAST_PIVOT * largest(p.column, p.n)
            for i in range(p.n):
                if p.basic[i] >= p.n and p.low[i] == p.high[i] and fabs(p.column[i]) > best:
                    row, best = i, fabs(p.column[i])
            if row < 0:
                return False
            step = -p.value[row] / p.column[row]
            move(p, step)
            exchange(p, row, j, p.x[j] + step)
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
        row = 0
        while row < p.n - 1 and p.speeds[row] != best:
            row += 1
        if fabs(p.column[row]) > least:
            return row
        p.speeds[row] = 0
    return -1


cdef bint follow(Lcp* p) noexcept nogil:
    """Complementary pivots until t is zero. False at a ray, or when the path is too long."""
    cdef int row, leaving, j, n = p.n, entering = 2 * n, _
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
        move(p, sign * min(step, span))
        if span <= step:
            if entering == 2 * n:
                return True
            j = entering  # it has crossed to its other bound, where its row has the other sign
            p.x[j] = p.ub[j] if sign > 0 else p.lb[j]
            leaving = j
        else:
            leaving = p.basic[row]
            exchange(p, row, entering, start + sign * step)
            if leaving == 2 * n:
                return True
            j = leaving % n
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
    if not (crash(p) and follow(p)):
        return False
    for i in range(p.n):
        if p.basic[i] < p.n:
            p.x[p.basic[i]] = min(max(p.value[i], p.low[i]), p.high[i])
    return True


cdef bint holds(int n, const double* J, const double* x, const double* f, const double* lb,
                const double* ub, const double* start, const double* first, double share,
                bint affine) noexcept nogil:
    """The verdict's rule, where J is the Jacobian at x. What is in doubt does not hold."""
    cdef int i, j
    cdef double size, terms, capped, travel, ceiling = ceiling_of(largest(start, n) or 1)
    for i in range(n):
        if is_excused(x[i], f[i], lb[i], ub[i]):
            continue
        terms = capped = travel = 0
        for j in range(n):
            size = fabs(J[<Py_ssize_t> i * n + j])
            terms, capped = terms + size * fabs(x[j]), capped + size * min(fabs(x[j]), ceiling)
            travel += size * fabs(x[j] - start[j])
            if affine and fabs(f[i]) <= share * capped:
                break
        if not fabs(f[i]) <= allowance(share, terms, capped, first[i]) < INFINITY:
            return False
        if not affine and is_too_flat(f[i], travel, first[i]):
            return False
    return True


def rows_hold(const double[:, :, ::1] jacobians, const double[:, ::1] x, const double[:, ::1] f,
              const double[:, ::1] lb, const double[:, ::1] ub, const double[:, ::1] start,
              const double[:, ::1] first, double share):
    """For each problem, whether every row is small beside its own terms, or is excused."""
    result = np.zeros(x.shape[0], np.uint8)
    cdef unsigned char[::1] found = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(x.shape[0]):
            found[k] = holds(x.shape[1], &jacobians[k, 0, 0], &x[k, 0], &f[k, 0], &lb[k, 0],
                             &ub[k, 0], &start[k, 0], &first[k, 0], share, False)
    return result.view(bool)


def solve_stack(const double[:, :, ::1] M, const double[:, ::1] q, const double[:, ::1] lb,
                const double[:, ::1] ub, double[:, ::1] x, double[:, ::1] f, double[::1] residual,
                long long[::1] pivots, flags, double tol, double share, bint warm):
    """x holds the starts, and gets the answers. An input with one row serves every problem.

    The residual is infinite where pivoting has failed. `flags` gets the verdicts. With a `tol` of
    zero, the end of any path will do.
    """
    cdef unsigned char[::1] solved = flags.view(np.uint8)
    cdef int i, turn, n = x.shape[1], limit = 6 * n + 30
    cdef double[:, ::1] work = np.empty((limit + 7, n))
    cdef int[::1] indices = np.empty(limit + n, np.intc)
    cdef Lcp p = Lcp(n, 0, limit, NULL, NULL, NULL, NULL, &work[0, 0], &work[1, 0], &work[2, 0],
                     &work[3, 0], &work[4, 0], &work[7, 0], &indices[0], &indices[n])
    cdef double* start = &work[5, 0]
    cdef double* first = &work[6, 0]
    cdef const double* offset
    cdef double error, total
    cdef Py_ssize_t k
    with nogil:
        for k in range(x.shape[0]):
            p.M, p.x, offset = &M[k % M.shape[0], 0, 0], &x[k, 0], &q[k % q.shape[0], 0]
            p.lb, p.ub = &lb[k % lb.shape[0], 0], &ub[k % ub.shape[0], 0]
            solved[k], residual[k] = False, INFINITY
            prefetch(p.M, min(n * n, 4096))  # it is read by columns, which no cache foresees
            for turn in range(0 if warm else 1, 2):  # from the start's basis, and from a ray
                for i in range(n):
                    if turn:
                        p.x[i] = p.lb[i] if p.lb[i] > -INFINITY else p.ub[i] if p.ub[i] < INFINITY else 0
                    start[i] = p.x[i]
                solved[k] = pivot_from(&p, offset, first)
                pivots[k] += p.count
                if solved[k]:
                    affine(&f[k, 0], p.M, p.x, offset, n)
                    error = total = 0
                    for i in range(n):
                        error = max(error, fabs(min(max(f[k, i], p.x[i] - p.ub[i]), p.x[i] - p.lb[i])))
                        total += 0 * f[k, i] + 0 * p.x[i]  # NaN unless all is finite
                    residual[k] = error if total == 0 else INFINITY
                    solved[k] = residual[k] <= tol and holds(
                        n, p.M, p.x, &f[k, 0], p.lb, p.ub, start, first, share, True
                    )
                    if solved[k] or tol == 0:
                        break
