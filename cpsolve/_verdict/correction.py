"""The Newton correction at a point, and with it the distance to a solution.

The correction solves ``J d = -f`` in the variables that no bound holds. It does not change when
rows are scaled (Deuflhard's affine invariance), and near a regular solution it is the error in x.
Where J is singular or not square, it is the shortest step that is best for the rows, in relative
units.
"""

from math import inf

import numpy as np

from cpsolve._base.arrays import EPS, Matrix, Vector, scaled
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._derivatives.differences import Differences
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._derivatives.noise import has_far_origin
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import is_finite, largest_entries, row_terms
from cpsolve._numerics.programs.least_squares import regularized_step
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict.rows import excuse

AFFORDABLE_DIFFERENCES = 2000  # variables, up to which a check may take a dense Jacobian
ROUNDING = 64 * EPS  # of a row's terms: what a stable solve leaves of a long sum
MATTERING = 1e-2  # of the size at which a variable would make up all the terms of some row
VANISHING = 0.9  # a variable heads for zero if the correction leaves less than this fraction of it
# These are empirical.
LEAST_UNIT = 1e-4  # of its typical size: the smallest unit in which a variable is corrected
WORST_CONDITION = 1e5  # the condition number up to which small rows are taken to mean an accurate x
LARGEST_ERROR = 0.3  # the relative error that is too large whatever the tolerance
PROBE_STEP = 1e-6  # of a variable's size


def jacobian_for_checks(model: Model, x: Vector, f: Vector, use_jac: bool = False) -> Matrix:
    """The Jacobian of the residual's rows, or None. A `jac` that the method left alone stays so."""
    function = model.function
    try:
        if function.structure and x.size > AFFORDABLE_DIFFERENCES:
            return model.cheap_jacobian(x, f)
        colouring = function.colouring or function.found_pattern()
        is_affordable = x.size <= AFFORDABLE_DIFFERENCES or colouring
        if is_affordable and function.by_differences and has_far_origin(model.fun, x, f, model.box):
            matrix = ladder_jacobian(model.fun, x, f, model.box, colouring)
        elif use_jac or model.budget.njev or model.affine:
            matrix = model.jac(x, f)
        elif is_affordable:
            matrix = Differences("2-point", model.box, colouring)(model.fun, x, f)
        else:
            return None
    except Stall:
        return None
    return None if is_operator(matrix) or not is_finite(matrix) else model.chain(f, matrix)


def newton_correction(
    model: Model, x: Vector, h: Vector, matrix: Matrix, sizes: Vector
) -> Vector | None:
    """None if it cannot be computed. h are the rows, and `sizes` the units of the variables."""
    active = np.ones(h.size)  # 1 for the rows that are to be zeroed
    step = np.zeros(x.size)
    units = sizes * (model.box.lb < model.box.ub)  # 0 for the variables that may not move
    if (pairs := model.excusing) is not None:
        # A variable goes to its bound if that is relatively nearer than its row is to zero.
        paired = h[: x.size]
        terms = (row_terms(matrix, sizes) + np.abs(h))[: x.size]
        gap = np.where(paired > 0, pairs.lb, pairs.ub) - x
        held = (np.abs(gap) / sizes <= np.abs(paired) / terms) | (pairs.lb == pairs.ub)
        step = np.where(held, gap, 0)
        units = units * ~held
        active[: x.size] = ~held
    weights = active / np.maximum(largest_entries(matrix, right=sizes)[0], 1e-300)
    rest = scaled(matrix, weights, units), weights * (h + matrix @ step)
    try:
        return step + units * regularized_step(*rest, 0, model.budget)
    except Stall:
        return None


def relative_error(
    model: Model, x: Vector, f: Vector, typical: Vector, rtol: float | None = None
) -> float:
    """The largest fraction of its size by which a variable is off. It is infinite if none is known.

    With an `rtol`, x has passed the verdict with that relative tolerance. A variable is then
    measured by no less than the size at which it would begin to matter in a row.
    """
    h = model.rows(f)
    sizes = np.where(x == 0, typical, np.abs(x))
    if not np.abs(model.errors(x, f)).any():
        return 0.0
    if (matrix := jacobian_for_checks(model, x, f, use_jac=True)) is None:
        return _backward_error(model, x, h, sizes, rtol)
    if not rtol:
        return _corrected_by(model, x, h, matrix, typical, 0 * x)
    terms = row_terms(matrix, x)
    is_excused = excuse(model.excusing, x, h) == inf
    weighed = np.maximum(terms, np.abs(h) / rtol)
    influence = largest_entries(matrix, ~is_excused / np.where(weighed > 0, weighed, inf))[1]
    floor = MATTERING / np.where(influence > 0, influence, inf)
    error = _corrected_by(model, x, h, matrix, typical, floor)
    if error <= error_limit(rtol):
        return error
    # No x does better than the rows' rounding. Rows far above `rtol` have passed as such.
    is_rounding = (np.abs(h) <= ROUNDING * terms) | (np.abs(h) > 10 * rtol * terms)
    return _corrected_by(model, x, h * (is_excused | ~is_rounding), matrix, typical, floor)


def error_limit(rtol: float) -> float:
    """The relative error in x that rows within `rtol` may leave."""
    return min(WORST_CONDITION * rtol, LARGEST_ERROR)


def _backward_error(model: Model, x: Vector, h: Vector, sizes: Vector, rtol: float | None) -> float:
    """The rows over their slopes along one direction. Without a matrix, no more can be known."""
    probe = model.box.clip(x + PROBE_STEP * np.copysign(sizes, x))
    change = model.rows(model.fun(probe)) - h
    unmet = np.where(excuse(model.excusing, x, h) == inf, 0, h)
    return min(PROBE_STEP * max_norm(unmet) / (max_norm(change) or 1e-300), rtol or inf)


def _corrected_by(
    model: Model, x: Vector, h: Vector, matrix: Matrix, typical: Vector, floor: Vector
) -> float:
    """The larger of the relative Newton correction and the relative rows that it leaves."""
    sizes = np.maximum(np.where(x == 0, typical, np.abs(x)), floor)
    step = newton_correction(model, x, h, matrix, np.maximum(sizes, LEAST_UNIT * typical))
    if step is None:
        return inf
    after = x + step
    left = np.abs(h + matrix @ step) / np.maximum(row_terms(matrix, sizes) + np.abs(h), 1e-300)
    if (pairs := model.excusing) is not None:  # a row that ends up excused leaves nothing
        left[: x.size] *= after != np.where(h[: x.size] > 0, pairs.lb, pairs.ub)
    vanishing = (np.abs(after) < VANISHING * np.abs(x)) & (np.abs(x) < typical)
    sizes = np.where(vanishing, typical, np.maximum(np.abs(x), np.abs(after)))
    return max(max_norm(step / np.maximum(sizes, floor).clip(min=1e-300)), max_norm(left))
