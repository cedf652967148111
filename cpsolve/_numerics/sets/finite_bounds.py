"""The finite bounds of a box, as one list of inequalities."""

import numpy as np

from cpsolve._base.arrays import Mask, Vector
from cpsolve._numerics.sets.box import Box


class FiniteBounds:
    """The rows ``signs * (x[owners] - limits) >= 0``, lower bounds first, for `kept` variables.

    Parameters
    ----------
    box
        The bounds.
    kept
        Which variables to list.

    Examples
    --------
    >>> bounds = FiniteBounds(Box(np.array([0.0, -np.inf]), np.array([np.inf, 5.0])))
    >>> bounds.gaps(np.array([1.0, 2.0]))
    array([1., 3.])
    """

    def __init__(self, box: Box, kept: Mask | bool = True) -> None:
        lower, upper = (np.flatnonzero(np.isfinite(side) & kept) for side in (box.lb, box.ub))
        self.owners = np.concatenate([lower, upper])
        self.signs = np.repeat([1.0, -1.0], [lower.size, upper.size])
        self.limits, self._size = np.concatenate([box.lb[lower], box.ub[upper]]), box.size

    def inward(self, vector: Vector) -> Vector:
        """For each bound, the vector's component that points into the box."""
        return self.signs * vector[self.owners]

    def gaps(self, x: Vector) -> Vector:
        return self.signs * (x[self.owners] - self.limits)

    def gather(self, values: Vector) -> Vector:
        """For each variable, the sum of the values of its bounds."""
        return np.bincount(self.owners, values, self._size)

    def push(self, multipliers: Vector) -> Vector:
        """For each variable, the multiplier of its lower bound less that of its upper one."""
        return self.gather(self.signs * multipliers)
