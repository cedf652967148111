"""Whether a step has stayed on its branch and has resolved it.

A step knows its chord, and the tangents at both ends. Each test compares these, or the two
matrices, and gives a *strain*. That grows as the square of the step, and refuses it from 1 on.

- **The corrector** must have contracted.
- **The matrix** must not have come near to a singular one, nor have passed one: see `spectrum`.
  That is what keeps a step from crossing the gap between two branches that nearly meet.
- **The rows** must be linear between the end and where either tangent would have put it. Or else
  the step may have landed on a branch that runs alongside, or that crosses at a shallow angle.
- **Each unknown** must be nearly straight, beside its range. One that only gathers speed, as an
  exponential or a power does, is excused, since its range says nothing of what is to come.
- **t and each slack** must be nearly a parabola, beside their own change and value. So no pair of
  folds and no pair of corners hides in a step, unless it leaves no trace at either end.
- **The middle** of the cubic must be near the curve, since the ends of an S may fit by chance.

The limits are empirical.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.corrector import MOST_CONTRACTION, no_step
from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._analysis.branches.scales import Bands, Scales
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._numerics.continuation.spectrum import Spectrum, spectrum_of
from cpsolve._numerics.linalg.factor import factorize

RESOLUTION = 1e-4  # of the ranges: what is narrower may be a kink or a crossing
MOST_BEND = 0.15  # of a range
MOST_TWIST = 0.1  # of the two tangents' t
MOST_MISS = 0.01  # of the same
LEAST_TURN = 0.2  # the difference of two rates over their sum
MOST_SLACK_ERROR = 0.5  # of the sum of a slack's two values
LEAST_DOUBT = 1e-7  # of the ranges, well above their noise
PROBED = 0.7  # of that doubt: the whole would reach the neighbour
LEAST_RATIO = 0.05  # of the matrices, and the inverse of the largest


class Arc(NamedTuple):
    """A step between two points of one piece. Both tangents are as long as the step."""

    start: PiecePoint
    end: PiecePoint
    first: Vector
    last: Vector
    border: Vector  # its product with the chord is 1

    @staticmethod
    def between(start: PiecePoint, end: PiecePoint, border: Vector) -> "Arc":
        if not (length := border @ (end.y - start.y)) > 0:
            raise no_step()
        border = border / length
        return Arc(start, end, start.tangent(border), end.tangent(border), border)

    @property
    def chord(self) -> Vector:
        return self.end.y - self.start.y

    def at(self, share: float) -> Vector:
        """A point of the cubic that has both ends and both tangents."""
        return self.start.y + hermite(share, self.chord, self.first, self.last)


def hermite(share: Vector | float, chord: Vector, first: Vector, last: Vector) -> Vector:
    """The change along a cubic up to a share of the step."""
    rest = 1 - share
    return share**2 * (3 - 2 * share) * chord + share * rest * (rest * first - share * last)


def weakest_spectrum(
    start: PiecePoint, end: PiecePoint, border: Vector, scales: Scales, units: Vector | None = None
) -> Spectrum:
    """That of the piece, or that of the variables on bounds if it is nearer to singular."""
    units = scales.sizes(end.y - start.y) if units is None else units
    own = start.spectrum_to(end, border, units)
    if start.free.all():
        return own
    idle = _spectrum_on_bounds(start, end, scales.bands(end, end.y - start.y), units)
    return idle if idle.least < min(own.least, 0.5) else own


def _spectrum_on_bounds(
    start: PiecePoint, end: PiecePoint, bands: Bands, units: Vector
) -> Spectrum:
    """That of the held variables whose rows are zero all along, as those of an absent species are.

    Where their own block of the Jacobian is singular, another branch leaves the bounds.
    """
    idle = np.flatnonzero(~start.free & _is_tied(start, bands) & _is_tied(end, bands))
    if not idle.size or start.piece.is_shifted or is_operator(start.slopes.matrix):
        return Spectrum(np.ones(0))
    before, after = (point.slopes.matrix[idle][:, idle] for point in (start, end))
    try:
        factor = factorize(before)
        found = spectrum_of(lambda x: factor.solve(before @ x - after @ x), units[idle])
    except Stall:
        return Spectrum(np.ones(0))
    if found.weakest is None:
        return found
    weakest = np.zeros(units.size)
    weakest[idle] = found.weakest
    return found._replace(weakest=weakest)


def _is_tied(point: PiecePoint, bands: Bands) -> Mask:
    return np.logical_or(*(np.abs(point.slacks) <= bands.tie).reshape(2, -1))


def strain_of_matrix(spectrum: Spectrum) -> float:
    if spectrum.least <= 0:
        return inf
    return (max_norm(np.log(np.abs(spectrum.ratios))) / np.log(LEAST_RATIO)) ** 2


def strain_of_shape(
    arc: Arc, contraction: float, scales: Scales, bands: Bands | None, blur: float
) -> float:
    """All but that of the matrix. `blur` is the error of a tangent, beside its length."""
    chord, first, last = arc.chord, arc.first, arc.last
    sizes = scales.sizes(chord)
    errors = np.abs(first - chord) + np.abs(last - chord)
    twists = np.abs(chord - (first + last) / 2)
    is_young_parabola = (scales.ranges <= errors) & (twists <= MOST_TWIST * errors)
    is_excused = is_young_parabola | _gathers_speed(chord, first, last) | (chord == 0)
    bend = max_norm(np.where(is_excused, 0, errors / sizes)) / MOST_BEND
    strain = max(bend, contraction / MOST_CONTRACTION)
    if scales.extent(chord) < RESOLUTION:
        return strain
    doubt = _doubt_in_t(arc, scales, blur)
    twist = twists[-1] / (MOST_TWIST * (abs(first[-1]) + abs(last[-1])) + doubt)
    return max(strain, twist, 0.0 if bands is None else _strain_of_slacks(arc, bands))


def strain_of_rows(arc: Arc, scales: Scales) -> float:
    """They must be linear as far as the tangents leave the end in doubt."""
    end, sizes = arc.end, scales.sizes(arc.chord)
    misses = arc.first - arc.chord, arc.last - arc.chord
    doubt = PROBED * max(misses, key=lambda each: max_norm(each / sizes))
    if end.piece.is_shifted or not (length := max_norm(doubt / sizes)) > LEAST_DOUBT:
        return 0.0
    try:
        probe = end.piece.at(end.y + doubt)
        miss = end.solve(arc.border, probe.value - end.times(probe.y - end.y), 0.0)
    except Stall:
        return 0.0
    return max_norm(miss / sizes) / length / MOST_CONTRACTION


def strain_of_middle(arc: Arc, scales: Scales, blur: float) -> float:
    """The cubic's miss in t, halfway along a step over which the tangent has turned."""
    sizes = scales.sizes(arc.chord)
    leading = [int(np.abs(arc.chord / sizes)[:-1].argmax()), -1]
    turn = np.abs(arc.last - arc.first)[leading] / (np.abs(arc.last) + np.abs(arc.first))[leading]
    if arc.end.piece.is_shifted or not turn.max() > LEAST_TURN:
        return 0.0
    try:
        miss = abs(arc.end.solve(arc.border, arc.end.piece.at(arc.at(0.5)).value, 0.0)[-1])
    except Stall:
        return 0.0
    rates = abs(arc.first[-1]) + abs(arc.last[-1])
    return np.sqrt(miss / (MOST_MISS * rates + _doubt_in_t(arc, scales, blur)))


def _doubt_in_t(arc: Arc, scales: Scales, blur: float) -> float:
    sizes = scales.sizes(arc.chord)
    return max(blur, 1e-5) * max_norm(arc.chord / sizes) * sizes[-1] + scales.floor[-1] / 1e3


def _strain_of_slacks(arc: Arc, bands: Bands) -> float:
    before, after = arc.start.slacks, arc.end.slacks
    if not (watched := (before > bands.tie) & (before + after < inf)).any():
        return 0.0
    before, after = before[watched], after[watched]
    first = arc.start.slack_rates(arc.first)[watched]
    last = arc.end.slack_rates(arc.last)[watched]
    chord = after - before
    errors = np.abs(first - chord) + np.abs(last - chord)
    errors[_gathers_speed(chord, first, last) & (chord > 0)] = 0
    allowed = MOST_SLACK_ERROR * (before + np.abs(after)) + 1e3 * bands.tie[watched]
    return max_norm(errors / allowed)


def _gathers_speed(chord: Vector, first: Vector, last: Vector) -> Mask:
    """The mean slope of an exponential is the logarithmic mean of the two at its ends.

    That of a power lies between this and the arithmetic mean.
    """
    slow, fast, mean = first * np.sign(chord), last * np.sign(chord), np.abs(chord)
    logarithmic = np.where(slow > 0, (fast - slow) / np.log(fast / slow), 0)
    is_faster = (fast > mean) & (mean > slow) & (slow >= -1e-3 * fast)
    return is_faster & (mean >= 0.8 * logarithmic) & (mean <= 0.6 * (slow + fast))


def change_in_x(arc: Arc, spectrum: Spectrum) -> float:
    """The logarithm of the factor by which the matrix in x has changed, roughly.

    By Cramer's rule, its determinant is that of the bordered matrix times the tangent's t. Where
    many ratios add up in that, the largest one is the better measure.
    """
    if not arc.first[-1] * arc.last[-1] > 0:
        return 1.0
    turn, logarithms = np.log(arc.last[-1] / arc.first[-1]), np.log(np.abs(spectrum.ratios))
    return min(abs(turn + logarithms.sum()), max(abs(turn), max_norm(logarithms)))
