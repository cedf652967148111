"""A linearized MPEC as a MILP, with one binary variable u for each pair.

If no gap can exceed w, then ``first <= w u`` and ``second <= w (1 - u)`` close one side of each.
"""

from math import inf

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.entries import Entries
from cpsolve._mpec.lifting import BoundSet
from cpsolve._mpec.standard import Standard
from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve._numerics.sets.box import Box
from cpsolve._numerics.sets.polyhedron import Polyhedron

# These are empirical.
REACH = 100  # of a step, in the variables' sizes: HiGHS's tolerance on u times this is still small
MOST_PAIRS = 200  # with more, the search for a feasible branch takes longer than all other stages


def least_with_choices(
    cost: Vector, rows: Polyhedron, box: Box, pairs: BoundSet, gain: float, budget: Budget
) -> Vector | None:
    """A point that costs less than ``-gain``, or else a minimizer. The box is bounded."""
    count, size = pairs.variables.shape[1], cost.size
    places = np.arange(2 * count), pairs.variables.ravel()
    opening = sp.csr_array((pairs.signs.ravel(), places), (2 * count, size))
    first, second = np.maximum(pairs.gaps(box.lb), pairs.gaps(box.ub))
    binaries = sp.vstack([sp.diags_array(-first), sp.diags_array(second)])
    zeros, ones = np.zeros(count), np.ones(count)
    limits = (pairs.signs * pairs.bounds + [zeros, second]).ravel()
    whole = Polyhedron(
        sp.block_array([[rows.matrix, None], [opening, binaries]], format="csr"),
        np.concatenate([rows.lower, np.full(2 * count, -inf)]),
        np.concatenate([rows.upper, limits]),
    )
    bounds = np.concatenate([box.lb, zeros]), np.concatenate([box.ub, ones])
    program = LinearProgram(budget, presolve=True)
    found = program._descend_in_integers(np.concatenate([cost, zeros]), whole, *bounds, count, gain)
    return None if found is None else found[:size]


def feasible_branch(standard: Standard, z: Vector, budget: Budget) -> tuple[Mask, Vector] | None:
    """A branch on which the rows hold as they are linearized at z, and such a point of it."""
    pairs, sizes = standard.pairs, np.maximum(np.abs(z), 1)
    errors, (at, slopes) = standard.values(z)[1], standard.slopes(z)[1]
    if not 0 < pairs.variables.shape[1] <= MOST_PAIRS:
        return None
    if not (np.isfinite(errors).all() and np.isfinite(slopes).all()):
        return None
    rows = Polyhedron(Entries(at, slopes * sizes[at.columns]).matrix(), -errors, -errors)
    low, high = (np.array([standard.box.lb, standard.box.ub]) - z) / sizes
    steps = Box(low.clip(-REACH), high.clip(max=REACH))
    moved = pairs._replace(bounds=(pairs.bounds - z[pairs.variables]) / sizes[pairs.variables])
    step = least_with_choices(np.zeros(z.size), rows.normalized(), steps, moved, 1.0, budget)
    if step is None:
        return None
    first, second = moved.gaps(step)
    return first <= second, standard.box.clip(z + sizes * step)
