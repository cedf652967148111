"""A small dense LCP, from its data to its result, with a basis that outlasts a change of q.

The pivots are those of `product_form`. After a small change, the last basis needs few of them or
none. After a large one, its long product makes each pivot dear, and a start from the bounds is
cheaper. That may lead to another solution, so it is taken only if M is positive definite.
"""

from cpython.dict cimport PyDict_Update
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

import numpy as np
from numpy import empty, ndarray

from cpsolve._base.floats cimport floats
from cpsolve._numerics.pivoting.product_form cimport (
    Lcp,
    Workspace,
    affine,
    pivot_from,
    pivot_on,
    reload,
)
from cpsolve._numerics.sets.box cimport Box, without_noise
from cpsolve._verdict.rows cimport affine_rows_hold

from cpsolve._base.status import Status
from cpsolve._core.memory import SETTLED as SETTLED_FRACTION
from cpsolve._core.result import Attempt, Iteration, Result, solved_message
from cpsolve._numerics.linalg.dense import DenseFactor

cdef object FLOAT = np.dtype(float)
cdef object new_tuple = tuple.__new__, new_dict = dict.__new__
cdef double ACCURACY = 1e-13  # of a row's terms: what a basis that is fit leaves of it
cdef double SETTLED = SETTLED_FRACTION
cdef int MOST_MESSAGES = 256
cdef int FEW_WRONG = 8  # empirical: the basis is kept while at most one row in so many is wrong


cdef class SmallLcp:
    """It holds on to M and the box, which must not change."""

    cdef readonly double first_residual, residual
    cdef readonly int pivots
    cdef object M, entries, store, fields, attempt, stage
    cdef dict messages
    cdef Box box
    cdef Workspace room
    cdef Lcp* p
    cdef double* q
    cdef double* x
    cdef double* f
    cdef double* first
    cdef double* spare
    cdef double tol, rtol
    cdef int n, definite  # which is -1 until it has been asked
    cdef bint has_basis

    def __init__(self, M, q, Box box not None, start, double tol, double rtol):
        cdef int n = box.size
        self.M, self.entries, self.box, self.n = M, M.ravel(), box, n
        self.tol, self.rtol, self.definite = tol, rtol, -1
        self.room, self.store = Workspace(n, 4 * n + 10), empty(7 * n)
        self.q = floats(self.store, FLOAT).at
        self.x, self.f, self.first, self.spare = self.q + n, self.q + 2 * n, self.q + 3 * n, self.q + 4 * n
        memcpy(self.q, floats(q, FLOAT, n).at, n * sizeof(double))
        memcpy(self.x, floats(start, FLOAT, n).at, n * sizeof(double))
        self.p = &self.room.lcp
        self.p.M, self.p.x = floats(self.entries, FLOAT, n * n).at, self.q + 6 * n
        self.p.lb, self.p.ub = &box.low[0], &box.high[0]

    def solve(self, memory):
        """Whether a solution was found. `pivots` is -1 if the start is one, and has stayed."""
        affine(self.first, self.p.M, self.x, self.q, self.n)
        residual = self.residual_at(self.x, self.first)
        return self.advance(self.q, residual, memory is None or memory.is_settled(residual, self.tol))

    cdef object vector(self, const double* values):
        result = empty(self.n)
        memcpy(floats(result, FLOAT).at, values, self.n * sizeof(double))
        return result

    def answer(self):
        return self.vector(self.x), self.vector(self.f)

    def state(self):
        """The data as they are now, and the last solution."""
        return {"q": self.vector(self.q)}, self.vector(self.x)

    cdef double residual_at(self, const double* x, const double* f) noexcept:
        cdef double worst = 0, total = 0
        cdef int i
        for i in range(self.n):
            worst = max(worst, fabs(min(max(f[i], x[i] - self.p.ub[i]), x[i] - self.p.lb[i])))
            total += f[i] - f[i]  # NaN unless all is finite
        return worst if total == 0 else INFINITY

    cdef bint is_solution(self, const double* x, const double* q, double rtol) noexcept:
        """The verdict. It leaves the rows in `f`."""
        cdef Lcp* p = self.p
        affine(self.f, p.M, x, q, self.n)
        self.residual = self.residual_at(x, self.f)
        return self.residual <= self.tol and affine_rows_hold(
            p.M, x, self.f, p.lb, p.ub, self.x, self.first, self.n, rtol, self.spare
        )

    cdef bint advance(self, const double* q, double residual, bint is_settled) except -1:
        """From x, where the rows are `first`, to a solution for this q. Without one, x stays."""
        cdef Lcp* p = self.p
        cdef int wrong, before = p.count, n = self.n
        self.first_residual = residual
        if is_settled and residual <= self.tol and self.is_solution(self.x, q, self.rtol):
            self.pivots = -1
            return True
        if self.first_residual == INFINITY:
            return False
        if self.has_basis:
            self.has_basis, wrong = False, reload(p, self.first)
            if wrong * FEW_WRONG > n + FEW_WRONG and self.is_definite():
                if self.afresh(q, True):
                    return True
            elif before <= n + n // 4 and pivot_on(p) and self.accept(q, before):
                return True
        return self.afresh(q, False)

    cdef bint afresh(self, const double* q, bint from_bounds) noexcept:
        cdef Lcp* p = self.p
        cdef int i
        for i in range(self.n):
            p.x[i] = self.x[i]
            if from_bounds:
                p.x[i] = p.lb[i] if p.lb[i] > -INFINITY else p.ub[i] if p.ub[i] < INFINITY else 0
        p.steady = self.definite != 1
        return pivot_from(p, q, self.room.spare) and self.accept(q, 0)

    cdef bint accept(self, const double* q, int before) noexcept:
        """Take the end of the path, if it passes the verdict with digits to spare."""
        cdef Lcp* p = self.p
        without_noise(p.x, self.x, p.lb, p.ub, self.n)
        if not self.is_solution(p.x, q, ACCURACY):
            return False
        memcpy(self.x, p.x, self.n * sizeof(double))
        self.has_basis, self.pivots = True, p.count - before
        return True

    cdef bint is_definite(self) except -1:
        if self.definite < 0:
            symmetric = self.M + self.M.T
            symmetric[np.diag_indices(self.n)] *= 1 - 1e-10  # a semidefinite one may pass by rounding
            self.definite = not DenseFactor(np.ascontiguousarray(symmetric), True).singular
        return self.definite

    def repeat_as(self, result, stage):
        """Let later results have the fields of this one."""
        self.fields = dict(result, x=None, fun=None, history=None, attempts=None)
        self.fields.update(nit=1, nfev=2, njev=1)
        self.fields["warm_start"] = result["warm_start"]._replace(winner=stage)
        self.stage, self.attempt, self.messages = stage, Attempt(stage, Status.SOLVED, 1, ""), {}

    cdef object message_for(self, residual):
        """Rounding leaves few residuals, and to write one out takes a tenth of a step."""
        if (message := self.messages.get(residual)) is None:
            if len(self.messages) == MOST_MESSAGES:
                self.messages.clear()
            message = self.messages[residual] = solved_message(residual, self.tol)
        return message

    def __call__(self, dict data):
        """The result for another q. It is None for other data, or if this way does not lead to it."""
        q = data.get("q")
        if not (len(data) == 1 and type(q) is ndarray and q.dtype is FLOAT):
            return None
        if q.strides != (8,):
            if q.ndim != 1:
                return None
            q = q.copy()
        if len(q) != self.n:
            return None
        cdef const double* given = floats(q, FLOAT).at
        cdef int i
        for i in range(self.n):
            self.first[i] = self.f[i] + (given[i] - self.q[i])
        cdef double first = self.residual_at(self.x, self.first)
        if not self.advance(given, first, first <= SETTLED * self.tol):
            return None
        memcpy(self.q, given, self.n * sizeof(double))
        result = new_dict(Result)
        PyDict_Update(result, self.fields)
        cdef dict fields = <dict> result
        residual = self.residual
        fields["x"], fields["fun"] = self.vector(self.x), self.vector(self.f)
        fields["residual"], fields["message"] = residual, self.message_for(residual)
        start = new_tuple(Iteration, (0, self.first_residual, 0.0, "start", 1, ""))
        if self.pivots < 0:
            fields.update(history=[start], attempts=[], nit=0, nfev=1, njev=0, pivots=0)
            return result
        fields["history"] = [start, new_tuple(Iteration, (1, residual, 1.0, "full", 2, self.stage))]
        fields["attempts"], fields["pivots"] = [self.attempt], self.pivots
        return result
