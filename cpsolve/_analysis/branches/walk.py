"""The steps along a branch, from piece to piece.

A step that is refused is tried again with a shorter stride. Before that, two things that no shorter
stride would cure are ruled out: noise that has been taken for motion, and differences that are too
coarse. Once the stride is below the resolution, the obstacle may be a node, and a hop is tried.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches import nodes
from cpsolve._analysis.branches.corners import (
    along_t,
    falling_slacks,
    leave_corner,
    onto_shifted,
    shortened,
)
from cpsolve._analysis.branches.corrector import no_step
from cpsolve._analysis.branches.judge import is_solution
from cpsolve._analysis.branches.nodes import Hop, Junction
from cpsolve._analysis.branches.piece import FREE, LOWER, Point
from cpsolve._analysis.branches.scales import NOISE_FLOOR, Scales
from cpsolve._analysis.branches.step import Setback, Step, Trial, heading_of
from cpsolve._analysis.branches.strain import RESOLUTION
from cpsolve._analysis.branches.ties import SolveAt, leap
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.status import Stall, Status
from cpsolve._verdict.rule import Tolerance

# These are empirical.
SHORTEST_STEP = 1e-14  # of the ranges
MOST_SETBACKS = 200  # in one step
FEW_PROBES, MANY_PROBES = 5, 24  # for noise: at the first setback of a step, and at later ones
STILL, STILL_STEPS = 1e-7, (3, 30, 300)  # of the span, and after how many such steps to leap
SHARP_WITHIN = 3e-2  # of the ranges from a singular point, where plain differences will not do
SHORTEST_SPACING = 1e-2  # of the longest step
HASTE = 5.0  # on the longest step in x, while t has covered little of the span
SPACING, MOST_SKIPPED = 1e-3, 20  # of the ranges: a point nearer to the last one is not reported


class Route(NamedTuple):
    """`stops` are the values of t at which there must be a point, with both ends of the span.

    ``solve_at(t, x)`` gives a solution at t from the start x, or None.
    """

    stops: Vector
    heading: float
    longest: float
    tolerance: Tolerance
    solve_at: SolveAt

    @property
    def width(self) -> float:
        return float(self.stops[-1] - self.stops[0])

    def room_at(self, t: float) -> float:
        """Half the distance to the nearest other stop."""
        return float(np.abs(self.stops - t)[self.stops != t].min() / 2)


class Mark(NamedTuple):
    """A point of the branch, and what happens there. Several marks in a row may share a point."""

    point: Point
    held: tuple[int, ...] = ()  # the variables that reach a bound
    freed: tuple[int, ...] = ()
    is_fold: bool = False
    junction: Junction | None = None


class Walk:
    """From a point along a stride. The first step must change t by at least `least_move`."""

    def __init__(
        self, point: Point, stride: Vector, scales: Scales, route: Route, least_move: float = 0.0
    ) -> None:
        self._point, self._stride, self._scales, self._route = point, stride, scales, route
        self._heading, self._least_move = route.heading, least_move
        self._resting: Vector | None = (
            None  # the sides that the variables have had in the last step
        )
        self._crossings = [point.y[-1]]  # their values of t, after that of the start
        self._reported, self._skipped, self._still = point, 0, 0

    def marks(self) -> Iterator[Mark]:
        """The points after the first, without end. Raises `Stall` where the branch cannot go on."""
        falling = None
        try:
            while True:
                origin, heading = self._point, self._heading
                move = self._next_move(falling)
                yield from self._departure(origin, move, self._heading != heading)
                falling = move.falling if isinstance(move, Hop) else None
                yield from self._hopped(move) if isinstance(move, Hop) else self._stepped(move)
        except Stall:
            if self._skipped:
                yield Mark(origin)
            raise

    def _next_move(self, falling: Mask | None) -> Step | Hop:
        """Among ties, a leap comes before standing still, turning back or giving up."""
        origin, heading = self._point, self._heading
        try:
            self._leave_corner(falling)
            move = self._advance()
        except Stall:
            if (leapt := self._leap(self._point, heading)) is None:
                raise
            return leapt
        end = move.end if isinstance(move, Step) else move.node
        is_still = abs(end.y[-1] - origin.y[-1]) <= STILL * self._route.width
        self._still = (self._still + 1) * is_still
        is_due = self._still in STILL_STEPS or (self._heading != heading and end.piece.is_shifted)
        return (is_due and self._leap(origin, heading)) or move

    def _leap(self, origin: Point, heading: float) -> Step | None:
        route = self._route
        if (point := leap(origin, heading, route.stops, route.solve_at)) is None:
            return None
        point, stride = along_t(point, heading * route.longest * route.width)
        if point.piece.is_shifted:
            self._scales.pool(point)
        self._point, self._heading, self._still = point, heading, 0
        return Step(point, shortened(point, stride, self._scales), is_target=True)

    def _leave_corner(self, falling: Mask | None = None) -> None:
        point, scales, heading = (
            self._point.with_fixed_variables_pressed(),
            self._scales,
            self._heading,
        )
        self._point = point
        if falling is None:
            # An equation ends at its bound, so only a step may show that it does more than fade.
            if point.site.model.excusing is None and point.free.all():
                return
            falling = falling_slacks(point, self._stride, scales)
        if not falling.any():
            return
        headings = (heading,) if self._resting is None else (heading, -heading)
        self._point, self._stride = leave_corner(point, falling, self._stride, scales, headings)
        self._heading = heading_of(self._point, self._stride, scales) or heading
        scales.expect_anew(self._stride)

    def _advance(self) -> Step | Hop:
        scales, cause, tried_sides = self._scales, None, set()
        planned = self._stride = self._limited(self._stride)
        for setbacks in range(MOST_SETBACKS):
            point, stride = self._point, self._stride
            point.site.model.budget.check_time()
            try:
                step = Trial(point, stride, self._heading, scales, self._route.stops).take()
                if self._is_solution(step.end, step.end.y - point.y):
                    return step
                share = max_norm((step.end.y - point.y) / scales.units()) / max_norm(
                    stride / scales.units()
                )
                unmet = Stall(Status.NO_PROGRESS, "the next point does not pass the verdict")
                raise Setback(share, share / 3, unmet)
            except Setback as refusal:
                setback = refusal
            cause = setback.cause or cause
            if setback.falling is not None and point.piece.sides.tobytes() not in tried_sides:
                tried_sides.add(point.piece.sides.tobytes())
                self._stride = planned
                self._leave_corner(setback.falling)
                self._stride = self._limited(self._stride)
                continue
            if scales.extent(tried := setback.tried * stride) < RESOLUTION and (
                hop := self._hop(tried)
            ):
                return hop
            self._shorten(setback, setbacks)
            if self._is_too_short():
                if (shifted := onto_shifted(self._point)) is None:
                    break
                self._point, self._stride = shifted, planned
                scales.pool(shifted)
        raise cause or no_step()

    def _shorten(self, setback: Setback, setbacks: int) -> None:
        point, scales = self._point, self._scales
        border = scales.border(self._stride)
        scales.measure_noise(
            point, setback.tried * self._stride, border, MANY_PROBES if setbacks else FEW_PROBES
        )
        if setback.cause is not None or self._resting is None:
            scales.lower_promises(
                max(setback.advised, 0.1) if self._resting is not None else setback.advised
            )
        is_close = scales.extent(setback.tried * self._stride) < SHARP_WITHIN
        if setback.is_near_singular and is_close and not point.piece.is_precise:
            with suppress(Stall):
                self._point = point.sharpened()
                self._stride = self._point.tangent(border)
        elif setbacks == 1:
            with suppress(Stall):
                self._point = point.sharpened_if_blurred(border, scales.sizes(self._stride))
                self._stride = self._point.tangent(border)
        self._stride = setback.advised * self._stride

    def _is_too_short(self) -> bool:
        y, stride = self._point.y, self._stride
        if self._resting is None and abs(stride[-1]) < self._least_move:
            return True
        return not self._scales.extent(stride) > SHORTEST_STEP or (y + stride == y).all()

    def _limited(self, stride: Vector) -> Vector:
        """To the longest step, in t and in the mean of the variables that move."""
        route, units = self._route, self._scales.units()
        shares = (stride / units)[:-1][stride[:-1] != 0]
        haste = min(np.sqrt(route.width / units[-1]), HASTE)
        in_x = np.sqrt(shares @ shares / (shares.size or inf)) / max(haste, 1)
        return stride / max(abs(stride[-1]) / self._longest_move(), in_x / route.longest, 1)

    def _longest_move(self) -> float:
        """That of t. Two crossings in one step leave no trace, so the last spacing limits it."""
        longest = self._route.longest * self._route.width
        if len(self._crossings) == 1:
            return longest
        spacings = np.abs(np.diff([*self._crossings[-2:], self._point.y[-1]]))
        return min(longest, max(spacings.max() / 2, SHORTEST_SPACING * longest))

    def _is_solution(self, point: Point, step: Vector) -> bool:
        scales = self._scales
        sizes = np.maximum(scales.ranges, np.abs(step))
        sizes = np.maximum(np.maximum(sizes, np.abs(point.y)), 10 * NOISE_FLOOR * scales.noise)
        return is_solution(
            point.piece.family, point.site, sizes, self._route.tolerance, self._point.site.x
        )

    def _hop(self, stride: Vector) -> Hop | None:
        point, scales, stops = self._point, self._scales, self._route.stops
        for find in (nodes.over_crossing, nodes.over_kink):
            with suppress(Stall):
                hop = find(point, stride, scales, stops)
                if hop.beyond is not None and not self._is_solution(hop.beyond, stride):
                    continue
                if self._is_solution(hop.node, stride):
                    return hop
                if hop.beyond is not None and scales.extent(stride) < RESOLUTION**2:
                    return hop._replace(node=point)
        return None

    def _departure(self, origin: Point, move: Step | Hop, has_turned: bool) -> Iterator[Mark]:
        """What has happened at a corner shows only once a step has left it."""
        end = move.end if isinstance(move, Step) else move.node
        before, sides = self._resting, self._point.piece.sides
        if before is not None and (before != sides).any():
            # Where a variable and its row are both zero, its side means nothing.
            lower, upper = (end.slacks <= self._scales.bands(end, end.y - origin.y).tie).reshape(
                2, -1
            )
            has_stayed = (sides == FREE) & np.where(before == LOWER, lower, upper)
            sides = np.where(has_stayed, before, sides)
        self._resting = sides
        before = sides if before is None else before
        changed = (sides != before) & ~(origin.fixed & (sides != FREE) & (before != FREE))
        freed, held = changed & (before != FREE), changed & (sides != FREE)
        is_late = (
            held
            & (
                origin.site.x
                != np.where(sides == LOWER, origin.site.model.box.lb, origin.site.model.box.ub)
            )
            & (self._point is end)
        )
        if freed.any() or (held & ~is_late).any() or has_turned:
            yield self._report(Mark(origin, _indices(held & ~is_late), _indices(freed), has_turned))
        if is_late.any():  # a leap has brought them there
            yield self._report(Mark(end, _indices(is_late)))

    def _stepped(self, step: Step) -> Iterator[Mark]:
        is_in_place = step.end is self._point
        self._arrive(step.end, step.stride)
        if step.arc is not None:
            self._scales.spread_noise(step.end, step.arc.border)
            self._scales.expect(step.arc.first, step.arc.last, step.change)
        self._heading *= -1 if step.is_fold else 1
        is_apart = self._scales.extent(step.end.y - self._reported.y) >= SPACING
        if is_apart or step.is_target or step.is_fold or self._skipped >= MOST_SKIPPED:
            yield self._report(Mark(step.end, is_fold=step.is_fold))
        else:
            self._skipped += not is_in_place

    def _hopped(self, hop: Hop) -> Iterator[Mark]:
        if hop.beyond is None or hop.stride is None:
            self._arrive(hop.node.with_slopes_of(self._point), self._stride)
            yield self._report(Mark(hop.node))
            return
        heading = heading_of(hop.beyond, hop.stride, self._scales) or self._heading
        self._crossings += [hop.node.y[-1]] * (hop.junction is not None)
        is_fold, self._heading = heading != self._heading, heading
        yield self._report(Mark(hop.node, is_fold=is_fold, junction=hop.junction))
        self._arrive(hop.beyond, hop.stride)
        self._skipped = 1

    def _arrive(self, point: Point, stride: Vector) -> None:
        self._point, self._stride = point, stride
        self._scales.cover(point.y)
        point.piece.family.note(point.site)

    def _report(self, mark: Mark) -> Mark:
        self._reported, self._skipped = mark.point, 0
        return mark


def _indices(mask: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
