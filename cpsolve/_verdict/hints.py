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
        share: float,
        probe: Callable[[], tuple[Vector, Vector]],
    ) -> None:
        """Raise `allowed` for the rows h that hold. `probe` gives a step, and the rows after it."""
        for y, g in self.earlier:
            allow_if_linear(allowed, x, h, sizes, share, self.matrix, self.anchor, y, g, self.exact)
        if self.exact and not all_within(h, allowed):
            step, probed = probe()
            allow_if_predicted(allowed, h, probed, self.matrix.dot(step))
