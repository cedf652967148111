"""How a solve sees to it that x is accurate, and not only that the rows are small.

The error in x is the rows' backward error times the condition. A small dense system is refined by
its Newton correction. For a large one that would cost a factorization, so the correction is
estimated along the rows h themselves: it is about ``h (h.h) / (h.Jh)``. That sees the smooth errors
of a fine grid, which are the ones that small rows hide. The method then takes a further step.
"""

from math import inf

import numpy as np

from cpsolve._base.arrays import Mask, Matrix, Vector
from cpsolve._model.model import Model
from cpsolve._model.view import Pair
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.refinement import Systems, refined_alone
from cpsolve._verdict.rows import excuse

LARGEST_REFINED = 200  # variables, since each step takes a dense factorization
ROUGH = 100  # shares of the largest variable: a correction of that length is worth a step
PROBE = 1e-4  # of the largest variable. A smooth h changes the rows very little.


def _is_square(model: Model, x: Vector, f: Vector) -> bool:
    return x.size == f.size and not (model.composite or model.polyhedron)


def _held(model: Model, x: Vector, f: Vector) -> Mask:
    return excuse(model.excusing, x, f) == inf


def refined_solution(
    model: Model, x: Vector, f: Vector, matrix: Matrix, sizes: Vector, share: float
) -> Pair | None:
    """A more accurate point, from a Jacobian near x. It is yet to be judged."""
    box = model.box
    if not (box.bounded and (held := _held(model, x, f)).any()):
        y, g = refined_alone(model.fun, Systems(x, f, matrix, sizes, box.lb, box.ub), share)
        return None if (y == x).all() else (y, g)
    matrix = np.where(held[:, None], np.eye(x.size), matrix)
    system = Systems(x, f * ~held, matrix, sizes, *np.where(held, x, (box.lb, box.ub)))
    y, _ = refined_alone(lambda z: model.fun(z) * ~held, system, share)
    return None if (y == x).all() else (y, model.fun(y))


def can_be_refined(model: Model, x: Vector, f: Vector, matrix: Matrix) -> bool:
    """An LCP is left out, since its steps solve it to rounding as they are."""
    is_small = 1 < x.size <= LARGEST_REFINED and type(matrix) is np.ndarray
    return is_small and not model.affine and _is_square(model, x, f)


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
