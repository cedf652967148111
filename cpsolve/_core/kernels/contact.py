"""The sweeps of a small contact problem, with only the verdict between them."""

from functools import partial

import numpy as np

from cpsolve._base.status import Stall
from cpsolve._core.kernels.trail import Call, Kernel, Trail, is_unlimited
from cpsolve._core.result import Iteration
from cpsolve._numerics.sets.box import max_norm
from cpsolve._problems.statements import Friction

MOST_VARIABLES = 200  # beyond this, the sweeps' own time hides the driver's
MOST_STEPS = 60  # so that no rule of the driver's on patience would have ended them
MOST_REFUSALS = 3  # after these, the driver's proposals are needed


def solve_contact(
    parameters: tuple[int, int, float], statement: Friction, call: Call
) -> Trail | None:
    """The stage takes the same steps, so whatever is not plain is left to it."""
    (_, r, law), budget, (tol, rtol, _) = statement, call.budget, call.tolerance
    if law.blocks is None or r.size > MOST_VARIABLES or rtol is None or call.observe:
        return None
    if not is_unlimited(budget, MOST_STEPS):
        return None
    cones, sweeps, history = law.cones, law.sweeps(*parameters), list[Iteration]()
    u, least, refusals, ending = law.times(r, law.q), np.inf, 0, None
    start = best = r, u
    for k in range(MOST_STEPS):
        residual, counts = max_norm(cones.de_saxce(r, u)), budget.nfev + k + 1
        t, kind, stage = (1.0, "full", call.stage) if k else (0.0, "start", "")
        history.append(Iteration(budget.nit + k, residual, t, kind, counts, stage))
        if residual <= tol:
            if cones.contains(r) and max_norm(cones.alart_curnier(r, u)) <= rtol * law.terms(r):
                best = r, u
                break
            if (refusals := refusals + 1) > MOST_REFUSALS:
                return None
        if residual < least:
            best, least = (r, u), residual
        try:
            r = sweeps(r, residual / 100 if refusals else tol)
        except Stall as stall:
            ending = stall
            break
        u = law.times(r, law.q)
    else:
        return None
    budget.nit, budget.nfev = budget.nit + k, counts
    first = ending and np.concatenate(start)
    return Trail(history, best[0], np.concatenate(best), ending, first, is_final=True)


def small_contact(sweeps: int, mixing: int, horizon: float) -> Kernel:
    """That of `ContactSweeps` with these parameters."""
    traits = frozenset({"contact", "equations", "square", "entries", "few"})
    return Kernel(partial(solve_contact, (sweeps, mixing, horizon)), Friction, traits)
