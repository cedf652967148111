"""No globalization."""

from collections.abc import Callable
from math import inf
from typing import ClassVar

from attrs import frozen

from cpsolve.strategy import Path, Stall, Status, Step, System


def take_all(path: Path) -> Step:
    if path.length == 0:
        raise path.failure()
    point = path.at(path.length)
    if point.norm == inf:
        raise Stall(Status.UNDEFINED, "the full step leaves the function's domain")
    return Step(point, path.length, "full")


@frozen
class FullStep:
    """Always go to the end of the path.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method("newton", FullStep())).x.round(6)
    array([4., 3.])
    """

    enforces_descent: ClassVar = False

    def start(self, system: System) -> Callable[[Path], Step]:
        return take_all
