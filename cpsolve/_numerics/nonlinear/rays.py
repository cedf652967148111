"""Whether a run that has come far could go on for ever.

The shift that keeps a Newton system regular also limits the length of its step, so a run along a
ray only crawls. The way that it has come is therefore extended, far beyond the reach of its steps.
"""

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._numerics.nonlinear.smooth import Nonlinear
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical. The program is taken to be scaled.
STRETCHES = 1e2, 1e4, 1e8, 1e14  # of the way so far
STILL = 1e-4  # of the largest move: a variable that has moved less is no part of the ray
ON_ROWS = 1e-4  # of their terms, on the ray
FEASIBLE, ROUNDING = 1e-6, 1e-12  # where it begins: a violation, and a fraction of the terms
KEPT_SLOPE = 0.1  # of the objective's fall so far


def row_terms(program: Nonlinear, z: Vector) -> Vector:
    """For each row, the sum of the sizes of its linearized terms, or 1 if that is more."""
    return np.maximum(program.slopes(z)[1].terms(z), 1)


def is_on_endless_ray(program: Nonlinear, box: Box, start: Vector, z: Vector) -> bool:
    """Whether z is feasible, and so is the ray from the start through z, as the objective falls."""
    fall = program.values(start)[0]
    objective, rows = program.values(z)
    fall -= objective
    if not (fall > 0 and (np.abs(rows) <= FEASIBLE + ROUNDING * row_terms(program, z)).all()):
        return False
    way = np.where(np.abs(z - start) > STILL * max_norm(z - start), z - start, 0)
    for stretch in STRETCHES:
        far = box.clip(z + stretch * way)
        reached, rows = program.values(far)
        if not reached <= objective - KEPT_SLOPE * stretch * fall:
            return False
        if not max_norm(rows / row_terms(program, far)) <= ON_ROWS:
            return False
    return True
