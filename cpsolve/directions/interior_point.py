"""Mehrotra's predictor-corrector method for monotone problems, such as KKT systems.

Each finite bound has a gap and a multiplier, both kept positive, and Newton's method is applied to

    F(x) = multiplier_lower - multiplier_upper,      gap * multiplier = mu,

with mu driven to zero. The multipliers are this direction's own state.
"""

from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve._base.arrays import Vector, largest_in_rows
from cpsolve._linalg.factor import DiagonalPlus, Factor
from cpsolve._sets.box import max_norm, norm
from cpsolve._sets.finite_bounds import FiniteBounds
from cpsolve.directions.newton import Offer
from cpsolve.directions.newton_point import Segment
from cpsolve.strategy import Linearization, Path, Point, Stall, Status, System, in_unit_interval

# Added to the diagonal, relative to the row. A zero pivot needs the square root of the precision.
REGULARIZATION, ZERO_REGULARIZATION = 1e-12, 2e-8


@frozen
class InteriorPoint:
    """One factorization and two solves for each step. It does best with `full-step`.

    Its merit is the error in the first equation plus the sum of the products.

    Parameters
    ----------
    boundary_fraction
        How much of the way to the nearest bound a step may go.
    """

    needs: ClassVar = frozenset({"natural"})

    boundary_fraction: float = field(default=0.99, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        return _Follower(self, system)


class _Follower:
    def __init__(self, parameters: InteriorPoint, system: System) -> None:
        self._fraction, self._model = parameters.boundary_fraction, system.model
        self._movable = system.model.box.lb < system.model.box.ub
        self._bounds = FiniteBounds(system.model.box, self._movable)
        self._last: _Track | None = None
        self._linear_solver = DiagonalPlus(system.model.hints)

    def merit(self, point: Point, multipliers: Vector) -> float:
        balance = (point.f - self._bounds.push(multipliers)) * self._movable
        return norm(balance) + float(self._bounds.gaps(point.x) @ multipliers)

    def __call__(self, linear: Linearization) -> Path:
        x, f, rows = linear.point.x, linear.point.f, 1.0 * self._movable
        if self._last is None or not (self._bounds.gaps(x) > 0).all():
            x, f, multipliers = self._enter(linear)
        else:
            multipliers = self._last.multipliers
        gaps = self._bounds.gaps(x)
        diagonal = self._bounds.gather(multipliers / gaps) + self._shift + (1 - rows)
        factor = self._linear_solver.factorize(diagonal, rows, linear.derivative)
        step, gap_step, change, reach = self._newton(factor, f, gaps, multipliers, 0 * gaps)
        if gaps.size:
            now = gaps @ multipliers
            predicted = (gaps + reach * gap_step) @ (multipliers + reach * change)
            products = (predicted / now) ** 3 * now / gaps.size - reach * gap_step * change
            step, _, change, reach = self._newton(factor, f, gaps, multipliers, products)
        if not max_norm(step) < np.inf:
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
        target = self._model.box.clip(x + reach * step)
        self._last = _Track(self, linear, target, multipliers, reach * change)
        return self._last

    def _enter(self, linear: Linearization) -> tuple[Vector, Vector, Vector]:
        """A point inside the box, the linear model's value there, and multipliers to start with."""
        point, matrix = linear.point, linear.derivative
        share = np.where(matrix.diagonal() == 0, ZERO_REGULARIZATION, REGULARIZATION)
        self._shift = np.maximum(share * largest_in_rows(matrix), 1e-14)
        size = min(self._model.residual(point.x, point.f), 1.0)
        x = self._model.moved_inside(point.x, size)
        f = point.f + matrix @ (x - point.x)
        return x, f, np.maximum(self._bounds.inward(f), 0) + size * max(max_norm(f), size)

    def _newton(
        self, factor: Factor, f: Vector, gaps: Vector, multipliers: Vector, products: Vector
    ) -> tuple[Vector, Vector, Vector, float]:
        """The steps in x, gaps and multipliers toward given products, and how much of them fits."""
        step = factor.solve((self._bounds.push(products / gaps) - f) * self._movable)
        gap_step = self._bounds.inward(step)
        multiplier_step = (products - multipliers * gap_step) / gaps - multipliers
        shrinkage = -min(
            (gap_step / gaps).min(initial=0), (multiplier_step / multipliers).min(initial=0)
        )
        return step, gap_step, multiplier_step, self._fraction / max(shrinkage, self._fraction)


class _Track(Segment):
    """A segment along which the multipliers move too. They stay at the last point visited."""

    def __init__(
        self, owner: _Follower, linear: Linearization, target: Vector, start: Vector, change: Vector
    ) -> None:
        super().__init__(linear, target)
        self._start, self._change, self.multipliers = start, change, start
        self.merit = lambda point: owner.merit(
            point, self.multipliers if point is self._visited[1] else start
        )

    def at(self, t: float) -> Point:
        self.multipliers = self._start + t * self._change
        return super().at(t)
