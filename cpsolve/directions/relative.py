"""Levenberg-Marquardt steps in relative terms, for starts that are far off in many variables.

At such a start, a few rows are off by many decades, and Newton's step is wild where the Jacobian is
nearly singular. So each variable is measured by its own size, and each row by the length of its
gradient in those units. Both are worked out anew at each point. A row's value is then the relative
distance to its zero, which is about 1 for a row that has blown up, however far.

The step minimizes ``|r + G d|^2 + mu |d|^2``, where r is the natural residual in those units, and
mu is the damping times the mean of ``r^2``. So the first steps are short ones down the gradient,
which smooth out the start, and the last are Newton's. The damping follows the gain of each step
(Nielsen, 1999). The units change from step to step, so no merit function has to fall: a step is
taken back only if the residual grows several times.
"""

from collections import deque
from math import inf
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Linearization,
    Path,
    Reason,
    Segment,
    Stall,
    Status,
    System,
    positive,
)
from cpsolve.toolkit import Matrix, Vector, norm, regularized_step, scaled

# These are empirical, from rough starts of trade models, growth paths and distillation columns.
MOST_GROWTH = 10  # of the squared residual, in one step
MOST_TRIES, RETRY_FACTOR = 20, 4  # at one point, each with so many times the damping
FASTEST_RELIEF = 5  # the most by which one good step divides the damping
CYCLES, UNDONE = 2, 1e-3  # pairs of steps that leave less than this share of one
KEPT_GAP = 0.1  # of the way to its bound: what a step leaves to a variable whose row is to be zero


@frozen
class RelativeLeastSquares:
    """Damped steps that change no variable by more than a share of its size.

    Parameters
    ----------
    first_damping
        The first regularization, relative to the mean square of the rows' distances from zero.
    longest_step
        The share of ``max(|x|, 1)`` by which a variable may move in one step.

    Examples
    --------
    >>> from cpsolve import NCP, solve
    >>> solve(NCP(lambda x: np.exp(9 * x) - np.exp(9)), [4], "relative-least-squares").x.round(6)
    array([1.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})
    globalizer: ClassVar = "full-step"

    first_damping: float = field(default=100.0, validator=positive)
    longest_step: float = field(default=0.3, validator=positive)

    def start(self, system: System) -> Offer:
        if system.model.excusing is not None and "natural" not in system.traits:
            raise ValueError(
                "RelativeLeastSquares needs the problem's own variables, "
                "as fischer-burmeister has them"
            )
        return _RelativeDamper(self, system)


def _square(vector: Vector) -> float:
    """Unlike a power of a float, it overflows to infinity and does not raise."""
    return float(vector @ vector)


class _RelativeDamper:
    def __init__(self, parameters: RelativeLeastSquares, system: System) -> None:
        self._system, self._model = system, system.model
        self._damping, self._longest = parameters.first_damping, parameters.longest_step
        self._visited: deque[Vector] = deque(maxlen=2 * CYCLES)

    def __call__(self, linear: Linearization) -> Path:
        model, x, f = self._model, linear.point.x, linear.point.f
        self._refuse_cycle(x)
        sizes = np.maximum(np.abs(x), 1)
        slopes = scaled(model.chain(f, linear.derivative), columns=sizes)
        weights = 1 / np.maximum(np.sqrt((slopes * slopes) @ np.ones(x.size)), 1e-150)
        residual, is_equation = self._residual(x, f, weights, sizes)
        matrix = scaled(slopes, weights * is_equation, shift=1.0 * ~is_equation)
        before = _square(residual)
        for _ in range(MOST_TRIES):
            step = sizes * self._step(matrix, residual)
            path = Segment(linear, self._target(x, step, is_equation))
            reached = path.at(1)
            promised = abs(before - _square(residual + matrix @ ((reached.x - x) / sizes)))
            if not promised > 0:
                raise Stall(Status.STATIONARY_POINT, reason=Reason.SINGULAR)
            after = inf
            if reached.norm < inf:
                after = _square(self._residual(reached.x, reached.f, weights, sizes)[0])
            if (gain := min((MOST_GROWTH * before - after) / promised, 1)) > 0:
                self._damping *= max(1 / FASTEST_RELIEF, 1 - (2 * gain - 1) ** 3)
                return path
            self._damping *= RETRY_FACTOR
        raise Stall(Status.STEP_TOO_SMALL)

    def _refuse_cycle(self, x: Vector) -> None:
        """Around a local minimum of the residual, each step only undoes the last."""
        visited = self._visited
        if len(visited) == visited.maxlen and norm(x - visited[0]) < UNDONE * norm(x - visited[-1]):
            raise Stall(Status.NO_PROGRESS, "the steps go back and forth", Reason.LOCAL_MINIMUM)
        visited.append(x)

    def _residual(
        self, x: Vector, f: Vector, weights: Vector, sizes: Vector
    ) -> tuple[Vector, Vector]:
        """The natural one in relative units, and the rows that stand in it for themselves."""
        box, rows = self._model.box, weights * self._model.rows(f)
        if self._model.excusing is None:
            return rows, np.ones(x.size, bool)
        residual = np.clip(rows, (x - box.ub) / sizes, (x - box.lb) / sizes)
        return residual, residual == rows

    def _step(self, matrix: Matrix, residual: Vector) -> Vector:
        mu = max(self._damping * _square(residual) / residual.size, 1e-22)
        step = regularized_step(matrix, residual, mu, self._model.budget, self._system.factorize)
        return np.clip(step, -self._longest, self._longest)

    def _target(self, x: Vector, step: Vector, is_equation: Vector) -> Vector:
        """A bound may only mark the function's domain, so it is not hit without a reason."""
        box, room = self._model.box, np.where(is_equation, 1 - KEPT_GAP, 1)
        return box.clip(x + np.clip(step, room * (box.lb - x), room * (box.ub - x)))
