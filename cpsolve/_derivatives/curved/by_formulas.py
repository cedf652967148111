"""Formulas with their exact Jacobian, and a Hessian from differences of their exact gradient.

Columns of the Hessian that share no row are differenced together. A variable that meets nearly all
others, as a price that multiplies every quantity does, would keep all columns apart. So such a hub
is differenced alone, and its row is read off its column.
"""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import EPS, Vector
from cpsolve._base.entries import Entries, Pattern
from cpsolve._derivatives.algebra.formulas import FormulaRows
from cpsolve._derivatives.algebra.interactions import hessian_pattern
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import around, signed_steps
from cpsolve._numerics.sets.box import Box, max_norm

STEP = 10 * EPS**0.5  # of a variable's size
LEAST_SIZE = 1e-3  # empirical: of the largest variable, or of 1


class FormulaSmooth:
    """`affine` marks the rows that are so, and `linear` the variables in which all are."""

    def __init__(self, rows: FormulaRows, box: Box) -> None:
        self._rows, self._box, self.value = rows, box, rows.value
        jacobian = rows.sparse_jacobian(rows.held).tocoo()
        self._pattern = Pattern(jacobian.row, jacobian.col, jacobian.shape)
        pattern = hessian_pattern(rows.table, rows.formulas, box.size).tocoo()
        degrees = np.bincount(pattern.row, minlength=box.size)
        self.affine, self.linear = rows.degrees < 2, degrees == 0
        is_hub = degrees > 2 * box.size**0.5
        is_plain = ~is_hub[pattern.row] & ~is_hub[pattern.col]
        places = pattern.row[is_plain], pattern.col[is_plain]
        colours = Colouring(sp.csr_array((pattern.data[is_plain], places), pattern.shape)).colours
        colours = np.where(is_hub, colours.max() + np.cumsum(is_hub), colours)
        is_read = is_plain | is_hub[pattern.col]
        self._down, self._across = pattern.row[is_read], pattern.col[is_read]
        read_from = colours[self._across]
        self._groups = [
            (
                np.flatnonzero((colours == colour) & ~self.linear),
                np.flatnonzero(read_from == colour),
            )
            for colour in np.unique(read_from)
        ]
        # An entry that is read on both sides of the diagonal gives half to each.
        self._parts = np.where(is_hub[self._down] == is_hub[self._across], 0.5, 1.0)
        both = (
            np.concatenate([self._down, self._across]),
            np.concatenate([self._across, self._down]),
        )
        self._bends = Pattern(*both, pattern.shape)

    def jacobian(self, x: Vector) -> Entries:
        return Entries(self._pattern, self._rows.slopes(x))

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        weights = weights * ~self.affine
        sizes = np.maximum(np.abs(x), LEAST_SIZE * min(max_norm(x) or 1, 1))
        steps = signed_steps(x, STEP * sizes, around(self._box, x))
        slopes, changes = self._rows.slopes(x), np.zeros(self._down.size)
        for group, entries in self._groups:
            moved = x.copy()
            moved[group] += steps[group]
            change = np.nan_to_num(self._rows.slopes(moved) - slopes, posinf=0, neginf=0)
            of_gradient = Entries(self._pattern, change).transposed_times(weights)
            changes[entries] = of_gradient[self._down[entries]]
        values = self._parts * changes / np.where(steps == 0, np.inf, steps)[self._across]
        return Entries(self._bends, np.concatenate([values, values]))
