"""Whether a recording has all the slopes of its function, by differences along one direction.

A function can drop a derivative without any error: by bisection, by a table of earlier values, or
by catching the refusal. One difference clears most functions. A row that it does not clear may
only have a kink at the start. So such rows are tried at a point nearby, with a short step forwards
and longer ones back. A slope is wrong if those all agree with each other, and not with it.
"""

from collections.abc import Callable

import numpy as np

from cpsolve._base.arrays import EPS, Mask, Vector
from cpsolve._derivatives.differences import Evaluate, around, nearby_step, uneven_step
from cpsolve._derivatives.recording.recording import Recording
from cpsolve._numerics.sets.box import Box

# These are empirical. The first two are relative steps, and the next are multiples of the second.
STEP, NEARBY = 1e-7, 1e-3
FORWARDS, BACK = 1e-3, -2.5e-3 * np.sqrt([143, 87, 29, 7, 2])  # in no step with any rounding
MISFIT = 1e-5  # of a row's change
AGREEMENT = 0.05  # between two differences, as a fraction of their distance from the slope


def rows_that_misfit(
    recording: Recording, evaluate: Evaluate, box: Box, x: Vector, f: Vector
) -> Mask:
    """By one short difference at x."""
    step = nearby_step(box, x, STEP)
    return _misfits(evaluate(x + step) - f, recording.jvp(step[:, None])[:, 0], f)


def row_with_wrong_slope(
    recording: Recording,
    record_at: Callable[[Vector], Recording],
    evaluate: Evaluate,
    box: Box,
    x: Vector,
    f: Vector,
) -> int | None:
    """The first such row, if there is one. The `recording` is that at x, where the value is f."""
    suspect = rows_that_misfit(recording, evaluate, box, x, f)
    if not suspect.any():
        return None
    # Beside a tiny variable, a step of its own size would be lost in the rounding of other terms.
    half = uneven_step(around(box, x), x, NEARBY * np.maximum(np.abs(x), 1)) / 2
    y = x + half
    g = evaluate(y)
    if not np.isfinite(g).all():
        return None
    there = record_at(y)
    slopes = there.jvp(half[:, None])[:, 0]
    ahead = (evaluate(y + FORWARDS * half) - g) / FORWARDS
    wrong = suspect & _misfits(ahead, slopes, g / FORWARDS)
    for t in BACK:  # among thousands of rounded rows, two differences would agree by chance
        if wrong.any():
            behind = (evaluate(y + t * half) - g) / t
            wrong &= np.abs(ahead - behind) <= AGREEMENT * np.abs(ahead - slopes)
            # A row that does not change at all may only be rounded, if its recorded value is right.
            wrong &= (behind != 0) | _misfits(there.values, g, g)
    return int(wrong.argmax()) if wrong.any() else None


def _misfits(changes: Vector, slopes: Vector, f: Vector) -> Mask:
    allowed = MISFIT * np.maximum(np.abs(changes), np.abs(slopes)) + 100 * EPS * np.abs(f)
    return ~(np.abs(changes - slopes) <= allowed)
