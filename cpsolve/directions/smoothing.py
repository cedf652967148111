"""Newton's method on the Fischer-Burmeister function, smoothed by a shrinking mu.

With ``phi(a, b) = a + b - sqrt(a^2 + b^2 + 2 mu^2)``, a zero has ``a b = mu^2``. So the iterates
loosely follow the central path, where degenerate and singular problems are well behaved.
"""

from math import inf, sqrt
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Point,
    Step,
    System,
    in_unit_interval,
    positive,
)
from cpsolve.toolkit import norm, scaled

SHORT_STEP = 0.1
ACCURACY = 1e-4


@frozen
class SmoothingNewton:
    """One Newton step for each value of mu. The merit is the norm of the smoothed function.

    Parameters
    ----------
    smoothing
        mu starts at this times the root mean square of the unsmoothed function, and keeps below
        that multiple while convergence is fast.
    smoothing_contraction
        The factor on mu after a full step. A shorter step shrinks it less, and a very short one
        raises it.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(SmoothingNewton())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural"})

    smoothing: float = field(default=0.5, validator=positive)
    smoothing_contraction: float = field(default=0.4, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        return _Smoother(self, system)


class _Smoother:
    def __init__(self, parameters: SmoothingNewton, system: System) -> None:
        self._given, self._box = parameters, system.model.box
        self._mu, self._last_t, self._last_size = inf, 0.0, inf

    def __call__(self, linear: Linearization) -> Path:
        box, x, f = self._box, linear.point.x, linear.point.f
        size = norm(box.fischer(x, f)) / sqrt(x.size)
        mu = self._mu = self._next_mu(size, box.residual(x, f))
        self._last_size = size
        in_x, in_f = box.fischer_slopes(x, f, np.full(x.size, linear.ties), mu)
        # A trace of proximal term keeps the matrix regular where solutions are not isolated.
        in_x += max(1e-12, 1e-6 * min(size, 1e-2)) * in_f
        factor = linear.system.factorize(scaled(linear.derivative, in_f, shift=in_x), ACCURACY)
        step = factor.solve(-box.fischer(x, f, mu))

        def merit(point: Point) -> float:
            return norm(box.fischer(point.x, point.f, mu))

        return Line(linear, step, merit=merit)

    def _next_mu(self, size: float, largest: float) -> float:
        given, mu, t = self._given, self._mu, self._last_t
        if mu == inf:
            return given.smoothing * size
        if t < SHORT_STEP:  # too little smoothing for a variable that has far to go
            return max(mu, min(10 * mu, 0.3 * sqrt(largest)))
        mu *= 1 - t * (1 - given.smoothing_contraction)
        return min(mu, given.smoothing * size) if size < self._last_size / 2 else mu

    def accepted(self, path: Path, step: Step) -> None:
        self._last_t = path.parameter_of(step.point) or 0.0
