"""What every kind of MPEC comes down to."""

from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._numerics.sets.box import Box


class PairedLevels(NamedTuple):
    """``lower <= first <= upper`` is complementary to `second`, by the sign rule of an `MCP`.

    Both are places in the *levels*: the variables, followed by the function's value. Each entry of
    that value serves as one side at most.
    """

    first: Indices
    lower: Vector
    upper: Vector
    second: Indices


class PairedProgram(NamedTuple):
    """Minimize the function's first entry over the box, with the others within `limits`.

    `limits` cover all entries, and are infinite for the objective and for the sides of pairs.
    `affine` marks the entries that are known to be so, and `linear` the variables in which all are.
    `sense` is -1 if the user maximizes the negative of that objective.
    """

    function: Any  # a `Smooth`, which is `CountedSmooth` during a solve
    box: Box
    limits: Box
    pairs: PairedLevels
    affine: Mask
    linear: Mask
    sense: float = 1.0

    def violations(self, x: Vector, value: Vector) -> Vector:
        """For each level, by how much it misses. A pair's error counts for its second side."""
        levels, (first, lower, upper, second) = np.concatenate([x, value]), self.pairs
        errors = np.concatenate([x - self.box.clip(x), value - self.limits.clip(value)])
        errors[second] = np.clip(levels[second], levels[first] - upper, levels[first] - lower)
        return np.where(np.isfinite(levels), np.abs(errors), np.inf)
