"""Variables that have run down a tail, in rows that other variables keep from being flat.

``y = s / (2 + s)`` and ``y = 1`` have no common root. Yet far enough out each row holds, since each
has a slope in y. What gives them away is s: it mattered at the start, and now no row responds to
it. A true root would show in the rows if s went on as far again, or else be on a plateau, whose
edge tells it from a tail: see `zeros`.
"""

from functools import partial
from math import inf

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, irregular
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.correction import ROUNDING
from cpsolve._verdict.distance import FAINT, MOVED
from cpsolve._verdict.rows import excuse, sizes_at
from cpsolve._verdict.zeros import MOST_EDGES, is_tail

BEYOND = 0.1  # of their ways: how unevenly all suspects are put back, so that no two cancel


def drifted_variable(
    model: Model, x: Vector, f: Vector, matrix: Matrix, start: Vector
) -> int | None:
    """The first that has. The rows' Jacobian near x only tells which to look at."""
    h, way, box = model.rows(f), x - start, model.box
    if model.affine or h.size < x.size:  # with too few rows, the others can make up for it
        return None
    terms = row_terms(matrix, sizes_at(x, start)) + np.abs(h)
    weights = (excuse(model.excusing, x, h) < inf) / np.where(terms > 0, terms, inf)
    is_faint = largest_entries(matrix, weights, np.abs(way))[1] < FAINT
    is_faint &= (np.abs(way) > np.minimum(MOVED * np.abs(x), 1)) & (box.lb < x) & (x < box.ub)

    if np.count_nonzero(is_faint) > 1:  # mostly they are zeros that rounding has stirred
        back = start - BEYOND * np.abs(irregular(x.size)) * way
        moved = model.rows(model.fun(box.clip(np.where(is_faint, back, x))))
        if max_norm(weights * (moved - h)) <= FAINT:
            return None

    def rows_at(j: int, t: float) -> Vector:
        y = x.copy()
        y[j] = start[j] + t * way[j]
        return weights * model.rows(model.fun(box.clip(y)))

    def change(j: int, base: Vector, t: float) -> float:
        return max_norm(rows_at(j, t) - base)

    for j in np.flatnonzero(is_faint)[:MOST_EDGES].tolist():
        beyond = rows_at(j, 2)
        if not max_norm(beyond - weights * h) <= max(10 * max_norm(weights * h), ROUNDING):
            continue
        size_at = partial(change, j, beyond)
        if FAINT < (first := size_at(0)) < inf and (size_at(3) or is_tail(size_at, first, 2)):
            return int(j)
    return None
