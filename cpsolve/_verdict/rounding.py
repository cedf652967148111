"""Whether it is only the function's own rounding that keeps rows from being smaller.

A row is at rounding if it is within a few units in the last place of its terms, or within the noise
that is measured beside the point, over a few spacings of the floats first. Noise is there on both
sides, which tells it from a jump.
Rounding also hides the gap between rows that contradict each other, if x is large enough. So the
rows must have fallen a long way from the start, or a Newton correction must lead through zero.
"""

import numpy as np

from cpsolve._base.arrays import EPS, Mask, Vector, irregular
from cpsolve._derivatives.differences import uneven_step
from cpsolve._derivatives.noise import measure_noise
from cpsolve._model.model import Model
from cpsolve._verdict.correction import jacobian_for_checks, newton_correction
from cpsolve._verdict.zeros import WIDE

ROUNDING = 64 * EPS  # of a row's terms: what a stable solve leaves of a long sum
MOST_NOISE = 2e-6  # of a row's terms: some units in the last place of single precision
SMALLEST_NORMAL = np.finfo(float).tiny  # below it, the spacing of the floats is fixed
DEVIATIONS = 8  # since eight values give only a rough estimate of one
NARROW = 1e3 * EPS  # of a variable's size: the first length over which noise is measured
OWN_SCALE = 1e-2  # of a row's value: a change this large is no small part of it
FALL = 1e-6  # of the rows at the start
MAGNIFICATION = 1024  # of a correction, so that its effect stands out from the noise


def _change(model: Model, x: Vector, h: Vector, lengths: Vector) -> Vector:
    return np.abs(model.rows(model.fun(x + uneven_step(model.box, x, lengths))) - h)


def _terms(model: Model, x: Vector, h: Vector, typical: Vector) -> Vector:
    """A lower bound on the terms, where no variable is below its typical size."""
    lengths = WIDE * np.maximum(np.abs(x), typical)
    alternating = lengths * (-1) ** np.arange(x.size)
    return np.fmax(_change(model, x, h, lengths), _change(model, x, h, alternating)) / WIDE


def may_be_noise(model: Model, x: Vector, f: Vector, typical: Vector) -> bool:
    """A cheap test that most points fail. It is lenient, since terms may cancel in two probes."""
    return bool(
        (np.abs(model.errors(x, f)) <= _terms(model, x, model.rows(f), typical) / 100).all()
    )


def are_within_noise(
    model: Model, x: Vector, h: Vector, typical: Vector, terms: Vector, unmet: Mask
) -> bool:
    """Whether the `unmet` rows are. `terms` are lower bounds on theirs."""
    doubt = unmet.copy()
    if (np.abs(h) > MOST_NOISE * np.maximum(terms, _terms(model, x, h, typical)))[doubt].any():
        return False
    # The length grows until the function responds, which near zero may take many decades.
    lengths, widest = NARROW * np.abs(x), WIDE * np.maximum(np.abs(x), typical)
    lengths = np.where(x == 0, 1e-3 * EPS * typical, lengths).clip(min=SMALLEST_NORMAL)
    while doubt.any():
        sides = (uneven_step(model.box, x, side * lengths) for side in (1, -1))
        found = [measure_noise(lambda y: model.rows(model.fun(y)), x, step) for step in sides]
        noise, spread = np.min(found, axis=0)
        noise[noise <= ROUNDING * spread] = 0  # the probe's own rounding, which x does not have
        resolved = doubt & (spread > DEVIATIONS * noise) & (spread > 0)
        # A row that is smooth on its own scale is refused now. Later, its curvature would be noise.
        if (resolved & (np.abs(h) > DEVIATIONS * noise) & (spread > OWN_SCALE * np.abs(h))).any():
            return False
        doubt &= ~(resolved & (np.abs(h) <= DEVIATIONS * noise))
        if doubt.any() and (lengths >= widest).all():
            return False
        lengths = np.minimum(1e3 * lengths, widest)
    return True


def is_near_root(
    model: Model, x: Vector, f: Vector, typical: Vector, first: Vector, unmet: Mask
) -> bool:
    """`first` are the sizes of the rows at the start."""
    if not unmet.any():
        return True
    h = model.rows(f)
    terms = np.maximum(_terms(model, x, h, typical), 1e-300)
    if (np.abs(h) / terms)[unmet].max() <= FALL * (first / terms)[unmet].max():
        return True
    if (matrix := jacobian_for_checks(model, x, f)) is None:
        return False
    # Rows that contradict each other cannot be moved apart, so the correction is asked to.
    uneven = h * (1.25 + 0.75 * irregular(h.size + 1)[1:])
    wanted = np.where(unmet, uneven, h)
    if (
        step := newton_correction(model, x, wanted, matrix, np.maximum(np.abs(x), typical))
    ) is None:
        return False
    beyond = model.rows(model.fun(model.box.clip(x + MAGNIFICATION * step)))
    return bool((np.abs(1 + (beyond - h) / MAGNIFICATION / wanted) <= 0.05)[unmet].all())
