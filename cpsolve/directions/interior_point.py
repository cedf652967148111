"""A proximal interior-point method for monotone problems, such as KKT systems and markets.

Each finite bound has a gap and a multiplier, both kept positive, and Newton's method is applied to

    F(x) = multiplier_lower - multiplier_upper,      gap * multiplier = mu,

with mu driven to zero by Mehrotra's predictor and corrector, and Gondzio's correctors. As in
PIQP (Schwan et al., 2023), a proximal term lets the matrix be factored in any order.
"""

from math import inf, sqrt
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions._barrier import Barrier
from cpsolve.directions._crossover import crossover, entry, is_linear
from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Linearization,
    Path,
    Point,
    Segment,
    Stall,
    Status,
    Step,
    System,
    in_unit_interval,
)
from cpsolve.toolkit import FiniteBounds, Vector, max_norm, scaled

# These are empirical, from the Maros-Mészáros programs and the library's markets.
FIRST_SHIFT, CROSSOVER_SHIFT = 1e-8, 1e-9  # proximal terms, on a matrix with entries near 1
SHIFT_FACTOR = 30.0
PATIENCE = 12  # steps that do not lower the error by a fifth
CORRECTORS = 2  # Gondzio's, for each step
SHORT_STEP = 0.03  # of the Newton step
FIRST_CROSSOVER = 1e-2  # of the first mu
JAMMED, MOST_JAMS = 5, 3  # short steps in a row, and fresh starts after them


@frozen
class InteriorPoint:
    """One factorization and up to four solves for each step. It does best after a presolve.

    Near the end it guesses which bounds bind, and crosses over to that face.

    Parameters
    ----------
    boundary_fraction
        How much of the way to the nearest bound a step may go.

    Examples
    --------
    >>> from cpsolve import LCP, Method, solve
    >>> problem = LCP([[2, -1], [-1, 2]], [-4, 3])
    >>> solve(problem, method=Method(InteriorPoint())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural"})

    boundary_fraction: float = field(default=0.99, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        return _Follower(self, system)


class _Shift:
    """The proximal term: large enough for accurate factors, and too small to slow the steps.

    If no value is both, it insists on a linear solver that exchanges rows.
    """

    def __init__(self) -> None:
        self.value, self.insist, self._lowered, self._reversals = FIRST_SHIFT, False, False, 0

    def lower(self) -> None:
        self.value, self._lowered = max(self.value / SHIFT_FACTOR, 1e-20), True

    def raise_(self) -> None:
        self._reversals, self._lowered = self._reversals + self._lowered, False
        if self._reversals >= 3 and not self.insist:
            self.insist = True
        elif self.value < 1:
            self.value *= SHIFT_FACTOR
        else:
            raise Stall(Status.SUBPROBLEM_FAILED, "no proximal term makes the matrix regular")


class _Follower:
    def __init__(self, parameters: InteriorPoint, system: System) -> None:
        self._fraction, self._model = parameters.boundary_fraction, system.model
        movable = system.model.box.lb < system.model.box.ub
        self._bounds, self._movable = FiniteBounds(system.model.box, movable), 1.0 * movable
        self._shift = _Shift()
        self._barrier: Barrier | None = None
        self._x: Vector | None = None  # where the barrier is; a crossover leaves it behind
        self._on_face = system.model.is_warm
        self._closed: Vector | None = None
        self._next_crossover, self._short_steps, self._jams = 0.0, 0, 0

    def __call__(self, linear: Linearization) -> Path:
        x, f, bounds, shift = linear.point.x, linear.point.f, self._bounds, self._shift
        closed, self._closed = self._closed, None
        if self._on_face:
            closed = bounds.gaps(x) < bounds.inward(f)
        if closed is not None:
            # A tiny shift suits an ill-conditioned face, and sends a singular one far away.
            target = crossover(linear, bounds, closed, max(shift.value, CROSSOVER_SHIFT), False)
            if target is None and shift.insist:
                target = crossover(linear, bounds, closed, shift.value, True)
            self._on_face = target is not None
            if target is not None:
                return Segment(linear, target)
        if self._barrier is None or self._short_steps >= JAMMED:
            self._barrier = self._enter(linear)
        return self._stride(linear, self._barrier)

    def _enter(self, linear: Linearization) -> Barrier:
        """A path jams if it starts nearer to the bounds than the solution is far away."""
        boost = 0.0
        if self._short_steps >= JAMMED:
            self._short_steps, self._jams = 0, self._jams + 1
            if self._jams > MOST_JAMS or not is_linear(linear):
                raise Stall(Status.NO_PROGRESS, "the steps have jammed at the bounds")
            boost = 1000 * max(max_norm(linear.point.x), 1)
        self._x, multipliers = entry(linear, self._bounds, boost)
        gaps = np.maximum(self._bounds.gaps(self._x), 1e-100)
        barrier = Barrier(self._bounds, self._movable, gaps, multipliers, self._fraction)
        self._next_crossover, self._goal, self._idle = FIRST_CROSSOVER * barrier.mu, inf, 0
        self._first_error = sqrt(barrier.mu)
        return barrier

    def _stride(self, linear: Linearization, barrier: Barrier) -> Path:
        x, f = linear.point.x, linear.point.f
        if self._x is not None and self._x is not x:
            x, f = self._x, f + linear.derivative @ (self._x - x)
        while True:
            try:
                step, reach, closing = self._newton(linear, barrier, f)
                break
            except Stall:
                self._model.budget.spend_work(0)
                self._shift.raise_()
        self._watch(barrier.infeasibility + sqrt(barrier.mu), reach)
        if self._shift.value * max_norm(step) > max(barrier.infeasibility, self._model.tol) / 10:
            self._shift.lower()
        if closing is not None and barrier.mean_after(reach) < self._next_crossover:
            self._closed, self._next_crossover = closing, barrier.mean_after(reach) / 100
        return _Stride(linear, self._model.box.clip(x + reach * step), barrier, reach)

    def _watch(self, error: float, reach: float) -> None:
        """The residual says little about progress. Long steps that gain nothing mean rounding."""
        self._idle = 0 if error < self._goal else self._idle + (4 if reach > 0.9 else 1)
        self._goal = self._goal if self._idle else 0.8 * error
        if self._idle >= PATIENCE:
            if reach > 0.9 or error < 1e-8 * self._first_error:
                raise Stall(Status.NO_PROGRESS)
            self._short_steps = JAMMED

    def _newton(
        self, linear: Linearization, barrier: Barrier, f: Vector
    ) -> tuple[Vector, float, Vector | None]:
        """The step, how much of it fits, and which gaps close, if that has become plain."""
        rows, diagonal = barrier.weigh(f, self._shift.value)
        matrix = scaled(linear.derivative, rows, shift=diagonal)
        factor = linear.system.factorize(matrix, 1e-7, self._shift.insist)
        step = factor.solve(barrier.rhs(f))
        if getattr(factor, "error", 0) > 1e-3 or max_norm(step) == inf:
            raise Stall(Status.SUBPROBLEM_FAILED)
        reach, mu, closing = barrier.reach(step), barrier.mu, None
        barrier.keep()
        if not mu > 0:
            return step, reach, None
        if mu < 1e3 * self._next_crossover and (reach > 0.7 or mu < 1e-6 * self._next_crossover):
            closing = barrier.closing()
        centring = min(barrier.mean_after(reach) / mu, 1) ** 3
        barrier.aim(centring * mu, reach if reach < 0.1 else 1)
        reach = barrier.reach(step := factor.solve(barrier.rhs(f)))
        barrier.keep()
        for _ in range(CORRECTORS):
            if reach >= 0.9:
                break
            barrier.recentre(max(centring, 1e-2) * mu, min(1.5 * reach + 0.1, 1))
            if not (further := barrier.reach(other := factor.solve(barrier.rhs(f)))) > 1.01 * reach:
                break
            step, reach = other, further
            barrier.keep()
        if max_norm(step) == inf:
            raise Stall(Status.SUBPROBLEM_FAILED)
        return step, reach, closing

    def accepted(self, path: Path, step: Step) -> None:
        t = path.parameter_of(step.point)
        if not isinstance(path, _Stride):
            self._on_face &= step.point.norm < path.origin.norm / 2
        elif t is None:
            self._barrier = self._closed = None
        else:
            path.barrier.advance(t * path.reach)
            if t < 1 and self._x is not path.origin.x:
                path.barrier.gaps[:] = np.maximum(self._bounds.gaps(step.point.x), 1e-100)
            self._x = step.point.x
            if self._short_steps < JAMMED:
                self._short_steps = self._short_steps + 1 if t * path.reach < SHORT_STEP else 0


class _Stride(Segment):
    """Its merit is what the linear model promises for the errors, plus the error of that model."""

    def __init__(
        self, linear: Linearization, target: Vector, barrier: Barrier, reach: float
    ) -> None:
        super().__init__(linear, target, self._merit)
        self.barrier, self.reach = barrier, reach
        self._size = max(barrier.infeasibility + barrier.mu, linear.point.norm)

    def _merit(self, point: Point) -> float:
        linear, t = self.linearization, self.parameter_of(point)
        if t is None or point.norm == inf:
            return inf
        promised = (1 - t * self.reach) * self._size
        if not t or linear.system.model.affine:
            return promised
        change = linear.derivative @ (point.x - self.origin.x)
        return promised + max_norm(point.f - self.origin.f - change)

    def decrease(self, t: float, reference: float) -> float:
        return t * self.reach * self._size
