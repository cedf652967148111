"""The four kinds of strategy.

A strategy holds parameters only. `start` is called once for each run of a method, and returns a
callable that owns the state of that run. A strategy may have an attribute `needs`, a set of
`System` traits. A system that lacks one is refused before the first step.
"""

from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

from cpsolve._problems.model import Model
from cpsolve.strategy.path import Path, Step
from cpsolve.strategy.system import Linearization, Point, System


@runtime_checkable
class Formulation(Protocol):
    """Turns a problem into a system of equations."""

    def build(self, model: Model) -> System:
        """Called once for each run on a complementarity model. Equations are a system already."""


@runtime_checkable
class Selector(Protocol):
    """Picks an element of the generalized Jacobian."""

    def start(self, system: System) -> Callable[[Point], Iterable[Linearization]]:
        """The callable is called at each iterate, and gives its choices, best first.

        A further choice is drawn only if the one before led to a `Stall`.
        """


@runtime_checkable
class Direction(Protocol):
    """Does the expensive work at a point, and offers a path."""

    def start(self, system: System) -> Callable[[Linearization], Path]:
        """The callable is called for each choice of the selector. It may raise `Stall`."""


@runtime_checkable
class Globalizer(Protocol):
    """Picks the next point."""

    def start(self, system: System) -> Callable[[Path], Step]:
        """The callable is called for each path. It returns a step or raises ``path.failure()``.

        If the direction has stalled, the path is a `DeadEnd`.
        """
