"""A globalizer and a selector, small enough to copy as the start of a plugin."""

from collections.abc import Callable, Iterable

import numpy as np
from attrs import field, frozen

from cpsolve import Method
from cpsolve.strategy import Linearization, Path, Point, Step, System, backtrack, in_unit_interval

__all__ = ["METHOD", "SteepestPiece", "ZhangHager"]


@frozen
class ZhangHager:
    """Backtrack against a weighted mean of all earlier merits.

    This is the search of Zhang and Hager, SIAM J. Optim. 14 (2004) 1043-1056.

    Parameters
    ----------
    averaging
        eta, the factor by which an old merit's weight fades at each step.
    sufficient_decrease
        delta, the share of the promised decrease that a step must deliver.
    """

    averaging: float = field(default=0.85, validator=in_unit_interval)
    sufficient_decrease: float = field(default=1e-4, validator=in_unit_interval)

    def start(self, system: System) -> Callable[[Path], Step]:
        weight = total = 0.0  # the state of one solve

        def search(path: Path) -> Step:
            nonlocal weight, total
            merit = path.merit(path.origin)
            new_weight, new_total = self.averaging * weight + 1, self.averaging * total + merit
            step = backtrack(path, max(new_total / new_weight, merit), self.sufficient_decrease)
            if step is None:
                raise path.failure()
            weight, total = new_weight, new_total
            return step

        return search


@frozen
class SteepestPiece:
    """At a kink, first take the branch on which |H| falls faster, and after a stall the other."""

    def start(self, system: System) -> Callable[[Point], Iterable[Linearization]]:
        def select(point: Point) -> list[Linearization]:
            variable = Linearization(system, point, ties=1.0)
            function = Linearization(system, point, ties=0.0)
            if abs(variable.matrix - function.matrix).max() == 0:
                return [variable]
            return sorted([variable, function], key=lambda c: -np.linalg.norm(c.value @ c.matrix))

        return select


METHOD = Method("newton", ZhangHager(), SteepestPiece(), name="zhang-hager")
