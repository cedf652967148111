"""The stage `newton` of `auto` for a small square system, in one compiled loop.

In a user's own loop, the general driver would cost ten times as much as the function. This is the
same recipe: Newton's step, projected onto the bounds, Broyden's update while the residual falls fast,
and a nonmonotone search. After a stall it starts once more, with Powell's dogleg in scaled variables.
If a row was so large that its slopes were lost to rounding, it then tries full steps. A warm start
first takes the steps of `directions.chord`, from the matrix of the last solve. A cold one takes them
before the dogleg, if the search has crept.

A function that rounds its values may not answer to the usual differences at all. Steps from new
Jacobians are then slow, although the function is linear along them. That widens the differences.

It stops at a point that passes the verdict's probes. Where steps no longer help, the whole verdict
is asked.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcmp, memcpy
from scipy.linalg.cython_lapack cimport dgetf2, dgetrs

from numpy import dtype, empty

from cpsolve._base.floats cimport floats
from cpsolve._core.kernels.counted cimport LARGEST, Counted
from cpsolve._numerics.sets.box cimport Box
from cpsolve._verdict.distance cimport Solution, has_faint_column, is_negligible
from cpsolve._verdict.probes cimport fitted, probe_rows, stride
from cpsolve._verdict.rows cimport are_within, measure, size_of, span_of

from cpsolve._base.arrays import dense, irregular
from cpsolve._base.status import Halt, Status
from cpsolve._core import accuracy
from cpsolve._core.finish import VANISHING
from cpsolve._core.kernels.counted import Unusual
from cpsolve._core.result import Iteration
from cpsolve._verdict import probes, zeros

include "blas_integer.pxi"  # written by setup.py

cdef enum:
    # These are empirical, from MINPACK's test problems.
    MOST_STEPS = 200
    PATIENCE = 8  # steps that do not lower the residual by a tenth
    MOST_CREEPS = 3  # such steps in a row, if the search has crept
    STEPS_AFTER_REFUSAL = 2  # before the verdict is asked again, since a step costs far less
    MEMORY = 4
    # These are as in `directions.chord`.
    JACOBIAN_PRICE = 8
    LEAST_FALL = 100
    CALLS_PER_MISS = 10
    MOST_GROWTHS = 2

cdef enum:
    CHORD
    SEARCH
    DOGLEG
    FULL_STEPS

MOST_VARIABLES = LARGEST
cdef double SECANT_RATE = 0.9, SMALLEST_STEP = 1e-4, STEP = 1.4901161193847656e-8
cdef double WIDE_STEP = 0.1, FAINT = 1e-13  # for slopes that a huge row has lost to rounding
cdef double CREEPING = 0.1  # a search that ends below this t may have been misled by the norm
cdef double STALE = accuracy.MOST_MISS, PROBED_SIZE = accuracy.SMALLEST_SIZE
cdef double NUDGE = 1e-3, IDLE = 0.9  # as in `directions.chord`
cdef double SLOW = 0.5  # a rate that is worse than Newton's at any multiple root
cdef double NOISY_STEP = 3e-4, NOISIER_STEP = 1e-2  # for seven digits, and for four
cdef double OVERSHOOT = 1e40  # from there a power gains a factor e in a step, and too few are left
cdef double SMALLEST_SIZE = 1e-3  # of the largest variable, in a scaled update
cdef object FLOAT = dtype(float), new_tuple = tuple.__new__
cdef double WIDE_RTOL = zeros.WIDE_RTOL
cdef int PATTERNS = probes.PATTERNS
cdef const double[::1] WEIGHTS = irregular(PATTERNS * LARGEST)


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


cdef class QuickNewton(Counted):
    """One solve, as its `Call` asks. ``judge(newton)`` gives the whole verdict on x."""

    cdef object judge, memory, observe, stage, store
    cdef readonly list history
    cdef readonly double relative_step
    cdef double tol, rtol, xtol, least
    cdef double radius  # of the dogleg
    cdef double lowest, longest  # the watchdog's best norm, and the step that left it
    cdef int growths, slow_steps
    cdef bint is_warm, must_move, has_matrix, was_singular, was_shortened, was_idle, is_stopped
    cdef bint is_stale, has_probe  # the matrix is from further back; y and g are the verdict's probe
    cdef double* matrix
    cdef double* factors
    cdef blas_int swaps[LARGEST]
    cdef double[LARGEST] low, high, start, first, x, f, y, g, step, peaks, scales, best_x, best_f

    def __init__(self, fun, jac, args, start, Box box, call, judge, kept, relative_step):
        cdef int j, n = start.size
        tolerance, budget, self.stage, _, self.memory, self.is_warm, self.observe, xtol = call
        self.open(fun, jac, args, n, budget)
        self.tol, self.rtol, _ = tolerance
        self.xtol = INFINITY if xtol is None else xtol
        self.must_move = xtol is not None
        self.judge, self.history, self.least = judge, [], INFINITY
        self.relative_step = relative_step or STEP
        memcpy(self.start, floats(start, FLOAT).at, n * sizeof(double))
        memcpy(self.best_x, self.start, n * sizeof(double))
        if box is not None:
            box.require(n)
        for j in range(n):
            self.low[j] = -INFINITY if box is None else box.low[j]
            self.high[j] = INFINITY if box is None else box.high[j]
        self.store = empty(2 * n * n)
        self.matrix = floats(self.store, FLOAT).at
        self.factors = self.matrix + n * n
        if kept is not None:
            self.store[:n * n], self.has_matrix = dense(kept).ravel(), True
            self.is_stale = True

    def answer(self):
        """x, the function there, and the last Jacobian or None."""
        matrix = self.store[:self.n * self.n].reshape(self.n, self.n) if self.has_matrix else None
        return self.vector(self.x), self.vector(self.f), matrix

    def best(self):
        """The iterate with the least residual, and the function there."""
        return self.vector(self.best_x), self.vector(self.best_f)

    def largest_magnitudes(self):
        return self.vector(self.peaks)

    def is_accurate(self):
        """Whether `_core.accuracy` would find nothing to look at."""
        cdef Solution at = Solution(self.n, &self.x[0], self.matrix, &self.start[0], &self.peaks[0])
        if self.n == 1 or not self.has_matrix:
            return True
        if has_faint_column(at, NULL, self.y):
            return False
        return not self.aim() or is_negligible(self.step, at, self.rtol, self.y)

    def adopt(self, x, f):
        """A solution that is at least as good as its own."""
        if not memcmp(self.x, floats(x, FLOAT, self.n).at, self.n * sizeof(double)):
            return
        memcpy(self.x, floats(x, FLOAT, self.n).at, self.n * sizeof(double))
        memcpy(self.f, floats(f, FLOAT, self.n).at, self.n * sizeof(double))
        self.record(1)

    def solve(self):
        """Whether a root was found. The matrix is then fit to tell how accurate it is."""
        if not self.find_root():
            return False
        if self.is_stale and self.n > 1 and self.njev < self.maxjev and self.is_outdated():
            self.differentiate()
        return True

    cdef bint is_outdated(self) noexcept:
        """Secant updates retrace no probe, so differences are judged by their last step."""
        if self.jac is None:
            return self.was_idle and self.relative_step <= STEP
        return not (self.has_probe and self.retraces_probe())

    cdef bint retraces_probe(self) noexcept:
        """As `accuracy.retraces_a_probe`."""
        cdef double[LARGEST] rows
        cdef double size, miss = 0, reach = 0, least = PROBED_SIZE * largest(self.x, self.n)
        cdef int j, n = self.n
        for j in range(n):
            rows[j] = self.f[j] - self.g[j]
        if not self.correct(rows):
            return False
        for j in range(n):
            size = max(fabs(self.x[j]), least) or 1
            miss = max(miss, fabs(self.y[j] - self.x[j] - self.step[j]) / size)
            reach = max(reach, fabs(self.y[j] - self.x[j]) / size)
        return miss <= STALE * reach

    cdef bint find_root(self) except -1:
        if self.evaluate(self.start, self.first) == INFINITY:
            return False
        self.restart()
        self.record(0)
        if self.least <= self.tol and not self.must_move:
            if (self.memory is None or self.memory.is_settled(self.least, self.tol)) and self.holds():
                return True
        return (
            (self.is_warm and self.iterate(CHORD))
            or self.iterate(SEARCH)
            or (self.was_shortened and not self.is_warm and self.iterate(CHORD))
            or self.iterate(DOGLEG)
            or (self.was_singular and self.iterate(FULL_STEPS))
        )

    cdef void restart(self) noexcept:
        cdef int j
        for j in range(self.n):
            self.x[j], self.f[j] = self.start[j], self.first[j]
            self.peaks[j], self.scales[j] = fabs(self.start[j]), 0

    cdef int record(self, double t) except -1:
        """Note x as an iterate, or with a t of zero as the start."""
        cdef double residual = largest(self.f, self.n)
        self.nit += t > 0
        kind, stage = ("full" if t == 1 else "search", self.stage) if t else ("start", "")
        self.history.append(new_tuple(Iteration, (self.nit, residual, t, kind, self.nfev, stage)))
        if residual < self.least:
            self.least = residual
            memcpy(self.best_x, self.x, self.n * sizeof(double))
            memcpy(self.best_f, self.f, self.n * sizeof(double))
        if self.observe is not None:
            try:
                self.observe(self.vector(self.x), self.vector(self.f), self.history[len(self.history) - 1])
            except StopIteration:
                self.is_stopped = True
        return 0

    cdef inline double inside(self, int j, double value) noexcept:
        return min(max(value, self.low[j]), self.high[j])

    cdef int differentiate(self) except -1:
        if self.njev >= self.maxjev:
            raise Halt(Status.EVALUATION_LIMIT, "that on Jacobians")
        self.njev += 1
        if self.jac is not None:
            self.take_jacobian(self.x, self.matrix)
        else:
            self.difference(self.relative_step, INFINITY)
            if not self.aim():
                self.was_singular = True
                self.difference(WIDE_STEP, FAINT)
        self.has_matrix, self.is_stale, self.was_idle = True, False, False
        return 0

    cdef int difference(self, double relative_step, double faint) except -1:
        """Take the entries whose usual step changes their row by less than `faint` of its value."""
        cdef int i, j, n = self.n
        cdef double size, ahead, behind
        cdef bint is_forward
        memcpy(self.y, self.x, n * sizeof(double))
        for j in range(n):
            size = max(fabs(self.x[j]), self.peaks[j] if 1e-100 < self.peaks[j] < 1 else 1)
            ahead, behind = self.high[j] - self.x[j], self.x[j] - self.low[j]
            is_forward = ahead >= min(relative_step * size, behind)
            self.y[j] = self.inside(j, self.x[j] + relative_step * (size if is_forward else -size))
            if self.y[j] == self.x[j] or self.evaluate(self.y, self.g) == INFINITY:
                raise Unusual
            for i in range(n):
                if faint > 1 or fabs(self.matrix[i * n + j]) * STEP * size < faint * fabs(self.f[i]):
                    self.matrix[i * n + j] = (self.g[i] - self.f[i]) / (self.y[j] - self.x[j])
            self.y[j] = self.x[j]
        return 0

    cdef int check_differences(self) except -1:
        """Widen them if a part of the step to y predicts the whole of it, and the matrix does not."""
        cdef double[LARGEST] value
        cdef double predicted, off_matrix = 0, off_line = 0
        cdef int i, j, n = self.n
        for j in range(n):
            self.step[j] = self.x[j] + (self.y[j] - self.x[j]) / 4
        self.evaluate(self.step, value)
        for i in range(n):
            predicted = self.f[i]
            for j in range(n):
                predicted += self.matrix[i * n + j] * (self.y[j] - self.x[j])
            off_matrix += (self.g[i] - predicted) ** 2
            off_line += (self.g[i] - self.f[i] - 4 * (value[i] - self.f[i])) ** 2
        if 100 * off_line < off_matrix and 100 * off_matrix > length(self.f, n) ** 2:
            self.relative_step = NOISY_STEP if self.relative_step < NOISY_STEP else NOISIER_STEP
            self.slow_steps = 0
        return 0

    cdef bint aim(self) noexcept:
        return self.correct(self.f)

    cdef bint correct(self, const double* rows) noexcept:
        """Newton's step for these rows. False if the matrix is singular."""
        cdef blas_int info, i, order = self.n, one = 1
        memcpy(self.factors, self.matrix, self.n * self.n * sizeof(double))
        dgetf2(&order, &order, self.factors, &order, self.swaps, &info)
        for i in range(self.n):
            self.step[i] = -rows[i]
        if info == 0:
            dgetrs("T", &order, &one, self.factors, &order, self.swaps, self.step, &order, &info)
        return info == 0 and length(self.step, self.n) < INFINITY

    cdef double trial(self, double t) except -1:
        cdef int j
        for j in range(self.n):
            self.y[j] = self.inside(j, self.x[j] + t * self.step[j])
        return self.evaluate(self.y, self.g)

    cdef double snap(self, double size) except -1:
        """A root at zero has no size to be judged by, so it must be hit. Returns the new norm."""
        cdef double level, found
        cdef int j
        for level in VANISHING:
            for j in range(self.n):
                self.y[j] = self.x[j]
                if fabs(self.x[j]) <= level * self.peaks[j] and self.inside(j, 0) == 0:
                    self.y[j] = 0
            if memcmp(self.x, self.y, self.n * sizeof(double)):
                if (found := self.evaluate(self.y, self.g)) <= size:
                    self.move()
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

    cdef double watch(self, double size, bint fresh) except -1:
        """The same for a full step, which is shortened only if it leaves the function's domain."""
        cdef double t = 1, found, reach
        cdef bint is_first = False
        for _ in range(0 if fresh else 1 + self.n // CALLS_PER_MISS * (self.jac is None)):
            if not self.aim() or (found := self.trial(1)) == INFINITY:
                return 0
            self.was_idle = found > IDLE * size
            if found < size:
                return 1
            self.update(True)
            is_first = self.jac is None and not memcmp(self.x, self.start, self.n * sizeof(double))
        if is_first:
            return NUDGE if self.trial(NUDGE) < INFINITY else 0
        if not (fresh and self.aim()):
            return 0
        if (found := self.off_kinks(size)) > 0:
            return found
        reach = length(self.step, self.n)
        if size < self.lowest:
            self.lowest, self.longest, self.growths = size, reach, 0
        elif not reach < self.longest:
            self.longest, self.growths = reach, self.growths + 1
        while t >= SMALLEST_STEP and self.growths <= MOST_GROWTHS:
            if self.trial(t) < INFINITY:
                return t
            t /= 2
        return 0

    cdef double off_kinks(self, double size) except -1:
        """A sliver of a cold start's first step, if differences do not predict even that."""
        cdef double t, reached
        if self.jac is not None or self.is_warm or memcmp(self.x, self.start, self.n * sizeof(double)):
            return 0
        if not (1 - NUDGE / 2) * size < (reached := self.trial(NUDGE)) < INFINITY:
            return 0
        t = NUDGE * min(size / reached, 1)
        return t if self.trial(t) < INFINITY else 0

    cdef bint pays(self, double rate) noexcept:
        """Whether the steps that this matrix still needs, at that rate, cost less than a new one."""
        cdef double price = JACOBIAN_PRICE if self.jac is not None else self.n + 2
        return log(max(largest(self.g, self.n) / self.tol, LEAST_FALL)) < -log(rate) * price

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
            if self.radius == reach:
                total = 1
            else:
                total = (self.radius - cauchy) / (reach - cauchy) if self.radius > cauchy else 0
            for j in range(n):
                self.step[j] = (1 - total) * descent[j] * min(self.radius / cauchy, 1) + total * newton[j]
            if self.trial(1) < size:
                self.radius *= 2
                return t
            t, self.radius = t / 2, self.radius / (2 if fresh else 1)
        return 0

    cdef void update(self, bint is_scaled) noexcept:
        """Broyden's, for the step from x to y. It is the least in variables of size 1, if scaled."""
        cdef double[LARGEST] dual
        cdef double miss, squared = 0, least = SMALLEST_SIZE * largest(self.y, self.n)
        cdef int i, j, n = self.n
        for j in range(n):
            dual[j] = self.step[j] = self.y[j] - self.x[j]
            if is_scaled:
                dual[j] /= max(fabs(self.x[j]), fabs(self.y[j]), least) ** 2
            squared += dual[j] * self.step[j]
        for i in range(n if 0 < squared < INFINITY else 0):
            miss = self.g[i] - self.f[i]
            for j in range(n):
                miss -= self.matrix[i * n + j] * self.step[j]
            for j in range(n):
                self.matrix[i * n + j] += miss * dual[j] / squared

    cdef void move(self) noexcept:
        cdef int j, n = self.n
        for j in range(n):
            self.peaks[j] = max(self.peaks[j], fabs(self.y[j]))
        memcpy(self.x, self.y, n * sizeof(double))
        memcpy(self.f, self.g, n * sizeof(double))

    cdef bint iterate(self, int way) except -1:
        cdef double[MEMORY] sizes
        cdef double size, first, goal = INFINITY, t, reference, rate, last_rate = 0
        cdef int k, idle = 0, creeps = 0, due = 0, n = self.n
        cdef bint updated = way == CHORD and self.is_warm and self.has_matrix
        self.restart()
        first = size = length(self.f, n)
        self.lowest = INFINITY
        for k in range(MEMORY):
            sizes[k] = size
        for k in range(MOST_STEPS):
            if self.is_stopped:
                raise Halt(Status.STOPPED)
            if self.nit >= self.maxiter and size:
                raise Halt(Status.ITERATION_LIMIT)
            if not updated:
                self.differentiate()
            if size == 0:
                return self.holds() or self.judge(self)
            reference = size if updated else DBL_MAX if way == FULL_STEPS else largest(sizes, MEMORY)
            if way == CHORD:
                t = self.watch(size, not updated)
            else:
                t = self.dogleg(size, not updated) if way == DOGLEG else self.search(reference, not updated)
            self.was_shortened |= way == SEARCH and t < CREEPING and not updated
            if t == 0:
                if not updated:
                    return self.is_at_its_limit()
                if largest(self.f, n) <= self.tol and self.judge(self):
                    return True
                updated = False
                continue
            self.is_stale, self.has_probe = updated, False
            rate = length(self.g, n) / size
            if not updated and self.jac is None:
                self.slow_steps = self.slow_steps + 1 if t == 1 and SLOW < rate < 1 else 0
                if self.slow_steps == 2:
                    self.check_differences()
            if way == CHORD:  # the steps of Broyden's method are uneven
                updated = rate < 1 and self.pays(sqrt(rate * last_rate) if updated and last_rate else rate)
                last_rate = rate
            else:
                updated = self.jac is None and way != FULL_STEPS and rate <= SECANT_RATE
            if updated:
                self.update(way == CHORD)
            self.move()
            size = length(self.f, n)
            if largest(self.f, n) <= self.tol and (due or not self.has_settled(size)):
                size = self.snap(size)
            sizes[len(self.history) % MEMORY] = size
            self.record(t)
            if (k >= due or self.is_stopped) and largest(self.f, n) <= self.tol and self.has_settled(size):
                if self.holds() or ((due or size == 0) and self.judge(self)):
                    return True
                due = k + STEPS_AFTER_REFUSAL
            goal, idle = (0.9 * size, 0) if size < goal else (goal, idle + 1)
            creeps = creeps + 1 if way == SEARCH and idle and t < CREEPING else 0
            if idle == 1 and self.is_at_its_limit():
                return True
            if idle == PATIENCE or creeps == MOST_CREEPS or size > OVERSHOOT * first:
                break
        if self.is_stopped:
            raise Halt(Status.STOPPED)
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
            if fabs(self.f[i]) > self.rtol * terms:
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
            self.y[j] = self.inside(j, self.x[j] + t * self.step[j])
        if self.evaluate(self.y, rows) == INFINITY:
            raise Unusual
        memcpy(self.g, rows, self.n * sizeof(double))
        return 0

    cdef bint passes(self, double* allowed, const double* sizes, double rtol, int turn) except -1:
        cdef double[4 * LARGEST] room
        cdef int j
        for j in range(self.n):
            self.step[j] = stride(sizes[j], rtol, WEIGHTS[turn * self.n + j])
            self.step[j] = fitted(self.step[j], self.x[j], self.low[j], self.high[j])
        probe_rows(self, turn, allowed, self.f, self.n, room)
        self.has_probe = are_within(self.f, allowed, self.n)
        return self.has_probe

    cdef bint holds(self) except -1:
        """Whether x passes the verdict's probes. Rows that are flat at zero get its wide one."""
        cdef double[LARGEST] allowed, sizes
        cdef int j, turn, n = self.n
        for j in range(n):
            allowed[j] = -1
        measure(sizes, self.x, self.start, self.f, self.first, allowed, n)
        for turn in range(PATTERNS):
            if self.passes(allowed, sizes, self.rtol, turn):
                return True
            if all([self.f[j] == 0 or fabs(self.f[j]) <= allowed[j] for j in range(n)]):
                for j in range(n):
                    sizes[j] = span_of(self.x[j], fabs(self.start[j]) or 1, sizes[j])
                return self.passes(allowed, sizes, WIDE_RTOL, 0)
        return False
