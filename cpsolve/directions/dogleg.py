"""Powell's dogleg (1970): a trust region, which learns from the step that was accepted.

The Cauchy point minimizes ``|H + G v|`` along the gradient. On the broken line from zero through it
to Newton's point, the length of v rises and the model's norm falls. So the line crosses the
boundary of the trust region once, at a root of a quadratic, and that is the step.
"""

from math import inf
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import Line, Linearization, Path, Stall, Status, Step, System, positive
from cpsolve.toolkit import Vector, norm


@frozen
class Dogleg:
    """Go down the gradient and then toward Newton's point, as far as the radius allows.

    Parameters
    ----------
    initial_radius
        Relative to the length of the start, or to 1 if that is more.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(Dogleg())).x.round(6)
    array([4., 3.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})

    initial_radius: float = field(default=100.0, validator=positive)

    def start(self, system: System) -> Offer:
        return _Region(self.initial_radius)


class _Region:
    def __init__(self, share: float) -> None:
        self._share, self._radius = share, inf

    def __call__(self, linear: Linearization) -> Path:
        if self._radius == inf:
            self._radius = self._share * max(norm(linear.point.z), 1)
        step = self._step(linear)
        return Line(linear, step, linear.point.norm - norm(linear.value + linear.matrix @ step))

    def _step(self, linear: Linearization) -> Vector:
        gradient = linear.value @ linear.matrix
        if not (bend := norm(linear.matrix @ gradient)):
            raise Stall(Status.STATIONARY_POINT)
        cauchy = -np.square(norm(gradient) / bend) * gradient
        if norm(cauchy) >= self._radius:
            return cauchy * (self._radius / norm(cauchy))
        try:
            leg = linear.system.factorize(linear.matrix).solve(-linear.value) - cauchy
        except Stall:
            return cauchy
        if norm(cauchy + leg) <= self._radius:
            return cauchy + leg
        along, room = cauchy @ leg, np.square(self._radius) - cauchy @ cauchy
        return cauchy + room / (along + np.sqrt(along**2 + (leg @ leg) * room)) * leg

    def accepted(self, path: Path, step: Step) -> None:
        moved, gained = norm(step.point.z - path.origin.z), path.origin.norm - step.point.norm
        good = path.parameter_of(step.point) == 1 and gained > 0.75 * path.decrease(1, 0)
        self._radius = max(self._radius, 2 * moved) if good else moved or self._radius / 4
