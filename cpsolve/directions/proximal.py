"""Proximal continuation, a way out of local minima of the merit function.

Each step solves the linearization of ``F(y) + shift (y - x)``. That is an implicit Euler step of
length 1 / shift along the projected flow x' = -F(x), which pays no heed to any merit. The shift is
lowered while the linear model stays accurate, so the method turns into Newton's near a solution.

If F is monotone and the problem has no solution, x runs off at a velocity that tends to a constant
(Pazy, 1971). So a flow that settles to one while it covers a long way is given up.
"""

from math import inf
from typing import ClassVar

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
    boolean,
    positive,
)
from cpsolve.toolkit import (
    Matrix,
    Vector,
    block_pivot,
    entries,
    max_norm,
    norm,
    scaled,
    solve_by_pivoting,
)

MAX_INCREASES = 25
SETTLED = 1e-2  # empirical: the relative change of a velocity that counts as none
LONG_WAY = 10.0  # empirical: the factor by which the distance from the start must grow meanwhile
STEADY_STEPS = 15  # empirical: on a mere plateau they lengthen, and so soon reach its end
SINGLE_PIVOTS = 150  # the size up to which they solve the linearization


@frozen
class Proximal:
    """Follow the flow of -F with implicit steps.

    Parameters
    ----------
    model_error
        A step is shortened until F differs from its linear model by at most this share of the
        proximal term.
    reverse
        Follow the flow of F instead. That is for equations in free variables, whose signs are
        arbitrary: where one flow runs out along a tail, the other comes back from it.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(Proximal(), "full-step")).x.round(6)
    array([2., 0.])
    """

    globalizer: ClassVar = "full-step"

    model_error: float = field(default=0.7, validator=positive)
    reverse: bool = field(default=False, validator=boolean)

    @property
    def needs(self) -> frozenset[str]:
        """The reversed flow would leave a bound that excuses its row."""
        return frozenset({"natural", "entries", *["free"] * self.reverse})

    def start(self, system: System) -> Offer:
        return _Flow(self, system)


class _Flow:
    def __init__(self, parameters: Proximal, system: System) -> None:
        self._model_error, self._model, self._shift = parameters.model_error, system.model, 0.0
        if parameters.reverse and system.model.box.bounded:
            raise ValueError("reverse needs a problem without bounds")
        self._sign = -1.0 if parameters.reverse else 1.0
        self._start: Vector | None = None
        self._velocity: Vector | float = 0.0  # as it was at that distance from the start
        self._distance, self._steady_steps, self._is_monotone = inf, 0, True

    def _watch(self, point: Point) -> None:
        self._start = point.x if self._start is None else self._start
        velocity, distance = self._model.errors(point.x, point.f), norm(point.x - self._start)
        if not (self._distance and norm(velocity - self._velocity) <= SETTLED * norm(velocity)):
            self._velocity, self._distance, self._steady_steps = velocity, distance, 0
        self._steady_steps += 1
        is_far = distance > LONG_WAY * max(self._distance, norm(self._start))
        if self._is_monotone and is_far and self._steady_steps > STEADY_STEPS:
            raise Stall(Status.NO_PROGRESS, "the flow runs off at a steady speed", Reason.RUNAWAY)

    def _target(self, linear: Linearization, matrix: Matrix, shift: float) -> Vector | None:
        model, x, f = self._model, linear.point.x, self._sign * linear.point.f
        if x.size <= SINGLE_PIVOTS:
            return solve_by_pivoting(matrix, shift, model.box, x, f, model.budget)
        try:
            shifted = scaled(matrix, shift=shift)
            return block_pivot(
                shifted, model.box, x, f, model.tol, 8, model.budget, linear.system.factorize
            )
        except Stall:
            return None

    def __call__(self, linear: Linearization) -> Path:
        model, origin, matrix = self._model, linear.point, self._sign * linear.derivative
        self._watch(origin)
        self._shift = self._shift or max_norm(entries(matrix)) or 1.0
        for _ in range(MAX_INCREASES):
            shift, self._shift = self._shift, 3 * self._shift
            target = self._target(linear, matrix, shift)
            if target is None:
                continue
            step, path = target - origin.x, Segment(linear, target)
            change = matrix @ step
            if step @ change < -0.9 * shift * (step @ step):
                continue  # so long an implicit step would run against the flow
            end = path.at(1.0)
            error = norm(model.box.fischer(target, self._sign * end.f + shift * step))
            allowed = self._model_error * min(shift * norm(step), origin.norm)
            if error <= allowed or end.norm <= origin.norm / 2:
                self._shift = shift / (4 if error <= allowed / 4 or error > allowed else 1.3)
                self._is_monotone &= step @ change >= -SETTLED * shift * (step @ step)
                return path
        raise Stall(Status.SUBPROBLEM_FAILED, "no proximal step fits the function")
