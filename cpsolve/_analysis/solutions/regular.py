"""The room around a regular solution, in which there is no other.

By Kantorovich's theorem, a zero is the only one as far as the Jacobian stays near its value there.
So the Jacobian is taken a second time, a distance h away, and r is its relative change. If it
changes linearly, another solution may be about h / r away, in the direction of the largest change.
At a point of inflection it changes as a square, so only a share of h / sqrt(r) is claimed.

The two Jacobians have different steps. So what is only the error of a difference changes too, and
so does a slope that has a kink at the solution.
"""

from typing import NamedTuple

import numpy as np

from cpsolve._analysis.norms import max_norm
from cpsolve._analysis.solutions.rows import SearchRows, uneven
from cpsolve._base.arrays import Vector

# These are empirical.
DISTANCES, OWN_DISTANCE = (1e-4, 1e-6, 1e-8), 1e-5  # of the units, and of x itself
STEP = 1e-2  # of the distance, for a difference
MOST_CHANGE, LEAST_CHANGE = 0.1, 1e-4
WORST_CONDITION = 1e5
CLAIMED = 0.3


class Room(NamedTuple):
    """`radii` are the half widths of a box, and `gap` is the likeliest way to another solution."""

    radii: Vector
    gap: Vector


def room_around(rows: SearchRows, x: Vector, units: Vector) -> Room | None:
    """None if the solution x is singular, degenerate or inaccurate."""
    value = rows.at(x)
    own = np.where(x != 0, np.minimum(np.abs(x), units), units)
    for distances in [share * units for share in DISTANCES] + [OWN_DISTANCE * own]:
        if room := _room(rows, x, value, distances):
            return room
    return None


def _room(rows: SearchRows, x: Vector, value: Vector, distances: Vector) -> Room | None:
    """Lengths in here are multiples of these distances."""
    near = rows.moved(x, way := distances * uneven(x.size))
    points, values = np.array([x, near]), np.array([value, rows.at(near)])
    slopes = rows.differences(points, values, STEP * np.outer([-1, 2], way)) * distances
    largest = np.abs(slopes[0]).max(axis=1)
    weights = 1 / np.where(largest > 0, largest, 1e-100)
    if not np.isfinite(slopes := slopes * weights[:, None]).all():  # tiny slopes overflow here
        return None
    (here, there), value = slopes, value * weights
    unforeseen = values[1] * weights - value - here @ ((near - x) / distances)  # as noise would be
    free, clearance = rows.box.lb < rows.box.ub, np.inf
    if rows.is_complementary:
        to_bounds = np.minimum(x - rows.box.lb, rows.box.ub - x) / distances
        pressure = np.abs(value) / np.maximum(np.abs(here).sum(axis=1), 1)
        clearance = np.maximum(to_bounds, pressure).min(initial=np.inf, where=free)
        value, held = rows.natural(x, value, distances)
        free &= ~held
        here, there, value, unforeseen = here[free], there[free], value[free], unforeseen[free]
    if not clearance >= 1 or (inverse := _inverse(here[:, free])) is None:
        return None
    change = inverse @ (there - here)[:, free]
    if not (rate := max_norm(np.abs(change).sum(axis=1))) <= MOST_CHANGE:
        return None
    radius = CLAIMED * min(1 / np.sqrt(max(rate, LEAST_CHANGE)), clearance)
    if not (
        max_norm(inverse @ value) <= radius / 10 and max_norm(inverse @ unforeseen) <= MOST_CHANGE
    ):
        return None
    gap = np.zeros(x.size)
    if rate > 0:
        steepest = change[:, np.abs(change).max(axis=0).argmax()]
        gap[free] = steepest / np.abs(steepest).max() / rate
    return Room(radius * distances, gap * distances)


def _inverse(matrix: Vector) -> Vector | None:
    """One from the left, if the columns are clearly independent in any units."""
    if not matrix.shape[1]:
        return matrix.T
    if matrix.shape[0] < matrix.shape[1] or not (columns := np.abs(matrix).max(axis=0)).all():
        return None
    left, values, right = np.linalg.svd(matrix / columns, full_matrices=False)
    if values[-1] * WORST_CONDITION < values[0]:
        return None
    return (right.T / values) @ left.T / columns[:, None]
