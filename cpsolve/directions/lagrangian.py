"""An augmented Lagrangian with a barrier, for optimality conditions that are not convex.

Let the primal rows be ``g(x) - A' y`` and the multipliers' rows ``c(x)``. Newton's method is drawn
to any stationary point, and jams where the linearized constraints contradict each other. Two
changes make it seek a local minimum instead, as a solver for programs does.

- The constraints are soft: ``c(x) + softness (y - centre) = slack``. They can then always be met,
  and the multipliers stay bounded. This is the stationarity of an augmented Lagrangian (Hestenes,
  1969; Powell, 1969). Once it is nearly solved, the centre moves to y and the softness shrinks.
- The pivots must show one negative direction for each multiplier, and no more. Until they do, a
  growing multiple of the identity is added to the primal block (Wächter and Biegler, 2006, 3.1).
  That multiple also stays for a while after a step that was far too long, as in a trust region.

The step then descends the augmented Lagrangian. The objective is not known, but its change along
the step is, by the trapezoid rule on the primal rows. For a game without a potential that is a
heuristic. The barrier and the separate lengths of the primal and the dual step are Ipopt's.
"""

from math import inf
from typing import ClassVar, NamedTuple

import numpy as np
from attrs import field, frozen

from cpsolve.directions._multipliers import multiplier_signs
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
    positive,
)
from cpsolve.toolkit import FactorPlan, FiniteBounds, Matrix, Vector, max_norm, scaled

# These are from Wächter and Biegler (2006).
MARGIN = 1e-2  # of a variable's size or range, by which the start is moved inside
FRACTION = 0.99  # of the way to a bound, at least
SOLVED_ENOUGH = 10.0  # times mu: the error at which a barrier problem counts as solved
FIRST_SHIFT, SHIFT_GROWTH, SHIFT_DECAY, LARGEST_SHIFT = 1e-4, 8.0, 3.0, 1e12
# These are empirical, from trajectory games.
SHORT_STEP = 0.1  # of the Newton step: one that the line search has cut so far calls for damping
DAMPING, RELIEF = 0.03, 2.0  # of the curvature that would have cut it alike; a full step's divisor
HARDENING = 0.3  # the factor on the softness when the centre moves
LEAST_SHIFT = 1e-9  # on the whole diagonal, since rows are not exchanged


@frozen
class AugmentedLagrangian:
    """Newton steps towards a local minimum, for the KKT conditions of a program or a game.

    A `VI` or a game declares its multipliers, and otherwise they are told from the Jacobian. It
    needs the pivots of a factorization, and so does not use the method's linear solver.

    Parameters
    ----------
    barrier
        The first mu, in units of the objective's mean curvature.
    softness
        By how much a constraint gives way at first to a multiplier of that size.

    Examples
    --------
    >>> from cpsolve import MCP, Method, solve
    >>> def nearest_on_circle(z):  # to the point (3, 4), with the multiplier z[2]
    ...     return [*(z[:2] - [3, 4] - 2 * z[2] * z[:2]), z[:2] @ z[:2] - 1]
    >>> solve(MCP(nearest_on_circle), [-1, 0, 0], Method(AugmentedLagrangian())).x.round(6)
    array([ 0.6,  0.8, -2. ])
    """

    needs: ClassVar = frozenset({"natural", "entries"})

    barrier: float = field(default=0.1, validator=positive)
    softness: float = field(default=1.0, validator=positive)

    def start(self, system: System) -> Offer:
        return _Descent(self, system)


class _Known:
    """What a warm start inherits. Multipliers are easiest to tell where they are zero."""

    signs: Vector | None = None
    plan: FactorPlan | None = None


class _Problem(NamedTuple):
    """One barrier problem. `unit` is the objective's, and `rows` are the signs of all rows.

    A fixed variable is a mere parameter. It is never `dual`, and the sign of its row is zero.
    """

    bounds: FiniteBounds
    dual: Vector
    rows: Vector
    unit: float
    centre: Vector
    mu: float
    softness: float

    def gaps(self, x: Vector) -> Vector:
        return np.maximum(self.bounds.gaps(x), 1e-100)

    def imbalance(self, point: Point, z: Vector) -> Vector:
        """The rows less the bounds' own multipliers z. Those of an inequality are its slack."""
        return self.rows * point.f - self.bounds.push(z)

    def give(self, x: Vector) -> Vector:
        return self.softness / self.unit * (x - self.centre) * self.dual

    def error(self, point: Point, z: Vector) -> float:
        rows = (self.imbalance(point, z) + self.give(point.x)) / np.where(self.dual, 1, self.unit)
        return max(max_norm(rows), max_norm(self.gaps(point.x) * z / self.unit - self.mu))


class _Descent:
    def __init__(self, parameters: AugmentedLagrangian, system: System) -> None:
        self._given, self._model = parameters, system.model
        self._known = system.model.recall(_Known)
        self._problem: _Problem | None = None
        self._z: Vector | None = None
        self._shift = self._damping = 0.0

    def __call__(self, linear: Linearization) -> Path:
        point = linear.point
        if self._problem is None:
            self._problem = self._first_problem(linear)
            if ((inside := self._inside(self._problem, point)) != point.x).any():
                return _Entry(linear, inside)
        problem = self._problem
        if (z := self._z) is None:
            slacks = np.maximum(problem.bounds.inward(point.f), MARGIN)
            others = problem.mu * problem.unit / problem.gaps(point.x)
            z = np.where(problem.dual[problem.bounds.owners], slacks, others)
        if problem.error(point, z) <= SOLVED_ENOUGH * problem.mu:
            problem = self._problem = _next_problem(problem, point, z)
        return self._stride(linear, problem, z)

    def _first_problem(self, linear: Linearization) -> _Problem:
        box, matrix, known = self._model.box, linear.derivative, self._known
        if (declared := self._model.multipliers) is not None and declared.any():
            known.signs = 1.0 * declared
        elif known.signs is None:
            known.signs = multiplier_signs(matrix, np.isinf(box.lb) & np.isinf(box.ub))
        movable = box.lb < box.ub
        curvatures = np.abs(matrix.diagonal()) * movable
        unit = float(curvatures[curvatures > 0].mean()) if curvatures.any() else 1.0
        dual, rows = (known.signs != 0) & movable, np.where(known.signs < 0, -1.0, 1.0) * movable
        first = self._given.barrier, self._given.softness
        return _Problem(FiniteBounds(box, movable), dual, rows, unit, linear.point.x, *first)

    def _inside(self, problem: _Problem, point: Point) -> Vector:
        """A multiplier begins at about mu over its slack."""
        box, x = self._model.box, point.x
        wanted = problem.unit * np.minimum(problem.mu / np.maximum(np.abs(point.f), MARGIN), 1)
        margins = np.where(problem.dual, wanted, MARGIN * np.maximum(np.abs(x), 1))
        margins = np.minimum(margins, MARGIN * (box.ub - box.lb))
        return np.clip(x, box.lb + margins, box.ub - margins)

    def _stride(self, linear: Linearization, problem: _Problem, z: Vector) -> Path:
        point, bounds, gaps = linear.point, problem.bounds, problem.gaps(linear.point.x)
        # A fixed variable loses its column with its row, so that symmetric factors still serve.
        matrix = scaled(linear.derivative, problem.rows, np.abs(problem.rows))
        barrier = bounds.gather(z / gaps)
        target = bounds.push(problem.mu * problem.unit / gaps)
        rhs = target - problem.rows * point.f - problem.give(point.x)
        shift = self._damping
        while shift < LARGEST_SHIFT:
            step = self._newton(matrix, problem, barrier, rhs, shift)
            if step is not None:
                path = _Stride(linear, matrix, problem, z, step)
                if path.promise > 0 or path.is_tiny():
                    self._shift = shift if shift > self._damping else self._shift
                    return path
            shift = max(SHIFT_GROWTH * shift, self._shift / SHIFT_DECAY) or FIRST_SHIFT
        raise Stall(Status.SUBPROBLEM_FAILED, "no shift makes the problem convex")

    def _newton(
        self, matrix: Matrix, problem: _Problem, barrier: Vector, rhs: Vector, shift: float
    ) -> Vector | None:
        """The step, or None if the pivots show that it need not descend."""
        dual, known, budget = problem.dual, self._known, self._model.budget
        own = np.where(dual, problem.softness / problem.unit, (shift + LEAST_SHIFT) * problem.unit)
        rows = 1 / (1 + barrier)
        matrix = scaled(matrix, rows, shift=rows * (barrier + own))
        known.plan = (
            known.plan.adapted(matrix, budget) if known.plan else FactorPlan(matrix, budget)
        )
        factor = known.plan.factor(matrix, budget)
        if np.count_nonzero((factor.pivots() < 0) != dual) > np.count_nonzero(dual):
            return None
        step = factor.solve(rows * rhs, 1e-10)
        return step if factor.error < 1e-3 else None

    def accepted(self, path: Path, step: Step) -> None:
        t = path.parameter_of(step.point)
        if not isinstance(path, _Stride) or t is None:
            self._z = None
            return
        self._z = path.multipliers(t)
        if t >= 1:
            self._damping = self._damping / RELIEF * (self._damping > FIRST_SHIFT)
        elif 0 < t <= SHORT_STEP and not path.is_tiny():
            self._damping += DAMPING * path.curvature() / t


def _next_problem(problem: _Problem, point: Point, z: Vector) -> _Problem:
    """The barrier falls only once the constraints themselves are met as closely."""
    mu = problem.mu
    if max_norm(problem.imbalance(point, z) * problem.dual) < SOLVED_ENOUGH * mu:
        mu = max(min(0.2 * mu, mu**1.5), 1e-18)
    softness = max(min(HARDENING * problem.softness, SOLVED_ENOUGH * mu), LEAST_SHIFT)
    return problem._replace(centre=point.x, mu=mu, softness=softness)


class _Entry(Segment):
    """The way inside the bounds, of which any part is progress."""

    def __init__(self, linear: Linearization, target: Vector) -> None:
        super().__init__(linear, target, self._merit)

    def _merit(self, point: Point) -> float:
        t = self.parameter_of(point)
        return inf if t is None or point.norm == inf else 1 - t


class _Stride(Path):
    """Its merit is the change in the augmented Lagrangian, of which it has a linear `promise`."""

    def __init__(
        self, linear: Linearization, matrix: Matrix, problem: _Problem, z: Vector, step: Vector
    ) -> None:
        super().__init__(linear, self._merit)
        bounds, x = problem.bounds, linear.point.x
        self._matrix, self._problem, self._z = matrix, problem, z
        gaps, moves = problem.gaps(x), bounds.inward(step)
        changes = (problem.mu * problem.unit - z * moves) / gaps - z
        # A multiplier's gap is dual and its slack primal. For a primal variable it is the reverse.
        swapped = problem.dual[bounds.owners]
        of_gaps, of_z, fraction = -moves / gaps, -changes / z, max(FRACTION, 1 - problem.mu)
        primal = fraction / np.where(swapped, of_z, of_gaps).max(initial=fraction)
        dual = fraction / np.where(swapped, of_gaps, of_z).max(initial=fraction)
        limited = bounds.gather(1.0 * swapped) > 0
        self._step = np.where(limited, dual, primal) * step
        self._changes = np.where(swapped, primal, dual) * changes
        self._primal, self._error = self._step * ~problem.dual, problem.error(linear.point, z)
        self._shares = np.where(swapped, self._changes / z, primal * moves / gaps)
        self._unmet = problem.imbalance(linear.point, z) * problem.dual
        along, f = matrix @ self._primal, problem.rows * linear.point.f
        objective = (f - matrix @ (x * problem.dual)) @ self._primal
        closing = (along - bounds.push(self._changes)) * problem.dual
        pull = problem.unit / problem.softness * self._unmet - problem.centre
        self.promise = problem.mu * problem.unit * self._shares.sum() - objective - pull @ closing

    def is_tiny(self) -> bool:
        """Whether the primal step is too short for the sign of its promise to mean anything."""
        return max_norm(self._primal) <= 1e-6 * max(max_norm(self.origin.x), 1)

    def curvature(self) -> float:
        """The model's along the primal step, in the objective's unit."""
        return float(abs(self.promise) / (self._primal @ self._primal) / self._problem.unit)

    def locate(self, t: float) -> Vector:
        return self.linearization.system.model.box.clip(self.origin.x + t * self._step)

    def multipliers(self, t: float) -> Vector:
        return self._z + t * self._changes

    def decrease(self, t: float, reference: float) -> float:
        return t * abs(self.promise)

    def _merit(self, point: Point) -> float:
        problem, t, origin = self._problem, self.parameter_of(point), self.origin
        if t is None or point.norm == inf:
            return inf
        if not t:
            return 0.0
        z, y = self.multipliers(t), point.x * problem.dual
        if problem.error(point, z) < self._error / 2:  # as near a solution, where rounding rules
            return -self.decrease(t, 0.0) - 1e-300
        before, after = problem.rows * origin.f, problem.rows * point.f
        first = before + self._matrix @ (y - origin.x * problem.dual)
        objective = t * (first + after) @ self._primal / 2 + y @ (after - before)
        unmet = problem.imbalance(point, z) * problem.dual
        pull = problem.unit / problem.softness * (unmet + self._unmet) / 2 - problem.centre
        barrier = problem.mu * problem.unit * np.log1p(t * self._shares).sum()
        return float(objective + pull @ (unmet - self._unmet) - barrier)
