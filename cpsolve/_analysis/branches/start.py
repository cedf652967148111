"""The first step of a branch from a solution.

A start may have no tangent, as at a fold, at a crossing or where a rate is zero. The problem is
then solved a little further on, and the walk begins there. If the matrix is singular there too, the
solutions are not isolated.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from cpsolve._analysis.branches.advance import MANY_PROBES
from cpsolve._analysis.branches.corners import BoundReached, along_t, shortened
from cpsolve._analysis.branches.piece import Piece, PiecePoint, sides_at
from cpsolve._analysis.branches.route import Mark, Route
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.branches.walk import Walk
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Stall, Status

# These are empirical, and shares of the span.
FIRST_STEP = 7.3e-4  # it is no round number, so that it is no multiple of a period
SINGULAR_START, STEEPEST_START = 1e-10, 1e-30  # the least first step, before and after a nudge
NUDGES = 1e-6, 1e-3
CONTINUITY = 0.8  # a nudge of a hundredth moves x by at most this share of what the whole does

NOT_ISOLATED = (
    "the Jacobian is singular all along, so the solutions are not isolated. The usual cause is a "
    "conserved sum of variables, which should take the place of one of the rows"
)
NO_WAY_IN = "no solution lies just beyond it, so the branch may turn away from the span there"


def marks_from_solution(piece: Piece, y: Vector, route: Route) -> Iterator[Mark]:
    """Those after y."""
    try:
        return _begun(piece, y, route, SINGULAR_START)
    except BoundReached:
        raise
    except Stall as stall:
        ending = stall
    are_singular = []
    for nudge in NUDGES:
        if (near := _nudged(piece, y, route, nudge)) is not None:
            try:
                marks = _begun(near.piece, near.y, route, SINGULAR_START * nudge)
                return chain([Mark(near)], marks)
            except Stall as stall:
                are_singular.append(stall.status is Status.SUBPROBLEM_FAILED)
    if are_singular and all(are_singular):
        raise Stall(Status.SUBPROBLEM_FAILED, NOT_ISOLATED)
    with suppress(Stall):
        return _begun(piece, y, route, STEEPEST_START)
    is_plain = ending.status in (Status.UNDEFINED, Status.NO_PROGRESS)
    raise ending if are_singular or is_plain else Stall(Status.NO_PROGRESS, NO_WAY_IN)


def _begun(piece: Piece, y: Vector, route: Route, least: float) -> Iterator[Mark]:
    """The marks of a walk that has made its first step, of at least this share of the span."""
    scales = Scales(y, route.width)
    move = route.heading * min(FIRST_STEP, route.longest) * route.width
    point, stride = along_t(piece.at(y), move)
    border = np.append(0 * y[:-1], 1 / move)
    scales.measure_noise(point, stride, border, MANY_PROBES)
    point = point.sharpened_if_blurred(border, scales.sizes(stride))
    stride = shortened(point, point.tangent(border), scales)
    scales.expect_anew(stride)
    marks = Walk(point, stride, scales, route, least * route.width).marks()
    return chain([next(marks)], marks)


def _nudged(piece: Piece, y: Vector, route: Route, nudge: float) -> PiecePoint | None:
    """A solution a little further on that joins up with y, or None."""
    x, t = y[:-1], y[-1]
    move = route.heading * min(nudge * route.width, route.room_at(t))
    if t + move / 100 == t or (far := route.solve_at(t + move, x)) is None:
        return None
    with suppress(Stall):
        halfway = piece.family.site(t, lambda model: model.box.clip((x + far) / 2))
        is_on_face = halfway.model.residual(halfway.x, halfway.f) <= halfway.model.tol
        if is_on_face or _closes_in(x, route.solve_at(t + move / 100, halfway.x), far):
            site = piece.family.site(t + move, lambda _: far)
            piece = piece._replace(sides=sides_at(site.model, far, site.f))
            return piece.at(np.append(far, site.t))
    return None


def _closes_in(x: Vector, near: Vector | None, far: Vector) -> bool:
    return near is not None and max_norm(near - x) <= CONTINUITY * max_norm(far - x)
