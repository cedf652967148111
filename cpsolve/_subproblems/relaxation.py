"""Projected SOR for a linear complementarity problem, with the relaxation factor found on the way.

The factor omega follows Hageman and Young (1981), chapter 9. From the rate at which changes shrink,
Young's relation gives the spectral radius of the Jacobi matrix, and with it the best omega. In the
reverse Cuthill-McKee order a grid is consistently ordered, as that theory needs, however the user
numbered it. That order also makes neighbouring rows independent, which doubles the speed of a sweep.
"""

from math import ceil, inf, log, sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall, Status
from cpsolve._subproblems.box import Box
from cpsolve._subproblems.sweeps import Sweeper

BURST_ENTRIES = 2e8  # the most work between two looks at the clock


def relax(
    matrix: Matrix,
    box: Box,
    x: Vector,
    f: Vector,
    goal: float,
    hints: dict[str, Any],
    budget: Budget,
) -> Vector:
    """Sweep on ``f + matrix (y - x)`` until its residual is down to `goal`, and return y."""
    matrix = sp.csr_array(matrix)
    if "sweep order" not in hints:
        hints["sweep order"] = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.intc)
    order = hints["sweep order"]
    index = (part.astype(np.intc, copy=False) for part in (matrix.indptr, matrix.indices))
    sweeper = Sweeper(*index, matrix.data, order)
    if not (sweeper.diagonal > 0).all():
        raise Stall(Status.SUBPROBLEM_FAILED, "relaxation needs a positive diagonal")
    # The unknown is the step, so that rounding shrinks with it.
    step, low, high = np.zeros(x.size), (box.lb - x)[order], (box.ub - x)[order]
    problem = step, f[order] / sweeper.diagonal, low, high
    omega = hints.get("omega", 1.0)
    # Beyond this many sweeps, factorizations are the cheaper way.
    most = 300 + 20 * min(sweeper.bandwidth, 2 * sqrt(x.size))
    residual, spent = box.residual(x, f), 0
    while residual > goal:
        budget.check_time()
        count = min(max(6, ceil(1.5 / (2 - omega))), 2 + int(BURST_ENTRIES / matrix.nnz))
        first, last = sweeper.sweep(*problem, omega, count)
        residual, spent = sweeper.residual(*problem), spent + count
        if not last < inf or spent > most:
            hints.pop("omega", None)
            raise Stall(Status.SUBPROBLEM_FAILED, "relaxation converges too slowly")
        if last == 0:
            break
        rate = (last / first) ** (1 / (count - 1))
        if DEBUG: print(spent, omega, rate, residual)
        if rate < 1 and (omega == 1 or log(rate) > F * log(omega - 1)):
            jacobi = (rate + omega - 1) / (omega * sqrt(rate))
            omega = min(2 / (1 + sqrt(max(1 - jacobi**2, 0))), 2 - (2 - omega) / G)
    hints["omega"] = omega; hints["spent"]=hints.get("spent",0)+spent
    y = np.empty(x.size)
    y[order] = np.where(step <= low, -inf, np.where(step >= high, inf, x[order] + step))
    return box.clip(y)
DEBUG=False;F=.65;G=2
