"""One interior-point run in which a relaxation is tightened as the barrier falls.

No relaxed problem is solved to the end. Scholtes's t is a multiple of mu. A penalty is raised
whenever a barrier problem ends with a pair that is further from closed than a power of mu, as
Leyffer, Lopez-Calva and Nocedal (2006) do.
"""

from collections.abc import Iterator
from typing import NamedTuple

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall
from cpsolve._mpec.relaxations import Penalty, Scholtes
from cpsolve._mpec.standard import Standard, Weighted
from cpsolve._mpec.units import nearby, steepness
from cpsolve._numerics.nonlinear.interior import (
    FilterInteriorPoint,
    StepObserver,
    barrier_parameters,
    pushed_inside,
)
from cpsolve._numerics.sets.box import max_norm

GAP_POWER = 0.4  # Leyffer, Lopez-Calva and Nocedal's
# These are empirical, from MPECLib.
GAP_FACTOR, PENALTY_RISE, LEAST_T = 3, 10, 1e-10
NUDGE = 1e-4  # off the start, which may be a saddle point by symmetry
PUSH = 1e-2  # off the bounds
LAST_MU = 1e-15


class Schedule(NamedTuple):
    """`mu` and `t` are the first values, and the objective is scaled to this `steepness`."""

    name: str
    relaxation: type[Penalty]
    mu: float
    t: float
    steepness: float


class BarrierEnd(NamedTuple):
    """Where a barrier problem has ended, in the standard form. `stall` says if it was cut short.

    The barrier keeps the `objective` up to about `doubt` above that of the relaxed problem.
    """

    z: Vector
    y: Vector
    mu: float
    objective: float
    doubt: float
    stall: Stall | None


def follow(
    homotopy: Schedule,
    standard: Standard,
    start: Vector,
    most_steps: int,
    budget: Budget,
    observe: StepObserver,
) -> Iterator[BarrierEnd]:
    """The end of each barrier problem. One that has stalled is the last."""
    box, size = standard.box, start.size
    z = pushed_inside(box, nearby(box, start, NUDGE), min(PUSH, homotopy.mu))
    weight = homotopy.steepness / (max_norm(steepness(standard, z)) or 1)
    smooth = Weighted(standard, weight)
    relaxed = homotopy.relaxation(smooth, box, standard.height, standard.pairs, homotopy.t)
    run = FilterInteriorPoint(relaxed.box, relaxed.extended(z), None, most_steps, budget, observe)
    for mu in barrier_parameters(homotopy.mu, LAST_MU):
        stall = None
        try:
            if isinstance(relaxed, Scholtes):
                relaxed.t = homotopy.t * mu / homotopy.mu
                run.centre(relaxed, mu)
            else:
                _centre_with_penalty(run, relaxed, standard, mu)
        except Stall as failure:
            stall = failure
        z = run.z[:size]
        y, doubt = run.y[: standard.height] / weight, 2 * relaxed.box.size * mu / weight
        yield BarrierEnd(z, y, mu, standard.values(z)[0], doubt, stall)
        if stall is not None:
            return
        budget.note_progress()


def _centre_with_penalty(
    run: FilterInteriorPoint, relaxed: Penalty, standard: Standard, mu: float
) -> None:
    run.centre(relaxed, mu)
    while relaxed.t > LEAST_T:
        if max_norm(standard.pairs.gaps(run.z).min(0)) <= GAP_FACTOR * mu**GAP_POWER:
            return
        relaxed.t /= PENALTY_RISE
        run.centre(relaxed, mu)
