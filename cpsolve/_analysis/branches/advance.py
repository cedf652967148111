"""Tries at one step, until one succeeds.

A step that is refused is tried again with a shorter stride. Before that, two things that no shorter
stride would cure are ruled out: noise that has been taken for motion, and differences that are too
coarse. Once the stride is below the resolution, the obstacle may be a node, and a hop is tried.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches import nodes
from cpsolve._analysis.branches.corners import falling_slacks, leave_corner, onto_shifted
from cpsolve._analysis.branches.corrector import no_step
from cpsolve._analysis.branches.judge import is_solution
from cpsolve._analysis.branches.nodes import Hop
from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._analysis.branches.route import Route
from cpsolve._analysis.branches.scales import NOISE_FLOOR, Scales
from cpsolve._analysis.branches.step import Setback, StepOutcome, Trial, heading_of
from cpsolve._analysis.branches.strain import RESOLUTION
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.status import Stall, Status

# These are empirical.
SHORTEST_STEP = 1e-14  # of the ranges
MOST_SETBACKS = 200
FEW_PROBES, MANY_PROBES = 5, 24  # for noise: at the first setback, and at later ones
SHARP_WITHIN = 3e-2  # of the ranges from a singular point, where plain differences will not do
HASTE = 5.0  # on the longest step in x, while t has covered little of the span


class Stance(NamedTuple):
    """A point on its piece, the stride that is planned from it, and the way that t is going."""

    point: PiecePoint
    stride: Vector
    heading: float


class Advance(NamedTuple):
    """`longest_move` limits the change of t. Only a branch's first step has a `least_move`."""

    scales: Scales
    route: Route
    longest_move: float
    least_move: float | None = None

    def take(self, stance: Stance, falling: Mask | None = None) -> tuple[Stance, StepOutcome | Hop]:
        """The stance that has left a corner if there was one, and the move from it.

        `falling` are slacks that are known to fall. Raises `Stall` if no try succeeds.
        """
        stance, cause, tried_sides = self._off_corner(stance, falling), None, set[bytes]()
        planned = stance.stride
        for setbacks in range(MOST_SETBACKS):
            try:
                return stance, self._step(stance)
            except Setback as refusal:
                setback, cause = refusal, refusal.cause or cause
            sides, tried = stance.point.piece.sides.tobytes(), setback.tried * stance.stride
            if setback.falling is not None and sides not in tried_sides:
                tried_sides.add(sides)
                stance = self._off_corner(stance._replace(stride=planned), setback.falling)
                continue
            if setback.cause is not None and setbacks and self._has_outlived_ranges(stance.point):
                stance = stance._replace(point=stance.point.piece.at(stance.point.y))
            if self.scales.extent(tried) < RESOLUTION and (hop := self._hop(stance.point, tried)):
                return stance, hop
            if self._is_too_short(stance := self._shortened(stance, setback, setbacks)):
                if (shifted := onto_shifted(stance.point)) is None:
                    break
                self.scales.pool(shifted)
                stance = Stance(shifted, planned, stance.heading)
        raise cause or no_step()

    def _has_outlived_ranges(self, point: PiecePoint) -> bool:
        """If so they are cut, since they would make steps and differences too coarse."""
        if has_shrunk := self.scales.forget_far_past(point.y):
            point.piece.family.lower_peaks(self.scales.peaks[:-1])
        return has_shrunk

    def _off_corner(self, stance: Stance, falling: Mask | None) -> Stance:
        """On the piece that leads on, with a stride that is not too long."""
        point, stride, heading = stance
        point = point.with_fixed_variables_pressed()
        # An equation ends at its bound, so only a step may show that a slack does more than fade.
        if falling is None and not (point.site.model.excusing is None and point.free.all()):
            falling = falling_slacks(point, stride, self.scales)
        if falling is not None and falling.any():
            headings = (heading, -heading) if self.least_move is None else (heading,)
            point, stride = leave_corner(point, falling, stride, self.scales, headings)
            heading = heading_of(point, stride, self.scales) or heading
            self.scales.expect_anew(stride)
        return Stance(point, self._limited(stride), heading)

    def _limited(self, stride: Vector) -> Vector:
        """To the longest step, in t and in the mean of the variables that move."""
        units = self.scales.units()
        shares = (stride / units)[:-1][stride[:-1] != 0]
        haste = np.clip(np.sqrt(self.route.width / units[-1]), 1, HASTE)
        in_x = np.sqrt(shares @ shares / max(shares.size, 1)) / haste
        return stride / max(abs(stride[-1]) / self.longest_move, in_x / self.route.longest, 1)

    def _step(self, stance: Stance) -> StepOutcome:
        """Raises `Setback` unless it is taken and its end passes the verdict."""
        point, stride, heading = stance
        point.site.model.budget.check_time()
        step = Trial(point, stride, heading, self.scales, self.route.stops).take()
        if self._is_solution(step.end, chord := step.end.y - point.y):
            return step
        units = self.scales.units()
        share = max_norm(chord / units) / max_norm(stride / units)
        unmet = Stall(Status.NO_PROGRESS, "the next point does not pass the verdict")
        raise Setback(share, share / 3, unmet)

    def _shortened(self, stance: Stance, setback: Setback, earlier_setbacks: int) -> Stance:
        (point, stride, heading), scales = stance, self.scales
        border, tried = scales.border(stride), setback.tried * stride
        scales.measure_noise(point, tried, border, MANY_PROBES if earlier_setbacks else FEW_PROBES)
        if self.least_move is not None:
            scales.lower_promises(setback.advised)
        elif setback.cause is not None:
            scales.lower_promises(max(setback.advised, 0.1))
        is_close = setback.is_near_singular and scales.extent(tried) < SHARP_WITHIN
        with suppress(Stall):
            if is_close and not point.piece.is_precise:
                stride = (point := point.sharpened()).tangent(border)
            elif earlier_setbacks == 1:
                point = point.sharpened_if_blurred(border, scales.sizes(stride))
                stride = point.tangent(border)
        return Stance(point, setback.advised * stride, heading)

    def _is_too_short(self, stance: Stance) -> bool:
        y, stride = stance.point.y, stance.stride
        if self.least_move is not None and abs(stride[-1]) < self.least_move:
            return True
        return not self.scales.extent(stride) > SHORTEST_STEP or bool((y + stride == y).all())

    def _is_solution(self, point: PiecePoint, step: Vector) -> bool:
        noise = 10 * NOISE_FLOOR * self.scales.noise
        sizes = np.max([self.scales.ranges, np.abs(step), np.abs(point.y), noise], axis=0)
        return is_solution(point.piece.family, point.site, sizes, self.route.tolerance)

    def _hop(self, point: PiecePoint, stride: Vector) -> Hop | None:
        for find in nodes.over_crossing, nodes.over_kink:
            with suppress(Stall):
                hop = find(point, stride, self.scales, self.route.stops)
                if hop.beyond is not None and not self._is_solution(hop.beyond, stride):
                    continue
                if self._is_solution(hop.node, stride):
                    return hop
                if hop.beyond is not None and self.scales.extent(stride) < RESOLUTION**2:
                    return hop._replace(node=point)
        return None
