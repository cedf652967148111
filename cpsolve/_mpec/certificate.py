"""Whether any direction of the linearized problem descends. If none does, it is B-stationary.

A direction d keeps the linearized rows at zero, and moves no variable across a bound that it is on.
A pair with one open gap keeps the other closed. Where both are closed, only one may open: that
choice is all that is not linear. Each entry of d is at most its variable's size.

Three tests follow, each costlier than the last.

1. Without the choice it is an LP, and any multipliers y of the rows bound its value from below: the
   least of ``(gradient + J' y) @ d`` over the bounds on d alone. Those of the last solve mostly do.
2. The LP is solved. If it descends, the side that opens more is chosen in each pair, and it is
   solved again. That finds most descents.
3. A MILP has a binary variable for each choice.

A slope is measured against the objective's own steepness, so its units do not matter.
"""

from math import nan
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._mpec.choices import least_with_choices
from cpsolve._mpec.lifting import BoundSet
from cpsolve._mpec.standard import Standard
from cpsolve._mpec.units import steepness
from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._numerics.sets.polyhedron import Polyhedron

ACTIVE = 1e-6  # of a variable's size: an interior point leaves a weakly active gap about so wide
FLAT = 1e-5  # of the objective's steepness: a smaller slope is no descent
STILL = 1e-9  # the tolerance of the LP: a gap that opens no faster stays closed


class Descent(NamedTuple):
    """The steepest `slope` found, which is NaN if the search has failed, and where it leads."""

    slope: float
    branch: Mask | None = None  # for each pair, whether its first side stays closed


def tangent_box(box: Box, pairs: BoundSet, z: Vector, sizes: Vector) -> tuple[Vector, Vector, Mask]:
    """The bounds on a direction in units of the `sizes`, and the pairs that have a choice."""
    low = np.where(z - box.lb <= ACTIVE * sizes, 0, -1.0)
    high = np.where(box.ub - z <= ACTIVE * sizes, 0, 1.0)
    is_closed = pairs.gaps(z) <= ACTIVE * sizes[pairs.variables]
    held = pairs.variables[~is_closed[::-1]]
    low[held] = high[held] = 0
    return low, high, is_closed[0] & is_closed[1]


def steepest_descent(standard: Standard, z: Vector, y: Vector, budget: Budget) -> Descent:
    """z is feasible, and y is a guess of the rows' multipliers."""
    sizes, pairs = np.maximum(np.abs(z), 1), standard.pairs
    low, high, has_choice = tangent_box(standard.box, pairs, z, sizes)
    scales = steepness(standard, z) * sizes
    gradient, jacobian = standard.slopes(z)
    moves = low < high
    if not np.isfinite(gradient[moves]).all():
        return Descent(nan)
    # A steep slope against a bound must not drown the others.
    is_pressed = ((low == 0) & (gradient > 0)) | ((high == 0) & (gradient < 0))
    if not (scale := max_norm(scales * (moves & ~is_pressed)) or max_norm(scales * moves)):
        return Descent(0.0)
    reduced = np.where(moves, gradient + jacobian.transposed_times(y), 0) * sizes / scale
    if (bound := float(np.maximum(-reduced * low, -reduced * high).sum())) <= FLAT:
        return Descent(abs(bound))
    values = np.where(moves[jacobian.pattern.columns], jacobian.values, 0)
    if not np.isfinite(values).all():
        return Descent(nan)
    matrix = jacobian._replace(values=values * sizes[jacobian.pattern.columns]).matrix()
    rows = Polyhedron(matrix, *np.zeros((2, standard.height))).normalized()
    choices = BoundSet(*(part[:, has_choice] for part in pairs))
    cost = np.where(moves, gradient, 0) * sizes / scale
    direction = _least_direction(cost, rows, low, high, choices, budget)
    if direction is None:
        return Descent(nan)
    gaps, rates = pairs.gaps(z), pairs.signs * direction[pairs.variables]
    first, second = np.where(has_choice & (rates.max(0) > STILL), rates, gaps)
    return Descent(max(0.0, -float(cost @ direction)), first <= second)


def _least_direction(
    cost: Vector, rows: Polyhedron, low: Vector, high: Vector, choices: BoundSet, budget: Budget
) -> Vector | None:
    """One that descends if any does, or else one whose slope bounds all. None if HiGHS fails."""
    program = LinearProgram(budget, presolve=True)
    if (relaxed := program.minimize(cost, rows, low, high)) is None:
        return None
    rates = choices.signs * relaxed[choices.variables]
    if -cost @ relaxed <= FLAT or max_norm(rates.min(0)) <= STILL:
        return relaxed
    held = np.where(rates[0] <= rates[1], *choices.variables)
    moves = ~np.isin(np.arange(cost.size), held)
    rounded = program.minimize(cost, rows, low * moves, high * moves)
    if rounded is not None and -cost @ rounded > FLAT:
        return rounded
    at_zero = choices._replace(bounds=np.zeros(choices.bounds.shape))
    return least_with_choices(cost, rows, Box(low, high), at_zero, FLAT, budget)
