"""The way on from a corner, where some slacks are zero and fall.

Each of those variables may stay on its side or change it. For a given heading of t, that is a
linear complementarity problem in the tangent. It is solved by block pivots: all variables whose
slacks fall change sides at once, so that a thousand twins cost as much as one. Where that does not
lower their number, only the last one does (Júdice and Pires, 1994).

t keeps its heading if it can. Otherwise it turns back, along any piece but the one that led here.
"""

import numpy as np

from cpsolve._analysis.branches.piece import FREE, LOWER, UPPER, PiecePoint
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.status import Stall, Status
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.factor import singular

# These are empirical.
FLAT = 10.0  # ties in a stride: whether a slack with a smaller rate falls is left to the next step
BLOCK_PIVOTS, PIVOTS_FOR_EACH = 3, 10
UNTRIED = 1e3  # times its typical size: the longest first move of a variable


def falling_slacks(point: PiecePoint, stride: Vector, scales: Scales) -> Mask:
    """Those that are zero, and that a step would make negative to first order."""
    if not np.isfinite(point.slacks).any():
        return np.zeros(point.slacks.size, bool)
    bands = scales.bands(point, stride)
    pace = max_norm(stride / scales.sizes(stride))
    least = FLAT * pace * bands.tie + bands.blur
    return (point.slacks <= bands.tie) & (point.slack_rates(stride) < -least)


def along_t(point: PiecePoint, move: float) -> tuple[PiecePoint, Vector]:
    """The tangent with this change of t, on a piece that is shifted if it has to be.

    Raises `Stall` if its matrix is singular, and the problem is one that should have no ties.
    """
    if not point.piece.is_shifted and point.is_singular():
        if not may_have_ties(point.site.model):
            raise singular()
        point = _shifted(point)
    return point, point.tangent(np.append(0 * point.site.x, 1 / move))


def onto_shifted(point: PiecePoint) -> PiecePoint | None:
    """The point on a shifted piece, if its own has turned singular on the way."""
    is_due = not point.piece.is_shifted and may_have_ties(point.site.model)
    return _shifted(point) if is_due and point.is_singular() else None


def may_have_ties(model: Model) -> bool:
    return model.contact is not None or (model.excusing is not None and model.box.bounded)


def _shifted(point: PiecePoint) -> PiecePoint:
    point = point.sharpened()  # the shift would magnify the errors of plain differences
    return point.on(point.piece._replace(is_shifted=True))


def leave_corner(
    point: PiecePoint, falling: Mask, stride: Vector, scales: Scales, headings: tuple[float, ...]
) -> tuple[PiecePoint, Vector]:
    """The point on its next piece, and a stride about as long. Raises `Stall` if there is none."""
    units = scales.units()
    move = max_norm(stride / units) * units[-1]
    for heading in headings:
        if found := _pivoted(point, falling, heading * move, scales):
            return found
    if point.site.model.excusing is None:
        index = int(falling.argmax()) % point.free.size
        raise BoundReached(index)
    raise Stall(Status.NO_PROGRESS, "no way leads on from a degenerate corner")


class BoundReached(Stall):
    """A variable of an equation, whose row the bound does not excuse."""

    def __init__(self, index: int) -> None:
        super().__init__(Status.NO_PROGRESS, f"variable {index} has reached a bound")
        self.index = index


def _pivoted(
    point: PiecePoint, falling: Mask, move: float, scales: Scales
) -> tuple[PiecePoint, Vector] | None:
    arrival, seen = point.piece.sides.tobytes(), set[tuple[bytes, float, int]]()
    fewest, patience, involved = np.inf, BLOCK_PIVOTS, falling.copy()
    while len(seen) <= PIVOTS_FOR_EACH * (involved.sum() + 1):
        if (count := falling.sum()) < fewest:
            fewest, patience = count, BLOCK_PIVOTS
        elif (patience := patience - 1) < 0:
            falling = np.arange(falling.size) == np.flatnonzero(falling)[-1]
        sides = switched(point.piece.sides, falling)
        if (state := (sides.tobytes(), fewest, max(patience, -1))) in seen:
            return None
        seen.add(state)
        try:
            point, stride = along_t(point.on(point.piece._replace(sides=sides)), move)
        except Stall as stall:
            if stall.status is Status.UNDEFINED:
                raise
            return None
        if point.piece.is_shifted:
            scales.pool(point)
        stride = shortened(point, stride, scales)
        if not (falling := falling_slacks(point, stride, scales)).any():
            return None if sides.tobytes() == arrival else (point, stride)
        if _owners(involved | falling).sum() == 1:
            return None  # a single variable has no third side
        involved |= falling
    return None


def _owners(slacks: Mask) -> Mask:
    return np.logical_or(*slacks.reshape(2, -1))


def shortened(point: PiecePoint, stride: Vector, scales: Scales) -> Vector:
    """On a steep piece, no variable moves by more than its range, or far more than is typical."""
    units = scales.units()[:-1]
    untried = max_norm(units) if point.piece.is_shifted else UNTRIED * units
    limits = np.where(scales.ranges[:-1] > 0, units, untried)
    return stride / max(max_norm(stride[:-1] / limits), 1)


def switched(sides: Vector, slacks: Mask) -> Vector:
    """Free variables are held at the bounds of these slacks, and held ones come free."""
    lower, upper = slacks.reshape(2, -1)
    moved = np.where(sides == FREE, np.where(lower, LOWER, UPPER), FREE)
    return np.where(lower | upper, moved, sides)
