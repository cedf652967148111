"""The way from a small dense LCP to `small_lcp`."""

import numpy as np

from cpsolve._base.csr import to_dense
from cpsolve._base.operators import is_operator
from cpsolve._core.kernels.small_lcp import SmallLcp
from cpsolve._core.kernels.trail import Call, Kernel, Trail, is_unlimited
from cpsolve._core.result import Iteration
from cpsolve._problems.statements import Affine, Complementarity

MOST_VARIABLES = 60  # beyond this, `auto` tries block pivots first


def solve_lcp(statement: Complementarity, call: Call) -> Trail | None:
    """The stage takes the same step, so whatever is not plain or not solved is left to it."""
    box, start, given, _ = statement
    budget, (tol, share, _) = call.budget, call.tolerance
    if type(given) is not Affine or is_operator(given.matrix) or call.observe:
        return None
    if start.size > MOST_VARIABLES or share is None or not is_unlimited(budget, 1):
        return None
    matrix = given.matrix if type(given.matrix) is np.ndarray else to_dense(given.matrix)
    lcp = SmallLcp(matrix, given[1], box, start, tol, share)
    if not lcp.solve(call.memory):
        return None
    budget.nfev += 1
    history = [Iteration(budget.nit, lcp.first_residual, 0.0, "start", budget.nfev, "")]
    if lcp.pivots >= 0:
        budget.nit, budget.nfev, budget.njev = budget.nit + 1, budget.nfev + 1, budget.njev + 1
        budget.pivots += lcp.pivots
        history.append(Iteration(budget.nit, lcp.residual, 1.0, "full", budget.nfev, call.stage))
    if call.memory is not None:
        call.memory.again = lcp
    return Trail(history, *lcp.answer(), None)


_TRAITS = "paired determined complementarity entries few compact"
SMALL_LCP = Kernel(solve_lcp, Complementarity, frozenset(_TRAITS.split()))
