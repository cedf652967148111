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

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector, dense
from cpsolve._base.domain import Guarded
from cpsolve._derivatives.differences import Evaluate, nearby_step
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import Box

Jacobian = Callable[[Vector], Matrix]
WAY = 1e-2  # of the sizes: the longest probe
LARGEST = 3000  # columns, up to which differences can be afforded
NOISE = 1e-8  # of a row's value and terms: what one-sided differences may leave in a slope
AGREEMENT = 0.05  # between the sides, as a fraction of their distance from the slope at the point
INSIDE, JUMP = 1e-7, 1.5  # a fraction of the sizes, and the least ratio of the two differences
LEAST_ERROR = 1e-3  # of a slope, below which it is left alone


def past_special_cases(matrix: Matrix, evaluate: Evaluate, box: Box, x: Vector) -> Matrix:
    """The Jacobian at x, with differences for the rows that prove to be wrong along a line."""
    evaluate = Guarded(partial(_undefined_on_error, evaluate))
    way = nearby_step(box, x, WAY) / WAY
    way *= np.abs(way) * WAY <= np.minimum(x - box.lb, box.ub - x)  # so that both sides have room
    f = evaluate(x)
    # Most special values are 0 or 1. They are probed apart, or larger variables would hide them.
    for chosen in (x == 0, x == 1, (x != 0) & (x != 1)):
        columns = np.flatnonzero(chosen & (way != 0))
        if 0 < columns.size <= LARGEST:
            is_wrong = _are_wrong(matrix, evaluate, x, f, way * chosen)
            if is_wrong.any():
                matrix = _with_differences(matrix, evaluate, box, x, is_wrong, columns)
    return matrix


def _are_wrong(matrix: Matrix, evaluate: Evaluate, x: Vector, f: Vector, way: Vector) -> Mask:
    """The rows whose slopes along the way and against it agree, but not with the matrix."""
    reach = Box(np.zeros(1), np.full(1, WAY))
    errors = []
    for sign in (1, -1):
        slopes = ladder_jacobian(partial(_along, evaluate, x, sign * way), np.zeros(1), f, reach)
        errors.append(sign * slopes[:, 0] - matrix @ way)
    noise = NOISE * (np.abs(f) + row_terms(matrix, np.abs(x) + 10 * np.abs(way)))
    error = np.abs(errors[0])
    return (error > noise) & (np.abs(errors[0] - errors[1]) <= AGREEMENT * error)


def _with_differences(
    matrix: Matrix, evaluate: Evaluate, box: Box, x: Vector, rows: Mask, columns: Indices
) -> Matrix:
    def part(values: Vector) -> Vector:
        y = x.copy()
        y[columns] = values
        return evaluate(y)[rows]

    own = x[columns]
    places = np.ix_(np.flatnonzero(rows), columns)
    slopes = ladder_jacobian(part, own, part(own), Box(box.lb[columns], box.ub[columns]))
    change = sp.lil_array(matrix.shape)
    change[places] = slopes - dense(matrix[rows][:, columns])
    return _mended(matrix, matrix + sp.csr_array(change), 0 * matrix)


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
    """A short step into the box, for those of the variables `own` that are on a bound."""
    inward = np.zeros(x.size)
    inward[own] = (1.0 * (x == box.lb) - (x == box.ub))[own]
    return INSIDE * inward * np.minimum(np.maximum(np.abs(x), 1), box.ub - box.lb)


def _mended(matrix: Matrix, better: Matrix, doubt: Matrix) -> Matrix:
    """With the better entries, wherever these differ by more than the doubt about them."""
    change = sp.csr_array(better - matrix)
    doubt = sp.csr_array(doubt + LEAST_ERROR * abs(matrix))
    change = sp.csr_array(change.multiply(abs(change) > doubt))
    change.data[~np.isfinite(change.data)] = 0
    return matrix + (change.toarray() if isinstance(matrix, np.ndarray) else change)
