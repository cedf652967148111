"""Proofs that the affine rows of a complementarity problem cannot be met."""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Vector, largest_in_rows, scaled
from cpsolve._model.model import Model
from cpsolve._numerics.programs.farkas import proves_infeasible
from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve._numerics.sets.polyhedron import Polyhedron

MARGIN = 1e-7  # more than the verdict's rtol, by which a solution's rows may miss
LARGEST_SIZE = 5000  # beyond this the LP can cost far more than the solve that failed


def infeasibility_certificate(model: Model) -> Vector | None:
    """Farkas weights y with ``y @ F(x) < 0`` on the whole box, or None.

    Any solution has ``y @ F(x) >= 0``, since y is positive only where x has no upper bound, and
    negative only where it has no lower one. HiGHS finds y, and the claim is then checked here.
    """
    lb, ub, n = model.box.lb, model.box.ub, model.box.size
    affine = model.function.affine_rows() if n <= LARGEST_SIZE else None
    if affine is None:
        return None
    has_lb, has_ub = np.isfinite(lb), np.isfinite(ub)
    low, high = np.where(has_lb, lb, 0), np.where(has_ub, ub, 0)
    # Rows are scaled by powers of two, which adds no rounding error.
    largest = largest_in_rows(affine[0])
    weights = 2 ** -np.log2(np.where(largest > 0, largest, 1)).round()
    matrix = sp.csr_array(scaled(affine[0], weights))
    offset = weights * affine[1]
    # M'y = rise - fall, and the largest value of y @ F on the box is q'y + ub'rise - lb'fall.
    identity, zeros = sp.eye_array(n), np.zeros(n)
    solution = LinearProgram(model.budget).minimize(
        np.concatenate([offset, high, -low]),
        Polyhedron(sp.hstack([matrix.T, -identity, identity]), zeros, zeros),
        np.concatenate([np.where(has_lb, 0.0, -1.0), zeros, zeros]),
        np.concatenate([1.0 - has_ub, np.where(has_ub, np.inf, 0), np.where(has_lb, np.inf, 0)]),
    )
    if solution is None:
        return None
    y = weights * solution[:n]
    signs = np.where(has_ub, -np.inf, 0), np.where(has_lb, np.inf, 0)
    rows = Polyhedron(affine[0], signs[0] - affine[1], signs[1] - affine[1])
    return y if proves_infeasible(y, rows, lb, ub, MARGIN) else None
