"""A point inside the bounds at which the rows are smaller, whatever becomes of the objective.

These are Levenberg-Marquardt steps on ``|c|^2 / 2 + nu * barrier``. The weight nu falls with the
violation, and again wherever it is the barrier that holds the steps back. If the violation stays
even at a negligible weight, the point is a local minimum of it.
"""

from math import isfinite

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.entries import Entries
from cpsolve._numerics.nonlinear.barrier import LogBarrier
from cpsolve._numerics.nonlinear.saddle import SaddleSystem
from cpsolve._numerics.nonlinear.smooth import Nonlinear
from cpsolve._numerics.sets.box import norm

# These are empirical, from MPECLib.
MOST_STEPS, MOST_HALVINGS = 60, 20
GOAL, NO_GAIN = 0.1, 0.9  # of the first violation
FIRST_WEIGHT, WEIGHT_FALL, LEAST_WEIGHT = 1e-4, 100, 1e-9  # of the squared violation
FIRST_DAMPING, DAMPING_FALL, DAMPING_RISE, LEAST_DAMPING = 1e-4, 0.3, 5, 1e-10
IDLE = 1e-4  # of the squared violation: a step that gains less has settled at its weight
NEGLIGIBLE = 1e-7  # violation
BELOW_MU = 1e-2  # of mu: the barrier problem needs no smaller violation


def restored(
    program: Nonlinear,
    barrier: LogBarrier,
    system: SaddleSystem,
    flat: Entries,
    z: Vector,
    mu: float,
) -> tuple[Vector, bool]:
    """The point, and whether it is such a minimum. `flat` is a Hessian of zeros."""
    rows = program.values(z)[1]
    first = violation = norm(rows)
    weight, damping, no_pull = FIRST_WEIGHT, FIRST_DAMPING, np.zeros(z.size)
    multipliers = barrier.centred(z, weight * max(mu, min(violation, 1) ** 2))
    for _ in range(MOST_STEPS):
        nu = weight * max(mu, min(violation, 1) ** 2)
        diagonal, rhs = barrier.newton_terms(z, multipliers, no_pull, rows, nu)
        diagonal += damping * min(violation, 1) / (1 + z * z) + LEAST_DAMPING
        system.factor(flat, program.slopes(z)[1], diagonal, 1.0)
        step = system.solve(rhs)[: z.size]
        longest = barrier.longest(z, step, 1.0)
        length, gain = _search(program, barrier, z, step, longest, nu)
        if gain:
            multipliers = barrier.moved_multipliers(z, multipliers, step, z + length * step, nu)
            z = z + length * step
            violation = norm(rows := program.values(z)[1])
        if violation < GOAL * first + BELOW_MU * mu:
            break
        damping *= DAMPING_FALL if length == longest else DAMPING_RISE
        if gain < IDLE * violation**2 * longest:
            if weight <= LEAST_WEIGHT:
                return z, violation > max(NEGLIGIBLE, NO_GAIN * first)
            weight /= WEIGHT_FALL
    return z, False


def _search(
    program: Nonlinear, barrier: LogBarrier, z: Vector, step: Vector, length: float, nu: float
) -> tuple[float, float]:
    """The first length that lowers the merit, and by how much. Both are zero if none does."""
    merit = norm(program.values(z)[1]) ** 2 / 2 + barrier.value(z, nu)
    for _ in range(MOST_HALVINGS):
        trial = z + length * step
        if isfinite(inside := barrier.value(trial, nu)):
            objective, rows = program.values(trial)
            gain = merit - float(rows @ rows) / 2 - inside
            if gain > 0 and isfinite(objective):
                return length, gain
        length /= 2
    return 0.0, 0.0
