"""The Hessian of a weighted sum of rows, from second differences of groups of variables.

A row can bend only in the variables on which it depends. So if no row depends on two variables of
one group, then for the steps a and b of two groups,

    c(x + a + b) - c(x + a) - c(x + b) + c(x)

gives each row one entry of its own Hessian. With p groups that takes p (p + 3) / 2 calls, however
many variables there are. The pattern is what the Jacobians have shown so far. An entry that it
lacks can make a step worse, but has no part in the conditions themselves.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import EPS, Blocks, Matrix, Vector
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.detection import NEARBY
from cpsolve._derivatives.differences import (
    Differences,
    Evaluate,
    around,
    change_along,
    points_nearby,
    signed_steps,
)
from cpsolve._derivatives.probes import step_lengths
from cpsolve._numerics.sets.box import Box

STEP = 3 * EPS ** (1 / 3)  # of a variable's size, where truncation and rounding balance


class SecondDifferences:
    """Serves one function during one solve."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._peaks = np.zeros(box.size)
        self._colouring: Colouring | None = None
        self._last: tuple[bytes, list[tuple[Vector, ...]]] = b"", []

    def __call__(
        self, evaluate: Evaluate, x: Vector, f: Vector, jacobian: Matrix, weights: Vector
    ) -> Matrix:
        """f and `jacobian` are those at x."""
        if self._last[0] != x.tobytes():  # the players who share a constraint ask in turn
            groups = self._groups(evaluate, x, jacobian)
            self._last = x.tobytes(), self._entries(evaluate, x, f, groups)
        blocks = Blocks()
        for rows, first, second, values in self._last[1]:
            blocks.put(first, second, weights[rows] * values)
        return blocks.build((x.size, x.size), sparse=True)

    def _groups(self, evaluate: Evaluate, x: Vector, jacobian: Matrix) -> Colouring:
        if self._colouring is None:
            lengths = step_lengths(x, self._peaks, NEARBY)
            point = next(points_nearby(evaluate, self._box, x, lengths), None)
            differences = Differences("2-point", self._box, screen=True)
            nearby = differences(evaluate, *point) if point else jacobian
            before = sp.csr_array(nearby != 0, dtype=float)
        else:
            before = self._colouring.pattern()
        pattern = sp.csr_array(before + sp.csr_array(jacobian != 0))
        if self._colouring is None or pattern.nnz > before.nnz:
            self._colouring = Colouring(pattern)
        return self._colouring

    def _entries(
        self, evaluate: Evaluate, x: Vector, f: Vector, groups: Colouring
    ) -> list[tuple[Vector, ...]]:
        """Rows, two columns and a value, for all entries of all the rows' Hessians."""
        box = around(self._box, x)
        steps = signed_steps(x, step_lengths(x, self._peaks, STEP), box, reach=2)
        moves = groups.seeds() * steps
        change = partial(change_along, evaluate, box, x, f)
        singles = [*map(change, moves)]
        columns = np.full((len(moves), f.size), -1)  # of each group, in each row
        moving = steps[groups.columns] != 0
        moved = groups.columns[moving]
        columns[groups.colours[moved], groups.rows[moving]] = moved
        entries: list[tuple[Vector, ...]] = []
        for a, b in zip(*np.triu_indices(len(moves)), strict=True):
            rows = np.flatnonzero((columns[a] >= 0) & (columns[b] >= 0))
            if rows.size:
                bend = change(moves[a] + moves[b]) - singles[a] - singles[b]
                j, k = columns[a, rows], columns[b, rows]
                values = bend[rows] / steps[j] / steps[k]
                entries.append((rows, j, k, values))
                if a != b:
                    entries.append((rows, k, j, values))
        return entries
