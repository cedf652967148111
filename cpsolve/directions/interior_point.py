"""A proximal interior-point method for monotone problems, such as KKT systems and markets.

Each finite bound has a gap and a multiplier, both kept positive, and Newton's method is applied to

    F(x) = multiplier_lower - multiplier_upper,      gap * multiplier = mu,

with mu driven to zero by Mehrotra's predictor and corrector, and Gondzio's correctors. As in
PIQP (Schwan et al., 2023), a proximal term lets the matrix be factored in any order. A linear
function needs no new value or Jacobian after a step, so several steps may make one iteration.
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
    Reason,
    Segment,
    Stall,
    Status,
    Step,
    System,
    in_unit_interval,
    positive_integer,
)
from cpsolve.toolkit import FiniteBounds, Matrix, Vector, affine, is_operator, max_norm

# These are empirical, from the Maros-Mészáros programs and the library's markets.
FIRST_SHIFT, CROSSOVER_SHIFT = 1e-8, 1e-9  # proximal terms, on a matrix with entries near 1
WIDEST = 1e12  # the range of the weights on the proximal term, either way
SHIFT_FACTOR, LEAST_SHIFT = 30.0, 1e-20
PATIENCE = 12  # steps that do not lower the error by a fifth
PACE_MARGIN = 0.1  # of the infeasibility that would keep pace with mu
CORRECTORS = 2  # Gondzio's, for each step
LONG_STEP = 0.9  # of the Newton step: one that needs no corrector
FAIR_STEP = 0.3  # the same where a whole step costs little more than a corrector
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
    steps_at_once
        The most steps in one iteration, if the function is linear or proves so at the start.

    Examples
    --------
    >>> from cpsolve import LCP, Method, solve
    >>> problem = LCP([[2, -1], [-1, 2]], [-4, 3])
    >>> solve(problem, method=Method(InteriorPoint())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural"})

    boundary_fraction: float = field(default=0.99, validator=in_unit_interval)
    steps_at_once: int = field(default=1, validator=positive_integer)

    def start(self, system: System) -> Offer:
        return _Follower(self, system)


class _Shift:
    """The proximal term: large enough for accurate factors, and too small to slow the steps."""

    def __init__(self) -> None:
        self.value = FIRST_SHIFT
        self.weights: Vector | float = 1.0

    def balance(self, matrix: Matrix, x: Vector) -> None:
        """Give each variable a weight: the size of its row's terms, over that of its neighbours'.

        Prices of 1e8 beside flows of 1 need a smaller term, and the flows can bear a larger one.
        The factors' accuracy depends only on the product of the two.
        """
        if not is_operator(matrix):
            sizes = abs(matrix)
            terms, total = sizes @ np.abs(x) + 1, sizes @ np.ones(x.size)
            neighbours = np.divide(sizes @ terms, total, out=terms.copy(), where=total > 0)
            self.weights = np.clip(terms / neighbours, 1 / WIDEST, WIDEST)

    def lower(self) -> None:
        self.value = max(self.value / SHIFT_FACTOR, LEAST_SHIFT)

    def raise_(self) -> None:
        if self.value >= 1:
            raise Stall(Status.SUBPROBLEM_FAILED, "no proximal term makes the matrix regular")
        self.value *= SHIFT_FACTOR


class _Follower:
    def __init__(self, parameters: InteriorPoint, system: System) -> None:
        self._fraction, self._model = parameters.boundary_fraction, system.model
        movable = system.model.box.lb < system.model.box.ub
        self._bounds, self._movable = FiniteBounds(system.model.box, movable), 1.0 * movable
        self._shift, self._at_once = _Shift(), parameters.steps_at_once
        self._is_linear: bool | None = None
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
            # A smaller shift would send the point far away on a singular face.
            target = crossover(
                linear, bounds, closed, max(shift.value, CROSSOVER_SHIFT) * shift.weights
            )
            self._on_face = target is not None
            if target is not None:
                return Segment(linear, target)
        if self._barrier is None or self._short_steps >= JAMMED:
            self._barrier = self._enter(linear)
        return self._stride(linear, self._barrier)

    def _enter(self, linear: Linearization) -> Barrier:
        """A path jams if it starts nearer to the bounds than the solution is far away."""
        boost = 0.0
        if self._is_linear is None:
            self._is_linear = self._bounds.owners.size > 0 and is_linear(linear)
        if self._short_steps >= JAMMED:
            self._short_steps, self._jams = 0, self._jams + 1
            if self._jams > MOST_JAMS or not self._is_linear:
                raise Stall(
                    Status.NO_PROGRESS, "the steps have jammed at the bounds", Reason.JAMMED
                )
            boost = 1000 * max(max_norm(linear.point.x), 1)
        self._x, multipliers = entry(linear, self._bounds, boost, self._is_linear)
        gaps = np.maximum(self._bounds.gaps(self._x), 1e-100)
        barrier = Barrier(self._bounds, self._movable, gaps, multipliers, self._fraction)
        self._next_crossover, self._goal, self._idle = FIRST_CROSSOVER * barrier.mu, inf, 0
        self._first_error = sqrt(barrier.mu)
        self._pace = 0.0  # the first infeasibility over the first mu
        return barrier

    def _stride(self, linear: Linearization, barrier: Barrier) -> Path:
        """Steps are taken at once only while they go well, since the driver sees just the last."""
        x, f, matrix = linear.point.x, linear.point.f, linear.derivative
        if self._x is not None and self._x is not x:
            x, f = self._x, affine(matrix, self._x - x, f)
        for left in reversed(range(self._at_once if self._is_linear else 1)):
            step, reach = self._step(linear, barrier, f)
            target = self._model.box.clip(x + reach * step)
            is_routine = self._closed is None and not self._idle and reach >= SHORT_STEP
            if not (left and is_routine and sqrt(barrier.mu) > self._model.tol):
                break
            barrier.advance(reach)
            self._x, self._short_steps = target, 0
            x, f = target, affine(matrix, target - x, f)
        return _BarrierSegment(linear, target, barrier, reach)

    def _step(self, linear: Linearization, barrier: Barrier, f: Vector) -> tuple[Vector, float]:
        """The Newton step for the value f, and how much of it fits."""
        while True:
            try:
                step, reach, closing = self._newton(linear, barrier, f)
                break
            except Stall:
                self._model.budget.spend_work(0)
                self._shift.raise_()
                self._shift.balance(
                    linear.derivative, linear.point.x if self._x is None else self._x
                )
        self._watch(barrier.infeasibility + sqrt(barrier.mu), reach)
        # An unbounded set of solutions draws x away as the shift falls, so it falls only as needed.
        self._pace = self._pace or barrier.infeasibility / (barrier.mu or inf)
        harmless = (
            max(barrier.infeasibility, PACE_MARGIN * self._pace * barrier.mu, self._model.tol) / 10
        )
        if self._shift.value * max_norm(self._shift.weights * step) > harmless:
            self._shift.lower()
        if closing is not None and barrier.mean_after(reach) < self._next_crossover:
            self._closed, self._next_crossover = closing, barrier.mean_after(reach) / 100
        return step, reach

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
        rows, diagonal = barrier.weigh(f)
        diagonal += self._shift.value * self._shift.weights * rows
        factor = linear.system.factorize_shifted(linear.derivative, rows, diagonal, 1e-7)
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
        is_cheap = self._model.affine and getattr(factor, "is_cheap", False)
        for _ in range(CORRECTORS):
            if reach >= (FAIR_STEP if is_cheap else LONG_STEP):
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
        if not isinstance(path, _BarrierSegment):
            self._on_face &= step.point.norm < path.origin.norm / 2
        elif t is None:
            self._barrier = self._closed = None
        else:
            path.barrier.advance(t * path.reach)
            if t < 1 and self._x is not path.origin.x:
                path.barrier.gaps[:] = np.maximum(self._bounds.gaps(step.point.x), 1e-100)
            self._x = step.point.x
            self._at_once = self._at_once if t == 1 else 1  # the function is not linear after all
            if self._short_steps < JAMMED:
                self._short_steps = self._short_steps + 1 if t * path.reach < SHORT_STEP else 0


class _BarrierSegment(Segment):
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
