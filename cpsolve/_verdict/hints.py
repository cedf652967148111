"""A Jacobian that the caller has at hand. It saves evaluations, and never changes the outcome."""

from collections.abc import Callable
from typing import NamedTuple

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._verdict.rows import all_within
from cpsolve._verdict.shortcuts import allow_if_linear, allow_if_predicted


class Hint(NamedTuple):
    """The rows' Jacobian at `anchor`. `earlier` are points with the rows' values there."""

    matrix: Matrix
    exact: bool
    anchor: Vector
    earlier: list[tuple[Vector, Vector]]

    def allow(
        self,
        allowed: Vector,
        x: Vector,
        h: Vector,
        sizes: Vector,
        rtol: float,
        probe: Callable[[], tuple[Vector, Vector]],
        rows_at: Callable[[Vector], Vector] | None = None,
    ) -> None:
        """Raise `allowed` for the rows h that hold. `probe` gives a step, and the rows after it."""
        at = allowed, x, h, sizes, rtol
        slopes = self.matrix, self.anchor
        may_be_linear = False
        for y, g in self.earlier:
            may_be_linear |= allow_if_linear(*at, *slopes, y, g, self.exact)
        if may_be_linear and self.exact and rows_at is not None and not all_within(h, allowed):
            halfway = (x + self.anchor) / 2
            allow_if_linear(*at, *slopes, halfway, rows_at(halfway), True)
        if self.exact and not all_within(h, allowed):
            step, probed = probe()
            allow_if_predicted(allowed, h, probed, self.matrix.dot(step))
