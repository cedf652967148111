"""The way past a value of t at which many tied variables swap, as plants of equal cost do.

There the solutions fill a whole face, in which no curve is marked out and every corner is
degenerate. So the problem is solved a little further on. That solution belongs to the same branch
if points on the way to it are nearly solutions too, as all points of the face are.
"""

from contextlib import suppress

import numpy as np

from cpsolve._analysis.branches.family import Family
from cpsolve._analysis.branches.piece import PiecePoint, sides_at
from cpsolve._analysis.branches.route import Route
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Stall

# These are empirical.
LEAPS = 1e-6, 1e-4  # of the span
SHARES = 0.5, 0.97, 0.999  # of the way: a tail that has faded looks like a face up to its root
TIMES_SHIFT = 10.0  # the residual there, over what the change of t alone brings


def leap(point: PiecePoint, heading: float, route: Route) -> PiecePoint | None:
    """A solution just beyond the point, and not beyond the next stop, or None."""
    family, (model, x, t, _, _) = point.piece.family, point.site
    stops = route.stops
    ahead = (stops - t) * heading
    if not (ahead > 0).any():
        return None
    stop = stops[np.where(ahead > 0, ahead, np.inf).argmin()]
    for share in LEAPS:
        move = share * route.width
        later = float(stop if abs(stop - t) <= 2 * move else t + heading * move)
        if (far := route.solve_at(later, x)) is None:
            continue
        with suppress(Stall):
            between = [_residual(family, later, x + share * (far - x)) for share in SHARES]
            if max(between) > TIMES_SHIFT * (_residual(family, later, x) + model.tol):
                return None
            site = family.site(later, lambda _: far)
            piece = point.piece._replace(sides=sides_at(site.model, far, site.f))
            return PiecePoint(piece, np.append(far, later), site)
    return None


def _residual(family: Family, t: float, x: Vector) -> float:
    site = family.site(t, lambda model: model.box.clip(x))
    return site.model.residual(site.x, site.f)
