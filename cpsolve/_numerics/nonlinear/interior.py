"""Minimize f(z) subject to c(z) = 0 and bounds, after Waechter and Biegler (2006).

For a barrier parameter mu, Newton's method is applied to

    grad f + J' y - v = 0,      c = 0,      gap * v = mu,

where y are the multipliers of the rows, and v those of the bounds. A filter picks the length of
each step. If it takes none, or only slivers, a restoration lowers the violation alone. Where it has
cut a step short, the next is damped, since a flat valley makes Newton's steps far too long. The
caller lowers mu, and may change the program each time that it does.
"""

from collections.abc import Callable, Iterator
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.entries import Entries
from cpsolve._base.status import Reason, Stall, Status
from cpsolve._numerics.nonlinear.barrier import LogBarrier
from cpsolve._numerics.nonlinear.filter import Filter, Merits
from cpsolve._numerics.nonlinear.rays import is_on_endless_ray
from cpsolve._numerics.nonlinear.restoration import restored
from cpsolve._numerics.nonlinear.saddle import SaddleSystem
from cpsolve._numerics.nonlinear.smooth import Nonlinear
from cpsolve._numerics.sets.box import Box, max_norm

CENTRED, MU_FALL = 10, 0.2  # Waechter and Biegler's: the errors over mu, and its next value
# These are empirical, from MPECLib. The program is taken to be scaled.
MU_POWER = 1.3
LEAST_ERROR = 1e-10  # rounding may keep the errors above this
NEARLY_FEASIBLE, NEARLY_STATIONARY, MOST_NEAR_STEPS = 1e-8, 1e-5, 8
GAINING = 1e-6  # of the objective
MOST_HALVINGS, MOST_RESTORATIONS, MOST_REFINEMENTS = 25, 12, 4
TINY_STEP = 1e-13  # of the variables' sizes: no merit can judge a shorter one
SLIVER, MOST_SLIVERS = 0.05, 10  # a length, and how many in a row call for a restoration
JAMMED = 1e-7  # a length that does so at once
CUT_SHORT, DAMPING_RISE, DAMPING_FALL = 0.2, 10, 4
LONGEST, DAMPED, MOST_DAMPINGS = 1e3, 10, 3  # of the variables' sizes: a step, and its replacement
FAR, FARTHER = 1e6, 10  # the length of the way at which a ray is first sought, and then again
FARTHEST, LOWEST = 1e12, -1e20  # of a variable, and of the objective
LARGEST_FRESH_MULTIPLIER = 1e3
STEP_WORK, VARIABLE_WORK = 1e5, 200.0

StepObserver = Callable[[Vector, float], None]


def barrier_parameters(first: float, last: float) -> Iterator[float]:
    """They fall linearly at first, and then superlinearly."""
    mu = first
    while mu > last:
        yield mu
        mu = min(MU_FALL * mu, mu**MU_POWER)
    yield last


def pushed_inside(box: Box, z: Vector, distance: float) -> Vector:
    """The nearest point that keeps this fraction of each bound's size, or of the range, from it."""
    ends = np.abs([box.lb, box.ub])
    sizes = np.where(ends < inf, np.maximum(ends, 1), 1)
    margins = distance * np.minimum(sizes, box.ub - box.lb)
    return np.minimum(np.maximum(z, box.lb + margins[0]), box.ub - margins[1])


class _Trial(NamedTuple):
    z: Vector
    rows: Vector
    merits: Merits


class FilterInteriorPoint:
    """One run from z strictly inside the box. `observe` sees each iterate and its step's length.

    With multipliers y from an earlier run, those of the bounds are fitted to them.

    Attributes
    ----------
    z, y
        The last iterate and its multipliers, also after a `Stall`.
    """

    def __init__(
        self,
        box: Box,
        z: Vector,
        y: Vector | None,
        most_steps: int,
        budget: Budget,
        observe: StepObserver,
    ) -> None:
        self._barrier, self._budget, self._observe = LogBarrier(box.lb, box.ub), budget, observe
        self._system = SaddleSystem(self._barrier.free, budget)
        self.z, self.y = z, np.empty(0) if y is None else y
        self._box, self._start, self._far = box, z, FAR
        self._is_warm, self._has_begun = y is not None, False
        self._v = np.ones(self._barrier.count)
        self._steps_left, self._restorations, self._slivers, self._damping = most_steps, 0, 0, 0.0

    def centre(self, program: Nonlinear, mu: float) -> None:
        """Solve the barrier problem, or raise `Stall`."""
        now, near_steps, last = self._begin(program, mu), 0, inf
        while True:
            pull, dual, products = self._errors()
            primal = max_norm(now.rows)
            if not isfinite(dual + primal + now.merits.objective):
                raise Stall(Status.UNDEFINED)
            if now.merits.objective < LOWEST or self._runs_off():
                raise Stall(Status.NO_PROGRESS, "the variables run off", Reason.RUNAWAY)
            if max(dual - LEAST_ERROR, primal - LEAST_ERROR, products) <= CENTRED * mu:
                return
            is_near = primal < NEARLY_FEASIBLE and max(dual, mu) < NEARLY_STATIONARY
            # In a curved valley the errors are small, and yet each step gains.
            is_gaining = last - now.merits.objective > GAINING * abs(now.merits.objective)
            near_steps = near_steps + (not is_gaining) if is_near else 0
            last = now.merits.objective
            if near_steps > MOST_NEAR_STEPS:
                return
            if not self._steps_left:
                raise Stall(Status.NO_PROGRESS, "the interior point is too slow")
            self._steps_left -= 1
            now = self._step(now, pull) or self._restore()

    def refine(self) -> None:
        """After `centre`, go on for as long as steps halve the rows, which is down to rounding."""
        now = self._trial(self.z)
        for _ in range(MOST_REFINEMENTS):
            if (error := max_norm(now.rows)) <= EPS:
                return
            reached = self._step(now, self._errors()[0])
            if reached is None or not max_norm(reached.rows) < error / 2:
                self.z = now.z
                return
            now = reached

    def _runs_off(self) -> bool:
        if (size := max_norm(self.z)) > FARTHEST:
            return True
        if size < FAR or (way := max_norm(self.z - self._start)) < self._far:
            return False
        self._far = FARTHER * way
        return is_on_endless_ray(self._program, self._box, self._start, self.z)

    def _begin(self, program: Nonlinear, mu: float) -> _Trial:
        self._program, self._mu = program, mu
        if not self._has_begun and self._is_warm:
            self._v = self._barrier.fitted(self.z, self._errors()[0], mu)
        elif not self._has_begun:
            self.y = np.zeros(program.values(self.z)[1].size)
        now = self._trial(self.z)
        self._filter, self._has_begun = Filter(now.merits.violation), True
        return now

    def _errors(self) -> tuple[Vector, float, float]:
        """The Lagrangian's gradient without the bounds, and the dual and product errors."""
        self._gradient, self._jacobian = self._program.slopes(self.z)
        pull = self._gradient + self._jacobian.transposed_times(self.y)
        return pull, *self._barrier.errors(self.z, self._v, pull, self.y, self._mu)

    def _trial(self, z: Vector) -> _Trial:
        if not isfinite(barrier := self._barrier.value(z, self._mu)):
            return _Trial(z, np.full(self.y.size, inf), Merits(inf, inf))
        objective, rows = self._program.values(z)
        return _Trial(z, rows, Merits(float(np.abs(rows).sum()), objective + barrier))

    def _step(self, now: _Trial, pull: Vector) -> _Trial | None:
        """Move along Newton's step. None if the filter takes no useful part of it."""
        barrier, mu, z = self._barrier, self._mu, self.z
        self._budget.spend_work(STEP_WORK + VARIABLE_WORK * z.size)
        diagonal, rhs = barrier.newton_terms(z, self._v, pull, now.rows, mu)
        hessian = self._program.curvature(z, self.y)
        step = self._damped_step(hessian, diagonal, rhs)
        if (found := self._search(now, step, rhs)) is None:
            return None
        reached, step, length = found
        is_sliver = length < SLIVER and max_norm(reached.rows) > mu
        self._slivers = self._slivers + 1 if is_sliver else 0
        if self._slivers >= MOST_SLIVERS or (is_sliver and length < JAMMED):
            return None
        self._v = barrier.moved_multipliers(z, self._v, step[: z.size], reached.z, mu)
        self.z, self.y = reached.z, self.y + length * step[z.size :]
        self._observe(self.z, length)
        return reached

    def _damped_step(self, hessian: Entries, diagonal: Vector, rhs: Vector) -> Vector:
        """Until the rows have multipliers the model may be flat, and only damping ends a step."""
        z = self.z
        for _ in range(MOST_DAMPINGS):
            step = self._system.descend(hessian, self._jacobian, diagonal + self._damping, rhs)
            move = step[: z.size] * self._barrier.longest(z, step[: z.size], self._mu)
            if not (reach := max_norm(move / np.maximum(np.abs(z), 1))) > LONGEST:
                break
            self._damping = max(self._damping, self._system.shift()) * reach / DAMPED
        return step

    def _search(
        self, now: _Trial, step: Vector, rhs: Vector
    ) -> tuple[_Trial, Vector, float] | None:
        """A point that the filter takes, with the step and the length that lead there."""
        z, move = now.z, step[: now.z.size]
        slope = float(self._gradient[self._barrier.free] @ move[self._barrier.free])
        slope += self._barrier.slope(z, move, self._mu)
        length = longest = self._barrier.longest(z, move, self._mu)
        for _ in range(MOST_HALVINGS):
            trial = self._trial(z + length * move)
            if self._filter.accepts(now.merits, trial.merits, length, slope):
                self._adapt_damping(length / longest)
                return trial, step, length
            if length == longest and isfinite(sum(trial.merits)):
                if max_norm(move / (1 + np.abs(z))) < TINY_STEP:
                    return trial, step, length
                if trial.merits.violation >= now.merits.violation:
                    corrected = self._corrected(z, rhs, length * now.rows + trial.rows)
                    if self._filter.accepts(now.merits, corrected[0].merits, length, slope):
                        self._adapt_damping(1.0)
                        return corrected
            length /= 2
        return None

    def _corrected(self, z: Vector, rhs: Vector, rows: Vector) -> tuple[_Trial, Vector, float]:
        """The second-order correction: a step for rows that include how they bent on the first."""
        step = self._system.solve(np.concatenate([rhs[: z.size], -rows]))
        length = self._barrier.longest(z, step[: z.size], self._mu)
        return self._trial(z + length * step[: z.size]), step, length

    def _adapt_damping(self, fraction_taken: float) -> None:
        if fraction_taken < CUT_SHORT:
            self._damping = max(DAMPING_RISE * self._damping, self._mu)
        elif fraction_taken == 1:
            self._damping /= DAMPING_FALL

    def _restore(self) -> _Trial:
        if self._restorations == MOST_RESTORATIONS:
            raise Stall(Status.STEP_TOO_SMALL)
        self._restorations += 1
        hessian = self._program.curvature(self.z, self.y)
        flat = Entries(hessian.pattern, np.zeros(hessian.values.size))
        self.z, is_stationary = restored(
            self._program, self._barrier, self._system, flat, self.z, self._mu
        )
        self._observe(self.z, 0.0)
        if is_stationary:
            raise Stall(Status.STATIONARY_POINT, "no small move lowers the violation")
        self.y, self._slivers = np.zeros(self.y.size), 0
        self._v = np.minimum(self._barrier.centred(self.z, self._mu), LARGEST_FRESH_MULTIPLIER)
        return self._begin(self._program, self._mu)
