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
TIGHTENING = 100  # after a refusal, the sweeps aim at the residual over this, as in the driver


def solve_contact(
    parameters: tuple[int, int, float], statement: Friction, call: Call
) -> Trail | None:
    """The stage takes the same steps, so whatever is not plain is left to it."""
    _, r, law = statement
    budget = call.budget
    tol, rtol, _ = call.tolerance
    if law.blocks is None or r.size > MOST_VARIABLES or rtol is None or call.observe:
        return None
    if not is_unlimited(budget, MOST_STEPS):
        return None
    cones = law.cones
    sweeps = law.sweeps(*parameters)
    history: list[Iteration] = []
    least = np.inf
    refusals = 0  # points within `tol` that the verdict has refused
    ending = None
    u = law.times(r, law.q)  # the velocities at the impulses r
    start = best = r, u
    for k in range(MOST_STEPS):
        residual = max_norm(cones.de_saxce(r, u))
        nfev = budget.nfev + k + 1
        t, kind, stage = (1.0, "full", call.stage) if k else (0.0, "start", "")
        history.append(Iteration(budget.nit + k, residual, t, kind, nfev, stage))
        if residual <= tol:
            if cones.contains(r) and max_norm(cones.alart_curnier(r, u)) <= rtol * law.terms(r):
                best = r, u
                break
            refusals += 1
            if refusals > MOST_REFUSALS:
                return None
        if residual < least:
            best, least = (r, u), residual
        try:
            r = sweeps(r, residual / TIGHTENING if refusals else tol)
        except Stall as stall:
            ending = stall
            break
        u = law.times(r, law.q)
    else:
        return None
    budget.nit += k
    budget.nfev = nfev
    first = None if ending is None else np.concatenate(start)
    return Trail(history, best[0], np.concatenate(best), ending, first, is_final=True)


def small_contact(sweeps: int, mixing: int, horizon: float) -> Kernel:
    """The kernel of `ContactSweeps` with these parameters."""
    traits = frozenset({"contact", "equations", "square", "entries", "few"})
    return Kernel(partial(solve_contact, (sweeps, mixing, horizon)), Friction, traits)
