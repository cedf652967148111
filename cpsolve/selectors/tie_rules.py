"""Fixed rules for a kink, where a variable and its function tie."""

from collections.abc import Callable, Iterable

from attrs import frozen

from cpsolve.strategy import Linearization, Point, System

Select = Callable[[Point], Iterable[Linearization]]


@frozen
class PreferVariable:
    """Take the variable's branch, as the LP-Newton and Levenberg-Marquardt papers do.

    Among the `pieces` of an `Equation`, take the first that is active.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(selector=PreferVariable())).x.round(6)
    array([2., 0.])
    """

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 1.0),)


@frozen
class PreferFunction:
    """Take the function's branch, or the last active piece.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(selector=PreferFunction())).x.round(6)
    array([2., 0.])
    """

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 0.0),)


@frozen
class Symmetric:
    """Weigh both branches alike. For Fischer-Burmeister, alpha = beta = sqrt(2)/2.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(selector=Symmetric())).x.round(6)
    array([2., 0.])
    """

    def start(self, system: System) -> Select:
        return lambda point: (Linearization(system, point, 0.5),)
