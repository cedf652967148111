"""Whether it is only the function's own rounding that keeps rows from being smaller.

A row is at rounding if moving the variables by a few spacings of the floats changes it by about its
value, or if it is within the noise that is measured further out. Either must show on both sides,
which tells it from a jump. The row must also have a slope, beside which that is little, or else
have been as small all along. A tail that has sunk into its noise has neither.
Rounding also hides the gap between rows that contradict each other, if x is large enough. So the
rows must have fallen a long way from the start, or a Newton correction must lead through zero.
"""

from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Mask, Vector, irregular
from cpsolve._derivatives.differences import uneven_step
from cpsolve._derivatives.noise import measure_noise
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.correction import ROUNDING, jacobian_for_checks, newton_correction
from cpsolve._verdict.zeros import SMALLEST_NORMAL, WIDE, RowFunction

MOST_NOISE = 2e-6  # of a row's terms: some units in the last place of single precision
DEVIATIONS = 8  # since a few values give only a rough estimate of one
CURVATURE = 1e-3  # of a row's spread: what a cubic may miss of a power or a logarithm
SMOOTH = 100  # times an estimate of the noise: not even a poor one is that far off
NARROW = 1e3 * EPS  # of a variable's size: the first length over which noise is measured
LENGTHENING = 30  # from one such length to the next
OWN_SCALE = 1e-2  # of a row's value: a change this large is no small part of it
AS_SMALL = 100  # times a row's value: rounding errors differ that much from point to point
MANY = 1000  # variables
FALL = 1e-6  # of the rows at the start
MAGNIFICATION = 1024  # of a correction, so that its effect stands out from the noise
# These are empirical.
SPACING_FRACTIONS = 1, 0.13, 0.71, 0.37, 0.89  # uneven, so as not to fall in step with the floats
SPREADS = 3  # a row is at rounding if it is within so many times the spread of its values
MOST_MISS = 0.05  # of the change that a Newton correction was to bring about


class RoundingTest(NamedTuple):
    """The rows h at x, where the variables have these `sizes`."""

    rows_at: RowFunction
    box: Box
    x: Vector
    h: Vector
    sizes: Vector

    def in_its_precision(self) -> "RoundingTest":
        """If the function rounds x to single precision, its last place must count as noise."""
        wanted = np.maximum(self.sizes, np.finfo(np.float32).eps / MOST_NOISE * np.abs(self.x))
        if (wanted == self.sizes).all():
            return self
        single = self.x.astype(np.float32)
        spacings = np.abs(np.spacing(single), dtype=float)
        # This point is another double, but the same single.
        twin = self.box.clip(single + np.where(self.x > single, -0.4, 0.4) * spacings)
        return self._replace(sizes=wanted) if (self.rows_at(twin) == self.h).all() else self

    def _change(self, lengths: Vector) -> Vector:
        return np.abs(self.rows_at(self.x + uneven_step(self.box, self.x, lengths)) - self.h)

    def _sides(self, lengths: Vector) -> list[Vector]:
        return [uneven_step(self.box, self.x, side * lengths) for side in (1, -1)]

    def least_terms(self) -> Vector:
        """A lower bound on the rows' terms, from two wide probes."""
        patterns = WIDE * self.sizes, WIDE * self.sizes * (-1) ** np.arange(self.x.size)
        return np.nan_to_num(np.fmax(*map(self._change, patterns)) / WIDE, posinf=0)

    def has_only_noise(self, asked: Mask, most_noise: Vector, first: Vector) -> bool:
        """Whether the `asked` rows are only noise. `first` are their magnitudes at the start.

        A row above `most_noise` lacks a slope. So it must have been as small at the start, and must
        show its noise at once, since stairs further out would be all that it does.
        """
        lacks_slope = asked & (np.abs(self.h) > most_noise)
        if (first > AS_SMALL * np.abs(self.h))[lacks_slope].any():
            return False
        doubt = self.beyond_spacings(asked)
        narrow = NARROW * np.maximum(np.abs(self.x), self.sizes)
        if not self.are_within_noise(doubt & lacks_slope, narrow):
            return False
        return self.are_within_noise(doubt & ~lacks_slope, WIDE * self.sizes)

    def beyond_spacings(self, asked: Mask) -> Mask:
        """The `asked` rows that a few spacings of the floats do not change by about their value."""
        spacings = ROUNDING / 4 * np.abs(self.x).clip(min=SMALLEST_NORMAL)
        patterns: list[Vector | int] = [1]
        if self.x.size > MANY:  # then the terms of a few rows cancel in any one pattern of signs
            patterns.append((-1) ** np.arange(self.x.size))
        for signs in patterns:
            sides = self._sides(signs * spacings)
            values = []
            for length in SPACING_FRACTIONS:
                if asked.any() and self.x.any():
                    values.append([self.rows_at(self.x + length * step) for step in sides])
                    spread = np.fmin(*np.ptp(values, axis=0))  # on the calmer side
                    asked = asked & ~(np.abs(self.h) <= SPREADS * spread)
        return asked

    def are_within_noise(self, doubt: Mask, widest: Vector) -> bool:
        """Whether the rows in `doubt` are within the noise, measured over at most `widest`.

        The length grows until the rows respond, which near zero may take many decades.
        """
        x, value = self.x, np.abs(self.h)
        lengths = np.where(x == 0, 10 * EPS * widest, NARROW * np.abs(x)).clip(min=SMALLEST_NORMAL)
        while doubt.any():
            if (self._change(lengths) > OWN_SCALE * value)[doubt].any():
                # Over the far half of each side, since a power is no cubic close to its root.
                halves = [step / 2 for step in self._sides(lengths)]
                found = [measure_noise(self.rows_at, x + half, half) for half in halves]
                noise, spread = np.min(found, axis=0)
                noise[noise <= CURVATURE * spread] = 0
                doubt = doubt & ~(value <= DEVIATIONS * noise)
                # A row that is smooth on its own scale is refused now. Later, curvature is noise.
                is_smooth = np.minimum(spread, value) > SMOOTH * noise
                if (doubt & is_smooth & (spread > OWN_SCALE * value)).any():
                    break
            if (lengths >= widest).all():
                break
            lengths = np.minimum(LENGTHENING * lengths, widest)
        return not doubt.any()


def is_near_root(
    model: Model, x: Vector, f: Vector, sizes: Vector, terms: Vector, first: Vector, unmet: Mask
) -> bool:
    """Whether the `unmet` rows can all be zero at once, so that rounding hides no contradiction.

    `first` are the magnitudes of the rows at the start.
    """
    h = model.rows(f)
    weights = 1 / np.maximum(terms, 1e-300)
    if h.size == 1 or not unmet.any():
        return True
    if (weights * np.abs(h))[unmet].max() <= FALL * (weights * first)[unmet].max():
        return True
    if (matrix := jacobian_for_checks(model, x, f)) is None:
        return False
    # The correction is asked to change each row by an amount of its own. That is impossible for
    # rows that contradict each other, since they move together.
    blur = np.maximum(np.abs(h), EPS * row_terms(matrix, x))
    wanted = np.where(unmet, np.copysign(blur, h) * (1.25 + 0.75 * irregular(h.size + 1)[1:]), h)
    if (step := newton_correction(model, x, wanted, matrix, sizes)) is None:
        return False
    beyond = model.rows(model.fun(model.box.clip(x + MAGNIFICATION * step)))
    miss = np.abs(1 + (beyond - h) / MAGNIFICATION / wanted)
    return bool((miss <= MOST_MISS)[unmet].all())
