"""How a solve sees to it that x is accurate, and not only that the rows are small.

The error in x is the rows' backward error times the condition. A small system is refined by its
Newton correction. Where that would cost a Jacobian or a large factorization, the correction is only
estimated, and the method takes a further step if either of two estimates is large.

- It is at least about ``max|Jh| (h.h) / (Jh.Jh)`` for the rows h, which is exact if J only scales
  them. That sees the smooth errors of a fine grid.
- It is about the last step, times the fraction of the residual that this has left. That sees small
  variables that are still on their way.
"""

from math import inf

import numpy as np

from cpsolve._base.arrays import EPS, Indices, Mask, Matrix, Vector, dense
from cpsolve._base.status import Stall
from cpsolve._derivatives.differences import uneven_step
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._model.model import Model
from cpsolve._model.view import Pair
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.correction import error_limit, relative_error
from cpsolve._verdict.distance import is_accurate, sizes_for
from cpsolve._verdict.drift import drifted_variable
from cpsolve._verdict.refinement import Systems, refined
from cpsolve._verdict.rows import excuse
from cpsolve._verdict.rule import Judge

LARGEST_REFINED = 200  # variables, since each step takes a dense factorization
ALWAYS_DENSE = 30  # variables: so few make no fine grid, and `auto` takes their Jacobian
MOST_JACOBIANS = 3  # the one at hand may be too stale for secant steps to mend
# Empirical multiples of rtol. An estimated correction that is longer is worth a further step.
ROUGH = 100  # relative to the largest variable
MOVING = 1e4  # relative to a variable's own size
SHRUNK = 1e-4  # of its peak, below which a variable may as well be zero
MOST_MISS = 0.2  # empirical: of a probe, by which an old Jacobian may fail to retrace it
SMALLEST_SIZE = 0.1  # of the largest variable, when that is measured
PROBE = 1e-4  # of the largest variable. A smooth h changes the rows very little.


def _is_square(model: Model, x: Vector, f: Vector) -> bool:
    return x.size == f.size and not (model.composite or model.polyhedron)


def _held(model: Model, x: Vector, f: Vector) -> Mask:
    """Which variables rest on a bound that excuses their row."""
    return excuse(model.excusing, x, f) == inf


def accurate_solution(
    judge: Judge, x: Vector, f: Vector, matrix: Matrix, scales: Pair, rtol: float
) -> Pair | None:
    """x, or a more accurate solution. It is None if the Jacobian near x shows x to be none.

    `scales` has the start, and the largest magnitudes that the variables have had since.
    """
    model = judge.model
    found = x, f
    is_inaccurate = False
    if 1 < x.size <= LARGEST_REFINED and _is_square(model, x, f):
        matrix = dense(matrix)
        if is_accurate(matrix, x, f, *scales, model.excusing, rtol):
            return found
        found, is_inaccurate = _refined(judge, x, f, matrix, scales, rtol)
    if x.size > 1 and drifted_variable(model, *found, matrix, scales[0]) is not None:
        return None
    asked = judge.tolerance.rtol
    if is_inaccurate and asked:
        error = relative_error(model, *found, judge.typical, asked)
        return None if error_limit(asked) < error < inf else found
    return found


def retraces_a_probe(model: Model, x: Vector, f: Vector, matrix: Matrix) -> bool:
    """Whether an old Jacobian leads back from a small move. If not, its correction means nothing.

    A diode that has closed leaves a voltage almost free, which the old Jacobian still holds tight.
    """
    if not (1 < x.size <= LARGEST_REFINED and _is_square(model, x, f)):
        return True
    free = np.flatnonzero(~_held(model, x, f))
    sizes = np.maximum(np.abs(x), SMALLEST_SIZE * max_norm(x) or 1)
    move = np.zeros(x.size)
    move[free] = uneven_step(model.box, x, EPS**0.5 * sizes)[free]
    change = model.fun(x + move) - f
    try:
        back = np.linalg.solve(dense(matrix)[free][:, free], change[free])
    except np.linalg.LinAlgError:
        return True  # no correction will be asked of it
    return max_norm((back - move[free]) / sizes[free]) <= MOST_MISS * max_norm(move / sizes)


def has_large_correction(
    model: Model, x: Vector, f: Vector, matrix: Matrix, scales: Pair, rtol: float
) -> bool:
    """Whether `accurate_solution` would take steps of its own. `matrix` is the kept Jacobian."""
    if not (1 < x.size <= LARGEST_REFINED and _is_square(model, x, f)):
        return False
    correction = None if _held(model, x, f).any() else model.kept_correction(f)
    return not is_accurate(dense(matrix), x, f, *scales, model.excusing, rtol, False, correction)


def _refined(
    judge: Judge, x: Vector, f: Vector, matrix: Vector, scales: Pair, rtol: float
) -> tuple[Pair, bool]:
    """The last solution on the way, and whether it still seems inaccurate."""
    found = x, f
    for renewals in range(MOST_JACOBIANS):
        y, g, is_inaccurate = _after_secant_steps(judge.model, x, f, matrix, scales, rtol)
        has_moved = (y != x).any()
        if has_moved and judge.accepts(y, g):
            found = y, g
        if not is_inaccurate or (renewals and not has_moved):
            break
        try:
            matrix = dense(judge.model.jac(y, g))
        except Stall:
            break
        x, f = y, g
    return found, is_inaccurate or (found[0] != y).any()


def towards_multiple_root(model: Model, x: Vector, f: Vector, scales: Pair) -> Pair | None:
    """Where secant steps lead from a stall. Near such a root, usual differences have no digit."""
    if model.function.exact or not (x.size <= ALWAYS_DENSE and _is_square(model, x, f)):
        return None
    matrix = ladder_jacobian(model.fun, x, f, model.box)
    y, g, _ = _after_secant_steps(model, x, f, matrix, scales, EPS)
    return (y, g) if (y != x).any() else None


def _after_secant_steps(
    model: Model, x: Vector, f: Vector, matrix: Vector, scales: Pair, rtol: float
) -> tuple[Vector, Vector, bool]:
    """`refined` for one system, in the variables that no bound holds."""
    held = _held(model, x, f)
    seen = {x.tobytes(): f}  # so that the best point need not be evaluated again

    def free_rows(_: Indices, points: Vector) -> Vector:
        seen[points.tobytes()] = value = model.fun(points[0])
        return np.where(held, 0, value)[None]

    matrix = np.ascontiguousarray(np.where(held[:, None], np.eye(x.size), matrix))
    (sizes,) = sizes_for(*(array[None] for array in (x, matrix, *scales)))
    bounds = np.where(held, x, (model.box.lb, model.box.ub))
    system = x, np.where(held, 0, f), matrix, sizes, *bounds
    stack_of_one = Systems(*(array[None] for array in system))
    (y,), _, (is_inaccurate,) = refined(free_rows, stack_of_one, rtol)
    return y, seen[y.tobytes()], is_inaccurate


def has_smooth_error(model: Model, x: Vector, f: Vector, matrix: Matrix, rtol: float) -> bool:
    """Whether the module's first estimate of the correction is large. `matrix` may be None."""
    if not _is_square(model, x, f):
        return False
    free = ~_held(model, x, f)
    size = max_norm(x)
    largest = max_norm(f * free)
    if not largest or not size:
        return False
    shape = f * free / largest
    probe = PROBE * size * shape
    change = model.fun(model.box.clip(x - probe)) - f if matrix is None else matrix @ probe
    gain = change * free / (PROBE * size)
    return bool(largest * max_norm(gain) * (shape @ shape) > ROUGH * rtol * size * (gain @ gain))


def is_still_moving(model: Model, before: Pair, now: Pair, peaks: Vector, rtol: float) -> bool:
    """Whether the second estimate is large. The last step was taken from `before`."""
    x, f = now
    earlier = model.residual(*before)
    if model.affine or not (earlier and _is_square(model, x, f)):
        return False
    correction = model.residual(x, f) / earlier * np.abs(x - before[0])
    sizes = np.maximum(np.abs(x), SHRUNK * np.maximum(peaks, SHRUNK * peaks.max()))
    return bool((correction > MOVING * rtol * sizes)[~_held(model, x, f)].any())
