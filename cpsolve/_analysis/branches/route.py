"""What is asked of a branch, and what a walk along it tells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.nodes import Junction
from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._base.arrays import Vector
from cpsolve._verdict.rule import Tolerance


class Route(NamedTuple):
    """`stops` are the values of t at which there must be a point, with both ends of the span.

    `longest` is the user's `max_step`. ``solve_at(t, x)`` gives a solution from x, or None.
    """

    stops: Vector
    heading: float
    longest: float
    tolerance: Tolerance
    solve_at: Callable[[float, Vector], Vector | None]

    @property
    def width(self) -> float:
        return float(self.stops[-1] - self.stops[0])

    def room_at(self, t: float) -> float:
        """Half the distance to the nearest other stop."""
        return float(np.abs(self.stops - t)[self.stops != t].min() / 2)


class Mark(NamedTuple):
    """A point of the branch, and what happens there. Several marks in a row may share a point."""

    point: PiecePoint
    held: tuple[int, ...] = ()  # the variables that reach a bound
    freed: tuple[int, ...] = ()
    is_fold: bool = False
    junction: Junction | None = None
