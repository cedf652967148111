"""Many cheap solves at once, which only propose solutions.

A search spends nearly all its calls on starts that lead nowhere, or to a root that is known. So
each start gets a method that is frugal with calls and gives up soon: Levenberg and Marquardt's,
with Broyden's update in place of a Jacobian after each good step. A start also ends when it comes
so near to a known root that there can be no other. The linear algebra of all starts is stacked.

Each row is divided by its largest slope, so that its units do not matter. A complementarity problem
is solved as its natural residual.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._base.arrays import EPS, Mask, Vector

# These are from a random search on polynomial systems, in which none of them mattered much.
# Lengths and norms are in the units of each start.
MOST_STEPS = 80
FIRST_DAMPING, LEAST_RAISED_DAMPING, EASING, RAISING = 1e-2, 1e-4, 3.0, 3.0
GOOD, TAKEN = 0.8, 2.0  # factors on the norm in one step
PATIENCE, PROGRESS = 12, 0.7  # a start ends unless its norm falls by this factor in so many steps
CONVERGED, NEARLY_CONVERGED, SLOW = 1e-11, 1e-6, 1e-3
NEAR = 0.03  # a start with a longer step is not compared with the known roots


class Arrival(NamedTuple):
    """The start with this index has come to x, or to a known root if x is None."""

    start: int
    x: Vector | None


def arrivals(
    rows: SearchRows, starts: Vector, units: Vector, are_known: Callable[[Vector], Mask]
) -> Iterator[Arrival]:
    """`starts` has a row for each, and `units` the distances that its variables may move."""
    swarm = _Swarm(rows, starts, units)
    for steps_left in reversed(range(MOST_STEPS)):
        if not swarm.index.size:
            return
        steps, norms = swarm.steps()
        lengths = np.abs(steps).max(axis=1)
        is_known = lengths <= NEAR
        is_known[is_known] = are_known((swarm.x + steps * swarm.units)[is_known])
        is_stuck = (swarm.idle >= PATIENCE) | ~np.isfinite(lengths) | (steps_left == 0)
        is_still = lengths <= CONVERGED + 2 * EPS * np.abs(swarm.x / swarm.units).max(axis=1)
        has_arrived = is_known | ((is_still | is_stuck) & (norms <= NEARLY_CONVERGED))
        if not steps_left:  # the way to a multiple root is slow
            has_arrived |= (swarm.idle <= 1) & (lengths <= SLOW)
        for i in np.flatnonzero(has_arrived):
            yield Arrival(swarm.index[i], None if is_known[i] else swarm.x[i].copy())
        goes_on = ~(has_arrived | is_stuck | is_still)
        swarm.keep(goes_on)
        if goes_on.any():
            swarm.try_steps(steps[goes_on], norms[goes_on])


class _Swarm:
    """The starts that are still under way. Each array has one row for each."""

    def __init__(self, rows: SearchRows, starts: Vector, units: Vector) -> None:
        count, self._rows = len(starts), rows
        self.index, self.x, self.units = np.arange(count), starts.copy(), units
        self.idle, self._gain = np.zeros(count), np.ones(count)  # since the last progress
        self._starts, self._values = starts, rows.at_each(starts)
        self._slopes = np.zeros((count, rows.count, starts.shape[1]))
        self._weights, self._damping = np.ones((count, rows.count)), np.full(count, FIRST_DAMPING)
        self._is_due, self._is_fresh = np.ones(count, bool), np.zeros(count, bool)  # the Jacobian
        self.keep(np.isfinite(self._values.sum(axis=1)))

    def keep(self, which: Mask) -> None:
        if not which.all():
            arrays = {name: each for name, each in vars(self).items() if each is not self._rows}
            vars(self).update({name: each[which] for name, each in arrays.items()})

    def steps(self) -> tuple[Vector, Vector]:
        """The next steps, and the present norms."""
        self._renew_slopes()
        value, held = self._system(self.x, self._values)
        matrix = self._slopes * self._weights[:, :, None]
        if held is not None:
            matrix = np.where(held[:, :, None], np.eye(held.shape[1]), matrix)
        norms, transposed = _norms(value), matrix.transpose(0, 2, 1)
        normal = transposed @ matrix
        diagonal = np.einsum("kii->ki", normal)
        rounding = 50 * EPS * np.maximum(diagonal.max(axis=1), EPS)
        diagonal += (self._damping * np.minimum(norms, 1) ** 2 + rounding)[:, None]
        return -np.linalg.solve(normal, transposed @ value[:, :, None])[:, :, 0], norms

    def _renew_slopes(self) -> None:
        if not (due := np.flatnonzero(self._is_due)).size:
            return
        values, units = self._values[due], self.units[due]
        slopes = self._rows.slopes_at_each(self.x[due], values, units) * units[:, None]
        slopes[~np.isfinite(slopes)] = 0
        largest = np.abs(slopes).max(axis=2)
        largest = np.where(largest > 0, largest, np.abs(values))
        self._slopes[due], self._is_fresh[due] = slopes, True
        self._weights[due] = 1 / np.where(largest > 1e-300, largest, 1)

    def _system(self, x: Vector, values: Vector) -> tuple[Vector, Mask | None]:
        weighted = values * self._weights
        if self._rows.is_complementary:
            return self._rows.natural(x, weighted, self.units)
        return weighted, None

    def try_steps(self, steps: Vector, norms: Vector) -> None:
        """A step is at most one unit long, or as long as the way so far."""
        longest = np.maximum(np.abs((self.x - self._starts) / self.units).max(axis=1), 1)
        steps = steps / np.maximum(np.abs(steps).max(axis=1) / longest, 1)[:, None]
        trials = np.clip(self.x + steps * self.units, self._rows.box.lb, self._rows.box.ub)
        steps, values = (trials - self.x) / self.units, self._rows.at_each(trials)
        ratios = _norms(self._system(trials, values)[0]) / norms
        is_good = ratios < GOOD
        is_taken = (ratios < TAKEN) & np.isfinite(values).all(axis=1)
        excess = values - self._values - np.einsum("kij,kj->ki", self._slopes, steps)
        update = excess[:, :, None] * (steps / _norms(steps)[:, None] ** 2)[:, None]
        is_updated = (is_good & is_taken & steps.any(axis=1))[:, None, None]
        np.add(self._slopes, update, out=self._slopes, where=is_updated)
        np.copyto(self.x, trials, where=is_taken[:, None])
        np.copyto(self._values, values, where=is_taken[:, None])
        self._is_fresh &= ~is_taken
        self._is_due = ~is_good & ~self._is_fresh
        raised = RAISING * np.maximum(self._damping, LEAST_RAISED_DAMPING)
        self._damping = np.where(is_taken, self._damping / EASING, raised)
        self._gain *= np.where(is_taken, ratios, 1)
        has_progressed = self._gain <= PROGRESS
        self.idle = np.where(has_progressed, 0, self.idle + 1)
        self._gain[has_progressed] = 1


def _norms(rows: Vector) -> Vector:
    return np.sqrt(np.einsum("ki,ki->k", rows, rows))
