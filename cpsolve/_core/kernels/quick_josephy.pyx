"""The stage `newton-point` of `auto` for a small nonlinear MCP, in one compiled loop.

It is Josephy's method: each step pivots to the solution of the linearized problem, and a nonmonotone
search on the norm of the Fischer-Burmeister function guards it. The loop is meant for problems on
which that goes well. It gives up at the first sign of trouble, and leaves those to the stage itself.
"""

from libc.math cimport INFINITY

from numpy import dtype, empty

from cpsolve._base.floats cimport floats
from cpsolve._core.kernels.counted cimport Counted
from cpsolve._numerics.sets.box cimport Box

from cpsolve._base.status import Halt, Status
from cpsolve._core.result import Iteration
from cpsolve._numerics.linalg.sizes import is_finite, raise_peaks
from cpsolve._numerics.pivoting.pivoting import solve_by_pivoting
from cpsolve._numerics.sets.box import max_norm, norm

cdef enum:
    # These are empirical, from the published games and NCPs.
    MOST_STEPS = 50
    PATIENCE = 4  # steps that do not lower the norm by a tenth
    MOST_REFUSALS = 2  # by the verdict, of points within the tolerance
    # These are as in the stage's recipe.
    MEMORY = 4
    PATHS = 4

cdef double SUFFICIENT_DECREASE = 1e-4, SMALLEST_STEP = 1e-2, PROGRESS = 0.9
cdef double FIRST_SHIFT = 1e-2  # as in `directions.NewtonPoint`
cdef object FLOAT = dtype(float), new_tuple = tuple.__new__


cdef class QuickJosephy(Counted):
    """One solve, as its `Call` asks. ``confirm(josephy)`` gives the solution at x, or None.

    `matrix` is the Jacobian at `anchor`, where the function is `at_anchor`. `peaks` are the largest
    magnitudes that the variables have had.
    """

    cdef Box box
    cdef object confirm, observe, stage
    cdef double tol, least
    cdef bint is_stopped
    cdef readonly list history
    cdef readonly object x, f, best, matrix, anchor, at_anchor, peaks

    def __init__(self, fun, jac, args, start, Box box not None, call, confirm):
        self.open(fun, jac, args, start.size, call.budget)
        box.require(self.n)
        self.tol, self.stage, self.observe = call.tolerance.residual, call.stage, call.observe
        self.box, self.confirm, self.history, self.least = box, confirm, [], INFINITY
        self.x, self.peaks, self.best = start, abs(start), (start, start)

    def solve(self):
        """The solution and the function there, or None."""
        cdef double[MEMORY] norms
        cdef double t, goal = INFINITY, reference
        cdef int step, j, idle = 0, refusals = 0
        if (first := self.value(self.x)) is None:
            return None
        self.f = first
        self.record(0)
        for j in range(MEMORY):
            norms[j] = 0
        for step in range(MOST_STEPS):
            if self.box.residual(self.x, self.f) <= self.tol:
                if (solution := self.confirm(self)) is not None:
                    return solution
                refusals += 1
            if self.is_stopped:
                raise Halt(Status.STOPPED)
            norms[step % MEMORY] = size = norm(self.box.fischer(self.x, self.f))
            goal, idle = (PROGRESS * size, 0) if size < goal else (goal, idle + 1)
            if idle == PATIENCE or refusals == MOST_REFUSALS or size == 0:
                return None
            if self.nit >= self.maxiter:
                raise Halt(Status.ITERATION_LIMIT)
            reference = 0
            for j in range(MEMORY):
                reference = max(reference, norms[j])
            if (target := self.newton_point(size)) is None:
                return None
            if (t := self.search(target, size, reference)) == 0:
                return None
            self.record(t)
        return None

    cdef object value(self, x):
        """None where the function is not defined."""
        f = empty(self.n)
        is_defined = self.evaluate(floats(x, FLOAT, self.n).at, floats(f, FLOAT).at) < INFINITY
        return f if is_defined else None

    cdef object newton_point(self, double size):
        """Of the linearized problem, or else of one with a shifted diagonal. It may be None."""
        if self.njev >= self.maxjev:
            raise Halt(Status.EVALUATION_LIMIT, "that on Jacobians")
        self.njev += 1
        entries = empty(self.n * self.n)
        self.take_jacobian(floats(self.x, FLOAT, self.n).at, floats(entries, FLOAT).at)
        if not is_finite(matrix := entries.reshape(self.n, self.n)):
            return None
        self.matrix, self.anchor, self.at_anchor = matrix, self.x, self.f
        problem = self.box, self.x, self.f, self.budget
        if (target := solve_by_pivoting(matrix, 0.0, *problem, PATHS)) is not None:
            return target
        shift = FIRST_SHIFT * min(size, max_norm(entries) or 1)
        return solve_by_pivoting(matrix, shift, *problem)

    cdef double search(self, target, double size, double reference) except -1:
        """Move to an acceptable point of the segment. Returns its t, or 0 if there is none."""
        cdef double t = 1
        while t >= SMALLEST_STEP:
            y = target if t == 1 else self.box.clip(self.x + t * (target - self.x))
            if (g := self.value(y)) is not None:
                if norm(self.box.fischer(y, g)) <= reference - SUFFICIENT_DECREASE * t * size:
                    self.x, self.f = y, g
                    raise_peaks(self.peaks, y)
                    return t
            t /= 2
        return 0

    cdef int record(self, double t) except -1:
        """Note x as an iterate, or with a t of zero as the start."""
        cdef double residual = self.box.residual(self.x, self.f)
        self.nit += t > 0
        kind, stage = ("full" if t == 1 else "search", self.stage) if t else ("start", "")
        entry = new_tuple(Iteration, (self.nit, residual, t, kind, self.nfev, stage))
        self.history.append(entry)
        if residual < self.least:
            self.least, self.best = residual, (self.x, self.f)
        if self.observe is not None:
            try:
                self.observe(self.x.copy(), self.f.copy(), entry)
            except StopIteration:
                self.is_stopped = True
        return 0
