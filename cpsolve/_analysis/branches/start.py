"""The first step of a branch: from a solution, or from a crossing along the other curve.

A start may have no tangent, as at a fold, at a crossing or where a rate is zero. The problem is then
solved a little further on, and the walk begins there. If the matrix is singular there too, the
solutions are not isolated.

At a crossing, the tangents of both curves lie in one plane. A step across the old curve, corrected
within a parallel to it, can only end on the other one (Keller, 1977). Nothing tells how long that
step should be, so it is scaled until t moves by a little.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from cpsolve._analysis.branches.corners import BoundReached, along_t, shortened
from cpsolve._analysis.branches.corrector import Corrector
from cpsolve._analysis.branches.nodes import Junction
from cpsolve._analysis.branches.piece import FREE, Piece, Point, sides_at
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.branches.walk import PROBES, Mark, Route, Walk
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.sets.box import max_norm

# These are empirical, and shares of the span.
FIRST_STEP = 7.3e-4  # it is no round number, so that it is no multiple of a period
SINGULAR_START, STEEPEST_START = 1e-10, 1e-30  # the least first step, before and after a nudge
NUDGES = 1e-6, 1e-3
CONTINUITY = 0.8  # a nudge of a hundredth moves x by at most this share of what the whole does
ACROSS, MOST_SCALINGS = 1e-2, 16  # of the units: the first try at a step off a crossing
LEAST_MOVE, LARGEST_MOVE = 1e-5, 3e-3  # of t, in that step

SolveAt = Callable[[float, Vector], Vector | None]

NOT_ISOLATED = (
    "the Jacobian is singular all along, so the solutions are not isolated. The usual cause is a "
    "conserved sum of variables, which should take the place of one of the rows"
)
NO_WAY_IN = "no solution lies just beyond it, so the branch may turn away from the span there"


def marks_from_solution(piece: Piece, y: Vector, route: Route, solve_at: SolveAt) -> Iterator[Mark]:
    """Those after y. `solve_at(t, x)` gives a solution at t from the start x, or None."""
    walk_from_start = partial(_begun, piece, y, route)
    try:
        return walk_from_start(SINGULAR_START)
    except BoundReached:
        raise
    except Stall as stall:
        ending = stall
    are_singular = []
    for nudge in NUDGES:
        if (near := _nudged(piece, y, route, nudge, solve_at)) is not None:
            try:
                marks = _begun(near.piece, near.y, route, SINGULAR_START * nudge, y)
                return chain([Mark(near)], marks)
            except Stall as stall:
                are_singular.append(stall.status is Status.SUBPROBLEM_FAILED)
    if are_singular and all(are_singular):
        raise Stall(Status.SUBPROBLEM_FAILED, NOT_ISOLATED)
    with suppress(Stall):
        return walk_from_start(STEEPEST_START)
    is_plain = ending.status in (Status.UNDEFINED, Status.NO_PROGRESS)
    raise ending if are_singular or is_plain else Stall(Status.NO_PROGRESS, NO_WAY_IN)


def _begun(
    piece: Piece, y: Vector, route: Route, least: float, earlier: Vector | None = None
) -> Iterator[Mark]:
    """The marks of a walk that has made its first step."""
    scales, move = (
        Scales(y, route.width),
        route.heading * min(FIRST_STEP, route.longest) * route.width,
    )
    point, stride = along_t(piece.at(y), move)
    border = np.append(0 * y[:-1], 1 / move)
    scales.measure_noise(point, stride, border, PROBES[1])
    point = point.sharpened_if_blurred(border, scales.sizes(stride))
    stride = shortened(point, point.tangent(border), scales)
    scales.expect_anew(stride)
    marks = Walk(point, stride, scales, route, least * route.width).marks()
    return chain([next(marks)], marks)


def _nudged(piece: Piece, y: Vector, route: Route, nudge: float, solve_at: SolveAt) -> Point | None:
    """A solution a little further on that joins up with y, or None."""
    x, t = y[:-1], y[-1]
    room = np.abs(route.stops - t)[route.stops != t].min() / 2
    move = route.heading * min(nudge * route.width, room)
    if t + move / 100 == t or (far := solve_at(t + move, x)) is None:
        return None
    family = piece.family
    with suppress(Stall):
        between = family.site(t, lambda model: model.box.clip((x + far) / 2))
        is_joined = between.model.residual(between.x, between.f) <= between.model.tol
        if not is_joined and (near := solve_at(t + move / 100, (x + far) / 2)) is not None:
            sizes = np.maximum(np.abs(far - x), 1e-6 * max_norm(far - x))
            is_joined = max_norm((near - x) / sizes) <= CONTINUITY or max_norm(
                near - x
            ) <= CONTINUITY * max_norm(far - x)
        if is_joined:
            site = family.site(t + move, lambda _: far)
            return piece._replace(sides=sides_at(site.model, far, site.f)).at(
                np.append(far, site.t)
            )
    return None


def marks_from_crossing(piece: Piece, junction: Junction, route: Route) -> Iterator[Mark]:
    """Those after the crossing, along the curve that the junction's own branch is not."""
    y, _, tangent, other, units = junction
    old, new = tangent / units, other / units
    new = new - (new @ old) / (old @ old) * old
    new /= new[np.abs(new).argmax()]
    piece = piece._replace(
        sides=np.where(other[:-1] != 0, FREE, piece.sides)
        if not other[-1] and (piece.sides[other[:-1] != 0] != FREE).all()
        else piece.sides
    )
    tries = [(_across(piece, y, side, units, route), side) for side in (new, -new)]
    for point, side in sorted(tries, key=lambda each: not _advances(each[0], y, route)):
        if point is not None:
            scales = Scales(y, route.width)
            scales.cover(point.y)
            stride = point.tangent(side / units)
            stride *= (side / units) @ (point.y - y)
            scales.expect(point.y - y, stride, 0.3)
            return chain([Mark(point)], Walk(point, stride, scales, route).marks())
    way = "smaller" if route.heading > 0 else "larger"
    detail = f"no other curve leaves the crossing for the span. It may lie towards {way} t"
    raise Stall(Status.NO_PROGRESS, detail)


def _advances(point: Point | None, y: Vector, route: Route) -> bool:
    return point is not None and (point.y[-1] - y[-1]) * route.heading > 0


def _across(piece: Piece, y: Vector, side: Vector, units: Vector, route: Route) -> Point | None:
    """A point of the other curve on this side, within the span and the bounds."""
    scales = Scales(y - units, route.width)
    scales.cover(y)
    corrector = Corrector(piece, scales, y, side / units)
    room = np.abs(route.stops - y[-1])[route.stops != y[-1]].min() / 2
    largest = min(LARGEST_MOVE * min(units[-1], route.width), room)
    length, factor, found = ACROSS, 10.0, []
    for _ in range(MOST_SCALINGS):
        try:
            point = corrector.correct(y + length * side * units).point
            move = (point.y[-1] - y[-1]) * route.heading
            is_inside = (point.slacks >= -scales.bands(point, point.y - y).overshoot).all()
            is_across = abs((side / units) @ (point.y - y) / (side @ side) / length - 1) < 0.1
            is_short = is_inside and is_across and move <= largest
        except Stall:
            is_short = False
        if is_short:
            found.append(point)
            if move >= LEAST_MOVE / LARGEST_MOVE * largest:
                return point
        elif found:
            return found[-1]
        elif length < 1e-10:
            return None
        length = length * factor if is_short else length / factor
    return found[0] if found else None
