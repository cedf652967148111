"""How a solve sees to it that x is accurate, and not only that the rows are small.

The error in x is the rows' backward error times the condition. A small dense system is refined by
its Newton correction. For a large one that would cost a factorization, so the correction is
estimated along the rows h themselves: it is about ``h (h.h) / (h.Jh)``. That sees the smooth errors
of a fine grid, which are the ones that small rows hide. The method then takes a further step.
"""

from math import inf

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector
from cpsolve._model.model import Model
from cpsolve._model.view import Pair
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.distance import is_accurate, sizes_for
from cpsolve._verdict.refinement import Systems, refined
from cpsolve._verdict.rows import excuse
from cpsolve._verdict.rule import Judge

LARGEST_REFINED = 200  # variables, since each step takes a dense factorization
ROUGH = 100  # shares of the largest variable: a correction of that length is worth a step
PROBE = 1e-4  # of the largest variable. A smooth h changes the rows very little.


def _is_square(model: Model, x: Vector, f: Vector) -> bool:
    return x.size == f.size and not (model.composite or model.polyhedron)


def _held(model: Model, x: Vector, f: Vector) -> Mask:
    return excuse(model.excusing, x, f) == inf


def refined_solution(
    judge: Judge, x: Vector, f: Vector, matrix: Matrix, way: Pair, share: float
) -> Pair | None:
    """A more accurate solution of a small square system, from a Jacobian near x, or None.

    `way` has the start, and the largest magnitudes that the variables have had since.
    """
    model, box = judge.model, judge.model.box
    if not (1 < x.size <= LARGEST_REFINED and type(matrix) is np.ndarray):
        return None
    if not _is_square(model, x, f) or is_accurate(matrix, x, f, *way, model.excusing, share):
        return None
    held, seen = _held(model, x, f), {x.tobytes(): f}

    def free_rows(_: Indices, points: Vector) -> Vector:
        seen[points.tobytes()] = value = model.fun(points[0])
        return np.where(held, 0, value)[None]

    matrix = np.where(held[:, None], np.eye(x.size), matrix)
    (sizes,) = sizes_for(x[None], way[0][None], way[1][None])
    system = x, np.where(held, 0, f), matrix, sizes, *np.where(held, x, (box.lb, box.ub))
    (y,), _ = refined(free_rows, Systems(*(array[None] for array in system)), share)
    g = seen[y.tobytes()]
    return (y, g) if (y != x).any() and judge.accepts(y, g) else None


def is_rough(model: Model, x: Vector, f: Vector, matrix: Matrix, share: float) -> bool:
    """Whether a solution of a large system seems to be far off. `matrix` may be None."""
    if not _is_square(model, x, f):
        return False
    h, size = np.where(_held(model, x, f), 0, f), max_norm(x)
    if not (largest := max_norm(h)) or not size:
        return False
    way = PROBE * size * (h / largest)
    change = model.fun(model.box.clip(x - way)) - f if matrix is None else matrix @ way
    return bool(abs(way @ h) * PROBE > ROUGH * share * abs(way @ change))
