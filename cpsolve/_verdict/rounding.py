"""Whether it is only the function's own rounding that keeps rows from being smaller.

A row is at rounding if moving the variables by a few spacings of the floats changes it by about its
value, or if it is within the noise that is measured further out. Either must show on both sides,
which tells it from a jump. The row must also have a slope, beside which that is little, or else
have been as small all along. A tail that has sunk into its noise has neither.
Rounding also hides the gap between rows that contradict each other, if x is large enough. So the
rows must have fallen a long way from the start, or a Newton correction must lead through zero.
"""

import numpy as np

from cpsolve._base.arrays import EPS, Mask, Vector, irregular
from cpsolve._derivatives.differences import uneven_step
from cpsolve._derivatives.noise import measure_noise
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.correction import ROUNDING, jacobian_for_checks, newton_correction
from cpsolve._verdict.zeros import SMALLEST_NORMAL, WIDE, Rows

MOST_NOISE = 2e-6  # of a row's terms: some units in the last place of single precision
DEVIATIONS = 8  # since a few values give only a rough estimate of one
SMOOTH = 100  # times an estimate of the noise: not even a poor one is that far off
NARROW = 1e3 * EPS  # of a variable's size: the first length over which noise is measured
LENGTHENING = 30  # from one such length to the next
OWN_SCALE = 1e-2  # of a row's value: a change this large is no small part of it
FALL = 1e-6  # of the rows at the start
MAGNIFICATION = 1024  # of a correction, so that its effect stands out from the noise


def for_single_precision(rows_at: Rows, box: Box, x: Vector, h: Vector, sizes: Vector) -> Vector:
    """Sizes at which noise may be the last place of x, if the function rounds x to that type."""
    wanted = np.maximum(sizes, np.finfo(np.float32).eps / MOST_NOISE * np.abs(x))
    if (wanted == sizes).all():
        return sizes
    single = x.astype(np.float32)
    twin = single + np.where(x > single, -0.4, 0.4) * np.abs(np.spacing(single), dtype=float)
    return wanted if (rows_at(box.clip(twin)) == h).all() else sizes


def least_terms(rows_at: Rows, box: Box, x: Vector, h: Vector, sizes: Vector) -> Vector:
    """A lower bound on the terms of the rows h, from two wide probes."""
    patterns = WIDE * sizes, WIDE * sizes * (-1) ** np.arange(x.size)
    changes = [np.abs(rows_at(x + uneven_step(box, x, lengths)) - h) for lengths in patterns]
    return np.nan_to_num(np.fmax(*changes) / WIDE, posinf=0)


def beyond_rounding(
    rows_at: Rows, box: Box, x: Vector, h: Vector, widest: Vector, asked: Mask
) -> Mask:
    """The `asked` rows that are not found to be at rounding. One that is smooth ends the search.

    Noise is sought over no more than the `widest` lengths.
    """
    doubt, values = asked, []
    spacings = ROUNDING / 4 * np.abs(x).clip(min=SMALLEST_NORMAL)
    sides = [uneven_step(box, x, side * spacings) for side in (1, -1)]
    for length in (1, 0.13, 0.71, 0.37, 0.89):  # uneven, so as not to fall in step with the floats
        if doubt.any():
            values.append([rows_at(x + length * step) for step in sides])
            doubt = doubt & ~(np.abs(h) <= 3 * np.ptp(values, axis=0).min(axis=0))
    return _beyond_noise(rows_at, box, x, h, widest, doubt)


def _beyond_noise(
    rows_at: Rows, box: Box, x: Vector, h: Vector, widest: Vector, doubt: Mask
) -> Mask:
    """The length grows until the function responds, which near zero may take many decades."""
    lengths = np.where(x == 0, 10 * EPS * widest, NARROW * np.abs(x)).clip(min=SMALLEST_NORMAL)
    value = np.abs(h)
    while doubt.any():
        sides = [uneven_step(box, x, side * lengths) for side in (1, -1)]
        if (np.abs(rows_at(x + sides[0]) - h) > OWN_SCALE * value)[doubt].any():
            noise, spread = np.min([measure_noise(rows_at, x, step) for step in sides], axis=0)
            noise[noise <= ROUNDING * spread] = 0  # the probe's own rounding, which x does not have
            doubt = doubt & ~(value <= DEVIATIONS * noise)
            # A row that is smooth on its own scale is refused now. Later its curvature is noise.
            is_smooth = np.minimum(spread, value) > SMOOTH * noise
            if (doubt & is_smooth & (spread > OWN_SCALE * value)).any():
                break
        if (lengths >= widest).all():
            break
        lengths = np.minimum(LENGTHENING * lengths, widest)
    return doubt


def is_near_root(
    model: Model, x: Vector, f: Vector, sizes: Vector, terms: Vector, first: Vector, unmet: Mask
) -> bool:
    """`first` are the magnitudes of the rows at the start."""
    h, weights = model.rows(f), 1 / np.maximum(terms, 1e-300)
    if h.size == 1 or not unmet.any():
        return True
    if (weights * np.abs(h))[unmet].max() <= FALL * (weights * first)[unmet].max():
        return True
    if (matrix := jacobian_for_checks(model, x, f)) is None:
        return False
    # Rows that contradict each other cannot be moved apart, so the correction is asked to.
    blur = np.maximum(np.abs(h), EPS * row_terms(matrix, x))
    wanted = np.where(unmet, np.copysign(blur, h) * (1.25 + 0.75 * irregular(h.size + 1)[1:]), h)
    if (step := newton_correction(model, x, wanted, matrix, sizes)) is None:
        return False
    beyond = model.rows(model.fun(model.box.clip(x + MAGNIFICATION * step)))
    return bool((np.abs(1 + (beyond - h) / MAGNIFICATION / wanted) <= 0.05)[unmet].all())
