"""Fixed rules for a kink, where a variable and its function tie."""

from collections.abc import Callable, Iterable

from attrs import frozen

from cpsolve.strategy import Linearization, Point, System

Select = Callable[[Point], Iterable[Linearization]]


@frozen
class PreferVariable:
    """Take the variable's branch, as the LP-Newton and Levenberg-Marquardt papers do.

    Among the `pieces` of an `Equation`, take the first that is active.
    """

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 1.0),)


@frozen
class PreferFunction:
    """Take the function's branch, or the last active piece."""

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 0.0),)


@frozen
class Symmetric:
    """Weigh both branches alike. For Fischer-Burmeister, alpha = beta = sqrt(2)/2."""

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 0.5),)
