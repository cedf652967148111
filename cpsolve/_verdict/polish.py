"""Newton steps for rows that are tiny, and yet large beside their own terms.

A solution may taper off over hundreds of decades. No method's norm sees its far end, but a Newton
step does, since elimination keeps the digits of small entries. One Jacobian serves for all steps,
and each gains as many digits as that Jacobian has.
"""

from contextlib import suppress
from math import inf

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, largest_in_rows, scaled
from cpsolve._base.status import Stall
from cpsolve._model.model import Model
from cpsolve._model.view import Pair
from cpsolve._numerics.linalg.factor import factorize
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.rows import excuse
from cpsolve._verdict.zeros import SMALLEST_NORMAL

MOST_STEPS = 80  # enough for the whole range of the floats
FAINT = 1e-6  # of the largest entry in its row
FALL = 1e-4  # of the largest unmet row in one step. On a tail or in noise they fall far less.


def polished(model: Model, x: Vector, f: Vector, rtol: float) -> Pair | None:
    """Where steps lead that aim at `rtol` times each row's terms, or None if none is taken."""
    level = inf  # the largest unmet row before the last step
    with suppress(Stall):
        matrix = model.cheap_jacobian(x, f)
        if matrix is None or matrix.shape != (x.size, x.size):
            return None
        is_free = excuse(model.excusing, x, model.rows(f)) < inf
        free = np.flatnonzero(is_free | (model.rows(f) == 0))
        factor = factorize(scaled(matrix[free][:, free]))
        clear = matrix if model.function.exact else _without_faint_entries(matrix)
        for _ in range(MOST_STEPS):
            h = model.rows(f)[free]
            h[np.abs(h) <= np.maximum(rtol * row_terms(clear, x)[free], SMALLEST_NORMAL)] = 0
            if not 0 < max_norm(h) < FALL * level:
                break
            step = np.zeros(x.size)
            step[free] = -factor.solve(h)
            level = max_norm(h)
            x = model.region.clip(x + step)
            f = model.fun(x)
    return None if level == inf else (x, f)


def _without_faint_entries(matrix: Matrix) -> Matrix:
    """Differences give a power of a tiny variable the slope that it has a step away."""
    relative = scaled(matrix, 1 / np.maximum(largest_in_rows(matrix), SMALLEST_NORMAL))
    return matrix * (abs(relative) > FAINT)
