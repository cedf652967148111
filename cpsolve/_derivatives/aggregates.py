"""Differences for large games, in which players feel their rivals through a few aggregates.

In a Cournot market each firm feels only the total output. So outside its own columns, each firm's
row of the Jacobian is a multiple of one row. Such rows are found by differencing a few players in
full. Each further player is fitted to them with one probe for each row, and checked with one more.
"""

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, irregular
from cpsolve._derivatives.differences import (
    Differences,
    Evaluate,
    around,
    change_along,
    signed_steps,
)
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical.
FEWEST_VARIABLES = 50
MOST_ROWS = 1 / 16  # of the variables; beyond that, the fit is given up for the rest of the solve
STEP = 1e-5  # of a variable's size
MISFIT = 1e-3  # of a row's changes, which the fit may leave unexplained
RANK_RTOL = 1e-6  # smaller singular values are errors of the differences


class Aggregates:
    """What the players' rows have in common at one point."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self.is_worthwhile = box.size >= FEWEST_VARIABLES
        self._key = b""

    def _begin(self, x: Vector) -> None:
        self._key = x.tobytes()
        self._rows = np.empty((0, x.size))  # of the players who were differenced in full
        self._donors = np.zeros(x.size, bool)  # the variables of those players
        sizes = np.maximum(np.abs(x), np.abs(x).mean() or 1)
        self._steps = signed_steps(x, STEP * sizes, around(self._box, x))

    def jacobian(
        self, differences: Differences, evaluate: Evaluate, x: Vector, f: Vector, own: slice
    ) -> Matrix:
        """The rows of the player with the variables `own`, whose gradient at x is f."""
        if x.tobytes() != self._key:
            self._begin(x)
        # A donor's row says nothing about what the others feel of that donor.
        direct = self._donors.copy()
        direct[own] = True
        if (fitted := self._fit(evaluate, x, f, self._steps * ~direct)) is not None:
            return fitted * ~direct + differences(evaluate, x, f, direct)
        matrix = differences(evaluate, x, f)
        self._rows = np.vstack([self._rows, matrix * ~direct])
        self._donors = direct
        self.is_worthwhile = len(self._rows) <= MOST_ROWS * x.size
        return matrix

    def _fit(self, evaluate: Evaluate, x: Vector, f: Vector, steps: Vector) -> Matrix:
        """The player's rows as combinations of the known ones, or None if they are not."""
        count = len(self._rows) + 1
        moves = steps * (0.55 + 0.45 * irregular(count * x.size).reshape(count, -1))
        box = around(self._box, x)
        changes = np.array([change_along(evaluate, box, x, f, move) for move in moves])
        if max_norm(changes.ravel()) == np.inf:
            return None
        effects = moves @ self._rows.T
        units = np.abs(effects).max(axis=0, initial=1e-300)
        coefficients = np.linalg.lstsq(effects / units, changes, rcond=RANK_RTOL)[0].T / units
        matrix = coefficients @ self._rows
        misfit = np.linalg.norm(changes - moves @ matrix.T, axis=0)
        return matrix if (misfit <= MISFIT * np.linalg.norm(matrix * steps, axis=1)).all() else None
