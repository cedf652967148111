"""Solutions that are not regular: where they lie, whether two are one, and whether one is isolated.

A weak root has a small residual far around it, so Newton's method must first settle on it.

A multiple root is found to few digits, so that no distance tells its copies from its neighbours.
But between two copies no row rises, along the floor of the valley in which both lie.

A small residual nearby does not show a continuum, and neither do solutions nearby, since roots may
crowd. Only a walk does: several steps of uneven lengths must each end where they were aimed, at a
point whose errors are no more than rounding. A walk that fails by far is tried again with shorter
steps. One that fails narrowly is not, since shorter steps would find the noise of a multiple root.
"""

from collections.abc import Callable

import numpy as np

from cpsolve._analysis.norms import max_norm
from cpsolve._analysis.solutions.rows import SearchRows, uneven
from cpsolve._base.arrays import Vector

# These are empirical. Lengths are in the variables' units.
MOST_NEWTON_STEPS, CENTRAL_STEP, LONGEST, SETTLED = 40, 1e-5, 0.3, 1e-4
FINE_RANK = 1e-13
BETWEEN = 0.43  # of the way: no round share, at which a third root would lie
TIMES_ENDS = 10.0
VALLEY = 0.05  # two points that are further apart are joined straight
MOST_DESCENTS, DESCENT_STEP, RANK = 40, 1e-6, 1e-7
SLOWEST = 0.7  # the factor on the errors in a descent, which is 1 / e or less towards any zero
VANISHED = 1e-11  # of the errors beside a curve, on which a row may have a multiple zero
PUSHES, BY_FAR = 10.0 ** -np.arange(2, 8), 1e6  # the latter times rounding
LEAST_FIRST_STEP = 0.02  # of a push
STRIDES, ASTRAY = (0.62, 0.87, 1.3), 0.2  # of the step before, and of the step itself

CorrectionRule = Callable[[Vector, Vector], Vector | None]


def settled(rows: SearchRows, x: Vector, units: Vector) -> Vector | None:
    """The point near x with the shortest Newton step, or None if no step there is short."""
    best, shortest = None, SETTLED
    for _ in range(MOST_NEWTON_STEPS):
        if rows.excess(x, PUSHES[0] * units, units) <= 1:
            return x
        both = [rows.slopes_of_errors(x, side * CENTRAL_STEP * units) for side in (1, -1)]
        slopes = (both[0] + both[1]) / 2 * units
        step = _least_squares(slopes, rows.errors(x), np.abs(slopes).max(axis=1), FINE_RANK)
        if (length := max_norm(step)) < shortest:
            best, shortest = x, length
        elif best is not None or length == np.inf:
            break
        x = rows.box.clip(x + step * units / max(length / LONGEST, 1))
    return best


def _least_squares(slopes: Vector, errors: Vector, sizes: Vector, rank: float) -> Vector:
    """The step for rows of these sizes, without singular values below the share `rank`."""
    weights = 1 / np.maximum(sizes, 1e-100)
    if not (np.isfinite(slopes).all() and np.isfinite(weights * errors).all()):
        return np.full(slopes.shape[1], np.inf)
    return np.linalg.lstsq(weights[:, None] * slopes, -weights * errors, rank)[0]


def are_one(rows: SearchRows, one: Vector, other: Vector, units: Vector) -> bool:
    """Whether these two approximate the same solution."""
    way, x = other - one, one + BETWEEN * (other - one)
    ends = TIMES_ENDS * (np.abs(rows.errors(one)) + np.abs(rows.errors(other)))
    if (np.abs(rows.errors(x)) <= ends).all() or rows.excess(x, way, units, ends) <= 1:
        return True
    is_close = rows.is_small and max_norm(way / units) <= VALLEY
    return is_close and rows.excess(floor_across(rows, x, way, units), way, units, ends) <= 1


def floor_across(rows: SearchRows, x: Vector, way: Vector, units: Vector) -> Vector:
    """The point of least errors in the plane through x across this way, by Gauss and Newton."""
    along = way / units / np.linalg.norm(way / units)
    across, length = np.eye(x.size) - np.outer(along, along), max_norm(way / units)
    x, sizes = rows.box.clip(x), np.zeros(rows.count)
    errors = rows.errors(x)
    for _ in range(MOST_DESCENTS):
        slopes = rows.slopes_of_errors(x, DESCENT_STEP * length * units) * units
        sizes = np.maximum(sizes, np.abs(slopes).max(axis=1))  # a row may flatten at the floor
        lower = rows.box.clip(x + units * _least_squares(slopes @ across, errors, sizes, RANK))
        if not np.isfinite(lower).all():
            break
        weights, before = 1 / np.maximum(sizes, 1e-100), errors
        x, errors = lower, rows.errors(lower)
        if not max_norm(weights * errors) < SLOWEST * max_norm(weights * before):
            break
    return x


def goes_on(rows: SearchRows, x: Vector, correct: CorrectionRule, units: Vector, size: int) -> bool:
    """Whether a curve of solutions leaves x, on which some of the first `size` variables change.

    `correct` takes a point and the step that led to it. It gives a point with all the digits of a
    solution if there is one near, and otherwise its best point or None.
    """
    is_own = np.arange(x.size) < size
    for length in PUSHES:
        turns = 2 if length == PUSHES[0] else 1
        ways = [side * uneven(x.size, turn) * is_own for turn in range(turns) for side in (1, -1)]
        misses = []
        for way in ways:
            misses.append(_miss_of_walk(rows, x, length * units * way, correct, units, is_own))
            if misses[-1] <= 1:
                return True
        if min(misses) < BY_FAR or not rows.is_small:
            break
    return False


def _miss_of_walk(
    rows: SearchRows,
    x: Vector,
    push: Vector,
    correct: CorrectionRule,
    units: Vector,
    is_own: Vector,
) -> float:
    """The errors over their rounding where it ends, or infinity if it goes astray."""

    def length(step: Vector) -> float:
        return max_norm(step / units * is_own)

    there, allowed = correct(x + push, push), VANISHED * np.nan_to_num(abs(rows.errors(x + push)))
    if there is None or length(there - x) * np.sqrt(x.size) < LEAST_FIRST_STEP * length(push):
        return np.inf
    for stride in STRIDES:
        step, x = there - x, there
        if (excess := rows.excess(x, -step, units, allowed)) > 1:
            return excess
        there = correct(aim := x + stride * step, stride * step * is_own)
        if there is None or length(there - aim) > ASTRAY * length(aim - x):
            return np.inf
    return rows.excess(there, x - there, units, allowed)
