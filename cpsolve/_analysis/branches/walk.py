"""The moves along a branch, one after the other, and what happens between them."""

from collections.abc import Iterator

import numpy as np

from cpsolve._analysis.branches.advance import Advance, Stance
from cpsolve._analysis.branches.corners import along_t, may_have_ties, shortened
from cpsolve._analysis.branches.nodes import Hop
from cpsolve._analysis.branches.piece import FREE, LOWER, PiecePoint
from cpsolve._analysis.branches.route import Mark, Route
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.branches.step import StepOutcome, heading_of
from cpsolve._analysis.branches.ties import leap
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.status import Stall

# These are empirical.
STILL, STILL_STEPS = 1e-7, (3, 30, 300)  # of the span, and after how many such steps to leap
OF_SPACING, SHORTEST_SPACING = 0.6, 1e-2  # of that between events, and of the longest step
SPACING, MOST_SKIPPED = 1e-3, 20  # of the ranges: a point nearer to the last one is not reported


class Walk:
    """From a point along a stride. The first step must change t by at least `least_move`."""

    def __init__(
        self,
        point: PiecePoint,
        stride: Vector,
        scales: Scales,
        route: Route,
        least_move: float = 0.0,
    ) -> None:
        self._stance = Stance(point, stride, route.heading)
        self._scales, self._route, self._least_move = scales, route, least_move
        self._sides: Vector | None = None  # of the variables in the last step
        self._events = [point.y[-1]]  # the t of the start, and of each crossing or corner
        self._reported, self._skipped, self._still = point, 0, 0

    def marks(self) -> Iterator[Mark]:
        """The points after the first, without end. Raises `Stall` where the branch cannot go on."""
        falling = None
        while True:
            origin, _, heading = self._stance
            try:
                stance, move = self._next_move(falling)
            except Stall:
                if self._skipped:
                    yield Mark(origin)
                raise
            yield from self._departure(
                origin, stance.point, _end_of(move), stance.heading != heading
            )
            falling = move.falling if isinstance(move, Hop) else None
            yield from (
                self._hopped(stance, move) if isinstance(move, Hop) else self._stepped(stance, move)
            )

    def _next_move(self, falling: Mask | None) -> tuple[Stance, StepOutcome | Hop]:
        """Among ties, a leap comes before standing still, turning back or giving up."""
        least_move = self._least_move if self._sides is None else None
        advance = Advance(self._scales, self._route, self._longest_move(), least_move)
        try:
            stance, move = advance.take(self._stance, falling)
        except Stall:
            if (leapt := self._leap()) is None:
                raise
            return leapt
        (origin, _, heading), end = self._stance, _end_of(move)
        is_still = abs(end.y[-1] - origin.y[-1]) <= STILL * self._route.width
        self._still = self._still + 1 if is_still else 0
        has_turned = stance.heading != heading and end.piece.is_shifted
        leapt = self._leap() if self._still in STILL_STEPS or has_turned else None
        return leapt or (stance, move)

    def _longest_move(self) -> float:
        """That of t. A step over a whole period leaves no trace, so the last events limit it."""
        longest = self._route.longest * self._route.width
        if len(self._events) == 1:
            return longest
        spacings = np.abs(np.diff([*self._events[-4:], self._stance.point.y[-1]]))
        return min(longest, max(OF_SPACING * spacings.max(), SHORTEST_SPACING * longest))

    def _leap(self) -> tuple[Stance, StepOutcome] | None:
        (origin, _, heading), route = self._stance, self._route
        if not may_have_ties(origin.site.model):
            return None
        has_ties = self._scales.is_pooled or origin.is_singular()
        if not has_ties or (point := leap(origin, heading, route)) is None:
            return None
        point, stride = along_t(point, heading * route.longest * route.width)
        if point.piece.is_shifted:
            self._scales.pool(point)
        stride, self._still = shortened(point, stride, self._scales), 0
        return Stance(point, stride, heading), StepOutcome(point, stride, is_target=True)

    def _departure(
        self, origin: PiecePoint, start: PiecePoint, end: PiecePoint, has_turned: bool
    ) -> Iterator[Mark]:
        """What has happened at a corner shows only once a step from `start` to `end` is made."""
        before = sides = start.piece.sides
        if self._sides is not None and ((before := self._sides) != sides).any():
            # Where a variable and its row are both zero, its side means nothing.
            is_zero = end.slacks <= self._scales.bands(end, end.y - origin.y).tie
            has_stayed = (sides == FREE) & np.where(before == LOWER, *is_zero.reshape(2, -1))
            sides = np.where(has_stayed, before, sides)
        self._sides = sides
        has_changed = (sides != before) & ~(origin.fixed & (sides != FREE) & (before != FREE))
        freed, held = has_changed & (before != FREE), has_changed & (sides != FREE)
        is_late = held & (origin.site.x != start.site.x) & (start is end)  # after a leap
        if has_changed.any():
            self._events.append(origin.y[-1])
        if freed.any() or (held & ~is_late).any() or has_turned:
            yield self._report(Mark(origin, _indices(held & ~is_late), _indices(freed), has_turned))
        if is_late.any():
            yield self._report(Mark(end, _indices(is_late)))

    def _stepped(self, stance: Stance, step: StepOutcome) -> Iterator[Mark]:
        self._arrive(step.end, step.stride, -stance.heading if step.is_fold else stance.heading)
        if step.arc is not None:
            self._scales.spread_noise(step.end, step.arc.border)
            self._scales.expect(step.arc.first, step.arc.last, step.change)
        is_apart = self._scales.extent(step.end.y - self._reported.y) >= SPACING
        if is_apart or step.is_target or step.is_fold or self._skipped >= MOST_SKIPPED:
            yield self._report(Mark(step.end, is_fold=step.is_fold))
        else:
            self._skipped += 1

    def _hopped(self, stance: Stance, hop: Hop) -> Iterator[Mark]:
        if hop.beyond is None or hop.stride is None:
            self._arrive(hop.node.with_slopes_of(stance.point), stance.stride, stance.heading)
            yield self._report(Mark(hop.node))
            return
        heading = heading_of(hop.beyond, hop.stride, self._scales) or stance.heading
        if hop.junction is not None:
            self._events.append(hop.node.y[-1])
        yield self._report(Mark(hop.node, is_fold=heading != stance.heading, junction=hop.junction))
        self._arrive(hop.beyond, hop.stride, heading)
        self._skipped = 1

    def _arrive(self, point: PiecePoint, stride: Vector, heading: float) -> None:
        self._stance = Stance(point, stride, heading)
        self._scales.cover(point.y)
        point.piece.family.note(point.site)

    def _report(self, mark: Mark) -> Mark:
        self._reported, self._skipped = mark.point, 0
        return mark


def _end_of(move: StepOutcome | Hop) -> PiecePoint:
    return move.end if isinstance(move, StepOutcome) else move.node


def _indices(mask: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
