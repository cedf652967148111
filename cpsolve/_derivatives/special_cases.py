"""Exact slopes at a point that the function's code treats as a special case.

Code such as ``log(c) if s == 1 else ...`` or ``if tax: ...`` is smooth, but the branch that it
takes at the special value has other slopes, or none. Those on both sides then agree with each
other, and not with it. At a kink the sides disagree, and the slope of the active piece stands.

A guard such as ``where(x > 0, x * log(x), 0)`` on a bound has only one side. Its slope there is
wrong if it differs more from that just inside than this does from the one as far in again.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.domain import is_domain_error
from cpsolve._derivatives.differences import nearby_step
from cpsolve._numerics.sets.box import Box

Jacobian = Callable[[Vector], Matrix]
BESIDE = 1e-4  # of the sizes: beyond the usual guards, and with an error of its square
AGREEMENT = 0.05  # between the sides, as a share of their distance from the slope at the point
INSIDE, JUMP = 1e-7, 1.5  # the same share on a bound, and the least ratio of the two differences
LEAST_ERROR = 1e-3  # of a slope, below which it is left alone


def past_special_cases(jacobian: Jacobian, box: Box, x: Vector) -> Matrix:
    """``jacobian(x)``, with the mean of both sides for any entry that these show to be wrong."""
    matrix = jacobian(x)
    try:  # The steps differ in length, since on a bound both lead inwards.
        near, far = (jacobian(x + nearby_step(box, x, k * BESIDE)) for k in (1, -2))
    except Exception as error:
        if not is_domain_error(error):
            raise
        return matrix
    return _mended(matrix, (2 * near + far) / 3, abs(near - far) / AGREEMENT)


def from_inside(jacobian: Jacobian, box: Box, x: Vector, own: slice = slice(None)) -> Matrix:
    """``jacobian(x)``, with the slopes just inside the bounds where a guard hides them.

    Only the variables `own` are moved off their bounds.
    """
    matrix, inward = jacobian(x), np.zeros(x.size)
    inward[own] = (1.0 * (x == box.lb) - (x == box.ub))[own]
    if not inward.any():
        return matrix
    step = INSIDE * inward * np.minimum(np.maximum(np.abs(x), 1), box.ub - box.lb)
    inside = jacobian(x + step)
    if not (abs(inside - matrix) - LEAST_ERROR * abs(matrix)).max() > 0:
        return matrix
    return _mended(matrix, inside, JUMP * abs(jacobian(x + 2 * step) - inside))


def _mended(matrix: Matrix, better: Matrix, doubt: Matrix) -> Matrix:
    """With the better entries, wherever these differ by more than the doubt about them."""
    change, doubt = sp.csr_array(better - matrix), sp.csr_array(doubt + LEAST_ERROR * abs(matrix))
    change = sp.csr_array(change.multiply(abs(change) > doubt))
    change.data[~np.isfinite(change.data)] = 0
    return matrix + (change.toarray() if isinstance(matrix, np.ndarray) else change)
