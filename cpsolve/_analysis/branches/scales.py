"""The sizes by which a branch measures its unknowns, so that no step depends on units or origins.

An unknown's size is the *range* that it has covered so far. One that has not moved has none, and
is left out. Two things correct that:

- What only rounding has stirred would look wild in its own range. So the noise of each unknown is
  measured, and gives it a floor.
- What has just begun to move has a tiny range, and would set the pace for all the others. So it is
  credited with the range that it *promises*: its speed, over the stretch of t in which the matrix
  in x changes by a factor of e. Near a fold, that is about the distance to the fold.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import EPS, Vector, irregular
from cpsolve._base.status import Stall

# These are empirical.
NOISE_FLOOR = 1e9  # times its noise, which differences magnify by up to 1e8
FEWEST_SPACINGS = 1e5  # of the floats, in a range
SIGNAL = 1e3  # times its noise: an unknown that has moved so far is more than noise
TANGENT_NOISE = 1e7  # times the noise of an unknown, over the whole span
NOISE_PROBE = 1e-12  # of each unknown
SPILLED = 1e-13  # of the largest variable's size: a linear solver may spill a little of that
FADING = 0.3  # the factor on a magnified noise in each step
PROMISE, MOST_STEPS_AHEAD = 3.0, 1e4
SHRUNK, KEPT = 1e-3, 10.0  # a variable over its range, and the range that it keeps over itself
POOLED = 1e-2  # of the largest variable: the least size of any other, under a shift
TIE = 1e-9  # of its terms: a smaller slack is zero


class Bands(NamedTuple):
    """For each slack: up to where it is zero, how far it may overshoot, and its rate's error."""

    tie: Vector
    overshoot: Vector
    blur: Vector


class Scales:
    """Those of one branch, which has come to y."""

    def __init__(self, y: Vector, width: float) -> None:
        self._low, self._high, self._width = y.copy(), y.copy(), width
        self.noise, self._row_noise = np.zeros(y.size), np.zeros(y.size - 1)
        self._horizon, self._turn = width, 0  # the stretch of t that a promise covers
        self._least, self._solver_noise = np.zeros((2, y.size))
        self._promise = np.append(0 * y[:-1], width)
        self._update()

    def _update(self) -> None:
        ranges, noise = self._high - self._low, self.noise
        signals = np.divide(ranges, noise, out=np.full(noise.size, np.inf), where=noise > 0)[:-1]
        # A function that is noisy throughout still has a best variable, which keeps its range.
        best = signals.max(initial=0, where=ranges[:-1] > 0)
        margin = min(best, NOISE_FLOOR) if best > SIGNAL else NOISE_FLOOR
        self.peaks = np.maximum(np.abs(self._low), np.abs(self._high))
        self.floor = np.maximum(margin * noise, FEWEST_SPACINGS * EPS * self.peaks)
        self.floor = np.maximum(self.floor, self._least)
        self.ranges = np.where(ranges > 0, np.maximum(ranges, self.floor), 0)

    def pool(self, point: PiecePoint) -> None:
        """A shift spreads the errors of the largest variable over all the others."""
        sizes = np.append(point.pooled_sizes(), self._width)
        self.noise, self._least = np.maximum(self.noise, EPS * sizes), POOLED * sizes
        self._update()

    @property
    def is_pooled(self) -> bool:
        """Whether the branch has met ties."""
        return bool(self._least.any())

    def cover(self, y: Vector) -> None:
        """Take in a point of the branch."""
        self._low, self._high = np.minimum(self._low, y), np.maximum(self._high, y)
        self._update()

    def forget_far_past(self, y: Vector) -> bool:
        """Cut the ranges of variables that have shrunk far below them. Whether there are any."""
        own, ranges = np.abs(y), self._high - self._low
        has_shrunk = (own < SHRUNK * ranges) & (own > self.floor)
        has_shrunk[-1] = False
        if not has_shrunk.any():
            return False
        self._low = np.where(has_shrunk, np.maximum(self._low, -KEPT * own), self._low)
        self._high = np.where(has_shrunk, np.minimum(self._high, KEPT * own), self._high)
        self._promise = np.where(has_shrunk, np.minimum(self._promise, KEPT * own), self._promise)
        self._update()
        return True

    def expect(self, before: Vector, after: Vector, change: float) -> None:
        """Make promises from the tangents at both ends of a step, each as long as the step.

        `change` is the logarithm of the factor by which the matrix in x has changed over it.
        """
        speeds = np.maximum(np.abs(before), np.abs(after))
        steps = min(1 / max(change, 1 / MOST_STEPS_AHEAD), self._width / (speeds[-1] or 1e-300))
        self._promise, self._horizon = PROMISE * steps * speeds, steps * speeds[-1]
        self._promise[-1] = self._horizon

    def expect_anew(self, stride: Vector) -> None:
        """The same at a start or a corner, where there is only the coming step to go by."""
        steps = min(
            max(self._horizon, self.ranges[-1]) / (abs(stride[-1]) or 1e-300), MOST_STEPS_AHEAD
        )
        promise = PROMISE * steps * np.abs(stride)
        self._promise[:-1] = np.maximum(self._promise, promise)[:-1]
        self._promise[-1] = self._horizon

    def lower_promises(self, factor: float) -> None:
        self._promise, self._horizon = factor * self._promise, factor * self._horizon

    def sizes(self, step: Vector) -> Vector:
        """The ranges, once this step has been taken. None is zero."""
        return self._or_typical(np.maximum(self.ranges, np.abs(step)))

    def units(self) -> Vector:
        """The ranges with their promises. None is zero."""
        return self._or_typical(np.maximum(self.ranges, self._promise))

    def _or_typical(self, sizes: Vector) -> Vector:
        floor = np.maximum(self.floor, np.append(0 * sizes[:-1] + SPILLED * sizes[:-1].max(), 0))
        return np.where(sizes > 0, np.maximum(sizes, floor), np.maximum(self.peaks, 1))

    def border(self, step: Vector) -> Vector:
        """That of a step, without the entries that are only the noise of its slopes in t."""
        noise = TANGENT_NOISE * (self.noise + EPS * self.peaks) * abs(step[-1]) / self._width
        return border_of(np.where(np.abs(step) <= np.append(noise[:-1], 0), 0, step), self.units())

    def extent(self, step: Vector) -> float:
        """The largest share of a range that a step covers. That of a first step is infinite."""
        is_known = self.ranges > 0
        return max_norm(step[is_known] / self.ranges[is_known]) if is_known.any() else np.inf

    def bands(self, point: PiecePoint, step: Vector) -> Bands:
        """Those of the slacks at one end of this step."""
        sizes = np.maximum(np.maximum(self.ranges, np.abs(step)), self._least)
        magnitudes = np.abs(point.y)
        size, noise = sizes[:-1], 10 * (self.noise + EPS * magnitudes)[:-1]
        if not point.free.all():
            terms = point.slopes.terms
            row_noise = 10 * (self._row_noise + terms(self.noise + EPS * magnitudes))
            size = np.where(point.free, size, terms(sizes))
            noise = np.where(point.free, noise, row_noise)
        size, noise = np.tile(size, 2), np.tile(noise, 2)
        within_tol = np.clip(point.site.model.tol / 3, 1e-4 * TIE * size, TIE * size)
        blur = TANGENT_NOISE / 10 * noise * abs(step[-1]) / self._width
        return Bands(TIE * size + noise, within_tol + noise, blur)

    def measure_noise(self, point: PiecePoint, step: Vector, border: Vector, probes: int) -> None:
        """That of the function and that of the linear solver, at the start of this step.

        The former shows in second differences over moves that are too short to bend. A row's
        rounding may cancel at most points, so the largest that has been seen is kept.
        """
        if point.piece.is_shifted:
            self.pool(point)
        self._turn, y = self._turn % 7 + 1, point.y + step / 100
        uneven = irregular(y.size + self._turn)[self._turn :]
        move = (y + NOISE_PROBE * (uneven + np.sign(uneven)) * np.abs(y)) - y
        if (point.piece.family.within_span(last := y + probes * move) != last).any():
            move[-1] *= -1
        with suppress(Stall):
            rows = np.diff([point.piece.at(y + k * move).rows for k in range(probes)], 2, axis=0)
            self._row_noise = np.maximum(self._row_noise, np.abs(rows).max(axis=0))
            known = uneven * step
            error = point.solve(border, point.times(known), border @ known) - known
            self._solver_noise = np.maximum(self._solver_noise / 2, np.abs(error))
        self.spread_noise(point, border)

    def spread_noise(self, point: PiecePoint, border: Vector) -> None:
        """From the rows to the unknowns. What a singular point has magnified does not last."""
        self._turn = self._turn % 7 + 1
        signs = np.sign(irregular(point.free.size + self._turn)[self._turn :])
        with suppress(Stall):
            moves = np.abs(point.solve(border, signs * self._row_noise * point.free, 0.0))
            least = np.maximum(self._solver_noise, EPS / POOLED * self._least)
            self.noise = np.maximum(np.maximum(self.noise * FADING, moves), least)
            self._update()


def border_of(step: Vector, units: Vector) -> Vector:
    """The normal of the planes across a step, whose product with the step is 1.

    All of x counts as its largest entry does, however many entries move with that one.
    """
    shares = step / units
    shares /= max_norm(shares)
    shares[:-1] *= max_norm(shares[:-1]) ** 2 / (shares[:-1] @ shares[:-1] or 1)
    return (border := shares / units) / (border @ step)
