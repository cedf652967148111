# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Path generation by complementary pivoting: section 2.2 of Dirkse and Ferris (1993).

Their slacks w and v are merged into s = w - v, so that system (11) reads

    f + M (z - centre) - s = (1 - t) r.

Variables are numbered z: 0..n-1, s: n..2n-1 and t: 2n. The lower bound on t is relaxed.

A rank-deficient first basis is repaired without moving the point: each dependent variable is
parked at its value, and a dependent row gets an artificial slack, fixed at zero. When that
slack leaves, the parked variable enters.

The ratio test has Harris's two passes. Ties are broken by shadow values, which follow a random
infinitesimal perturbation of the start and so act as a lexicographic rule.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from cpsolve._subproblems.basis cimport Basis, allocate
from cpsolve._subproblems.box cimport Box

from numpy import empty, zeros

cpdef enum Outcome:
    RUNNING
    SOLVED
    RAY
    CYCLE
    SINGULAR

cdef enum:
    NONE = -1
    ACCURACY_CHECK_INTERVAL = 32

cdef double ZERO_PIVOT = 1e-11, DOUBTFUL_PIVOT = 1e-6, TIED_PIVOT = 1e-3, LOST_ACCURACY = 1e-9

cdef struct Pivot:
    int entering, leaving
    double change  # in the entering variable
    double t


cdef inline uint64_t scramble(uint64_t key) noexcept nogil:
    key = (key + 1) * 0x9E3779B97F4A7C15ULL
    key = (key ^ (key >> 32)) * 0xD6E8FEB86659FD93ULL
    return key ^ (key >> 32)


cdef inline double uniform(uint64_t key) noexcept nogil:
    return (scramble(key) >> 11) / 9007199254740992.0


cdef class Pivoter:
    """Follows one path of the linear MCP with matrix `basis` and value f at `centre`."""

    cdef readonly Basis basis
    cdef readonly Outcome outcome
    cdef readonly int pivots, cursor, deficiency
    cdef readonly double best_t
    cdef public double rank_tolerance
    cdef Box box
    cdef int n, t_index, entering, sign, room, woken_row
    cdef bint best_is_saved
    cdef double slack_tolerance, woken_rate
    cdef uint64_t signature, remembered
    cdef double *value
    cdef double *low
    cdef double *high
    cdef double *weight
    cdef double *shadow
    cdef double *best
    cdef double *centre
    cdef double *f
    cdef double *solved
    cdef double *work
    cdef int *position
    cdef int *occupant
    cdef int *parked
    cdef Pivot *stack

    def __init__(self, Basis basis not None, Box box not None, const double[::1] centre,
                 const double[::1] f, double slack_tolerance=1e-12):
        cdef int j, n = basis.n, count = 2 * basis.n + 1
        box.require(n)
        box.require(centre.shape[0])
        box.require(f.shape[0])
        self.basis, self.box, self.n, self.t_index = basis, box, n, 2 * n
        self.slack_tolerance, self.rank_tolerance, self.outcome = slack_tolerance, 1e-11, SINGULAR
        self.value = <double*> allocate(6 * count + 4 * n, sizeof(double))
        memset(self.value, 0, (6 * count + 4 * n) * sizeof(double))
        self.low, self.high = self.value + count, self.value + 2 * count
        self.weight, self.shadow = self.value + 3 * count, self.value + 4 * count
        self.best, self.centre = self.value + 5 * count, self.value + 6 * count
        self.f, self.solved, self.work = self.centre + n, self.centre + 2 * n, self.centre + 3 * n
        self.position = <int*> allocate(count + 2 * n, sizeof(int))
        memset(self.position, 0, (count + 2 * n) * sizeof(int))
        self.occupant, self.parked = self.position + count, self.position + count + n
        for j in range(n):
            self.centre[j], self.f[j] = centre[j], f[j]
            self.low[j], self.high[j] = box.low[j], box.high[j]
            self.weight[j] = basis.column_size[j] if basis.column_size[j] > 0 else 1
            self.weight[n + j] = basis.row_scale[j]
        self.low[2 * n], self.high[2 * n] = -INFINITY, 1

    def __dealloc__(self):
        free(self.value)
        free(self.position)
        free(self.stack)

    # ------------------------------------------------------------------ starts

    def start_here(self, const double[::1] point, bint ties_are_basic=False):
        """Start from a normal-map point that projects to the centre, covered by its residual."""
        cdef int j, n = self.n
        cdef double z
        self.box.require(point.shape[0])
        with nogil:
            for j in range(n):
                z = self.centre[j]
                self.value[j], self.value[n + j] = z, z - point[j]
                self.basis.cover[j] = self.f[j] - self.value[n + j]
                self.make_basic(j, self.low[j] < z < self.high[j] or (
                    ties_are_basic and z == point[j] and self.low[j] < self.high[j]
                ))
            self.factor_first_basis()
            self.begin(0)

    def start_on_ray(self, uint64_t seed=0):
        """Start as Lemke does, covered by ones; a nonzero seed draws another covering vector."""
        cdef int j, n = self.n
        cdef double height = 0, z
        cdef double* cover = self.basis.cover
        cdef double* slack = self.value + n
        with nogil:
            for j in range(n):
                z, slack[j], cover[j] = self.centre[j], 0, 0
                if not self.is_free(j):
                    z = self.low[j] if z - self.low[j] <= self.high[j] - z else self.high[j]
                self.value[j] = z
                self.make_basic(j, self.is_free(j))
            self.factor_first_basis()
            self.measure_error()
            self.correct()
            for j in range(n):
                self.work[j] = 0
                if self.position[n + j] != NONE and self.parked[j] == NONE:
                    self.work[j] = (self.low[n + j] == 0) - <int> (self.high[n + j] == 0)
                    if seed:
                        self.work[j] *= (1 + uniform(scramble(seed) + j)) / self.weight[n + j]
                    if self.work[j] != 0:
                        height = max(height, -slack[j] / self.work[j])
            for j in range(n):
                cover[j] = slack[j] if self.parked[j] != NONE else -height * self.work[j]
                slack[j] -= cover[j]
            self.begin(seed)

    cdef inline bint is_free(self, int j) noexcept nogil:
        """Bounds of 1e20 stand for infinity in many models, and a start on them loses all digits."""
        return self.low[j] < -1e19 and self.high[j] > 1e19

    cdef void make_basic(self, int j, bint variable) noexcept nogil:
        """Put z_j or its slack into the first basis."""
        self.position[j] = 0 if variable else NONE
        self.position[self.n + j] = NONE if variable else 0
        self.parked[j] = NONE
        self.bound_slack(j)

    cdef void bound_slack(self, int j) noexcept nogil:
        self.low[self.n + j] = -INFINITY if self.value[j] >= self.high[j] else 0
        self.high[self.n + j] = INFINITY if self.value[j] <= self.low[j] else 0

    cdef int factor_first_basis(self) except -1 nogil:
        cdef int k, row, order
        self.value[self.t_index], self.position[self.t_index] = 0, NONE
        order = self.list_block()
        self.deficiency = order - self.basis.factor(order, self.rank_tolerance)
        for k in range(self.basis.order, order):
            row = self.basis.rows[k]
            self.parked[row] = self.basis.columns[k]
            self.position[self.parked[row]] = NONE
            self.position[self.n + row] = 0
            self.low[self.n + row] = self.high[self.n + row] = 0
        self.assign_positions()
        return 0

    cdef void begin(self, uint64_t seed) noexcept nogil:
        cdef int j, v
        cdef double size = 0
        memset(self.shadow, 0, (self.t_index + 1) * sizeof(double))
        for j in range(self.n):
            size = max(size, fabs(self.basis.cover[j]) * self.basis.row_scale[j])
            v = self.occupant[j]
            self.shadow[v] = (1 + uniform(scramble(~seed) + v)) / self.weight[v]
            if self.high[v] - self.value[v] < self.value[v] - self.low[v]:
                self.shadow[v] *= -1
        self.basis.column_size[self.n] = size
        self.weight[self.t_index] = size if size > 0 else 1
        self.entering, self.sign, self.outcome = self.t_index, 1, RUNNING
        self.pivots = self.cursor = 0
        self.best_t, self.best_is_saved = 0, False
        self.signature, self.remembered = 0, 1

    # ------------------------------------------------------------------ the basis

    cdef int list_block(self) noexcept nogil:
        """List the block's rows and columns, free variables first: repair drops the last ones."""
        cdef int j, bounded, rows = 0, columns = 0
        for bounded in range(2):
            for j in range(self.n):
                if self.is_free(j) == bounded:
                    continue
                if self.position[self.n + j] == NONE:
                    self.basis.rows[rows] = j
                    rows += 1
                if self.position[j] != NONE:
                    self.basis.columns[columns] = j
                    columns += 1
        if self.position[self.t_index] != NONE:
            self.basis.columns[columns] = self.n
        return rows

    cdef void assign_positions(self) noexcept nogil:
        cdef int k, j
        for j in range(self.n):
            self.occupant[j] = self.n + j
        for k in range(self.basis.order):
            j = self.basis.columns[k]
            self.occupant[self.basis.rows[k]] = self.t_index if j == self.n else j
        for j in range(self.n):
            self.position[self.occupant[j]] = j

    cdef int refactor(self) except -1 nogil:
        cdef int order = self.list_block()
        if self.basis.factor(order, 1e-4 * self.rank_tolerance) < order:
            self.outcome = SINGULAR
            return 0
        self.assign_positions()
        self.measure_error()
        return self.correct()

    cdef double measure_error(self) noexcept nogil:
        """Leave the defect of the system in `work`, and return its relative size."""
        cdef int j, n = self.n
        cdef double error = 0, size = self.weight[self.t_index]
        for j in range(n):
            self.solved[j] = self.value[j] - self.centre[j]
            self.work[j] = self.f[j] - self.value[n + j] - (
                (1 - self.value[self.t_index]) * self.basis.cover[j]
            )
            size = max(size, fabs(self.value[j]) * self.weight[j])
        self.basis.add_product(self.solved, self.work)
        for j in range(n):
            error = max(error, fabs(self.work[j]) * self.basis.row_scale[j])
        return error / size

    cdef int correct(self) except -1 nogil:
        """One step of iterative refinement on the defect that `measure_error` left."""
        cdef int p
        self.basis.solve(self.work)
        for p in range(self.n):
            self.value[self.occupant[p]] -= self.work[p]
        return 0

    cdef int solve_column(self, int variable) except -1 nogil:
        if variable < self.n:
            self.basis.column(variable, self.solved)
        elif variable == self.t_index:
            memcpy(self.solved, self.basis.cover, self.n * sizeof(double))
        else:
            memset(self.solved, 0, self.n * sizeof(double))
            self.solved[variable - self.n] = -1
        return self.basis.solve(self.solved)

    cdef void move(self, double* values, int entering, double change) noexcept nogil:
        cdef int p
        values[entering] += change
        for p in range(self.n):
            values[self.occupant[p]] -= change * self.solved[p]

    cdef int exchange(self, int entering, int leaving) except -1 nogil:
        cdef int p = self.position[leaving]
        if entering == leaving:
            return 0
        self.occupant[p], self.position[entering], self.position[leaving] = entering, p, NONE
        self.basis.update(p, self.solved)
        return self.refactor() if self.basis.updates == self.basis.capacity else 0

    # ------------------------------------------------------------------ the ratio test

    cdef inline double rate(self, int variable) noexcept nogil:
        if variable == self.entering:
            return self.sign
        return -self.sign * self.solved[self.position[variable]]

    cdef inline double gap(self, int variable, double rate) noexcept nogil:
        if rate > 0:
            return self.high[variable] - self.value[variable]
        return self.value[variable] - self.low[variable]

    cdef double column_scale(self) noexcept nogil:
        cdef int p
        cdef double largest = self.weight[self.entering]
        for p in range(self.n):
            largest = max(largest, fabs(self.solved[p]) * self.weight[self.occupant[p]])
        return largest

    cdef int choose_leaving(self, double scale) noexcept nogil:
        """The variable that blocks the entering one, or NONE on a ray."""
        cdef int p, v, chosen = NONE, n = self.n
        cdef double rate, key, longest = INFINITY, strongest = 0, least = INFINITY
        cdef double slack = self.slack_tolerance * self.weight[self.t_index]
        for p in range(n):
            v, rate = self.occupant[p], -self.sign * self.solved[p]
            self.work[p] = fabs(rate) * self.weight[v]
            if self.work[p] > ZERO_PIVOT * scale:
                key = max(self.gap(v, rate), 0) * self.weight[v] + slack
                longest = min(longest, key / self.work[p])
            else:
                self.work[p] = 0
        key = self.gap(self.entering, self.sign)
        if key <= longest and key < INFINITY:
            return self.entering
        if longest == INFINITY:
            return NONE
        for p in range(n):
            v, rate = self.occupant[p], -self.sign * self.solved[p]
            if self.work[p] == 0 or self.gap(v, rate) > longest * fabs(rate) * (1 + 1e-14):
                self.work[p] = 0
            elif v == self.t_index:
                return v
            strongest = max(strongest, self.work[p])
        for p in range(n):
            if self.work[p] > TIED_PIVOT * strongest:
                v = self.occupant[p]
                key = self.sign * self.shadow[v] / self.solved[p]
                if self.low[v] == self.high[v]:
                    key = -1e300  # artificial slacks go first
                if key < least or chosen == NONE:
                    chosen, least = v, key
        return chosen

    cdef int orient_parked(self, double scale) noexcept nogil:
        """Send a parked variable the way that raises t.

        If t is not affected, move the variable of the row that woke it as that row's slack asks,
        which is right for a monotone problem. Failing that, go a way that is blocked.
        """
        cdef int leaving
        self.sign = 1
        cdef double climb = self.rate(self.t_index) * self.weight[self.t_index]
        if fabs(climb) > DOUBTFUL_PIVOT * scale:
            self.sign = 1 if climb > 0 else -1
            return self.choose_leaving(scale)
        if self.woken_row == self.entering or self.position[self.woken_row] != NONE:
            self.sign = -1 if self.rate(self.woken_row) * self.woken_rate > 0 else 1
        leaving = self.choose_leaving(scale)
        if leaving == NONE:
            self.sign = -self.sign
            leaving = self.choose_leaving(scale)
        return leaving

    # ------------------------------------------------------------------ forward

    def advance(self, int count):
        """Take at most `count` more pivots, and return the outcome so far."""
        cdef int goal = self.pivots + count
        if self.cursor != self.pivots:
            raise RuntimeError("a path cannot be extended once it has been backtraced")
        with nogil:
            while self.outcome == RUNNING and self.pivots < goal:
                self.pivot()
        return self.outcome

    cdef int pivot(self) except -1 nogil:
        cdef int leaving, entering = self.entering
        cdef double scale, rate, change
        self.solve_column(entering)
        scale = self.column_scale()
        leaving = self.choose_leaving(scale) if self.sign else self.orient_parked(scale)
        rate = 0 if leaving == NONE else self.rate(leaving)
        if self.basis.updates > 4 and leaving != entering and (
            leaving == NONE or fabs(rate) * self.weight[leaving] < DOUBTFUL_PIVOT * scale
        ):
            return self.refactor()  # believe a ray or a tiny pivot only from fresh factors
        if leaving == NONE:
            self.outcome = RAY
            return 0
        change = self.sign * max(self.gap(leaving, rate), 0) / fabs(rate)
        if not self.best_is_saved and self.pivots and self.rate(self.t_index) <= 0:
            memcpy(self.best, self.value, self.t_index * sizeof(double))
            self.best_is_saved = True
        self.move(self.shadow, entering, -self.sign * self.shadow[leaving] / rate)
        self.move(self.value, entering, change)
        self.value[leaving] = self.high[leaving] if rate > 0 else self.low[leaving]
        self.shadow[leaving] = 0
        if self.value[self.t_index] >= 1 - 1e-14:
            return self.finish(change, leaving)
        self.record(entering, leaving, change)
        self.choose_entering(leaving, rate)
        self.exchange(entering, leaving)
        if self.outcome == RUNNING and self.pivots % ACCURACY_CHECK_INTERVAL == 0:
            if self.measure_error() > LOST_ACCURACY:
                self.refactor()
        return 0

    cdef int finish(self, double change, int leaving) except -1 nogil:
        cdef int entering = self.entering
        self.value[self.t_index] = 1
        self.record(entering, self.t_index if leaving == self.t_index else entering, change)
        self.outcome = SOLVED
        if leaving == self.t_index and entering != leaving:
            self.exchange(entering, leaving)
            if self.outcome == SOLVED:
                self.measure_error()
                self.correct()
        return 0

    cdef void choose_entering(self, int leaving, double rate) noexcept nogil:
        """Apply the pivot rules, and notice a basis that has been met before."""
        cdef int j = leaving % self.n
        self.signature ^= scramble(self.entering) ^ scramble(leaving)
        if leaving < self.n:
            self.bound_slack(j)
        if self.parked[j] != NONE:
            self.entering, self.sign, self.parked[j] = self.parked[j], 0, NONE
            self.woken_row, self.woken_rate = j, rate
        elif leaving < self.n:
            self.entering, self.sign = self.n + j, -1 if rate > 0 else 1
        else:
            self.entering, self.sign = j, -1 if rate > 0 else 1
        if self.sign < 0:  # z_j has reached or is leaving its upper bound
            self.signature ^= scramble(self.t_index + 1 + j)
        cdef uint64_t state = self.signature + scramble(scramble(self.entering))
        if state == self.remembered:
            self.outcome = CYCLE
        if self.pivots & (self.pivots - 1) == 0:  # Brent's method
            self.remembered = state

    cdef int record(self, int entering, int leaving, double change) except -1 nogil:
        cdef Pivot* larger
        cdef double t = self.value[self.t_index]
        if self.pivots == self.room:
            self.room = 2 * self.room + 16
            larger = <Pivot*> allocate(self.room, sizeof(Pivot))
            if self.pivots:
                memcpy(larger, self.stack, self.pivots * sizeof(Pivot))
            free(self.stack)
            self.stack = larger
        self.stack[self.pivots] = Pivot(entering, leaving, change, t)
        self.pivots += 1
        self.cursor = self.pivots
        if t > self.best_t or self.pivots == 1:
            self.best_t, self.best_is_saved = t, False
        return 0

    # ------------------------------------------------------------------ backward

    def seek(self, int breakpoint):
        """Unpivot, or pivot again, to a breakpoint. False if the basis has broken down."""
        cdef Pivot step
        if not 0 <= breakpoint <= self.pivots:
            raise IndexError(f"the path has no breakpoint {breakpoint}")
        if not self.best_is_saved:
            memcpy(self.best, self.value, self.t_index * sizeof(double))
            self.best_is_saved = True
        with nogil:
            while self.cursor != breakpoint and self.outcome != SINGULAR:
                if self.cursor > breakpoint:
                    self.cursor -= 1
                    step = self.stack[self.cursor]
                    self.solve_column(step.leaving)
                    self.move(self.value, step.leaving, step.change / (
                        -1 if step.entering == step.leaving
                        else self.solved[self.position[step.entering]]
                    ))
                    self.exchange(step.leaving, step.entering)
                else:
                    step = self.stack[self.cursor]
                    self.cursor += 1
                    self.solve_column(step.entering)
                    self.move(self.value, step.entering, step.change)
                    self.exchange(step.entering, step.leaving)
        return self.outcome != SINGULAR

    # ------------------------------------------------------------------ reading

    @property
    def t(self):
        return self.value[self.t_index]

    def point(self, bint best=False):
        """The normal-map point z - s here, or at the highest t so far."""
        cdef double* values = self.best if best and self.best_is_saved else self.value
        result = empty(self.n)
        cdef double[::1] out = result
        cdef int j
        for j in range(self.n):
            out[j] = values[j] - values[self.n + j]
        return result

    def along_ray(self):
        """The normal-map point that is one unit along the ray on which pivoting ended."""
        cdef int p
        result = self.point()
        if self.outcome == RAY:
            self.solve_column(self.entering)
            ray = zeros(self.t_index + 1)
            ray[self.entering] = self.sign
            for p in range(self.n):
                ray[self.occupant[p]] = -self.sign * self.solved[p]
            z, s = ray[:self.n], ray[self.n:self.t_index]
            result += (z - s) / (abs(z).max() or 1)
        return result

    def values(self):
        """All of z, s and t."""
        return [self.value[v] for v in range(self.t_index + 1)]

    def history(self, int first=0):
        """The entering variable, the leaving variable and t after each pivot from `first` on."""
        return [
            (self.stack[k].entering, self.stack[k].leaving, self.stack[k].t)
            for k in range(max(first, 0), self.pivots)
        ]

    def ratio_test(self):
        """For the coming pivot: each basic variable, its value, and its entry in the column."""
        if self.outcome != RUNNING:
            return []
        self.solve_column(self.entering)
        return [
            (self.occupant[p], self.value[self.occupant[p]], self.solved[p]) for p in range(self.n)
        ]
