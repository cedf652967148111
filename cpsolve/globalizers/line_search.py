"""Backtracking, against the current merit or against the largest of the last few.

A path promises that the merit falls by ``decrease(t)``. The search takes the first of t = 1, c,
c^2, ... at which ``merit <= reference - sigma * decrease(t)``. With the current merit as the
reference, that is Armijo's rule. With the largest recent one (Grippo, Lampariello and Lucidi,
1986), full Newton steps may climb the side of a curved valley, while the largest merit in the
window still falls.

A floor on t stops a search along a direction that does not descend. But a good direction may be
far too long, as on an exponential. The two are told apart by the *excess*, the amount by which the
merit misses the promise, over the promise: it shrinks with t only if the promise is true.
"""

from collections import deque
from collections.abc import Callable
from math import inf

from attrs import field, frozen

from cpsolve.strategy import (
    Path,
    Status,
    Step,
    System,
    backtrack,
    boolean,
    in_unit_interval,
    nonnegative_integer,
)

LEAST_PROMISE = 1e-13  # of the merit: a smaller decrease could not be told from rounding


@frozen
class Armijo:
    """Backtrack until the merit falls by a share of what the direction promised.

    Parameters
    ----------
    sufficient_decrease
        That share: sigma in (2.4) of Fischer et al., epsilon in (3.12) of Izmailov et al.
    contraction
        The factor on t after a rejected trial: theta and kappa in the two papers.
    smallest_step
        alpha_min, below which the search gives up.
    persistent
        Whether it goes on below that, in tenths, for as long as the excess shrinks with t.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method("newton", Armijo(contraction=0.3))).x.round(6)
    array([4., 3.])
    """

    sufficient_decrease: float = field(default=1e-3, validator=in_unit_interval)
    contraction: float = field(default=0.5, validator=in_unit_interval)
    smallest_step: float = field(default=1e-13, validator=in_unit_interval)
    persistent: bool = field(default=False, validator=boolean, kw_only=True)

    def start(self, system: System) -> Callable[[Path], Step]:
        return _Search(self, 0)


@frozen
class Nonmonotone(Armijo):
    """`Armijo` against the largest merit in a window: (5.8) of Fischer et al. (2016).

    Parameters
    ----------
    memory
        How many earlier merit values the window holds, beside the current one.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method("newton", Nonmonotone(memory=5))).x.round(6)
    array([4., 3.])
    """

    memory: int = field(default=10, validator=nonnegative_integer)

    def start(self, system: System) -> Callable[[Path], Step]:
        return _Search(self, self.memory)


class _Search:
    def __init__(self, parameters: Armijo, memory: int) -> None:
        self._rule = (
            parameters.sufficient_decrease,
            parameters.contraction,
            parameters.smallest_step,
        )
        self._persistent = parameters.persistent
        self._earlier: deque[float] = deque(maxlen=memory)
        self._last: tuple[Path, float, float] | None = None

    def __call__(self, path: Path) -> Step:
        if path.length == 0:
            return self._step_back(path)
        merit = path.merit(path.origin)
        reference = max(merit, *self._earlier) if self._earlier else merit
        path.details["reference"] = reference
        step = backtrack(path, reference, *self._rule)
        if step is None and self._persistent:
            step = self._persist(path, merit, reference)
        if step is None:
            raise path.failure()
        self._earlier.append(merit)
        self._last = path, reference, step.t
        return step

    def _persist(self, path: Path, merit: float, reference: float) -> Step | None:
        share, _, floor = self._rule
        t, last = floor * path.length, inf
        while (promise := path.decrease(t := t / 10, merit)) > LEAST_PROMISE * merit:
            found = path.merit(point := path.at(t))
            if found <= reference - share * promise:
                return Step(point, t)
            if (excess := (found - merit) / promise + 1) > last / 2:
                break
            last = excess
        return None

    def _step_back(self, dead_end: Path) -> Step:
        """Where the Jacobian is undefined, take a shorter step along the path that led there."""
        if self._last is not None and dead_end.failure().status is Status.UNDEFINED:
            path, reference, t = self._last
            step = backtrack(path, reference, *self._rule, first=t * self._rule[1])
            if step is not None:
                self._last = path, reference, step.t
                return step._replace(kind="back")
        raise dead_end.failure()
