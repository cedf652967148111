"""The verdict's probes for a stack of problems at once. What passes here passes `Judge.holds`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector, irregular, taken
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict import rows
from cpsolve._verdict.probes import PATTERNS, allow_by_probes, point_along, probe_step


class Stack(NamedTuple):
    """Each array has one row for each problem. `first` is the function at the `start`."""

    x: Vector
    f: Vector
    lb: Vector
    ub: Vector
    start: Vector
    first: Vector

    def take(self, which: Any) -> "Stack":
        return Stack(*(taken(array, which) for array in self))


def _along(
    evaluate: Callable[[Vector], Vector], box: Box, x: Vector, step: Vector, n: int, t: float
) -> Vector:
    return evaluate(point_along(box, x, step, t).reshape(-1, n)).ravel()


def stack_holds(
    evaluate: Callable[[Indices, Vector], Vector], stack: Stack, rtol: float, excusing: bool = True
) -> Mask:
    """Which problems' rows all hold. ``evaluate(which, x)`` gives the function for some of them."""
    count, n = stack.x.shape
    whole = Box(stack.lb.ravel(), stack.ub.ravel()) if excusing else None
    allowed = rows.excuse(whole, stack.x.ravel(), stack.f.ravel()).reshape(count, n)
    x, start, f, first = map(np.ascontiguousarray, (stack.x, stack.start, stack.f, stack.first))
    sizes = rows.stacked_sizes(x, start, f, first, allowed)
    for turn in range(PATTERNS):
        which = np.flatnonzero((np.abs(stack.f) > allowed).any(axis=1))
        if not which.size:
            break
        # The undecided problems are probed as one long vector, each with the signs it has alone.
        x, f, lb, ub, size, own = (taken(a, which).ravel() for a in (*stack[:4], sizes, allowed))
        box = Box(lb, ub)
        signs = np.tile(irregular((turn + 1) * n)[-n:], which.size)
        step = probe_step(box, x, size, signs, rtol)
        allow_by_probes(own, f, partial(_along, partial(evaluate, which), box, x, step, n), turn)
        allowed[which] = own.reshape(-1, n)
    return np.asarray((np.abs(stack.f) <= allowed).all(axis=1))
