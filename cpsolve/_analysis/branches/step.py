"""One try at a step along a piece.

A step goes along the tangent by a *stride*, or up to the first *target* on it: a value of t, or a
slack that reaches zero. The corrector then solves for that target exactly. The cubic through both
ends shows whether another target has been passed on the way, and the step is then taken again to
that one. Where the tangent's t has changed its sign, the step ends at the fold, which the secant
method finds. So t is monotone within every step.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.corrector import PLANE, Aim, Corrector, no_step
from cpsolve._analysis.branches.piece import PiecePoint
from cpsolve._analysis.branches.scales import Bands, Scales
from cpsolve._analysis.branches.strain import (
    RESOLUTION,
    Arc,
    change_in_x,
    hermite,
    strain_of_matrix,
    strain_of_middle,
    strain_of_rows,
    strain_of_shape,
    weakest_spectrum,
)
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import EPS, Mask, Vector
from cpsolve._base.status import Stall
from cpsolve._numerics.continuation.spectrum import Spectrum

# These are empirical.
AIMED_STRAIN, MOST_GROWTH = 0.35, 3.0
STRETCH = 1.2  # of a stride: a target so near is better taken now than by a tiny step after it
NEGLIGIBLE = 1e-9  # of the ranges: a shorter step is not tested
SAME_T = 1e-13  # of its range
NEAR_SINGULAR = 0.9  # of the way to where the matrix is singular
CLEARANCE = 0.3 * RESOLUTION  # of the ranges
SLIGHT = 100  # times the band of a tie: a slack that has fallen no further began to fall at once
FOLD_ACCURACY, MOST_SECANTS, MOST_RETAKES = 1e-9, 30, 12
SAMPLES = np.linspace(0, 1, 17)[1:, None]


class StepOutcome(NamedTuple):
    """Where a step has ended, and the next stride. `arc` is None if the step was negligible."""

    end: PiecePoint
    stride: Vector
    arc: Arc | None = None
    change: float = 0.0  # the logarithm of that of the matrix in x
    is_target: bool = False
    is_fold: bool = False


class Setback(Exception):
    """A step of the share `tried` of the stride is refused, and one of the share `advised` may do.

    `falling` are slacks of zero that fall to a higher order, so that sides must change at once.
    """

    def __init__(
        self,
        tried: float,
        advised: float,
        cause: Stall | None = None,
        falling: Mask | None = None,
        is_near_singular: bool = False,
    ) -> None:
        self.tried, self.advised, self.cause, self.falling = tried, advised, cause, falling
        self.is_near_singular = is_near_singular


class _Target(NamedTuple):
    guess: Vector
    aim: Aim = PLANE


def blur_at(point: PiecePoint) -> float:
    """The error of a tangent there, beside its length. These are empirical."""
    if point.piece.is_shifted:
        return 1e-5
    return 1e-12 if point.site.model.function.exact else 1e-7


def heading_of(point: PiecePoint, tangent: Vector, scales: Scales) -> float:
    """The sign of its t, or zero if the branch may as well run at a constant t."""
    shares = tangent / scales.sizes(tangent)
    return float(np.sign(shares[-1])) if abs(shares[-1]) > blur_at(point) * max_norm(shares) else 0


class Trial:
    """Of a step from `start`. `heading` is the way that t has gone last."""

    def __init__(
        self, start: PiecePoint, stride: Vector, heading: float, scales: Scales, stops: Vector
    ) -> None:
        self._start, self._heading, self._scales, self._stops = start, heading, scales, stops
        if start.piece.is_shifted:  # where tied variables swap, the shift makes t seem to move
            stride = start.tangent(scales.border(stride))
            stride[-1] *= heading_of(start, stride, scales) != 0
        self._stride, self._border = stride, scales.border(stride)
        self._corrector = Corrector(start.piece, scales, start.y, self._border)
        self._is_bounded = bool(np.isfinite(start.slacks).any())
        self._aimed = self._share = 1.0  # of the stride: as predicted, and as it has turned out

    def take(self) -> StepOutcome:
        """Raises `Setback` if the step is refused."""
        try:
            return self._take()
        except Stall as stall:
            setback = Setback(self._share, self._share / 3, stall)
        except Setback as refusal:
            setback = refusal
        # The next stride must not stretch to the same target again.
        setback.advised = min(setback.advised, 0.99 * self._aimed / STRETCH)
        raise setback

    def _take(self) -> StepOutcome:
        target = self._first_target()
        for retakes in range(MOST_RETAKES):
            try:
                end, contraction = self._reach(target)
            except Stall:
                if retakes or target.aim.slack is None:
                    raise
                # The slack may only fade, or may turn before it is zero.
                target = self._first_target(min(2 * self._share, 1), aims_at_slacks=False)
                end, contraction = self._reach(target)
            if target.aim != PLANE and self._scales.extent(end.y - self._start.y) < NEGLIGIBLE:
                return StepOutcome(end, self._stride, is_target=True)
            arc = Arc.between(self._start, end, self._border)
            strain, spectrum = self._strain(arc, contraction)
            if passed := self._passed_slack(arc):
                target = passed
                continue
            if is_fold := heading_of(end, arc.last, self._scales) == -self._heading:
                if (fold := self._fold(arc)) is self._start:
                    return StepOutcome(fold, self._stride, is_fold=True)
                arc = Arc.between(self._start, fold, self._border)
            if passed := self._passed_stop(arc):
                target = passed
                continue
            is_target = is_fold or target.aim != PLANE
            stride = self._next_share(strain, spectrum, is_target) * arc.end.tangent(self._border)
            end = self._snapped(arc.end, target.aim) if is_target else arc.end
            return StepOutcome(end, stride, arc, change_in_x(arc, spectrum), is_target, is_fold)
        raise no_step()

    def _reach(self, target: _Target) -> tuple[PiecePoint, float]:
        self._aimed = self._share = float(self._border @ (target.guess - self._start.y))
        end, contraction = self._corrector.correct(*target)
        t = self._start.y[-1]
        if not self._stride[-1] and 0 < abs(end.y[-1] - t) <= NEGLIGIBLE * self._scales.floor[-1]:
            end = end.piece.at(np.append(end.y[:-1], t)).with_slopes_of(end)
        if target.aim != PLANE:
            self._share = float(self._border @ (end.y - self._start.y))
        return end, contraction

    def _first_target(self, share: float = 1.0, aims_at_slacks: bool = True) -> _Target:
        start, stride = self._start, self._stride
        nearest, aim = STRETCH * share, PLANE
        ahead = (self._stops - start.y[-1]) / (stride[-1] or 1e-300)
        if (ahead := np.where(ahead > 0, ahead, inf)).min() < nearest:
            nearest, aim = ahead.min(), Aim(t=float(self._stops[ahead.argmin()]))
        if aims_at_slacks and self._is_bounded:
            rates = start.slack_rates(stride)
            is_open = (rates < 0) & (start.slacks > self._scales.bands(start, stride).tie)
            ahead = np.where(is_open, start.slacks / -rates, inf)
            if ahead.min() < nearest * (1 - NEGLIGIBLE):
                nearest, aim = ahead.min(), Aim(slack=int(ahead.argmin()))
        return _Target(start.y + (share if aim == PLANE else nearest) * stride, aim)

    def _strain(self, arc: Arc, contraction: float) -> tuple[float, Spectrum]:
        """Raises `Setback` if it is too large."""
        scales, share = self._scales, self._share
        bands = scales.bands(arc.end, arc.chord) if self._is_bounded else None
        strain = strain_of_shape(arc, contraction, scales, bands, blur_at(arc.end))
        spectrum = Spectrum(np.ones(0))
        if strain < 1:
            spectrum = weakest_spectrum(arc.start, arc.end, arc.border, scales)
            of_matrix = strain_of_matrix(spectrum)
            if of_matrix >= 1 and spectrum.least < 1 - NEAR_SINGULAR:
                raise self._short_of_singular(arc, 1 / (1 - spectrum.least))
            if scales.extent(arc.chord) >= RESOLUTION:
                strain = max(strain, of_matrix, strain_of_rows(arc, scales))
                strain = max(strain, strain_of_middle(arc, scales, blur_at(arc.end)))
        if not strain < 1:
            raise Setback(share, share * max(0.1, np.sqrt(AIMED_STRAIN / strain)))
        return strain, spectrum

    def _short_of_singular(self, arc: Arc, distance: float) -> Setback:
        """Slopes lose their digits near that point, so the way left is one that a hop can take."""
        clearance = CLEARANCE / self._scales.extent(distance * arc.chord)
        way = NEAR_SINGULAR if clearance > 0.5 else min(1 - clearance, NEAR_SINGULAR)
        return Setback(self._share, self._share * max(way * distance, 1e-3), is_near_singular=True)

    def _next_share(self, strain: float, spectrum: Spectrum, is_target: bool) -> float:
        share = self._share * np.sqrt(AIMED_STRAIN / max(strain, 1e-30))
        if is_target and strain < AIMED_STRAIN:  # the stride itself has not been tried
            share = max(share, 1.0)
        if 0 < (least := spectrum.least) < 1:  # at most twice as far as the matrix stays regular
            share = min(share, 2 * self._share * least / (1 - least))
        return min(share, MOST_GROWTH)

    def _passed_slack(self, arc: Arc) -> _Target | None:
        """The first that falls through zero. Raises `Setback` if it was zero at the start."""
        start, end = arc.start, arc.end
        if not (watched := np.flatnonzero(np.isfinite(end.slacks))).size:
            return None
        bands = Bands(*(each[watched] for each in self._scales.bands(end, arc.chord)))
        before, after = np.nan_to_num(start.slacks[watched], posinf=0), end.slacks[watched]
        first, last = start.slack_rates(arc.first)[watched], end.slack_rates(arc.last)[watched]
        was_zero = before <= bands.tie
        is_near = np.minimum(before, after) < np.abs(first) + np.abs(last)
        before, after, first, last = (each[is_near] for each in (before, after, first, last))
        values = before + hermite(SAMPLES, after - before, first, last)
        # Between the ends the cubic is only a guess, which a slack of zero cannot be held to.
        doubt = np.where(
            was_zero[is_near], 0.1 * (np.abs(first) + np.abs(last)) + SLIGHT * bands.tie[is_near], 0
        )
        doubt = (doubt + bands.blur[is_near]) * (SAMPLES < 1)
        is_broken = values < np.minimum(before, 0) - bands.overshoot[is_near] - doubt
        if not is_broken.any():
            return None
        watched, was_zero, tie = watched[is_near], was_zero[is_near], bands.tie[is_near]
        row = int(is_broken.any(axis=1).argmax())
        if (at_once := is_broken[row] & was_zero).any():
            is_slight = (values.min(axis=0) >= -SLIGHT * tie)[at_once].all()
            falling = np.isin(np.arange(end.slacks.size), watched[at_once]) if is_slight else None
            raise Setback(self._share, self._share / 3, falling=falling)
        which, share = _first_zero(before, values, is_broken[row])
        return _Target(arc.at(share), Aim(slack=int(watched[which])))

    def _passed_stop(self, arc: Arc) -> _Target | None:
        before, after = arc.start.y[-1], arc.end.y[-1]
        passed = self._stops[(self._stops - before) * (after - self._stops) > 0]
        passed = passed[np.abs(passed - after) > self._same_t(after)]
        if not passed.size:
            return None
        stop = passed[np.abs(passed - before).argmin()]
        ts = before + hermite(SAMPLES, arc.chord[-1], arc.first[-1], arc.last[-1])
        left = (stop - ts) / (stop - before)
        return _Target(arc.at(_first_zero(np.ones(1), left, np.ones(1, bool))[1]), Aim(float(stop)))

    def _same_t(self, t: float) -> float:
        return SAME_T * self._scales.ranges[-1] + 4 * EPS * abs(t)

    def _snapped(self, end: PiecePoint, aim: Aim) -> PiecePoint:
        """Exactly on the bound that was aimed at, and on a stop that is within rounding."""
        y, box = end.y.copy(), end.site.model.box
        if aim.slack is not None:
            is_upper, index = divmod(aim.slack, box.size)
            if (
                end.free[index]
                and abs(end.slacks[aim.slack])
                <= NEGLIGIBLE * self._scales.sizes(y - self._start.y)[index]
            ):
                y[index] = (box.ub if is_upper else box.lb)[index]
        stop = self._stops[np.abs(self._stops - y[-1]).argmin()]
        if abs(stop - y[-1]) <= self._same_t(stop) and stop != self._start.y[-1]:
            y[-1] = stop
        return end if (y == end.y).all() else end.piece.at(y).with_slopes_of(end)

    def _fold(self, arc: Arc) -> PiecePoint:
        """Where the tangent's t is zero, by the Illinois method. That may be the start."""
        if arc.first[-1] * self._heading <= 0:
            return arc.start
        if (
            sharp := arc.end.sharpened_if_blurred(self._border, self._scales.sizes(arc.chord))
        ) is not arc.end:
            corrector = self._corrector._replace(piece=sharp.piece)
            arc = Arc.between(arc.start.sharpened(), sharp, self._border)
        else:
            corrector = self._corrector
        (a, fa), (b, fb), found = (0.0, arc.first[-1]), (1.0, arc.last[-1]), arc.end
        accuracy = FOLD_ACCURACY / max_norm(arc.chord / self._scales.sizes(arc.chord))
        for _ in range(MOST_SECANTS):
            c = float(np.clip(b - fb * (b - a) / (fb - fa), 0, 1))
            if c <= accuracy:
                return self._start
            if not abs(c - b) > accuracy:
                break
            found = corrector.correct(arc.at(c) + (found.y - arc.at(b)) * (abs(c - b) < 0.01)).point
            fc = found.tangent(arc.border)[-1]
            if abs(c - b) < 0.01 and abs(fc) < abs(fb):  # the plain secant method is faster
                a, fa = b, fb
            else:
                a, fa = (b, fb) if fc * fb < 0 else (a, fa / 2)
            if abs(c - b) < 1e-5 and abs(fc) >= abs(fb) / 2:  # the slopes have no more digits
                break
            b, fb = c, fc
        return found


def _first_zero(before: Vector, values: Vector, among: Mask) -> tuple[int, float]:
    """Of some columns of samples, the one that is zero first, and the share of the step there."""
    values = np.vstack([before, values])
    rows, columns = (values < 0).argmax(axis=0), np.arange(before.size)
    above, below = values[rows - 1, columns], values[rows, columns]
    shares = np.where(among, (rows - 1 + above / (above - below)) / len(SAMPLES), inf)
    return int(shares.argmin()), float(shares.min())
