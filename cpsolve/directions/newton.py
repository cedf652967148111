"""The generalized Newton step: equation (4) of Pieraccini (2002), exact or inexact.

An inexact step only has to bring the linear model down to a share eta of |H|. It then descends by
``1 - eta``. With eta proportional to the square of the last rate of progress (Eisenstat and Walker,
1996, choice 2), convergence stays fast, while steps far from the solution cost little.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Stall,
    Status,
    System,
    boolean,
    in_unit_interval,
)
from cpsolve.toolkit import is_operator, max_norm, norm

Offer = Callable[[Linearization], Path]


@frozen
class Newton:
    """Solve ``G d = -H``. Where the system has bounds, the line is projected onto them.

    Parameters
    ----------
    descend_if_singular
        Whether a singular G gives a step to the least of ``|H + G d|`` along the gradient, with
        the columns scaled alike. Otherwise it ends the run.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(Newton())).x.round(6)
    array([4., 3.])
    """

    needs: ClassVar = frozenset({"square", "box"})

    descend_if_singular: bool = field(default=False, validator=boolean)

    def start(self, system: System) -> Offer:
        def offer(linear: Linearization) -> Path:
            matrix = linear.matrix
            try:
                return Line(linear, system.factorize(matrix).solve(-linear.value))
            except Stall:
                if not self.descend_if_singular or is_operator(matrix):
                    raise
            return _steepest_descent(linear)

        return offer


def _steepest_descent(linear: Linearization) -> Line:
    matrix, value = linear.matrix, linear.value
    squares = np.ones(value.size) @ (matrix * matrix)
    direction = -(value @ matrix) / np.where(squares > 0, squares, np.inf)
    if not (length := norm(change := matrix @ direction)) > 0:
        raise Stall(Status.STATIONARY_POINT)
    t = -(value @ change) / length / length
    return Line(linear, t * direction, linear.point.norm - norm(value + t * change))


@frozen
class InexactNewton:
    """Newton's step, solved only as accurately as the progress of the last one warrants.

    Parameters
    ----------
    most_forcing
        The largest relative residual of a step, and that of the first.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(InexactNewton())).x.round(6)
    array([4., 3.])
    """

    needs: ClassVar = frozenset({"square", "box"})

    most_forcing: float = field(default=0.01, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        last = 0.0

        def offer(linear: Linearization) -> Path:
            nonlocal last
            size = linear.point.norm
            rate, last = min(size / last, 1) if last else 1, size
            enough = 0.1 * system.model.tol / (max_norm(linear.value) or 1)
            forcing = min(max(0.9 * rate**2, enough, 1e-10), self.most_forcing)
            return Line(linear, system.factorize(linear.matrix, forcing).solve(-linear.value))

        return offer
