"""The generalized Newton step: equation (4) of Pieraccini (2002)."""

from collections.abc import Callable
from typing import ClassVar

from attrs import frozen

from cpsolve.strategy import Line, Linearization, Path, System

Offer = Callable[[Linearization], Path]


@frozen
class Newton:
    """Solve ``G d = -H``. Where the system has bounds, the line is projected onto them."""

    needs: ClassVar = frozenset({"square", "box"})

    def start(self, system: System) -> Offer:
        return lambda linear: Line(linear, system.factorize(linear.matrix).solve(-linear.value))
