"""A homotopy that moves the decision alone, and solves a smoothed equilibrium at each step.

The relaxations of `homotopy.py` let the rows be violated on the way. Where the equilibrium is
ill-conditioned, as a slender beam's is, a violation that looks small is worth more than any good
decision, and they go astray. Here each pair is ``a b = t``, which makes a locally unique
equilibrium a smooth function of the decision (Facchinei, Jiang and Qi, 1999). t falls with mu.

Rows are eliminated for a follower's variables, which come before the `decisions`. In the general
form, they are those that have no bounds but those of pairs, since the smoothing keeps these.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall, Status
from cpsolve._mpec.homotopy import BarrierEnd
from cpsolve._mpec.relaxations import Scholtes
from cpsolve._mpec.standard import Standard, Weighted
from cpsolve._numerics.linalg.matching import match_rows
from cpsolve._numerics.nonlinear.interior import (
    FilterInteriorPoint,
    StepObserver,
    barrier_parameters,
    pushed_inside,
)
from cpsolve._numerics.nonlinear.reduced import Elimination, Reduced
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical.
MOST_FREE = 500  # variables, in which the matrices are dense
FIRST_MU, LAST_MU, PUSH, MOST_STEPS = 0.1, 1e-11, 1e-2, 200
FIRST_T, T_FALL, LEAST_T = 1e-2, 30, 1e-16
SLIGHT = 0.1  # of the variables' sizes: how far the first smoothing may move them


def follow_equilibria(
    standard: Standard, start: Vector, decisions: Indices, budget: Budget, observe: StepObserver
) -> Iterator[BarrierEnd]:
    """The end of each barrier problem. It raises `Stall` if it cannot go on from the start."""
    smoothed, box = _smoothed(standard, 1.0, FIRST_T)
    z = np.append(pushed_inside(standard.box, start, PUSH), np.zeros(box.size - start.size))
    parts = _elimination(standard, smoothed, z, decisions)
    q, reduced = z[parts.free], Reduced(smoothed, box, z, parts, budget)
    first_t = _slight_smoothing(smoothed, reduced, q)
    if not (steepness := max_norm(reduced.slopes(q)[0])) < np.inf:
        raise Stall(Status.UNDEFINED)
    weight = 1 / (steepness or 1)
    smoothed, z = _smoothed(standard, weight, first_t)[0], reduced.whole(q)
    reduced = Reduced(smoothed, box, z, parts, budget)

    def observe_whole(q: Vector, length: float) -> None:
        observe(reduced.whole(q), length)

    own = Box(box.lb[parts.free], box.ub[parts.free])
    run = FilterInteriorPoint(own, q, None, MOST_STEPS, budget, observe_whole)
    reduced.slopes(q)  # so that there is a last iterate
    for mu in barrier_parameters(FIRST_MU, LAST_MU):
        smoothed.t, stall = max(first_t * mu / FIRST_MU, LEAST_T), None
        reduced.forget()
        try:
            run.centre(reduced, mu)
        except Stall as failure:
            stall = failure
        z, y = reduced.last_iterate(run.y)
        z, y = z[: start.size], y[: standard.height] / weight
        yield BarrierEnd(z, y, mu, standard.values(z)[0], 2 * box.size * mu / weight, stall)
        if stall is not None:
            return
        budget.note_progress()


def _smoothed(standard: Standard, weight: float, t: float) -> tuple[Scholtes, Box]:
    """Scholtes's relaxation with its slacks fixed at zero."""
    smoothed = Scholtes(
        Weighted(standard, weight), standard.box, standard.height, standard.pairs, t
    )
    ub = smoothed.box.ub.copy()
    ub[standard.box.size :] = 0
    return smoothed, Box(smoothed.box.lb, ub)


def _slight_smoothing(smoothed: Scholtes, reduced: Reduced, q: Vector) -> float:
    """Lower t until that hardly moves the equilibrium."""
    z = reduced.whole(q)
    while smoothed.t > LEAST_T:
        reduced.slopes(q)  # the next solve starts from here
        smoothed.t /= T_FALL
        reduced.forget()
        last, z = z, reduced.whole(q)
        if max_norm((z - last) / np.maximum(np.abs(z), 1)) <= SLIGHT:
            break
    return smoothed.t


def _elimination(
    standard: Standard, smoothed: Scholtes, z: Vector, decisions: Indices
) -> Elimination:
    """As many rows as can be matched to such variables. Inequalities stay, with their slacks."""
    box, pairs = standard.box, standard.pairs
    has_lower, has_upper = box.lb > -np.inf, box.ub < np.inf
    has_lower[pairs.variables[pairs.signs > 0]] = has_upper[pairs.variables[pairs.signs < 0]] = (
        False
    )
    moves, is_bounded = box.lb < box.ub, has_lower | has_upper
    may_depend = moves & ~is_bounded
    if decisions.size:
        may_depend[: decisions[0]], may_depend[decisions] = moves[: decisions[0]], False
    is_inequality = np.zeros(smoothed.height, bool)
    is_inequality[standard.rows_of_slacks(is_bounded)] = True
    # Earlier rows are matched first: the products, then the equilibrium, then the leader's.
    order = np.roll(np.arange(smoothed.height), -standard.height)
    rows, columns = order[~is_inequality[order]], np.flatnonzero(may_depend)
    candidates = sp.csr_array(smoothed.slopes(z)[1].matrix()[rows][:, columns])
    candidates.eliminate_zeros()
    starts, places = candidates.indptr.astype(np.intc), candidates.indices.astype(np.intc)
    partners = match_rows(starts, places, columns.size)
    solved, dependent = rows[partners >= 0], columns[partners[partners >= 0]]
    free = np.setdiff1d(np.flatnonzero(moves), dependent)
    if not (dependent.size and 0 < free.size <= MOST_FREE):
        raise Stall(Status.SUBPROBLEM_FAILED, "it has no equilibrium, or too many decisions")
    return Elimination(dependent, solved, free, np.setdiff1d(order, solved))
