"""Full Newton steps, with a Jacobian that is kept for as long as that is cheaper than a new one.

**Keeping.** A step from an old Jacobian J shrinks the residual by some rate. At that rate, the
steps that are still needed can be counted. J is renewed once they would cost more than a new one
does, as in KINSOL and CVODE. A step that makes the residual grow is taken back.

**Kinks.** A step of a plastic body starts on the kinks at which the last one has left it, where
differences mix the slopes of both sides. So if the first step fails, a sliver of it is taken
anyway. A cold start does the same if differences do not predict even that sliver.

**Learning.** After a step s that changed the rows by y, the matrix G is changed by the least amount
for which ``G y = J s``, and later steps solve ``J s = -G f``. This is Broyden's second update. It
leaves the factors of J as they are, and G is kept as the sum of its changes.

**Bounds.** Each step solves the linearized complementarity problem, so that no variable is cut off
at its bound while its neighbours go on.

**The watchdog.** With large rotations or near incompressibility, a good step raises the residual by
many decades, and the next one takes that away. No norm of the residual tells such a step from a bad
one, and neither does Deuflhard's simplified correction, whose matrix has not rotated. The next
Newton step does: it is shorter. So steps from new Jacobians are taken in full for as long as they
are shorter than the one that left the best point, or have grown only twice since.
"""

from contextlib import suppress
from math import inf, log
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Linearization,
    Path,
    Point,
    Reason,
    Segment,
    Stall,
    Status,
    System,
    positive,
)
from cpsolve.toolkit import KeptJacobian, Matrix, Vector, max_norm, norm

# These are empirical, from load steps of solids, time steps and sweeps of flowsheets.
LEAST_FALL = 100  # of the residual, that is taken to lie ahead: the verdict may ask for more
FAST, MOST_UPDATES = 3e-3, 50  # a rate that leaves nothing to learn, and the updates in one solve
CALLS_PER_MISS, MOST_MISSES = 10, 3  # the same for steps that may be taken back
MOST_GROWTHS = 2  # a zone of plastic flow spreads for a step or two
NUDGE = 1e-3  # of a step: far beyond the reach of differences, and too little to do harm
IDLE = 0.9  # a rate that shows no progress
HALVINGS = 8  # of a step that leaves the function's domain
SMALLEST_SIZE = 1e-3  # of the largest variable, when the rows are weighed
ROUNDING = 1e-12  # of the largest variable: a shorter step tells nothing of the Jacobian


@frozen
class ChordNewton:
    """Full steps under a watchdog, from a Jacobian that is kept while it pays.

    In a `Solver`, the Jacobian and its factors also pass from one solve to the next.

    Parameters
    ----------
    jacobian_price
        How many steps a new Jacobian and its factors are worth, unless differences take it.
        Raise it for a `jac` that is slow.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(ChordNewton(), "full-step")).x.round(6)
    array([4., 3.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})
    globalizer: ClassVar = "full-step"

    jacobian_price: float = field(default=8.0, validator=positive)

    def start(self, system: System) -> Offer:
        if system.model.excusing is not None and system.traits.isdisjoint({"natural", "contact"}):
            raise ValueError(
                "ChordNewton needs the problem's own variables, as fischer-burmeister has them"
            )
        return _Steps(self, system)


class _Updates:
    """``G = I + left' right``, for one matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._weights = matrix, np.empty(0)
        self._left = self._right = np.empty((0, matrix.shape[0]))

    def applied(self, rows: Vector) -> Vector:
        return rows + (self._right @ rows) @ self._left if len(self._left) else rows

    def learn(self, x: Vector, step: Vector, change: Vector, free: Vector | float) -> None:
        """Only the rows of the `free` variables take part."""
        if not self._weights.size:
            terms = abs(self._matrix) @ np.maximum(np.abs(x), SMALLEST_SIZE * max_norm(x))
            self._weights = (terms.max() / np.maximum(terms, 1e-100 * terms.max())) ** 2
        dual = self._weights * (change := change * free)
        if 0 < (length := dual @ change) < inf and len(self._left) < MOST_UPDATES:
            miss = (self._matrix @ step - self.applied(change)) * free
            self._left = np.concatenate([self._left, miss[None]])
            self._right = np.concatenate([self._right, dual[None] / length])

    def folded(self, matrix: Matrix) -> Matrix | None:
        """``G^-1 J`` by Woodbury's formula, if J is that matrix and dense, and G is regular."""
        left, right = self._left, self._right
        if len(left) and matrix is self._matrix and isinstance(matrix, np.ndarray):
            with suppress(np.linalg.LinAlgError):
                inner = np.linalg.solve(np.eye(len(left)) + right @ left.T, right @ matrix)
                if np.isfinite(inner).all():
                    return matrix - left.T @ inner
        return None


class _Learnt:
    """The updates of the last solve."""

    updates: _Updates | None = None


class _Steps:
    def __init__(self, parameters: ChordNewton, system: System) -> None:
        self._system, self._model, self._price = system, system.model, parameters.jacobian_price
        self._kept, self._learnt = system.model.keep(KeptJacobian), system.model.keep(_Learnt)
        self._pairs = system.model.excusing if system.model.box.bounded else None
        self._rates: list[float] = []  # of the steps since the last renewal
        self._least = self._longest = inf  # the norm at the best point, and the step that left it
        self._growths = 0
        if self._kept.matrix is not None:
            self._resume()

    def _resume(self) -> None:
        """What the last solve has learnt becomes part of a matrix that was dear to take."""
        kept, updates = self._kept, self._learnt.updates
        if updates and kept.calls and (folded := updates.folded(kept.matrix)) is not None:
            kept.renew(folded, kept.calls)
        self._updates = self._learnt.updates = _Updates(kept.matrix)

    def __call__(self, linear: Linearization) -> Path:
        path = self._from_kept(linear) if self._pays(linear.point) else None
        return path or self._from_new(linear)

    def _pays(self, point: Point) -> bool:
        if self._kept.matrix is None:
            return False
        if not self._rates:
            return True
        recent = self._rates[-1 - self._misses_allowed() :]
        gain = -sum(log(max(rate, 1e-16)) for rate in recent) / len(recent)
        ahead = log(max(self._model.residual(point.x, point.f) / self._model.tol, LEAST_FALL))
        return ahead < gain * (self._kept.calls + 2 if self._kept.calls else self._price)

    def _misses_allowed(self) -> int:
        return min(self._kept.calls // CALLS_PER_MISS, MOST_MISSES)

    def _from_kept(self, linear: Linearization) -> Path | None:
        """A step that lowers the norm, or is too short to show there. Or else mostly None."""
        origin = linear.point
        for _ in range(1 + self._misses_allowed()):
            try:
                path = Segment(linear, self._target(origin))
            except Stall:
                return None
            if (reached := path.at(1)).norm == inf:
                return None
            if max_norm(reached.x - origin.x) <= ROUNDING * max_norm(origin.x):
                return path
            self._learn(origin, reached)
            if reached.norm < origin.norm:
                self._rates.append(reached.norm / origin.norm)
                return None if self._is_unproven() else path
        if self._rates or self._model.function.exact:
            return None
        self._rates.append(1.0)  # so that the next step has a new Jacobian
        return Segment(linear, path.locate(NUDGE))

    def _is_unproven(self) -> bool:
        """Within the tolerance, a first step that does next to nothing would pass for the last.

        Old differences may only be too stiff. Exact slopes are probed before they vouch for x.
        """
        function = self._model.function
        is_idle = len(self._rates) == 1 and self._rates[0] > IDLE
        return is_idle and not (function.exact or function.widened_step())

    def _from_new(self, linear: Linearization) -> Path:
        origin, model = linear.point, self._model
        matrix = model.chain(origin.f, linear.derivative)
        self._kept.renew(matrix, model.jacobian_calls())
        self._updates = self._learnt.updates = _Updates(matrix)
        step = (target := self._target(origin)) - origin.x
        if (sliver := self._off_kinks(linear, target)) is not None:
            return sliver
        self._watch(origin.norm, norm(step))
        for _ in range(HALVINGS):
            if (reached := (path := Segment(linear, target)).at(1)).norm < inf:
                self._rates = [reached.norm / origin.norm]
                if reached.norm < origin.norm:
                    self._learn(origin, reached)
                return path
            target = model.box.clip(origin.x + (step := step / 2))
        raise Stall(Status.UNDEFINED, "the step leaves the function's domain")

    def _off_kinks(self, linear: Linearization, target: Vector) -> Path | None:
        """A sliver of a cold start's first step, if differences do not predict even that."""
        if self._rates or self._model.function.exact or self._model.is_warm:
            return None
        path, size = Segment(linear, target), linear.point.norm
        if not (1 - NUDGE / 2) * size < (reached := path.at(NUDGE).norm) < inf:
            return None
        self._rates.append(1.0)
        return Segment(linear, path.locate(NUDGE * min(size / reached, 1)))

    def _watch(self, size: float, length: float) -> None:
        if length == inf:
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
        if size < self._least:
            self._least, self._longest, self._growths = size, length, 0
        elif not length < self._longest:
            self._longest, self._growths = length, self._growths + 1
        if self._growths > MOST_GROWTHS:
            raise Stall(Status.NO_PROGRESS, "the full steps do not shrink", Reason.DIVERGING)

    def _target(self, point: Point) -> Vector:
        model, factorize = self._model, self._system.factorize
        rows = model.rows(point.f)
        if self._pairs is None:
            step = self._kept.solve(-self._updates.applied(rows), factorize)
            return model.box.clip(point.x + step)
        inside = rows * self._free(point.x)
        rows = rows + (self._updates.applied(inside) - inside)
        return self._kept.newton_point(model.box, point.x, rows, model.tol, model.budget, factorize)

    def _free(self, x: Vector) -> Vector:
        return (self._model.box.lb < x) & (x < self._model.box.ub)

    def _learn(self, origin: Point, reached: Point) -> None:
        step, rows = reached.x - origin.x, self._model.rows
        if reached.norm > FAST * origin.norm and max_norm(step) > ROUNDING * max_norm(reached.x):
            free = 1.0 if self._pairs is None else self._free(origin.x) & self._free(reached.x)
            self._updates.learn(reached.x, step, rows(reached.f) - rows(origin.f), free)
