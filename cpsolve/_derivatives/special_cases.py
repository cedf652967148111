"""Exact slopes at a point that the function's code treats as a special case.

Code such as ``log(c) if s == 1 else ...`` or ``if tax: ...`` is smooth, but the branch that it
takes at the special value has other slopes, or none. Differences from both sides then agree with
each other, and not with it. At a kink the sides disagree, and the slope of the active piece stands.

A guard such as ``where(x > 0, x * log(x), 0)`` on a bound has only one side. Its slope there is
wrong if it differs more from that just inside than this does from the one as far in again.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector, dense
from cpsolve._base.domain import Guarded
from cpsolve._derivatives.differences import Evaluate, nearby_step
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import Box

Jacobian = Callable[[Vector], Matrix]
WAY = 1e-2  # of the sizes: the longest probe
LARGEST = 3000  # variables, up to which dense differences can be afforded
NOISE = 1e-7  # of a row's value and terms: what one-sided differences may leave in a slope
AGREEMENT = 0.05  # between the sides, as a share of their distance from the slope at the point
INSIDE, JUMP = 1e-7, 1.5  # a share of the sizes, and the least ratio of the two differences
LEAST_ERROR = 1e-3  # of a slope, below which it is left alone


def past_special_cases(matrix: Matrix, evaluate: Evaluate, box: Box, x: Vector) -> Matrix:
    """The Jacobian at x, with differences for the rows whose slopes one direction shows wrong."""
    if x.size > LARGEST:
        return matrix
    evaluate = Guarded(partial(_undefined_on_error, evaluate))
    f, sides, way = evaluate(x), [], nearby_step(box, x, WAY) / WAY
    way *= np.abs(way) * WAY <= np.minimum(x - box.lb, box.ub - x)  # so that both sides have room
    for sign in (1, -1):
        along = partial(_along, evaluate, x, sign * way)
        slopes = ladder_jacobian(along, np.zeros(1), f, Box(np.zeros(1), np.full(1, WAY)))[:, 0]
        sides.append(sign * slopes - matrix @ way)
    error = np.abs(sides[0])
    least = LEAST_ERROR * row_terms(matrix, way) + NOISE * (np.abs(f) + row_terms(matrix, x))
    is_wrong = (error > least) & (np.abs(sides[0] - sides[1]) <= AGREEMENT * error)
    if not is_wrong.any():
        return matrix
    differences = ladder_jacobian(evaluate, x, f, box, screen=True)
    return _mended(matrix, np.where(is_wrong[:, None], differences, dense(matrix)), 0 * matrix)


def _along(evaluate: Evaluate, x: Vector, way: Vector, t: Vector) -> Vector:
    return evaluate(x + t * way)


def _undefined_on_error(evaluate: Evaluate, x: Vector) -> Vector:
    """A function may check its parameters, which have no bounds to keep the probes in."""
    try:
        return evaluate(x)
    except (ValueError, AssertionError) as error:
        raise ArithmeticError from error


def from_inside(jacobian: Jacobian, box: Box, x: Vector, own: slice = slice(None)) -> Matrix:
    """``jacobian(x)``, with the slopes just inside the bounds where a guard hides them.

    Only the variables `own` are moved off their bounds.
    """
    matrix, step = jacobian(x), inward_step(box, x, own)
    if not step.any():
        return matrix
    inside = jacobian(x + step)
    if not (abs(inside - matrix) - LEAST_ERROR * abs(matrix)).max() > 0:
        return matrix
    return _mended(matrix, inside, JUMP * abs(jacobian(x + 2 * step) - inside))


def inward_step(box: Box, x: Vector, own: slice) -> Vector:
    """It takes those of the variables `own` that are on a bound just inside."""
    inward = np.zeros(x.size)
    inward[own] = (1.0 * (x == box.lb) - (x == box.ub))[own]
    return INSIDE * inward * np.minimum(np.maximum(np.abs(x), 1), box.ub - box.lb)


def _mended(matrix: Matrix, better: Matrix, doubt: Matrix) -> Matrix:
    """With the better entries, wherever these differ by more than the doubt about them."""
    change, doubt = sp.csr_array(better - matrix), sp.csr_array(doubt + LEAST_ERROR * abs(matrix))
    change = sp.csr_array(change.multiply(abs(change) > doubt))
    change.data[~np.isfinite(change.data)] = 0
    return matrix + (change.toarray() if isinstance(matrix, np.ndarray) else change)
