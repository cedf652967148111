"""Proofs that linear rows cannot be met within bounds. An LP solver only suggests them.

Take any weights y, one for each row. Within the rows' limits, ``y @ (A x)`` is at least the sum of
each weight times the limit that its sign picks. Within the box, it is at most the sum of each entry
of ``A' y`` times the bound that its sign picks. If the second is below the first, no x meets both
(Farkas). That is checked here in floating point, on the caller's own data, with a margin for
rounding.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from cpsolve._base.arrays import Vector
from cpsolve._numerics.sets.polyhedron import Polyhedron

# Of its terms: an entry of A' y that is this small is taken to be zero. The proof then holds for
# data that differ from the caller's by no more.
ROUNDING = 1e-13
LP_ERROR = 1e-9  # the same as an LP solver leaves it


def proves_infeasible(
    y: Vector, rows: Polyhedron, low: Vector, high: Vector, margin: float
) -> bool:
    """Whether these weights do, by at least a `margin`, which is a share of the terms."""
    y = np.where(np.isfinite(np.where(y > 0, rows.lower, rows.upper)), y, 0)
    cleaned = np.where(np.abs(y) > 1e-11 * np.abs(y).max(initial=0), y, 0)
    if any(_separates(weights, rows, low, high, margin) for weights in (y, cleaned)):
        return True
    return _separates(_refined(cleaned, rows), rows, low, high, margin)


def _refined(y: Vector, rows: Polyhedron) -> Vector:
    """The weights, each changed by a share of itself so that what nearly cancels does so better."""
    terms = sp.csc_array(sp.diags_array(y) @ rows.matrix)
    slopes, sizes = terms.sum(axis=0), abs(terms).sum(axis=0)
    cancelling = np.flatnonzero((np.abs(slopes) <= LP_ERROR * sizes) & (sizes > 0))
    relative = sp.diags_array(1 / sizes[cancelling]) @ terms[:, cancelling].T
    shares = lsqr(
        relative, -slopes[cancelling] / sizes[cancelling], atol=0, btol=1e-3, iter_lim=500
    )[0]
    return y * (1 + shares)


def _separates(y: Vector, rows: Polyhedron, low: Vector, high: Vector, margin: float) -> bool:
    slopes, sizes = y @ rows.matrix, np.abs(y) @ abs(rows.matrix)
    bounds = np.where(slopes > 0, high, low)
    bounds[(slopes == 0) | (np.isinf(bounds) & (np.abs(slopes) <= ROUNDING * sizes))] = 0
    if np.isinf(bounds).any():
        return False
    limits = np.where(y > 0, rows.lower, np.where(y < 0, rows.upper, 0))
    gap = y @ limits - slopes @ bounds
    return bool(gap > margin * (np.abs(y) @ np.abs(limits) + sizes @ np.abs(bounds)))
