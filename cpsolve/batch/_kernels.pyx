"""Pivoting and the verdict on stacks of small dense problems, without the GIL."""

from libc.math cimport INFINITY, fabs

import numpy as np

from cpsolve._numerics.pivoting.product_form cimport Lcp, Workspace, affine, pivot_from, prefetch
from cpsolve._verdict.rows cimport affine_rows_hold


def solve_stack(const double[:, :, ::1] M, const double[:, ::1] q, const double[:, ::1] lb,
                const double[:, ::1] ub, double[:, ::1] x, double[:, ::1] f, double[::1] residual,
                long long[::1] pivots, flags, double tol, double rtol, bint warm):
    """x holds the starts, and gets the answers. An input with one row serves every problem.

    The residual is infinite where pivoting has failed. `flags` gets the verdicts. With a `tol` of
    zero, the end of any path will do.
    """
    cdef unsigned char[::1] solved = flags.view(np.uint8)
    cdef int i, turn, n = x.shape[1]
    cdef Workspace room = Workspace(n, 6 * n + 30)
    cdef Lcp p = room.lcp
    cdef double* start = room.spare
    cdef double* first = room.spare + n
    cdef double[::1] spare = np.empty(2 * n + 1)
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
                    solved[k] = residual[k] <= tol and affine_rows_hold(
                        p.M, p.x, &f[k, 0], p.lb, p.ub, start, first, n, rtol, &spare[0]
                    )
                    if solved[k] or tol == 0:
                        break
