"""Broyden's update in place of a new Jacobian by differences.

After a step s that changed the function by y, ``B + (y - B s) s' / s's`` is the matrix nearest to B
that maps s to y. It costs no evaluation, and converges superlinearly near a regular root.
"""

from collections.abc import Iterator

import numpy as np
from attrs import field, frozen

from cpsolve.selectors.tie_rules import Select
from cpsolve.strategy import Linearization, Point, System, in_unit_interval

FEWEST_VARIABLES = 5  # below this, an update costs as much as differences of a cheap function


@frozen
class Secant:
    """While H falls fast, update a dense Jacobian by differences. Otherwise, prefer the variable.

    After a stall on an updated Jacobian, the next choice is a fresh one.

    Parameters
    ----------
    secant_rate
        An update is tried only after a step that shrank the norm of H by this factor or more.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(selector=Secant())).x.round(6)
    array([4., 3.])
    """

    secant_rate: float = field(default=0.5, validator=in_unit_interval)

    def start(self, system: System) -> Select:
        function = system.model.function
        if (
            not function.by_differences
            or function.colouring
            or function.structure
            or system.box.size < FEWEST_VARIABLES
        ):
            return lambda point: (Linearization(system, point),)
        last: Linearization | None = None

        def select(point: Point) -> Iterator[Linearization]:
            nonlocal last
            if last is not None and point.norm <= self.secant_rate * last.point.norm:
                step, matrix = point.x - last.point.x, last.derivative
                if length := step @ step:
                    miss = point.f - last.point.f - matrix @ step
                    updated = matrix + np.outer(miss, step / length)
                    yield (last := Linearization(system, point, derivative=updated))
            yield (last := Linearization(system, point))

        return select
