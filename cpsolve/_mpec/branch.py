"""The least objective on one branch, where a chosen side of each pair is closed.

That is an ordinary smooth program, and its points are exactly complementary. An interior point
leaves the other bounds only nearly met. So a second run has those fixed too, and takes the rows
down to rounding.
"""

from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Reason, Stall, Status
from cpsolve._mpec.certificate import ACTIVE
from cpsolve._mpec.standard import Standard, Weighted
from cpsolve._mpec.units import steepness
from cpsolve._numerics.nonlinear.interior import (
    FAR,
    LOWEST,
    FilterInteriorPoint,
    StepObserver,
    barrier_parameters,
    pushed_inside,
)
from cpsolve._numerics.nonlinear.rays import is_on_endless_ray, row_terms
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical, from MPECLib.
NEAR_MU, FAR_MU, LAST_MU = 1e-7, 1e-1, 1e-12
DIGITS, LEAST_MU = 1e-9, 1e-20  # mu falls on, to this fraction of an objective that is small
PUSH, MOST_PUSH = 10, 1e-2  # off the bounds: a multiple of mu, and a limit
MOST_STEPS, MOST_FINAL_STEPS = 100, 10
NEARLY_FEASIBLE = 1e-6  # of a row's terms
NEAR_ROWS = 1e-2  # the same, for a row whose variables are running off
LEAST_GAIN = 5  # times the objective's steepness, for a run to count as running off
ROUNDING = 1e-13  # of the largest variable
POLE_GAIN = 1e-3  # of the objective, halfway to a bound that is already very near
DUST = 1e-15  # of a variable's unit
SNAPPING_LOSS = 1e-8  # of the objective's steepness: fixing the bounds may cost so much


class PrimalDual(NamedTuple):
    """A point of the standard form, and the multipliers of its rows."""

    z: Vector
    y: Vector


class RanOff(Stall):
    """The objective has fallen all the way to x, which is far beyond the units."""

    def __init__(self, x: Vector) -> None:
        super().__init__(Status.NO_PROGRESS, "the variables run off", Reason.RUNAWAY)
        self.x = x


def endless() -> Halt:
    return Halt(Status.UNBOUNDED, "the objective falls without end")


def nearest_branch(standard: Standard, z: Vector) -> Mask:
    """For each pair, whether its first side is the one to close."""
    first, second = standard.pairs.gaps(z)
    branch = first <= second
    # A variable with two bounds is in two pairs, and can meet only the nearer.
    closed, gaps = standard.pairs.chosen(branch), np.minimum(first, second)
    places, farthest_first = np.zeros(z.size), np.argsort(-gaps)
    places[closed.variables[farthest_first]] = closed.bounds[farthest_first]
    return branch ^ (places[closed.variables] != closed.bounds)


def solve_branch(
    standard: Standard,
    branch: Mask,
    start: PrimalDual,
    mu: float,
    budget: Budget,
    observe: StepObserver,
) -> tuple[PrimalDual, bool]:
    """The last point, and whether the steps have converged to it.

    It raises `Stall` if no point nearly meets the rows, and `Halt` if the objective has no end.
    """
    closed = standard.pairs.chosen(branch)
    box = _fixed(standard.box, closed.variables, closed.bounds)
    z = pushed_inside(box, start.z, min(PUSH * mu, MOST_PUSH))
    weight = 1 / (max_norm(steepness(standard, z) * (box.lb < box.ub)) or 1)
    smooth, has_converged = Weighted(standard, weight), True
    run = FilterInteriorPoint(box, z, weight * start.y, MOST_STEPS, budget, observe)
    try:
        for level in barrier_parameters(mu, LEAST_MU):
            run.centre(smooth, level)
            if level <= LAST_MU and level <= DIGITS * abs(smooth.values(run.z)[0]):
                break
    except Stall:
        _raise_if_run_off(smooth, box, z, run.z)
        if not standard.relative_violation(run.z) <= NEARLY_FEASIBLE:
            raise
        has_converged = False
    raise_if_at_pole(standard, run.z)
    near, last_mu = PrimalDual(run.z, run.y), min(level, LAST_MU)
    found = _on_active_bounds(smooth, box, near, last_mu, budget, observe)
    return PrimalDual(found.z, found.y / weight), has_converged


def _raise_if_run_off(smooth: Weighted, box: Box, start: Vector, z: Vector) -> None:
    gain = smooth.values(start)[0] - smooth.values(z)[0]
    if not (gain > LEAST_GAIN and (max_norm(z) > FAR or gain > -LOWEST)):
        return
    if is_on_endless_ray(smooth, box, start, z):
        raise endless()
    terms = row_terms(smooth, z)
    allowed = np.where(terms > FAR**0.5, NEAR_ROWS, NEARLY_FEASIBLE) * terms
    if (np.abs(smooth.values(z)[1]) <= allowed).all():
        raise RanOff(smooth.standard.variables(z))


def _fixed(box: Box, variables: Indices, values: Vector) -> Box:
    lb, ub = box.lb.copy(), box.ub.copy()
    lb[variables] = ub[variables] = values
    return Box(lb, ub)


def _with_active_bounds_fixed(box: Box, z: Vector) -> Box:
    ends = np.where(z - box.lb <= box.ub - z, box.lb, box.ub)
    active = np.flatnonzero(np.abs(z - ends) <= ACTIVE * np.maximum(np.abs(z), 1))
    return _fixed(box, active, ends[active])


def raise_if_at_pole(standard: Standard, z: Vector) -> None:
    """A bound that z nearly meets would excuse the slope. At a pole either sign is possible."""
    end = _with_active_bounds_fixed(standard.box, z).clip(z)
    if np.isinf(standard.values(end)[0]):
        here = standard.values(z)[0]
        if standard.values((z + end) / 2)[0] < here - POLE_GAIN * abs(here):
            raise endless()


def _on_active_bounds(
    smooth: Weighted, box: Box, near: PrimalDual, mu: float, budget: Budget, observe: StepObserver
) -> PrimalDual:
    """The same solution with the bounds met that it nearly meets, unless that makes it worse."""
    z = near.z
    objective, rows = smooth.values(z)
    highest = objective + SNAPPING_LOSS * mu / LAST_MU + max_norm(near.y) * np.abs(rows).sum()
    largest_error = max(max_norm(rows), ROUNDING * max(max_norm(z), 1))
    for reduced in (_with_active_bounds_fixed(box, z), box):
        run = FilterInteriorPoint(
            reduced, reduced.clip(z), near.y, MOST_FINAL_STEPS, budget, observe
        )
        try:
            run.centre(smooth, mu)
            run.refine()
        except Stall:
            continue
        # The verdict knows no units, and would take what rounding leaves of a zero for a value.
        cleaned = reduced.clip(np.where(np.abs(run.z) < DUST, 0, run.z))
        for point in (cleaned, run.z):
            reached, errors = smooth.values(point)
            if reached <= highest and max_norm(errors) <= largest_error:
                return PrimalDual(point, run.y)
    return near
