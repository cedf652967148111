"""Rows that miss zero by less than a variable which rests on its bound can be resolved.

At dusk a solar plant has the capacity ``sin(pi) * built``, which is 1e-16 times that and not zero.
It makes nothing, so the row of its capacity has no term beside which that is small. But its output
also enters the market's balance, whose rounding is far larger. A move that none of the rows which
hold can notice is no move. So a row holds if such a move of the resting variables carries it
through zero. A variable that enters no such row gets no move, so units have no effect.
"""

from collections.abc import Callable

import numpy as np

from cpsolve._base.arrays import EPS, Matrix, Vector
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import Box

UNNOTICED = 16 * EPS  # of a row's terms: the rounding of a short sum
MOST_CHANGE = 1e-12  # of the same, by the moves of hundreds of variables together


def allow_by_resting(
    allowed: Vector,
    rows_at: Callable[[Vector], Vector],
    box: Box,
    x: Vector,
    h: Vector,
    matrix: Matrix,
) -> None:
    """Raise `allowed`. The Jacobian only proposes the move."""
    terms, is_resting = np.maximum(row_terms(matrix, x), 1e-280), (allowed == np.inf) & (h != 0)
    is_met = (np.abs(h) <= allowed) & (allowed < np.inf)
    notice = largest_entries(matrix, is_met / (UNNOTICED * terms))[1]
    is_needed = largest_entries(matrix, 1.0 * ((np.abs(h) > allowed) & (h != 0)))[1] > 0
    move = np.sign(h) * (is_resting & is_needed) / np.where(notice > 0, notice, np.inf)
    if move.any():
        moved = rows_at(box.clip(x + move))
        if (np.abs(moved - h) <= MOST_CHANGE * terms)[is_met].all():
            has_crossed = np.sign(moved) * np.sign(h) < 0
            np.maximum(allowed, np.abs(h), out=allowed, where=has_crossed)
