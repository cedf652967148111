"""The points at which a piece is not a smooth curve, so that no step passes, however short.

At a **crossing** the bordered matrix is singular, and the branch goes straight on. At a **kink** of
the user's function the matrix jumps, and the branch goes on along the tangent of the other side.
That keeps the sign of the determinant, as a piecewise linear homotopy does (Eaves, 1976), and so
decides whether t turns back.

Steps come up to such a node as near as the `RESOLUTION`, and then hop over it. A hop that finds
anything else is refused: shorter steps may still resolve a branch that bends sharply.
"""

from typing import NamedTuple, cast

import numpy as np

from cpsolve._analysis.branches.corners import switched
from cpsolve._analysis.branches.corrector import PLANE, Aim, Corrector, no_step
from cpsolve._analysis.branches.family import TRACE
from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._analysis.branches.scales import Scales, border_of
from cpsolve._analysis.branches.strain import (
    RESOLUTION,
    Arc,
    weakest_spectrum,
)
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector, irregular

# These are empirical.
COINCIDENT = 0.15  # of the distance to a crossing: a stop or a corner so near to it is at it
STRAIGHT = 0.05  # the largest change of the tangent over a crossing
STEADY = 0.3  # the largest change of the matrix beyond a kink


class Junction(NamedTuple):
    """A crossing, with what it takes to start along the other curve.

    `other` is a second direction in which the rows do not change, beside the branch's `tangent`.
    """

    y: Vector
    sides: Vector
    tangent: Vector
    other: Vector
    units: Vector


class Hop(NamedTuple):
    """A node, and a point beyond it with its tangent.

    The hop ends on the node if that is an end of the span, or a corner with `falling` slacks.
    """

    node: PiecePoint
    beyond: PiecePoint | None = None
    stride: Vector | None = None
    junction: Junction | None = None
    falling: Mask | None = None


def over_crossing(point: PiecePoint, stride: Vector, scales: Scales, stops: Vector) -> Hop:
    """Raises `Stall` unless the matrix turns singular just ahead, and the branch goes on."""
    point = point.sharpened()
    border = scales.border(stride / 2)
    stride, corrector = point.tangent(border), Corrector(point.piece, scales, point.y, border)
    ahead = point.piece.at(point.y + stride)
    spectrum = weakest_spectrum(point, ahead, border, scales)
    if spectrum.least >= 1:
        raise no_step()
    stride = stride * (border @ (ahead.y - point.y)) / (1 - spectrum.least)
    if not scales.extent(stride) <= 3 * RESOLUTION:
        raise no_step()
    slacks, rates = point.slacks, point.slack_rates(stride)
    bands = scales.bands(point, stride)
    is_open = np.isfinite(slacks) & ((slacks > bands.tie) | (rates < -bands.tie))
    if (falling := is_open & (rates < 0) & (slacks + rates <= COINCIDENT * slacks)).any():
        return _at_corner(corrector, point, stride, falling)
    stop = float(stops[np.abs(stops - point.y[-1] - stride[-1]).argmin()])
    if stop in stops[[0, -1]] and _is_at(stop, point, stride):
        return Hop(_on_stop(corrector, point, point.y + stride, stop, stride))
    beyond = corrector.correct(point.y + 2 * stride).point
    arc = Arc.between(point, beyond, border)
    sizes = scales.sizes(arc.chord)
    errors = np.abs(arc.first - arc.chord) + np.abs(arc.last - arc.chord)
    if max_norm((errors / sizes)[scales.ranges > 0]) > STRAIGHT * scales.extent(arc.chord):
        raise no_step()
    spectrum = weakest_spectrum(point, beyond, border, scales)
    if spectrum.least > 0:  # an eigenvalue has only touched zero
        return _checked(Hop(point, beyond, arc.last), point, scales, stops)
    guess = point.y + arc.chord / (1 - spectrum.least)
    if abs(stop - guess[-1]) <= COINCIDENT * abs(arc.chord[-1]):
        node = _on_stop(corrector, point, guess, stop, stride)
    else:
        node = corrector.settled(guess, point)
    # The other curve may move a variable that only rounding has stirred on this one.
    units = np.append(np.where(scales.peaks < TRACE, 1, sizes)[:-1], sizes[-1])
    other = weakest_spectrum(point, beyond, border, scales, units).weakest
    junction = Junction(node.y, point.piece.sides, arc.chord, cast(Vector, other), units)
    return _checked(Hop(node, beyond, arc.last, junction), point, scales, stops)


def _checked(hop: Hop, start: PiecePoint, scales: Scales, stops: Vector) -> Hop:
    """Raises `Stall` if the hop has passed a stop or a corner."""
    before, node, beyond = start.y[-1], hop.node.y[-1], cast(PiecePoint, hop.beyond)
    passed = ((stops - before) * (node - stops) > 0) | ((stops - node) * (beyond.y[-1] - stops) > 0)
    if passed.any() or (beyond.slacks < -scales.bands(beyond, beyond.y - start.y).overshoot).any():
        raise no_step()
    return hop


def _is_at(stop: float, point: PiecePoint, stride: Vector) -> bool:
    """Where t turns at the node, it moves by only half of what the tangent says."""
    return 0.5 - COINCIDENT <= (stop - point.y[-1]) / stride[-1] <= 1 + COINCIDENT


def _on_stop(
    corrector: Corrector, point: PiecePoint, guess: Vector, stop: float, stride: Vector
) -> PiecePoint:
    is_transversal = abs(stop - guess[-1]) <= COINCIDENT * abs(stride[-1])
    if is_transversal:
        guess = guess + (stop - guess[-1]) / stride[-1] * stride
    node = corrector.settled(guess, point, Aim(t=stop) if is_transversal else PLANE)
    return point.piece.at(np.append(node.y[:-1], stop))


def _at_corner(corrector: Corrector, point: PiecePoint, stride: Vector, falling: Mask) -> Hop:
    """The node is where the slacks vanish. The matrix of the next piece is likely to be regular."""
    shares = point.slacks[falling] / -point.slack_rates(stride)[falling]
    if shares.min() < 1 - COINCIDENT:
        raise no_step()  # an ordinary step reaches that corner
    aim = Aim(slack=int(np.flatnonzero(falling)[shares.argmin()]))
    node = corrector.settled(point.y + shares.min() * stride, point, aim)
    held = node.piece._replace(sides=switched(node.piece.sides, falling)).at(node.y)
    return Hop(node.piece.at(np.append(held.site.x, held.site.t)), falling=falling)


def over_kink(point: PiecePoint, stride: Vector, scales: Scales, stops: Vector) -> Hop:
    """Raises `Stall` unless the matrix jumps within this stride, and is steady beyond it."""
    # An uneven border, since a kink of a right angle is a common one.
    units = scales.units() * (1 + irregular(stride.size + 1)[1:] / 4)
    border, piece = border_of(2 * stride, units), point.piece
    ahead = piece.at(point.y + 2 * stride)
    spectrum = point.spectrum_to(ahead, border, units)
    first, last = point.tangent(border), ahead.tangent(border)
    # The rows ahead have grown since the kink, at the rate by which the two tangents differ.
    turn, excess = (first - last) / units, ahead.solve(border, ahead.value, 0.0) / units
    past = (turn @ excess) / (turn @ turn) if turn.any() else 0.5
    if not 0 <= past <= 1.01:
        raise no_step()
    node = piece.at(point.y + (1 - past) * first)
    onward = last * np.sign(np.prod(spectrum.ratios).real)
    onward *= 2 * max_norm(first / units) / max_norm(onward / units)
    border = border_of(onward, units)
    beyond = Corrector(piece, scales, node.y, border).correct(node.y + onward).point
    is_near = max_norm((beyond.y - node.y) / units) <= 2 * max_norm(onward / units)
    if not is_near or ahead.spectrum_to(beyond, border, units).spread > STEADY:
        raise no_step()
    return _checked(Hop(node, beyond, beyond.tangent(border)), point, scales, stops)
