"""The steps along a branch, from piece to piece.

A step goes along the tangent as far as its length allows, or to the first *target* that the tangent
meets: a value of t, or a slack that reaches zero. The corrector then solves for that target
exactly. If another has been passed on the way, the step is taken again to that one.

At a **corner** the variable changes sides, and the new tangent is the one along which its new slack
grows. That is Lemke's rule, and it decides whether t turns back. Where several slacks vanish at
once, they are exchanged one after the other, by least index. At a smooth **fold** the tangent's t
changes sign, and its zero is found by the secant method.

A step is refused if its correction is long, or if its chord and its two tangents disagree, since it
may then have ended on another branch. Each variable is measured by the range that it has covered,
so no step depends on the units. The thresholds are empirical.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.piece import FREE, LOWER, UPPER, Piece
from cpsolve._base.arrays import Mask, Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.continuation.tracker import Bordered, Condition, Tracker
from cpsolve._numerics.linalg.factor import Factor
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import max_norm

FIRST_STEP, SHORTEST_STEP = 0.02, 1e-10
ACCURACY = 1e-12  # of a corrector
REACH = 0.2  # of the step: the longest first correction
MOST_TURN, AIMED_TURN = 0.3, 0.1  # in radians, between a tangent and the chord
TIE = 1e-9  # of its terms: a smaller slack is zero
FOLD_ACCURACY, MOST_SECANTS = 1e-8, 30
STEEPEST, FELT = 1e-3, 1e-2  # the least share of t in a tangent, and of a unit that is felt
MOST_RETAKES = 12


class Mark(NamedTuple):
    """A point of the branch, with the variables that change sides there, and whether t turns."""

    y: Vector
    switched: tuple[int, ...] = ()
    is_fold: bool = False


class _Point(NamedTuple):
    y: Vector
    tangent: Vector
    slopes: Bordered
    slacks: Vector
    rates: Vector  # of the slacks, along the tangent
    sizes: Vector  # of the slacks' terms


class _Target(NamedTuple):
    """A distance along the tangent, and the value of t or the slack that is met there, if any."""

    distance: float
    t: float | None = None
    slack: int | None = None


class Walk:
    """`stops` are the values of t at which there must be a point, with both ends of the span."""

    def __init__(
        self, piece: Piece, factorize: Callable[[Matrix], Factor], stops: Vector, longest: float
    ) -> None:
        self._piece, self._stops, self._longest = piece, stops, longest
        self._tracker = Tracker(piece, factorize, np.empty(0))
        self._length, self._width = min(FIRST_STEP, longest), float(np.ptp(stops))

    def marks(self, y: Vector, heading: float) -> Iterator[Mark]:
        """The points after y, without end. Raises `Stall` where the branch cannot go on."""
        point = self._first(y, heading)
        while True:
            after = self._step(point)
            if point.tangent[-1] * after.tangent[-1] < 0 and (fold := self._fold(point, after)):
                yield Mark(fold.y, is_fold=True)
            before, point = self._piece.sides.copy(), self._measured(after)
            yield Mark(point.y)
            point = self._turned(point, keep_heading=False)
            if (switched := np.flatnonzero(changed := before != self._piece.sides)).size:
                point = self._measured(point, changed)
                turns = bool(point.tangent[-1] * after.tangent[-1] < 0)
                yield Mark(point.y, tuple(switched.tolist()), turns)

    def _first(self, y: Vector, heading: float) -> _Point:
        tracker, forward = self._tracker, np.append(0 * y[:-1], heading)
        tracker.units = np.append(np.where(y[:-1] == 0, 1, np.abs(y[:-1])), self._width)
        self._low, self._high, self._floor = y[:-1].copy(), y[:-1].copy(), np.abs(y[:-1])
        point = self._turned(self._point(y, forward), keep_heading=True)
        return self._measured(point, np.ones(y.size - 1, bool))

    def _measured(self, point: _Point, fresh: Mask | None = None) -> _Point:
        """The same point in units that take it in.

        A `fresh` variable has no range yet, so it gets the one that the tangent promises. One that
        only rounding has stirred gets a share of the size at which its rows would feel it.
        """
        x, tangent, tracker = point.y[:-1], np.abs(point.tangent), self._tracker
        self._low, self._high = np.minimum(self._low, x), np.maximum(self._high, x)
        if fresh is not None:
            promised = tangent[:-1] * self._width / max(tangent[-1], STEEPEST * self._width)
            self._floor = np.maximum(self._floor, promised * fresh)
        units = np.maximum(self._floor, self._high - self._low)
        matrix, rates = self._piece.derivatives(point.y)
        if not is_operator(matrix):
            terms = row_terms(matrix, units) + np.abs(rates[0]) * self._width
            felt = largest_entries(matrix, 1 / np.where(terms > 0, terms, inf))[1]
            units = np.maximum(units, FELT / np.where(felt > 0, felt, inf))
        tracker.units = np.append(np.where(units > 0, units, max_norm(units) or 1), self._width)
        length = tracker.length(point.tangent)
        return point._replace(tangent=point.tangent / length, rates=point.rates / length)

    def _point(self, y: Vector, forward: Vector) -> _Point:
        piece, tracker = self._piece, self._tracker
        slopes = tracker.linearize(y, y)
        tangent, (matrix, rates) = tracker.tangent(slopes, forward), piece.derivatives(y)
        units = np.maximum(np.abs(y[:-1]), 1e-3 * tracker.units[:-1])
        terms = np.abs(rates[0]) * 1e-3 * self._width
        terms += row_terms(matrix, units) if not is_operator(matrix) else np.abs(matrix @ units)
        sizes = np.tile(np.where(piece.sides == FREE, units, terms), 2)
        return _Point(y, tangent, slopes, piece.slacks(y), piece.slack_rates(y, tangent), sizes)

    def _turned(self, point: _Point, keep_heading: bool) -> _Point:
        """The point with sides and a tangent along which no slack of zero falls."""
        piece, n, last = self._piece, point.y.size - 1, -1
        forward = np.append(np.zeros(n), np.sign(point.tangent[-1]))
        for _ in range(4 * n + 10):
            falling = np.flatnonzero(
                (point.slacks <= TIE * point.sizes) & (point.rates < -TIE * point.sizes)
            )
            if not falling.size:
                return point
            model = piece.site(point.y).model
            upper, index = divmod(last := int(falling[0]), n)
            if model.excusing is None:
                raise Stall(Status.NO_PROGRESS, f"variable {index} has reached a bound")
            piece.sides[index] = (UPPER if upper else LOWER) if piece.sides[index] == FREE else FREE
            y = np.append(piece.site(point.y).x, point.y[-1])
            point = self._point(y, forward if keep_heading else piece.slack_gradient(y, last))
        raise Stall(Status.NO_PROGRESS, "no way leads on from a degenerate corner")

    def _next_target(self, point: _Point) -> _Target:
        targets, rate = [_Target(self._length)], point.tangent[-1]
        ahead = (self._stops - point.y[-1]) / (rate or 1e-300)
        if (ahead > 0).any():
            stop = int(np.where(ahead > 0, ahead, inf).argmin())
            targets.append(_Target(ahead[stop], t=self._stops[stop]))
        open_ = (point.rates < 0) & (point.slacks > TIE * point.sizes)
        distances = np.where(open_, point.slacks / -point.rates, inf)
        targets.append(_Target(distances.min(), slack=int(distances.argmin())))
        # A target just beyond the step is better taken now than by a tiny step after it.
        return min(
            targets, key=lambda each: each.distance * (1.2 if each[1:] == (None, None) else 1)
        )

    def _step(self, point: _Point) -> _Point:
        tracker = self._tracker
        while self._length >= SHORTEST_STEP:
            target = self._next_target(point)
            tried = target.distance
            for _ in range(MOST_RETAKES):
                if (after := self._reach(point, target)) is None:
                    break
                chord = after.y - point.y
                length = tracker.length(chord)
                turn = (
                    max(tracker.length(chord / length - each.tangent) for each in (point, after))
                    if length > 1e-7
                    else 0
                )
                if turn > MOST_TURN or (length > 1e-7 and _hides_folds(point, after, length)):
                    break
                if (passed := self._passed(point, after)) is None:
                    if target[1:] == (None, None) or turn > AIMED_TURN:
                        self._length = min(
                            target.distance * min(AIMED_TURN / (turn + 1e-9), 2), self._longest
                        )
                    return after
                target = passed
            self._length = min(self._length, tried) / 3
        raise Stall(Status.STEP_TOO_SMALL, "no step along the branch succeeds")

    def _reach(self, point: _Point, target: _Target) -> _Point | None:
        piece, tracker = self._piece, self._tracker
        ahead = point.y + target.distance * point.tangent
        try:
            if target.t is not None:
                ahead[-1], condition = target.t, Condition(np.append(0 * ahead[:-1], 1.0))
            elif (slack := target.slack) is not None:
                gradient = piece.slack_gradient(piece.admitted(ahead), slack)
                condition = Condition(gradient, lambda y: piece.slacks(y)[slack])
            else:
                condition = Condition(tracker.across(point.tangent))
            found = tracker.correct(ahead, condition, ACCURACY, max(REACH * target.distance, 1e-7))
            if found is None:
                return None
            y = piece.admitted(found.y + found.rest)
            if target.t is not None:
                y[-1] = target.t
            return self._point(y, tracker.across(point.tangent))
        except Stall:
            return None

    def _passed(self, point: _Point, after: _Point) -> _Target | None:
        """The first target that lies between two points, by the cubic through their tangents."""
        distance = self._tracker.across(point.tangent) @ (after.y - point.y)
        shares = np.linspace(0, 1, 9)[1:, None]

        def between(a: Vector, da: Vector, b: Vector, db: Vector) -> Vector:
            s = shares
            return (
                a + s**2 * (3 - 2 * s) * (b - a) + distance * s * (1 - s) * ((1 - s) * da - s * db)
            )

        watched = np.flatnonzero(np.minimum(point.slacks, after.slacks) < inf)
        before, ends = point.slacks[watched], after.slacks[watched]
        slacks = between(before, point.rates[watched], ends, after.rates[watched])
        ts = between(point.y[-1:], point.tangent[-1:], after.y[-1:], after.tangent[-1:])
        ts[-1] = after.y[-1]
        side = np.sign(point.y[-1] - self._stops)
        values = np.hstack([slacks, side * (ts - self._stops)])
        firsts = np.r_[np.maximum(before, 0), np.abs(point.y[-1] - self._stops)]
        broken = values < -np.r_[TIE * after.sizes[watched], 0 * side]
        if not broken.any():
            return None
        row = int(broken.any(axis=1).argmax())
        earlier = values[row - 1] if row else firsts
        crossings = np.where(broken[row], earlier / (earlier - values[row]), inf)
        which = int(crossings.argmin())
        at = distance * (row + max(crossings[which], 0)) / len(shares)
        if which >= watched.size:
            return _Target(at, t=self._stops[which - watched.size])
        # A slack that began at zero has nothing to aim at, unless it has risen first.
        return _Target(at, slack=int(watched[which])) if at > 0 else _Target(distance / 8)

    def _fold(self, point: _Point, after: _Point) -> _Point | None:
        """Where the tangent's t is zero, by the Illinois method."""
        reach = self._tracker.across(point.tangent) @ (after.y - point.y)
        (a, fa), (b, fb), found = (0.0, point.tangent[-1]), (reach, after.tangent[-1]), after
        for _ in range(MOST_SECANTS):
            c = b - fb * (b - a) / (fb - fa)
            if abs(c - b) <= FOLD_ACCURACY or (trial := self._reach(point, _Target(c))) is None:
                break
            found = trial
            a, fa = (b, fb) if found.tangent[-1] * fb < 0 else (a, fa / 2)
            b, fb = c, found.tangent[-1]
        return found


def _hides_folds(point: _Point, after: _Point, length: float) -> bool:
    """Whether t may turn back twice between two points (Fritsch and Carlson, 1980)."""
    ends, mean = point.tangent[-1] + after.tangent[-1], (after.y[-1] - point.y[-1]) / length
    return point.tangent[-1] * after.tangent[-1] > 0 and not 0 <= ends / mean <= 3
