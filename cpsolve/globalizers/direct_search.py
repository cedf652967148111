"""The hybrid of a short line search and a coordinate search: section 2 of Pieraccini (2002)."""

from collections import deque
from collections.abc import Callable

from attrs import field, frozen

from cpsolve.strategy import Path, Step, System, backtrack, in_unit_interval, nonnegative_integer


@frozen
class DirectSearch:
    """Backtrack a few times. Failing that, go to the selector's best probe if it is better.

    With the `FiniteDifference` selector, this is Steps 3 to 7 of the paper. Other selectors have
    no probes, which leaves the limited line search.

    Parameters
    ----------
    sufficient_decrease, contraction, max_backtracks
        beta, lambda and M.
    memory
        If positive, the line search compares with the largest of so many earlier merit values
        too. That is the nonmonotone search which the paper's conclusion proposes.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("newton", DirectSearch(), "finite-difference")).x.round(6)
    array([2., 0.])
    """

    sufficient_decrease: float = field(default=0.025, validator=in_unit_interval)
    contraction: float = field(default=0.5, validator=in_unit_interval)
    max_backtracks: int = field(default=4, validator=nonnegative_integer)
    memory: int = field(default=0, validator=nonnegative_integer)

    def start(self, system: System) -> Callable[[Path], Step]:
        earlier: deque[float] = deque(maxlen=self.memory)
        smallest = self.contraction ** (self.max_backtracks + 0.5)

        def search(path: Path) -> Step:
            merit = path.merit(path.origin)
            reference = max([merit, *earlier])
            step = backtrack(path, reference, self.sufficient_decrease, self.contraction, smallest)
            if step is not None:
                earlier.append(merit)
                return step
            probe = min(path.linearization.probes, key=path.merit, default=path.origin)
            if path.merit(probe) < merit:
                return Step(probe, 0.0, "probe")
            raise path.failure()

        return search
