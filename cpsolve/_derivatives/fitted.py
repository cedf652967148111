"""Central differences whose steps have been fitted to the function at one point.

Each variable gets the step at which two neighbours on a ladder of steps agree best. Wider ones
differ by truncation, and narrower ones by rounding. The steps then serve near that point too.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Matrix, Vector
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import by_groups, change_along, signed_steps, three_point
from cpsolve._numerics.linalg.sizes import largest_entries
from cpsolve._numerics.sets.box import Box

# These are empirical.
RELATIVE_STEPS = 1e3, 10.0, 0.3, 1e-2, 3e-4, 1e-5, 3e-7, 1e-8, 3e-10, 1e-11  # of a variable's size
USUAL, GOOD_ENOUGH = 5, 1e-7  # the index of the step that is kept if it agrees so well
GAIN = 0.1  # it is also kept unless another agrees better by this factor
MOST_GAP = 1e-3  # and unless that other agrees at least so well
WIDEST = 1e-3  # of a variable's size, of 1, or of its bounds' range
FEWEST_SPACINGS = 1e3  # of the floats, in a step


class Central(NamedTuple):
    """The differences of a function at x, where its value is f."""

    evaluate: Callable[[Vector], Vector]
    box: Box
    colouring: Colouring | None
    x: Vector
    f: Vector

    def jacobian(self, lengths: Vector) -> Matrix:
        evaluate, box, colouring, x, f = self
        steps = signed_steps(x, np.maximum(lengths, FEWEST_SPACINGS * EPS * np.abs(x)), box, 2)
        change = partial(three_point, partial(change_along, evaluate, box, x, f), box, x)
        return by_groups(change, steps, f.size, colouring)

    def fitted_lengths(self, sizes: Vector) -> Vector:
        """The best step for each variable, given their sizes."""
        usual = self.jacobian(RELATIVE_STEPS[USUAL] * sizes)
        largest = largest_entries(usual, right=sizes)[0]
        weights = 1 / np.where(largest > 0, largest, 1)

        def disagreement(wide: Matrix, narrow: Matrix) -> Vector:
            gap, size = (largest_entries(each, weights)[1] for each in (wide - narrow, narrow))
            is_defined = np.isfinite(np.ones(self.f.size) @ (wide - narrow))
            return np.where(is_defined & (size > 0), gap / size, np.inf)

        is_settled = (
            disagreement(self.jacobian(RELATIVE_STEPS[USUAL - 1] * sizes), usual) <= GOOD_ENOUGH
        )
        if is_settled.all():
            return RELATIVE_STEPS[USUAL] * sizes
        ladder = (self.jacobian(relative_step * sizes) for relative_step in RELATIVE_STEPS)
        gaps = np.array([disagreement(*pair) for pair in pairwise(ladder)])
        # Over wide steps a function may saturate, and bounds may cut two of them to one.
        widest = WIDEST * np.minimum(np.maximum(sizes, 1), self.box.ub - self.box.lb)
        gaps[np.outer(RELATIVE_STEPS[1:], sizes) > widest] = np.inf
        is_settled |= ~(gaps.min(axis=0) < np.minimum(GAIN * gaps[USUAL - 1], MOST_GAP))
        return sizes * np.take(RELATIVE_STEPS, np.where(is_settled, USUAL, gaps.argmin(axis=0) + 1))
