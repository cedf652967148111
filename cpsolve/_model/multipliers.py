"""The multipliers that fit a point of a variational inequality or a game.

The KKT conditions are affine in the multipliers. Those of constraints with room to spare are zero.
The others minimize the stationarity rows by bounded least squares, together with one multiplier for
each bound that the point is on.
"""

from typing import cast

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Vector, scaled
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._model.kkt import KKTFunction
from cpsolve._model.model import Model
from cpsolve._model.view import Pair
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.programs.least_squares import BoundedLeastSquares

ACTIVE = 1e-5  # of its terms: a constraint with less room than this may have a multiplier
LEAST_SIZE = 1e-3  # empirical: of its typical size, for a variable that is near zero
REGULARIZATION = 1e-24  # only enough to make dependent constraints solvable


def estimate_multipliers(model: Model, whole: Vector, size: int, typical: Vector) -> Pair:
    """The point with multipliers after its first `size` entries, and the conditions there."""
    whole = model.function.without_multipliers(whole)
    f = model.fun(whole)
    x, box = whole[:size], model.box
    sizes = np.maximum(np.abs(whole), LEAST_SIZE * typical) * (np.arange(whole.size) < size)
    try:
        matrix = model.jac(whole, f)
        if is_operator(matrix):
            matrix = cast(KKTFunction, model.function).entries(whole)
        matrix = sp.csr_array(matrix)
        terms = row_terms(matrix, sizes)
        free = box.lb[size:] == -np.inf
        active = np.flatnonzero(free | (f[size:] <= ACTIVE * terms[size:]))
        low, high = (
            np.flatnonzero(gap <= ACTIVE * sizes[:size])
            for gap in (x - box.lb[:size], box.ub[:size] - x)
        )
        identity = sp.eye_array(size, format="csc")
        parts = matrix[:size][:, size + active], -identity[:, low], identity[:, high]
        gradients = sp.csr_array(sp.hstack(parts))
        if not active.size:
            return whole, f
        row_sizes = np.abs(f[:size]) + terms[:size]
        rows = 1 / np.where(row_sizes > 0, row_sizes, 1)
        units = 1 / np.maximum(largest_entries(gradients, rows)[1], 1e-300)
        least = np.r_[np.where(free[active], -np.inf, 0), np.zeros(low.size + high.size)]
        system = scaled(gradients, rows, units), rows * f[:size]
        fit = BoundedLeastSquares(*system, REGULARIZATION, model.budget)
        found = units * fit.solve(least, np.full(least.size, np.inf), None)[0]
    except Stall:
        return whole, f
    whole[size + active] = found[: active.size]
    return whole, model.fun(whole)
