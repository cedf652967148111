"""The first stage of `auto` for a small square system without bounds, in one compiled loop.

In a user's own loop, the general driver would cost ten times as much as the function. This is the
same recipe: Newton's step on differences, Broyden's update while the residual falls fast, and a
nonmonotone search. After a stall it starts once more, with Powell's dogleg in scaled variables. If
a row was so large that its slopes were lost to rounding, it then tries full steps.

It stops at a point that passes the verdict's probes. Where steps no longer help, the whole verdict
is asked. Without a root, the general solve starts afresh.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp, memcpy
from scipy.linalg.cython_lapack cimport dgetf2, dgetrs

from numpy import dtype, empty, ndarray

from cpsolve._base.floats cimport floats
from cpsolve._verdict.distance cimport Solution, has_faint_column, is_negligible
from cpsolve._verdict.probes cimport Probed, probe_rows, stride
from cpsolve._verdict.rows cimport are_within, measure, size_of, span_of

from cpsolve._base.arrays import irregular
from cpsolve._base.domain import is_domain_error
from cpsolve._base.inputs import as_real
from cpsolve._core.finish import VANISHING
from cpsolve._verdict import probes, zeros

include "blas_integer.pxi"  # written by setup.py

cdef enum:
    LARGEST = 64  # variables; beyond this the function's own time hides the driver's
    # These are empirical, from MINPACK's test problems.
    MOST_STEPS = 200
    PATIENCE = 8  # steps that do not lower the residual by a tenth
    STEPS_AFTER_REFUSAL = 2  # before the verdict is asked again, since a step costs far less
    MEMORY = 4

cdef enum:
    SEARCH
    DOGLEG
    FULL_STEPS

MOST_VARIABLES = LARGEST
cdef double SECANT_RATE = 0.9, SMALLEST_STEP = 1e-4, STEP = 1.4901161193847656e-8
cdef double WIDE_STEP = 0.1, FAINT = 1e-13  # for slopes that a huge row has lost to rounding
cdef double OVERSHOOT = 1e40  # from there a power gains a factor e in a step, and too few are left
cdef object FLOAT = dtype(float)
cdef double WIDE_SHARE = zeros.WIDE_SHARE
cdef int PATTERNS = probes.PATTERNS
cdef const double[::1] WEIGHTS = irregular(PATTERNS * LARGEST)


class _Unusual(Exception):
    """A value that is left to the general solve, which knows the labels and the messages."""


cdef inline double length(const double* v, int n) noexcept:
    cdef double total = 0
    cdef int i
    for i in range(n):
        total += v[i] * v[i]
    return sqrt(total) if total == total else INFINITY


cdef inline double largest(const double* v, int n) noexcept:
    cdef double most = 0
    cdef int i
    for i in range(n):
        most = max(most, fabs(v[i]))
    return most


cdef class QuickNewton(Probed):
    """One solve. `history` has the residual, the t and the count of calls for each iterate."""

    cdef object fun, jac, judge, store
    cdef tuple args
    cdef int n
    cdef public int nfev, njev
    cdef readonly list history
    cdef readonly double tol
    cdef double share, xtol, radius
    cdef bint was_singular
    cdef double* matrix
    cdef double* factors
    cdef blas_int swaps[LARGEST]
    cdef double[LARGEST] start, first, x, f, y, g, step, peaks, scales

    def __init__(self, fun, jac, tuple args, start, double tol, double share, double xtol,
                 judge):
        """``judge(newton)`` gives the whole verdict on x."""
        self.judge = judge
        self.fun, self.jac, self.args, self.history = fun, jac, args, []
        self.n, self.tol, self.share, self.xtol = start.size, tol, share, xtol
        if not 0 < self.n <= LARGEST:
            raise ValueError("the system is too large")
        memcpy(self.start, floats(start, FLOAT).at, self.n * sizeof(double))
        self.store = empty(2 * self.n * self.n)
        self.matrix = floats(self.store, FLOAT).at
        self.factors = self.matrix + self.n * self.n

    def answer(self):
        """x, the function there, and the last Jacobian."""
        matrix = self.store[:self.n * self.n].reshape(self.n, self.n)
        return self.vector(self.x), self.vector(self.f), matrix

    def largest_magnitudes(self):
        return self.vector(self.peaks)

    def is_accurate(self):
        """Whether `_core.accuracy` would find nothing to look at."""
        cdef Solution at = Solution(self.n, &self.x[0], self.matrix, &self.start[0], &self.peaks[0])
        if self.n == 1:
            return True
        if has_faint_column(at, NULL, self.y):
            return False
        return not self.aim() or is_negligible(self.step, at, self.share, self.y)

    def adopt(self, x, f):
        """A solution that is at least as good as its own."""
        if not memcmp(self.x, floats(x, FLOAT, self.n).at, self.n * sizeof(double)):
            return
        memcpy(self.x, floats(x, FLOAT, self.n).at, self.n * sizeof(double))
        memcpy(self.f, floats(f, FLOAT, self.n).at, self.n * sizeof(double))
        self.history.append((largest(self.f, self.n), 1.0, self.nfev))

    def solve(self):
        """Whether a root was found."""
        try:
            return self.iterate(SEARCH) or (
                self.nfev > 1 and (self.iterate(DOGLEG) or self.was_singular and self.iterate(FULL_STEPS))
            )
        except _Unusual:
            return False

    cdef object vector(self, const double* values):
        result = empty(self.n)
        memcpy(floats(result, FLOAT).at, values, self.n * sizeof(double))
        return result

    cdef double evaluate(self, const double* x, double* f) except -1:
        """The norm of the value, which is infinite where the function is not defined."""
        cdef int i
        self.nfev += 1
        try:
            value = self.fun(self.vector(x), *self.args)
            if type(value) is list or type(value) is tuple:
                if len(value) == self.n and all([isinstance(entry, float) for entry in value]):
                    for i in range(self.n):
                        f[i] = value[i]
                    return length(f, self.n)
            elif not (type(value) is ndarray or isinstance(value, float)):
                raise _Unusual
            if not (type(value) is ndarray and value.dtype is FLOAT and value.strides == (8,)):
                value = as_real(value, "the value of fun")
                if value.size > 1 and value.size != max(value.shape):
                    raise _Unusual
                value = value.ravel()
        except Exception as error:
            if self.nfev == 1 or not is_domain_error(error):
                raise
            f[0] = INFINITY
            return INFINITY
        if len(value) != self.n:
            raise _Unusual
        memcpy(f, floats(value, FLOAT).at, self.n * sizeof(double))
        return length(f, self.n)

    cdef int differentiate(self) except -1:
        cdef int n = self.n
        self.njev += 1
        if self.jac is not None:
            try:
                given = self.jac(self.vector(self.x), *self.args)
            except Exception as error:
                if self.njev == 1 or not is_domain_error(error):
                    raise
                raise _Unusual
            if type(given) is list and len(given) == n and type(given[0]) is list:
                given = as_real(given, "the Jacobian of fun") if len(given[0]) == n else None
            elif type(given) is not ndarray or given.dtype is not FLOAT or given.shape != (n, n):
                given = None
            if given is None:
                raise _Unusual
            given = given.ravel()
            memcpy(self.matrix, floats(given, FLOAT, n * n).at, n * n * sizeof(double))
            return 0
        self.difference(STEP, INFINITY)
        if not self.aim():
            self.was_singular = True
            self.difference(WIDE_STEP, FAINT)
        return 0

    cdef int difference(self, double share, double faint) except -1:
        """Take the entries whose usual step changes their row by less than `faint` of its value."""
        cdef int i, j, n = self.n
        cdef double size
        memcpy(self.y, self.x, n * sizeof(double))
        for j in range(n):
            size = max(fabs(self.x[j]), self.peaks[j] if 1e-100 < self.peaks[j] < 1 else 1)
            self.y[j] += share * size
            if self.evaluate(self.y, self.g) == INFINITY:
                raise _Unusual
            for i in range(n):
                if faint > 1 or fabs(self.matrix[i * n + j]) * STEP * size < faint * fabs(self.f[i]):
                    self.matrix[i * n + j] = (self.g[i] - self.f[i]) / (self.y[j] - self.x[j])
            self.y[j] = self.x[j]
        return 0

    cdef bint aim(self) noexcept:
        """Newton's step. False if the matrix is singular."""
        cdef blas_int info, i, order = self.n, one = 1
        memcpy(self.factors, self.matrix, self.n * self.n * sizeof(double))
        dgetf2(&order, &order, self.factors, &order, self.swaps, &info)
        for i in range(self.n):
            self.step[i] = -self.f[i]
        if info == 0:
            dgetrs("T", &order, &one, self.factors, &order, self.swaps, self.step, &order, &info)
        return info == 0 and length(self.step, self.n) < INFINITY

    cdef double trial(self, double t) except -1:
        cdef int j
        for j in range(self.n):
            self.y[j] = self.x[j] + t * self.step[j]
        return self.evaluate(self.y, self.g)

    cdef double snap(self, double size) except -1:
        """A root at zero has no size to be judged by, so it must be hit. Returns the new norm."""
        cdef double level, found
        cdef int j
        for level in VANISHING:
            for j in range(self.n):
                self.y[j] = 0 if fabs(self.x[j]) <= level * self.peaks[j] else self.x[j]
            if memcmp(self.x, self.y, self.n * sizeof(double)):
                if (found := self.evaluate(self.y, self.g)) <= size:
                    self.move(False)
                    return found
        return size

    cdef double search(self, double reference, bint fresh) except -1:
        """The t of an acceptable point, which is left in y, or 0. An update gets one trial."""
        cdef double t = 1 if self.aim() else 0
        while t >= (SMALLEST_STEP if fresh else 1):
            if self.trial(t) <= (1 - 1e-4 * t) * reference:
                return t
            t /= 2
        return 0

    cdef double scaled_length(self, const double* step) noexcept:
        cdef double total = 0
        cdef int j
        for j in range(self.n):
            total += (self.scales[j] * step[j]) ** 2
        return sqrt(total)

    cdef double dogleg(self, double size, bint fresh) except -1:
        """The same within a trust region, in variables that are scaled by their columns."""
        cdef double[LARGEST] descent, newton
        cdef double slope = 0, bend = 0, total, cauchy, reach, t = 1
        cdef int i, j, n = self.n
        for j in range(n):
            total = descent[j] = 0
            for i in range(n):
                total += self.matrix[i * n + j] ** 2
                descent[j] -= self.matrix[i * n + j] * self.f[i]
            self.scales[j] = max(self.scales[j], sqrt(total) if fresh else 0) or 1
            slope += (descent[j] / self.scales[j]) ** 2
            descent[j] /= self.scales[j] ** 2
        for i in range(n):
            total = 0
            for j in range(n):
                total += self.matrix[i * n + j] * descent[j]
            bend += total * total
        cdef bint regular = self.aim()
        for j in range(n):
            descent[j] *= slope / bend
            newton[j] = self.step[j] if regular else descent[j]
        cauchy, reach = self.scaled_length(descent), self.scaled_length(newton)
        self.radius = self.radius or 100 * (self.scaled_length(self.x) or 1)
        while t >= (SMALLEST_STEP if fresh else 1) and 0 < cauchy < INFINITY:
            self.radius = min(self.radius, reach)
            # The length along the second leg is taken as linear, which keeps within the radius.
            total = 1 if self.radius == reach else max(self.radius - cauchy, 0) / (reach - cauchy)
            for j in range(n):
                self.step[j] = (1 - total) * descent[j] * min(self.radius / cauchy, 1) + total * newton[j]
            if self.trial(1) < size:
                self.radius *= 2
                return t
            t, self.radius = t / 2, self.radius / (2 if fresh else 1)
        return 0

    cdef void move(self, bint update) noexcept:
        cdef double miss, squared = 0
        cdef int i, j, n = self.n
        for j in range(n):
            self.step[j] = self.y[j] - self.x[j]
            self.peaks[j] = max(self.peaks[j], fabs(self.y[j]))
            squared += self.step[j] ** 2
        for i in range(n if update and squared > 0 else 0):
            miss = self.g[i] - self.f[i]
            for j in range(n):
                miss -= self.matrix[i * n + j] * self.step[j]
            for j in range(n):
                self.matrix[i * n + j] += miss * self.step[j] / squared
        memcpy(self.x, self.y, n * sizeof(double))
        memcpy(self.f, self.g, n * sizeof(double))

    cdef bint iterate(self, int way) except -1:
        cdef double[MEMORY] sizes
        cdef double size, first, goal = INFINITY, t, reference
        cdef int k, idle = 0, due = 0, n = self.n
        cdef bint updated = False
        for k in range(n):
            self.x[k], self.peaks[k], self.scales[k] = self.start[k], fabs(self.start[k]), 0
        if length(self.x, n) == INFINITY:
            return False
        first = size = self.evaluate(self.x, self.f)
        if size == INFINITY:
            return False
        if way == SEARCH:
            memcpy(self.first, self.f, n * sizeof(double))
            self.history.append((largest(self.f, n), 0.0, self.nfev))
        for k in range(MEMORY):
            sizes[k] = size
        for k in range(MOST_STEPS):
            if not updated:
                self.differentiate()
            if size == 0:
                return self.holds() or self.judge(self)
            reference = size if updated else DBL_MAX if way == FULL_STEPS else largest(sizes, MEMORY)
            t = self.dogleg(size, not updated) if way == DOGLEG else self.search(reference, not updated)
            if t == 0:
                if not updated:
                    return self.is_at_its_limit()
                if largest(self.f, n) <= self.tol and self.judge(self):
                    return True
                updated = False
                continue
            updated = self.jac is None and way != FULL_STEPS and length(self.g, n) <= SECANT_RATE * size
            self.move(updated)
            size = length(self.f, n)
            if largest(self.f, n) <= self.tol and (due or not self.has_settled(size)):
                size = self.snap(size)
            sizes[len(self.history) % MEMORY] = size
            self.history.append((largest(self.f, n), t, self.nfev))
            if k >= due and largest(self.f, n) <= self.tol and self.has_settled(size):
                if self.holds() or ((due or size == 0) and self.judge(self)):
                    return True
                due = k + STEPS_AFTER_REFUSAL
            goal, idle = (0.9 * size, 0) if size < goal else (goal, idle + 1)
            if idle == 1 and self.is_at_its_limit():
                return True
            if idle == PATIENCE or size > OVERSHOOT * first:
                break
        return False

    cdef bint is_at_its_limit(self) except -1:
        """After a step that did not help: whether only rounding keeps the rows from falling."""
        is_small = largest(self.f, self.n) <= self.tol or self.is_within_terms()
        return is_small and self.judge(self)

    cdef bint is_within_terms(self) noexcept:
        """Whether the verdict stands a chance."""
        cdef double terms
        cdef int i, j, n = self.n
        for i in range(n):
            terms = 0
            for j in range(n):
                terms += fabs(self.matrix[i * n + j]) * size_of(self.x[j], self.start[j])
            if fabs(self.f[i]) > self.share * terms:
                return False
        return True

    cdef bint has_settled(self, double size) noexcept:
        """Whether that is so, and the next step would be within `xtol`."""
        cdef int n = self.n
        if not self.is_within_terms():
            return False
        if size == 0 or self.xtol == INFINITY:
            return True
        return self.aim() and length(self.step, n) <= 1e-3 * self.xtol * length(self.x, n)

    cdef int rows_at(self, double t, double* rows) except -1:
        cdef int j
        for j in range(self.n):
            self.y[j] = self.x[j] + t * self.step[j]
        if self.evaluate(self.y, rows) == INFINITY:
            raise _Unusual
        return 0

    cdef bint passes(self, double* allowed, const double* sizes, double share, int turn) except -1:
        cdef double[4 * LARGEST] room
        cdef int j
        for j in range(self.n):
            self.step[j] = stride(sizes[j], share, WEIGHTS[turn * self.n + j])
        probe_rows(self, turn, allowed, self.f, self.n, room)
        return are_within(self.f, allowed, self.n)

    cdef bint holds(self) except -1:
        """Whether x passes the verdict's probes. Rows that are flat at zero get its wide one."""
        cdef double[LARGEST] allowed, sizes
        cdef int j, turn, n = self.n
        for j in range(n):
            allowed[j] = -1
        measure(sizes, self.x, self.start, self.f, self.first, allowed, n)
        for turn in range(PATTERNS):
            if self.passes(allowed, sizes, self.share, turn):
                return True
            if all([self.f[j] == 0 or fabs(self.f[j]) <= allowed[j] for j in range(n)]):
                for j in range(n):
                    sizes[j] = span_of(self.x[j], fabs(self.start[j]) or 1, sizes[j])
                return self.passes(allowed, sizes, WIDE_SHARE, 0)
        return False
