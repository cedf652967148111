"""Rows that miss zero by less than a variable which rests on its bound can be resolved.

At dusk a solar plant has the capacity ``sin(pi) * built``, which is 1e-16 times that and not zero.
It makes nothing, so the row of its capacity has no term beside which that is small. But its output
also enters the market's balance, whose rounding is far larger. A move that none of the rows which
hold can notice is no move. So a row holds if such a move of the resting variables changes it by
more than its value. A variable that is only added to other resting ones is resolved no better than
they are, as a flow in an idle part of a network is. Any other gets no move, so units do not matter.
"""

import numpy as np

from cpsolve._base.arrays import EPS, Matrix, Vector, irregular
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.zeros import RowFunction

UNNOTICED = 16 * EPS  # of a row's terms: the rounding of a short sum
PROBES = 6  # of all moves, and then of irregular halves of them, since they may cancel in a row
MOST_HOPS = 8  # empirical: through idle rows, from a variable that enters a balance
MOST_CHANGE = 1e-12  # of a row's terms, by the moves of hundreds of variables together


def allow_by_resting(
    allowed: Vector,
    rows_at: RowFunction,
    box: Box,
    x: Vector,
    h: Vector,
    matrix: Matrix,
) -> None:
    """Raise `allowed`. The Jacobian only proposes the move."""
    sizes = np.abs(h)
    terms = row_terms(matrix, x)
    is_resting = (allowed == np.inf) & (h != 0)
    is_unmet = (sizes > allowed) & (h != 0)
    is_balance = (sizes <= allowed) & (allowed < np.inf) & (terms > 0)
    is_needed = is_resting & (largest_entries(matrix, 1.0 * is_unmet)[1] > 0)
    if not is_needed.any():
        return
    lengths = is_resting * _longest_moves(matrix, is_balance * UNNOTICED * terms)
    for _ in range(MOST_HOPS):
        if lengths[is_needed].all():
            break
        # Rows without terms pass the resolution of their variables on to the others in them.
        blurs = largest_entries(matrix, right=lengths)[0] * (terms == 0) * (allowed < np.inf)
        lengths = np.where(lengths > 0, lengths, is_resting * _longest_moves(matrix, blurs))
    move = np.sign(h) * is_needed * lengths
    if not move.any():
        return
    selected: Vector = np.ones(x.size)
    for turn in range(1, 1 + PROBES):
        changes = np.abs(rows_at(box.clip(x + selected * move)) - h)
        if (changes <= MOST_CHANGE * terms)[is_balance].all():
            np.maximum(allowed, sizes, out=allowed, where=changes > sizes)
        if (sizes <= allowed)[is_unmet].all():
            break
        selected = 1.0 * (irregular(turn * x.size)[-x.size :] > 0)


def _longest_moves(matrix: Matrix, limits: Vector) -> Vector:
    """Each variable's longest move that changes no row by more than its limit.

    A limit of zero stands for none. A variable that no row limits gets no move.
    """
    effects = largest_entries(matrix, (limits > 0) / np.maximum(limits, 1e-300))[1]
    return 1 / np.where(effects > 0, effects, np.inf)
