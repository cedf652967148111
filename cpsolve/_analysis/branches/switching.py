"""The first step from a crossing, along the other curve.

The tangents of both curves lie in one plane. A step across the old curve, corrected within a
parallel to it, can only end on the other one (Keller, 1977). Nothing tells how long that step
should be, so it is scaled until t moves by a little.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from cpsolve._analysis.branches.advance import MANY_PROBES
from cpsolve._analysis.branches.corrector import Corrector
from cpsolve._analysis.branches.nodes import Junction
from cpsolve._analysis.branches.piece import FREE, Piece, PiecePoint
from cpsolve._analysis.branches.route import Mark, Route
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.branches.walk import Walk
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Stall, Status

# These are empirical.
FIRST_LENGTH, SCALING, MOST_SCALINGS = 1e-2, 4.0, 24  # the first of the units
LARGEST_MOVE, LEAST_SHARE = 3e-3, 3e-3  # that of t: of its unit, and of that largest move
FARTHEST = 100.0  # times its length: how far a guess may slide along the old curve
VERTICAL = 1e-3  # of the largest move
FIRST_CHANGE = 0.3  # stands for that of the matrix, which is singular at the crossing


def marks_from_crossing(piece: Piece, junction: Junction, route: Route) -> Iterator[Mark]:
    """Those after the crossing, along the curve that the junction's own branch is not."""
    y, _, tangent, other, units = junction
    old, new = tangent / units, other / units
    new = new - (new @ old) / (old @ old) * old
    new /= new[np.abs(new).argmax()]
    moving = other[:-1] != 0
    if not other[-1] and (piece.sides[moving] != FREE).all():  # the other curve leaves bounds
        piece = piece._replace(sides=np.where(moving, FREE, piece.sides))
    piece = piece.at(y + FIRST_LENGTH * new * units).sharpened().piece
    found = [
        (point, side) for side in (new, -new) if (point := _across(piece, junction, side, route))
    ]
    if not found:
        way = "smaller" if route.heading > 0 else "larger"
        detail = f"no other curve was found. It may lie towards {way} t, or several may meet"
        raise Stall(Status.NO_PROGRESS, detail)
    point, side = max(found, key=lambda each: (each[0].y[-1] - y[-1]) * route.heading > 0)
    scales, border = Scales(y, route.width), side / units
    scales.cover(point.y)
    stride = point.tangent(border) * (border @ (point.y - y))
    scales.measure_noise(point, stride, scales.border(stride), MANY_PROBES)
    scales.expect(point.y - y, stride, FIRST_CHANGE)
    return chain([Mark(point)], Walk(point, stride, scales, route).marks())


def _across(piece: Piece, junction: Junction, side: Vector, route: Route) -> PiecePoint | None:
    """A point of the other curve on this side, within the span and the bounds."""
    y, units = junction.y, junction.units
    scales = Scales(y - units, route.width)
    scales.cover(y)
    corrector = Corrector(piece, scales, y, side / units)
    largest = min(LARGEST_MOVE * min(units[-1], route.width), route.room_at(y[-1]))
    way, old = side * units, junction.tangent
    if way[-1] * route.heading < 0 and abs(way[-1]) * max_norm(old / units) < FARTHEST * abs(
        old[-1]
    ):
        way = way - way[-1] / old[-1] * old  # the family is not asked beyond the span
    length, vertical = FIRST_LENGTH, None
    for _ in range(MOST_SCALINGS):
        point = _corrected(corrector, y + length * way)
        move = np.inf if point is None else (point.y[-1] - y[-1]) * route.heading
        if LEAST_SHARE * largest <= move <= largest:
            return point
        if length == FIRST_LENGTH and abs(move) <= VERTICAL * largest:
            vertical = point
        is_too_long = move > largest
        if length != FIRST_LENGTH and is_too_long == (length > FIRST_LENGTH):
            break
        length *= 1 / SCALING if is_too_long else SCALING
    return vertical


def _corrected(corrector: Corrector, guess: Vector) -> PiecePoint | None:
    """None unless it is within the bounds, and has stayed in its plane at the end of the span."""
    y, border = corrector.origin, corrector.border
    try:
        point = corrector.correct(guess).point
    except Stall:
        return None
    is_inside = (point.slacks >= -corrector.scales.bands(point, point.y - y).overshoot).all()
    is_across = abs(border @ (point.y - guess)) < 0.1 * abs(border @ (guess - y))
    is_met = point.site.model.residual(point.site.x, point.site.f) <= point.site.model.tol
    is_clipped = point.y[-1] == y[-1] and not is_met
    return point if is_inside and is_across and not is_clipped else None
