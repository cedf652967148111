"""A stack of nonlinear problems: Josephy's Newton method, with a line search for each problem.

A round linearizes all running problems, solves their LCPs in one compiled loop, and tries one point
for each with a single call of the function. A problem whose Fischer-Burmeister norm has not fallen
enough halves its step for the next round, so none waits for another's search. The limits are
empirical.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector, taken
from cpsolve._base.status import Halt
from cpsolve._derivatives.differences import RELATIVE_STEPS, signed_steps
from cpsolve._derivatives.probes import step_lengths
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.distance import have_faint_columns, sizes_for
from cpsolve._verdict.refinement import Systems, refined
from cpsolve._verdict.stacks import Stack, stack_holds
from cpsolve.batch._functions import Functions
from cpsolve.batch._kernels import solve_stack
from cpsolve.batch._stack import Ledger, residuals

MOST_ENTRIES = 2**24  # of the Jacobians in hand; a larger stack is taken in parts
MOST_ROUNDS, MOST_VERDICTS = 60, 20
PATIENCE = 12  # rounds that do not bring a problem's merit down by a tenth
WAITING = 20  # finished problems for each running one, at which the verdict is asked
MEMORY = 3
SMALLEST_STEP = 1e-3
ANY_END: Any = 0, 0, True  # for `solve_stack`: no verdict, and a path from the start's basis


def solve_by_newton(
    functions: Functions, ledger: Ledger, rows: Indices, stack: Stack, excusing: bool = True
) -> None:
    """Enter in the ledger those of these `rows` that it solves. `stack` has just those rows.

    Without `excusing` the problems are equations, whose steps are projected onto the bounds.
    """
    size = max(MOST_ENTRIES // stack.x.shape[1] ** 2, 1)
    for first in range(0, rows.size, size):
        own, part = rows[first : first + size], stack.take(slice(first, first + size))
        slopes = None if excusing or stack.x.shape[1] == 1 else _LastSlopes(own, part)
        for eager in (False, True):
            race = _Race(functions, ledger, own, part, excusing, eager, slopes)
            try:
                own, part = race.run()
            except Halt:
                ledger.keep_best(*race.unfinished(), excusing)
                raise
            if not own.size:
                break
        if slopes is not None:
            slopes.refine(functions, ledger)


def accept(
    functions: Functions, ledger: Ledger, rows: Indices, stack: Stack, excusing: bool
) -> Mask:
    """Put points that meet the tolerance to the verdict, and enter those that pass."""
    solved = stack_holds(_counted(functions, ledger, rows), stack, ledger.rtol, excusing)
    x, f, lb, ub = (taken(a, solved) for a in stack[:4])
    ledger.enter(rows[solved], x, f, residuals(x, f, lb, ub, excusing))
    return solved


def _counted(
    functions: Functions, ledger: Ledger, rows: Indices
) -> Callable[[Indices, Vector], Vector]:
    """The function for some of these `rows`, with each call entered in the ledger."""

    def evaluate(which: Indices, x: Vector) -> Vector:
        ledger.result.nfev[rows[which]] += 1
        return functions.value(rows[which], x)

    return evaluate


def _jacobians(
    functions: Functions,
    ledger: Ledger,
    rows: Indices,
    x: Vector,
    f: Vector,
    bounds: tuple[Vector, Vector],
    peaks: Vector,
) -> Vector:
    """The user's, or else differences by steps that follow the `peaks` of the variables."""
    ledger.result.njev[rows] += 1
    if functions.jac:
        return functions.jacobian(rows, x)
    box, flat = Box(bounds[0].ravel(), bounds[1].ravel()), x.ravel()
    lengths = step_lengths(flat, peaks.flatten(), RELATIVE_STEPS["2-point"])
    ends = box.clip(flat + signed_steps(flat, lengths, box)).reshape(x.shape)
    matrices = np.empty((*x.shape, x.shape[1]))
    for j in range(x.shape[1]):
        probe, step = x.copy(), ends[:, [j]] - x[:, [j]]
        probe[:, j] = ends[:, j]
        ledger.result.nfev[rows] += 1
        matrices[:, :, j] = (functions.value(rows, probe) - f) / np.where(step == 0, np.inf, step)
    return matrices


def _joined(parts: list[tuple[Indices, Stack]]) -> tuple[Indices, Stack]:
    rows, stacks = zip(*parts, strict=True)
    return np.concatenate(rows), Stack(*map(np.concatenate, zip(*stacks, strict=True)))


class _LastSlopes:
    """The last Jacobian of each system of equations, by which its solution is refined."""

    def __init__(self, rows: Indices, first: Stack) -> None:
        self._rows, self._first, self._order = rows, first, np.argsort(rows)
        self._matrices = np.zeros((*first.x.shape, first.x.shape[1]))

    def keep(self, rows: Indices, matrices: Vector) -> None:
        places = self._order[np.searchsorted(self._rows, rows, sorter=self._order)]
        self._matrices[places] = matrices

    def refine(self, functions: Functions, ledger: Ledger) -> None:
        result = ledger.result
        solved = result.success[self._rows]
        rows, first, matrices = self._rows[solved], self._first.take(solved), self._matrices[solved]
        x, f = result.x[rows], result.fun[rows]
        start = np.ascontiguousarray(first.start)
        peaks = np.maximum(np.abs(x), np.abs(start))
        if (first.x != start).any():  # from a random start, one step may have jumped onto a tail
            matrices = _jacobians(functions, ledger, rows, x, f, (first.lb, first.ub), peaks)
        sizes = sizes_for(x, matrices, start, peaks)
        systems = Systems(x, f, matrices, sizes, first.lb, first.ub)
        y, g, _ = refined(_counted(functions, ledger, rows), systems, ledger.rtol)
        # Only a solve of its own, from the start, can tell whether a variable has drifted.
        faint = have_faint_columns(x, matrices, start)
        ledger.reopen(rows[faint], start[faint], first.first[faint])
        if (better := ~faint & (y != x).any(axis=1) & (np.abs(g) <= ledger.tol).all(axis=1)).any():
            # One that the probes cannot confirm is open again, and `auto` goes on from there.
            ledger.reopen(rows[better], y[better], g[better])
            accept(functions, ledger, rows[better], first._replace(x=y, f=g).take(better), False)


class _Race:
    """The problems that are still running. Each array has one row for each of them.

    A problem leaves when it meets the tolerance. If `eager`, it must pass the verdict too.
    Otherwise it waits for others, since the verdict costs two calls however few it judges.
    """

    def __init__(
        self,
        functions: Functions,
        ledger: Ledger,
        rows: Indices,
        stack: Stack,
        excusing: bool,
        eager: bool,
        slopes: _LastSlopes | None = None,
    ) -> None:
        self._functions, self._ledger, self._result = functions, ledger, ledger.result
        self._excusing, self._eager, self._slopes = excusing, eager, slopes
        self._waiting, self._refused = (
            [(rows[:0], stack.take(slice(0)))],
            [(rows[:0], stack.take(slice(0)))],
        )
        self.rows = rows
        self.x, self.f, self.lb, self.ub, self.start, self.first = (a.copy() for a in stack)
        self.target, self.peaks = self.x.copy(), np.maximum(np.abs(self.x), np.abs(self.start))
        self.merits = self._merit(self.x, self.f)[:, None].repeat(MEMORY, axis=1)
        self.goal = self.merits[:, 0].copy()
        self.t, self.idle = np.ones(rows.size), np.zeros(rows.size, int)

    def run(self) -> tuple[Indices, Stack]:
        """The problems that have met the tolerance, and have been refused by the verdict."""
        moved = np.isfinite(self.merits[:, 0])
        self.t[~moved] = 0
        for _ in range(MOST_VERDICTS if self._eager else MOST_ROUNDS):
            if moved.any():
                self._aim(np.flatnonzero(moved))
            self._keep((self.t >= SMALLEST_STEP) & (self.idle < PATIENCE))
            if sum(rows.size for rows, _ in self._waiting) > WAITING * self.rows.size:
                self._judge_waiting()
            if not self.rows.size:
                break
            moved = self._try()
        self._judge_waiting()
        return _joined(self._refused)

    def unfinished(self) -> tuple[Indices, Stack]:
        """Where the problems stand that are running, or have not passed the verdict."""
        return _joined([(self.rows, self._stack()), *self._waiting, *self._refused])

    def _stack(self) -> Stack:
        return Stack(self.x, self.f, self.lb, self.ub, self.start, self.first)

    def _judge_waiting(self) -> None:
        rows, stack = _joined(self._waiting)
        refused = ~accept(self._functions, self._ledger, rows, stack, self._excusing)
        del self._waiting[1:]
        self._refused.append((rows[refused], stack.take(refused)))

    def _keep(self, running: Mask) -> None:
        if not running.all():
            for name, array in vars(self).items():
                if isinstance(array, np.ndarray):
                    setattr(self, name, taken(array, running))

    def _value(self, which: Any, x: Vector) -> Vector:
        self._result.nfev[rows := self.rows[which]] += 1
        return self._functions.value(rows, x)

    def _merit(self, x: Vector, f: Vector) -> Vector:
        """The norm of the Fischer-Burmeister function."""
        box = Box(self.lb.ravel(), self.ub.ravel())
        h = box.fischer(x.ravel(), f.ravel()).reshape(x.shape) if self._excusing else f
        return np.sqrt(np.einsum("ij,ij->i", h, h))

    def _try(self) -> Mask:
        """One trial for each problem. Returns which of them have moved."""
        t = self.t[:, None]
        trial = np.where(t == 1, self.target, self.x + t * (self.target - self.x))
        trial = np.minimum(np.maximum(trial, self.lb), self.ub)
        merit = self._merit(trial, f := self._value(slice(None), trial))
        moved = merit <= (1 - 1e-4 * self.t) * self.merits.max(axis=1)
        np.copyto(self.x, trial, where=moved[:, None])
        np.copyto(self.f, f, where=moved[:, None])
        self.merits[moved] = np.column_stack([merit, self.merits[:, :-1]])[moved]
        self.t, better = np.where(moved, 1, self.t / 2), merit < 0.9 * self.goal
        self.goal = np.where(better, merit, self.goal)
        self.idle = np.where(better, 0, self.idle + 1)
        self._result.nit[self.rows] += moved
        return moved

    def _let_go(self, which: Indices) -> tuple[Indices, Mask]:
        """Those that go on, and which of them meet the tolerance."""
        stack = self._stack()
        x, f, lb, ub = (taken(a, which) for a in stack[:4])
        small = residuals(x, f, lb, ub, self._excusing) <= self._ledger.tol
        gone, close = small.copy(), (self.rows[which[small]], stack.take(which[small]))
        if not self._eager:
            self._waiting.append(close)
        elif small.any():
            gone[small] = accept(self._functions, self._ledger, *close, self._excusing)
        self.t[which[gone]] = 0
        return which[~gone], small[~gone]

    def _aim(self, which: Indices) -> None:
        """Find the Newton points of those that are not finished."""
        which, small = self._let_go(which)
        if not which.size:
            return
        x, f, lb, ub, rows = (
            taken(a, which) for a in (self.x, self.f, self.lb, self.ub, self.rows)
        )
        self.peaks[which] = peaks = np.maximum(taken(self.peaks, which), np.abs(x))
        matrices = _jacobians(self._functions, self._ledger, rows, x, f, (lb, ub), peaks)
        if self._slopes is not None:
            self._slopes.keep(rows, matrices)
        # In steps from x, which keeps the digits that a point near the solution has gained.
        low, high = lb - x, ub - x
        steps, found = self._linear_steps(rows, matrices, f, low, high)
        target = np.where(steps <= low, lb, np.where(steps >= high, ub, x + steps))
        if small.any():  # a root at zero has no size to be judged by, so it must be hit exactly
            target[small[:, None] & (np.abs(target) <= 1e-12 * peaks)] = 0
        self.target[which], self.t[which] = target, found

    def _linear_steps(
        self, rows: Indices, matrices: Vector, f: Vector, low: Vector, high: Vector
    ) -> tuple[Vector, Mask]:
        """The solutions of the linearized problems, and which of them have one."""
        (steps, values), residual = np.zeros((2, *f.shape)), np.empty(rows.size)
        pivots, flags = np.zeros(rows.size, np.longlong), np.zeros(rows.size, bool)
        if not self._excusing:
            low, high = np.full(f.shape, -np.inf), np.full(f.shape, np.inf)
        arrays = matrices, f, low, high, steps, values, residual, pivots, flags
        for first in range(0, rows.size, size := self._ledger.burst(f.shape[1])):
            self._ledger.budget.check_time()
            parts: Any = [array[first : first + size] for array in arrays]
            solve_stack(*parts, *ANY_END)
        self._result.pivots[rows] += pivots
        return steps, residual < np.inf
