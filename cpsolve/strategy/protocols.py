"""The five kinds of strategy.

A strategy holds parameters only. `start` is called once for each run of a method, and returns a
callable that owns the state of that run. A strategy may have an attribute `needs`, a set of
`System` traits. A system that lacks one is refused before the first step.
"""

from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

from cpsolve._base.arrays import Matrix
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.factor import Factor
from cpsolve.strategy.path import Path, Step
from cpsolve.strategy.system import Linearization, Point, System


@runtime_checkable
class Formulation(Protocol):
    """Turns a problem into a system of equations.

    Examples
    --------
    >>> from cpsolve.formulations import NormalMap
    >>> isinstance(NormalMap(), Formulation)
    True
    """

    def build(self, model: Model) -> System:
        """Called once for each run on a complementarity model. Equations are a system already.

        So is a `GCP`, by the rows ``min(c, d)``, unless there is a method `build_general` for it.
        """


@runtime_checkable
class Selector(Protocol):
    """Picks an element of the generalized Jacobian.

    Examples
    --------
    >>> from cpsolve.selectors import Secant
    >>> isinstance(Secant(), Selector)
    True
    """

    def start(self, system: System) -> Callable[[Point], Iterable[Linearization]]:
        """The callable is called at each iterate, and gives its choices, best first.

        A further choice is drawn only if the one before led to a `Stall`.
        """


@runtime_checkable
class Direction(Protocol):
    """Does the expensive work at a point, and offers a path.

    Examples
    --------
    >>> from cpsolve.directions import Newton
    >>> isinstance(Newton(), Direction)
    True
    """

    def start(self, system: System) -> Callable[[Linearization], Path]:
        """The callable is called for each choice of the selector. It may raise `Stall`.

        If it has a method ``accepted(path, step)``, that is called after each iteration, with the
        last path that it offered. ``path.parameter_of(step.point)`` tells where on it the step is.

        A direction whose method measures H by its largest entry has the attribute
        ``uses_max_norm = True``, for the history's `norm`.
        """


@runtime_checkable
class Globalizer(Protocol):
    """Picks the next point.

    Examples
    --------
    >>> from cpsolve.globalizers import Armijo
    >>> isinstance(Armijo(), Globalizer)
    True
    """

    def start(self, system: System) -> Callable[[Path], Step]:
        """The callable is called for each path. It returns a step or raises ``path.failure()``.

        If the direction has stalled, the path is a `DeadEnd`. A globalizer that answers one by
        going back has the attribute ``retreats = True``, and gets it only after the selector's
        other choices have stalled too.
        """


@runtime_checkable
class LinearSolver(Protocol):
    """Solves the square systems of the directions.

    Examples
    --------
    >>> from cpsolve.linear_solvers import SuperLU
    >>> isinstance(SuperLU(), LinearSolver)
    True
    """

    def start(self, system: System) -> Callable[[Matrix], Factor]:
        """The callable takes a dense or CSR matrix, or an operator, and returns its `Factor`.

        Orderings and preconditioners live in the callable. The size and the pattern may change
        from call to call. A solver that cannot take operators needs "entries". One whose
        attribute `takes_options` is true gets `SolveOptions` as a second argument.
        """
