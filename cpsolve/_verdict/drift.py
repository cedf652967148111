"""Variables that have run down a tail, in rows that other variables keep from being flat.

``y = s / (2 + s)`` and ``y = 1`` have no common root. Yet far enough out each row holds, since each
has a slope in y. What gives them away is s: it mattered at the start, and now no row responds to
it. A true root would show in the rows if s went on as far again, or else be on a plateau, whose
edge tells it from a tail: see `zeros`.

Variables may also run off together, as prices do beside a numeraire. Each then has its slopes, but
the rows no longer respond to their common factor, and have only faded as a power of it.
"""

from functools import partial
from itertools import pairwise
from math import inf

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, irregular
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.correction import ROUNDING
from cpsolve._verdict.distance import FAINT, MOVED, RUN_OFF
from cpsolve._verdict.rows import excuse, sizes_at
from cpsolve._verdict.zeros import MOST_EDGES, is_tail

BEYOND = 0.1  # of their ways: how unevenly all suspects are put back, so that no two cancel
# These are empirical, from exchange economies.
LEVELS = 1e1, 1e3, 1e5  # times the start, at which the rows must still be fading
LEAST_FADING = 1.5  # from each of those levels to the next


def _run_off_together(model: Model, x: Vector, h: Vector, start: Vector) -> int | None:
    """The first of them, if the rows shrink all the way out and stay as small much further on."""
    growth = np.abs(x) / np.maximum(np.abs(start), 1)
    group = growth > RUN_OFF
    if np.count_nonzero(group) < 2:
        return None
    counted = excuse(model.excusing, x, h) < inf

    def size_at(factor: float) -> float:
        rows = model.rows(model.fun(model.box.clip(np.where(group, factor * x, x))))
        return max_norm(rows[counted])

    if not size_at(LEVELS[0]) <= max(max_norm(h[counted]), model.tol):
        return None
    sizes = [size_at(level / growth[group].min()) for level in LEVELS]
    is_fading = all(LEAST_FADING * after < before < inf for before, after in pairwise(sizes))
    return int(group.argmax()) if is_fading and sizes[0] > model.tol else None


def drifted_variable(
    model: Model, x: Vector, f: Vector, matrix: Matrix, start: Vector
) -> int | None:
    """The index of the first variable that has drifted, or None.

    The rows' Jacobian near x only tells which variables to look at.
    """
    h = model.rows(f)
    box = model.box
    way = x - start
    if model.affine or h.size < x.size:  # with too few rows, the others can make up for it
        return None
    if (first_of_many := _run_off_together(model, x, h, start)) is not None:
        return first_of_many
    terms = row_terms(matrix, sizes_at(x, start)) + np.abs(h)
    weights = (excuse(model.excusing, x, h) < inf) / np.where(terms > 0, terms, inf)
    # A suspect has come a long way, over which its present slopes would change no row.
    is_faint = largest_entries(matrix, weights, np.abs(way))[1] < FAINT
    is_faint &= (np.abs(way) > np.minimum(MOVED * np.abs(x), 1)) & (box.lb < x) & (x < box.ub)

    if np.count_nonzero(is_faint) > 1:  # mostly they are zeros that rounding has stirred
        back = start - BEYOND * np.abs(irregular(x.size)) * way
        moved = model.rows(model.fun(box.clip(np.where(is_faint, back, x))))
        if max_norm(weights * (moved - h)) <= FAINT:
            return None

    def rows_at(j: int, t: float) -> Vector:
        """The weighted rows with variable j alone at t along its way: 0 is the start, 1 is x."""
        y = x.copy()
        y[j] = start[j] + t * way[j]
        return weights * model.rows(model.fun(box.clip(y)))

    def change(j: int, base: Vector, t: float) -> float:
        return max_norm(rows_at(j, t) - base)

    for j in np.flatnonzero(is_faint)[:MOST_EDGES].tolist():
        beyond = rows_at(j, 2)
        if not max_norm(beyond - weights * h) <= max(10 * max_norm(weights * h), ROUNDING):
            continue  # the rows respond further on, as they do at a true root
        size_at = partial(change, j, beyond)
        at_start = size_at(0)
        has_mattered = FAINT < at_start < inf
        if has_mattered and (size_at(3) or is_tail(size_at, at_start, 2)):
            return int(j)
    return None
