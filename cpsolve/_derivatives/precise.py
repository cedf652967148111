"""Derivatives of fourth order. A gradient that enters the equations needs about twelve digits.

The five-point formulas have a truncation error of order h^4, which balances the rounding error at
``h = eps^(1/5)``, or about 4e-4 of the variable's scale. The same values give a third difference.
Where that is large beside the first, the step was too wide for the function and is narrowed.

It goes below the variable's own scale only where a far origin overstates that. The function is then
smooth over a finer step, with a third derivative that accounts for the wide step's roughness, and
the variable keeps that finer scale. A kink keeps the wide step, which rounds it off so that
Newton's method can find it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Vector
from cpsolve._derivatives.differences import Evaluate, around
from cpsolve._numerics.sets.box import Box

RELATIVE_STEP = 4e-4
MOST_ROUGHNESS = 2e-3  # empirical: see `_Estimate`
FINEST = 1e4 * EPS  # of a variable: a hundredth of that is still many spacings of the floats
NEAR_ORIGIN = 10  # up to this magnitude, an origin cannot overstate a scale by much
MOST_TRIES = 8
# These are empirical. An effect is the change of the function over its value.
WEAK_EFFECT = 1e-7  # a step with less is widened, up to the usual length
NO_EFFECT = 1e-10  # with less, a variable at zero gets steps beyond that
LONGEST_STEP = 1e7  # from which even such a step is not widened
SMALL_PEAKS = 1e-100, 1e-2  # a variable that has stayed in this range has a small scale of its own
MUCH_WIDER = 100  # than a variable's own scale: such a step is tried where the terms ask for it
POLYNOMIAL = 1e-9  # the roughness up to which that step is taken
# The offsets, and the weights of the first and of the third derivative.
_CENTRAL = np.array([-2, -1, 1, 2]), np.array([[1, -8, 8, -1], [-6, 12, -12, 6]]) / 12
_ONE_SIDED = np.arange(5), np.array([[-25, 48, -36, 16, -3], [-12, 36, -36, 12, 0]]) / 12


class _Estimate(NamedTuple):
    """`roughness` is the third difference over the change; `effect`, the change over the value."""

    slope: Vector
    roughness: float
    effect: float
    third: float = 0.0  # the largest third difference, beyond its rounding


class PreciseDifferences:
    """Differentiates one function during one solve, with steps that fit each variable's scale."""

    def __init__(self, box: Box, peaks: Vector | None = None) -> None:
        self._box = box
        self._peaks = np.zeros(box.size) if peaks is None else peaks
        self.has_begun = False
        self._finer: dict[int, float] = {}  # the steps of the variables with far origins

    def __call__(self, evaluate: Evaluate, x: Vector, columns: Iterable[int]) -> Vector:
        """Some columns of the Jacobian."""
        np.maximum(self._peaks, np.abs(x), out=self._peaks)
        self.has_begun = True
        box = around(self._box, x)
        columns = list(columns)
        slopes = np.column_stack([self._column(evaluate, x, box, j) for j in columns])
        if len(columns) > 1:
            _widen_for_large_terms(evaluate, x, box, columns, slopes)
        return slopes

    def _column(self, evaluate: Evaluate, x: Vector, box: Box, j: int) -> Vector:
        """Column j, by a step that is narrowed while it is rough and widened while it is weak."""
        own = RELATIVE_STEP * abs(x[j])  # the step on the variable's own scale
        peak = self._peaks[j]
        length = usual = max(own, RELATIVE_STEP / 10)
        if SMALL_PEAKS[0] < peak < SMALL_PEAKS[1]:
            length = max(own, RELATIVE_STEP / 10 * peak)
        if j in self._finer:
            own = FINEST * abs(x[j])
            length = usual = self._finer[j]
        best = _estimate(evaluate, x, box, j, length)
        for _ in range(MOST_TRIES):
            if best.roughness > MOST_ROUGHNESS and (length > own or best.roughness == np.inf):
                length /= 100
            elif best.effect < WEAK_EFFECT and length < usual:
                length = min(30 * length, usual)
            elif best.effect < NO_EFFECT and x[j] == 0 and length < LONGEST_STEP:
                length *= 1e4
            else:
                break
            other = _estimate(evaluate, x, box, j, length)
            is_lost_in_rounding = other.effect == 0 and best.effect > 0
            if is_lost_in_rounding or other.roughness > max(best.roughness, MOST_ROUGHNESS):
                break
            best = other
        if MOST_ROUGHNESS < best.roughness < np.inf and j not in self._finer:
            best = self._at_finer_scale(evaluate, x, box, j, best)
        if 0 < abs(x[j]) < length / 10:  # such a step may skip all that the function does
            fine = _estimate(evaluate, x, box, j, RELATIVE_STEP * abs(x[j]))
            if 0 < fine.roughness <= MOST_ROUGHNESS and fine.effect > WEAK_EFFECT:
                best = fine
        return best.slope

    def _at_finer_scale(
        self, evaluate: Evaluate, x: Vector, box: Box, j: int, rough: _Estimate
    ) -> _Estimate:
        """A finer estimate if a far origin explains the roughness, or else the `rough` one."""
        length = wide = RELATIVE_STEP * abs(x[j])
        while abs(x[j]) > NEAR_ORIGIN and length > max(RELATIVE_STEP / 10, FINEST * abs(x[j])):
            length /= 30
            fine = _estimate(evaluate, x, box, j, length)
            if fine.roughness <= MOST_ROUGHNESS:
                predicted_third = 10 * fine.third * (wide / length) ** 3  # with a margin
                if predicted_third < rough.third:
                    break
                self._finer[j] = length
                return fine
        return rough


def _widen_for_large_terms(
    evaluate: Evaluate, x: Vector, box: Box, columns: list[int], slopes: Vector
) -> None:
    """Mend the `slopes` of variables that are small beside the others in their rows.

    Rounding goes with a row's terms. Its value does not show them if they cancel, as they do in a
    constraint that binds.
    """
    sizes = np.abs(x[columns])
    is_small = MUCH_WIDER * np.maximum(sizes, 0.1) < sizes.max()
    for place in np.flatnonzero(is_small & np.isfinite(slopes).all()):
        if not (own := np.abs(slopes[:, place])).any():
            continue
        terms = np.abs(slopes[own > 0]) @ sizes
        scale = min((terms / own[own > 0]).max(), sizes.max())
        if scale > MUCH_WIDER * max(sizes[place], 0.1):
            wide = _estimate(evaluate, x, box, columns[place], RELATIVE_STEP * scale)
            if wide.roughness <= POLYNOMIAL:
                slopes[:, place] = wide.slope


def _estimate(evaluate: Evaluate, x: Vector, box: Box, j: int, length: float) -> _Estimate:
    ahead, behind = box.ub[j] - x[j], x[j] - box.lb[j]
    offsets, weights = _CENTRAL
    if min(ahead, behind) < 2 * length:
        offsets, weights = _ONE_SIDED
        length = min(length, ahead / 4) if ahead >= behind else -min(length, behind / 4)
    length = (x[j] + length) - x[j]
    probes = np.tile(x, (offsets.size, 1))
    probes[:, j] = np.clip(x[j] + offsets * length, box.lb[j], box.ub[j])
    values = np.array([evaluate(probe) for probe in probes])
    changes = values - values[0]
    first, third = weights @ changes
    change = np.abs(changes).max(axis=0)
    size = np.abs(values).max(axis=0) + 1e-300
    if not np.isfinite(first).all():
        return _Estimate(first, np.inf, 0.0)
    excess = np.abs(third) - 100 * EPS * size
    roughness = excess / (change + 1e-300)
    return _Estimate(first / (length or 1), roughness.max(), (change / size).max(), excess.max())
