"""Further steps for square systems whose rows are small while x is still far off.

The verdict bounds the backward error, and the error in x is larger by the condition number. The
Newton correction ``-J^-1 f`` estimates it. Where that is large, steps go on while they help.
Differences leave an error of about 1e-8 in J, which hides any smaller singular value. Broyden's
update learns those from the steps themselves, at one evaluation each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._verdict.distance import ACCURACY

LEAST_SHRUNK = 1e-6  # of a size, so that a variable may end at zero
MOST_STEPS = 16
PATIENCE = 4  # steps that do not halve the residual. Broyden's method is not monotone.


class Systems(NamedTuple):
    """Each array has one entry for each system. `sizes` are those of the variables."""

    x: Vector
    f: Vector
    matrices: Vector
    sizes: Vector
    lb: Vector
    ub: Vector


def refined(
    evaluate: Callable[[Indices, Vector], Vector], systems: Systems, rtol: float
) -> tuple[Vector, Vector, Mask]:
    """The best x and f, and which systems still seem inaccurate.

    ``evaluate(which, x)`` gives the function for some of the systems.
    """
    x, f, matrices, sizes, lb, ub = systems
    steps = _corrections(matrices, f)
    is_inaccurate = _largest(steps / sizes) > ACCURACY * rtol
    which = np.flatnonzero(is_inaccurate)  # the systems that are still being refined
    if not which.size:
        return x, f, is_inaccurate
    best_x, best_f, x, f, matrices = (a.copy() for a in (x, f, x, f, matrices))
    weights = 1 / np.abs(matrices * sizes[:, None]).max(axis=2)
    least = _largest(weights * f)
    idle = np.zeros(len(x), int)  # steps in a row that have not halved `least`
    steps = steps[which]
    for _ in range(MOST_STEPS):
        # No variable moves by more than its size.
        steps /= np.maximum(_largest(steps / sizes[which]), 1)[:, None]
        y = np.clip(x[which] + steps, lb[which], ub[which])
        g = evaluate(which, y)
        matrices[which] = _updated(matrices[which], y - x[which], g - f[which], sizes[which])
        x[which], f[which] = y, g
        level = _largest(weights[which] * g)
        idle[which] = np.where(level < least[which] / 2, 0, idle[which] + 1)
        steps = _corrections(matrices[which], g)
        error = _largest(steps / _shrunk(sizes[which], systems.x[which], y))
        # Where the floats are coarse, the rows at the accurate point need not be the smallest.
        better = which[(level < least[which]) | (error <= ACCURACY * rtol)]
        best_x[better], best_f[better] = x[better], f[better]
        least[which] = np.fmin(level, least[which])
        is_inaccurate[which] = error > ACCURACY * rtol
        going = is_inaccurate[which] & (idle[which] < PATIENCE)
        if not going.any():
            break
        which, steps = which[going], steps[going]
    return best_x, best_f, is_inaccurate


def _shrunk(sizes: Vector, x: Vector, y: Vector) -> Vector:
    """The sizes at y. Those at x may have been nothing but its error."""
    return np.maximum(sizes - np.abs(x), LEAST_SHRUNK * sizes) + np.minimum(np.abs(x), np.abs(y))


def _largest(vectors: Vector) -> Vector:
    return np.abs(vectors).max(axis=1)


def _corrections(matrices: Vector, f: Vector) -> Vector:
    """The Newton corrections, which are NaN where a matrix is singular."""
    try:
        return np.linalg.solve(matrices, -f[..., None])[..., 0]
    except np.linalg.LinAlgError:
        steps = np.full(f.shape, np.nan)
        regular = np.abs(np.linalg.slogdet(matrices)[0]) == 1
        steps[regular] = np.linalg.solve(matrices[regular], -f[regular, :, None])[..., 0]
        return steps


def _updated(matrices: Vector, moves: Vector, changes: Vector, sizes: Vector) -> Vector:
    """Broyden's update, which is the least in variables of size 1."""
    misses = changes - np.einsum("kij,kj->ki", matrices, moves)
    relative = moves / sizes
    duals = relative / sizes / np.einsum("kj,kj->k", relative, relative)[:, None]
    return matrices + misses[:, :, None] * duals[:, None]
