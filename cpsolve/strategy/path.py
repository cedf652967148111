"""Paths, which directions offer and globalizers search."""

from collections.abc import Callable
from math import inf
from operator import attrgetter
from typing import NamedTuple

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.sets.box import max_norm, norm
from cpsolve.strategy.system import Linearization, Point

Merit = Callable[[Point], float]
euclidean: Merit = attrgetter("norm")


def squared(point: Point) -> float:
    return point.norm * point.norm


def largest_entry(point: Point) -> float:
    return max_norm(point.h)


class Path:
    """A cheap map from t in ``[0, length]`` to a trial point. Subclasses define `locate`.

    Attributes
    ----------
    origin
        The current point.
    merit
        ``merit(point)`` is what the path descends. Nonmonotone globalizers compare its values
        across iterations.
    details
        Those of its `Linearization`.

    Examples
    --------
    >>> class Parabola(Path):
    ...     def locate(self, t):
    ...         return self.origin.z + t * t
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> Parabola(linear).at(1)
    Point(z=[2.], h=[0.])
    """

    length = 1.0

    def __init__(self, linearization: Linearization, merit: Merit = euclidean) -> None:
        self.linearization, self.origin, self.merit = linearization, linearization.point, merit
        self.details = linearization.details
        self._visited: tuple[float, Point] = 0.0, self.origin

    def locate(self, t: float) -> Vector:
        """The variables z at t, within the system's bounds."""
        raise NotImplementedError

    def at(self, t: float) -> Point:
        """The trial point at t. Asking again for the last t costs nothing."""
        if t != self._visited[0]:
            self._visited = t, self.linearization.system.evaluate(self.locate(t))
        return self._visited[1]

    def parameter_of(self, point: Point) -> float | None:
        """The t of the origin or of the last trial point. None for any other point."""
        if point is self._visited[1]:
            return self._visited[0]
        return 0.0 if point is self.origin else None

    def decrease(self, t: float, reference: float) -> float:
        """How far below `reference` the linear model promises the merit to be at t."""
        return t * reference

    def distance(self) -> float:
        """The Euclidean distance from the origin to the end."""
        return norm(self.locate(self.length) - self.origin.z)

    def failure(self) -> Stall:
        """What a globalizer raises when it finds no acceptable point."""
        return Stall(Status.STEP_TOO_SMALL)


class Line(Path):
    """``z + t * step``, projected onto the system's bounds.

    `slope` is the promised decrease for each unit of t. Without it the promise is Newton's: all
    of the reference value.

    Parameters
    ----------
    linearization
        The one that the direction was given.
    step
        The change in z up to t = 1.
    slope
        The promised decrease for each unit of t.
    merit
        A function of a `Point`, which the line descends.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> Line(linear, np.array([2.0])).at(0.5)
    Point(z=[2.], h=[0.])
    """

    def __init__(
        self,
        linearization: Linearization,
        step: Vector,
        slope: float | None = None,
        merit: Merit = euclidean,
    ) -> None:
        Path.__init__(self, linearization, merit)
        self.step, self.slope, self._distance = step, slope, norm(step)
        if self._distance == inf:
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")

    def locate(self, t: float) -> Vector:
        box, z = self.linearization.system.box, self.origin.z + t * self.step
        return box.clip(z) if box.bounded else z

    def decrease(self, t: float, reference: float) -> float:
        return t * (reference if self.slope is None else self.slope)

    def distance(self) -> float:
        return self._distance


class Segment(Path):
    """The segment to a target in the model's box. Its end is the target, exactly.

    Parameters
    ----------
    linearization
        The one that the direction was given.
    target
        The end, at t = 1.
    merit
        A function of a `Point`, which the segment descends.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> Segment(linear, np.array([2.0])).at(1)
    Point(z=[2.], h=[0.])
    """

    def __init__(
        self, linearization: Linearization, target: Vector, merit: Merit = euclidean
    ) -> None:
        Path.__init__(self, linearization, merit)
        self._target = target

    def locate(self, t: float) -> Vector:
        if t == 1:
            return self._target
        z = self.origin.z
        return self.linearization.system.model.box.clip(z + t * (self._target - z))

    def distance(self) -> float:
        return norm(self._target - self.origin.z)


class DeadEnd(Path):
    """What a globalizer gets when the direction has stalled: a path of length zero.

    Parameters
    ----------
    linearization
        The one that the direction was given.
    stall
        What the direction has raised.

    Examples
    --------
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> DeadEnd(linear, Stall(Status.SUBPROBLEM_FAILED)).failure().status.name
    'SUBPROBLEM_FAILED'
    """

    length = 0.0

    def __init__(self, linearization: Linearization, stall: Stall) -> None:
        super().__init__(linearization)
        self._stall = stall

    def locate(self, t: float) -> Vector:
        return self.origin.z

    def failure(self) -> Stall:
        return self._stall


class Step(NamedTuple):
    """The next point, the t at which it lies, and one word for the log.

    Examples
    --------
    >>> Step(None, 1.0).kind
    'search'
    """

    point: Point
    t: float
    kind: str = "search"


def backtrack(
    path: Path,
    reference: float,
    sufficient_decrease: float,
    contraction: float = 0.5,
    smallest_step: float = 1e-13,
    first: float | None = None,
    log: bool = False,
) -> Step | None:
    """The first of t, contraction * t, ... whose merit is far enough below `reference`.

    t starts at `first`, or at the end of the path. None if t falls below `smallest_step`.

    Parameters
    ----------
    path
        What a direction has offered.
    reference
        The merit to get below, such as that of the path's origin.
    sufficient_decrease
        The share of the promise that a step must deliver.
    contraction, smallest_step, first
        The factor on t after a rejected trial, its floor, and its first value.
    log
        Whether to print each trial.

    Returns
    -------
    Step or None

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> backtrack(Line(linear, np.array([4.0])), linear.point.norm, 1e-4)
    Step(point=Point(z=[2.], h=[0.]), t=0.25, kind='search')
    """
    t = path.length if first is None else first
    while t > 0 and t >= smallest_step * path.length:
        point = path.at(t)
        merit = path.merit(point)
        if log:
            print(f"    backtrace: t = {t:.6g}, merit = {merit:.6g}, reference = {reference:.6g}")
        if merit < reference and merit <= reference - sufficient_decrease * path.decrease(
            t, reference
        ):
            return Step(point, t, "full" if t == path.length else "search")
        t *= contraction
    return None
