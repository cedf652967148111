"""The noise in a function's values, after Moré and Wild, "Estimating computational noise" (2011).

At eight points that are close together on a line, a smooth function is a cubic for all purposes.
What a least-squares fit leaves over is noise: rounding, a simulation's tolerance, or chance. The
points are spaced unevenly, so that they cannot fall in step with the stairs of a rounded value.

A difference errs by the noise over its step, and by the curvature times its step. So the best step
is about the square root of the noise, with both in relative units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector, irregular
from cpsolve._derivatives.differences import around, uneven_step
from cpsolve._numerics.sets.box import Box

WIDE, STRETCH = 1e-2, 1e-6  # of the variables' sizes, to measure the terms and the noise
# Of a row's terms. More leaves a usual difference with fewer than three digits.
SIGNIFICANT_NOISE = 1e-11
LARGE = 1e4  # the magnitude from which a variable's origin may be far away
FINE = 1e-12  # a relative step that is short enough even then
# Empirical relative differences between slopes: within the first they agree, beyond the second not.
SAME_SLOPE, OTHER_SLOPE = 0.01, 0.1
_OFFSETS = (np.arange(1, 9) + 0.4 * irregular(9)[1:] - 0.4) / 8
SMOOTH = 0.02  # of what a cubic leaves over: a quintic leaves less only of a smooth function


def _fit_residual(degree: int) -> Vector:
    """From the eight values to what the best polynomial of this degree misses of them."""
    powers = np.vander(_OFFSETS - 0.5, degree + 1)
    return np.eye(8) - powers @ np.linalg.pinv(powers)


_BY_CUBIC, _BY_QUINTIC = _fit_residual(3), _fit_residual(5)


class Noise(NamedTuple):
    """The largest noise of a row, and the largest fraction of a row's terms that is noise."""

    level: float = 0.0
    relative: float = 0.0


def measure_noise(
    evaluate: Callable[[Vector], Vector], x: Vector, step: Vector
) -> tuple[Vector, Vector]:
    """Each row's standard deviation between x and ``x + step``, and the range of its values."""
    values = _values_along(evaluate, x, step)
    return _deviation(_BY_CUBIC, values), np.ptp(values, axis=0)


def _values_along(evaluate: Callable[[Vector], Vector], x: Vector, step: Vector) -> Vector:
    return np.array([evaluate(x + offset * step) for offset in _OFFSETS])


def _deviation(fit_residual: Vector, values: Vector) -> Vector:
    """Each row's standard deviation about the fit."""
    misfit = fit_residual @ (values - values[0])
    freedom = np.trace(fit_residual)
    scale = np.abs(misfit).max(axis=0) + 1e-300  # so that no square leaves the range of floats
    return scale * np.sqrt(((misfit / scale) ** 2).sum(axis=0) / freedom)


def has_far_origin(evaluate: Callable[[Vector], Vector], x: Vector, f: Vector, box: Box) -> bool:
    """Whether some row bends within the usual stretch of the large variables, as at a date.

    Its curvature would pass for noise, and the usual differences would miss its slope.
    """
    sizes = np.where(np.abs(x) > LARGE, np.abs(x), 0)
    if not sizes.any():
        return False
    way = uneven_step(around(box, x), x, STRETCH * sizes)
    fractions = 1, FINE / STRETCH, np.e * FINE / STRETCH
    wide, fine, again = ((evaluate(x + fraction * way) - f) / fraction for fraction in fractions)
    is_clear = np.abs(again - fine) < SAME_SLOPE * np.abs(fine)
    is_straight = np.abs(wide - fine) < OTHER_SLOPE * np.abs(fine)
    return bool((is_clear & ~is_straight).any())


def find_noise(evaluate: Callable[[Vector], Vector], x: Vector, f: Vector, box: Box) -> Noise:
    """The noise near x, which is none if there is little more than rounding.

    A kink passes for noise on one stretch of a line, but not on all. So does a sharp bend, as of
    a square root near zero, but a polynomial of a higher degree follows that.
    """
    box = around(box, x)
    sizes = np.where(x == 0, 1, np.abs(x))
    wide = uneven_step(box, x, WIDE * sizes)
    stretch = STRETCH / WIDE * wide
    terms = np.abs(f) + np.abs(evaluate(x + wide) - f) / WIDE
    noise = np.full(f.size, np.inf)
    for turn in (1, 3, 30):
        values = _values_along(evaluate, x + turn * stretch, stretch)
        deviation = _deviation(_BY_CUBIC, values)
        is_smooth = _deviation(_BY_QUINTIC, values) < SMOOTH * deviation
        noise = np.minimum(noise, np.where(is_smooth, 0, deviation))
        noisy = noise > SIGNIFICANT_NOISE * terms
        if not noisy.any():
            return Noise()
    noisy &= terms > 0
    return Noise(noise[noisy].max(initial=0), (noise / terms)[noisy].max(initial=0))
