"""From a solved problem to one with other `args`, by way of the values in between.

A model that fails under a large shock is mostly solved by applying it in a few parts, each from
the solution of the last. A part that fails is halved, and one that succeeds is followed by a longer
one.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cpsolve._base.budget import Budget
from cpsolve._base.labels import is_pandas
from cpsolve._core.result import Result

# These are empirical. A limit load that lies in the way is not worth closing in on any further.
FIRST_PART, LENGTHENING = 0.25, 1.5
MOST_FAILURES = 6


class NoWayBetween(Exception):
    """Something other than numbers has changed."""


def between(old: Any, new: Any, fraction: float) -> Any:
    """The values at this fraction of the way from the old ones, in the form of the new ones."""
    if new is old:
        return new
    if isinstance(new, Mapping) and isinstance(old, Mapping) and new.keys() == old.keys():
        return {key: between(old[key], new[key], fraction) for key in new}
    if isinstance(new, tuple | list) and type(old) is type(new) and len(old) == len(new):
        parts = [between(a, b, fraction) for a, b in zip(old, new, strict=True)]
        return getattr(new, "_make", type(new))(parts)
    if _is_numeric(old) and _is_numeric(new) and np.shape(old) == np.shape(new):
        if np.array_equal(old, new):
            return new  # an integer that stays may be a size
        if is_pandas(old) or is_pandas(new):
            return old + fraction * (new - old)
        # An entry that stays may be infinite, and then has no difference.
        return np.where(old == new, new, old + fraction * (new - old))[()]
    if isinstance(new, str) and isinstance(old, str) and new == old:
        return new
    raise NoWayBetween


def _is_numeric(value: Any) -> bool:
    is_array = isinstance(value, int | float | np.ndarray | np.generic) or is_pandas(value)
    return is_array and np.asarray(value).dtype.kind in "iuf"


def ramp(solve_at: Callable[[float], Result], budget: Budget) -> tuple[list[Result], bool]:
    """The solves at growing fractions of the way, and whether they have gone all of it."""
    reached, part = 0.0, FIRST_PART
    failures = 0
    results: list[Result] = []
    while reached < 1 and failures < MOST_FAILURES and not budget.has_run_out():
        fraction = min(reached + part, 1.0)
        results.append(solve_at(fraction))
        if results[-1]["success"]:
            part = LENGTHENING * (fraction - reached)
            reached = fraction
        else:
            part = (fraction - reached) / 2
            failures += 1
    return results, reached == 1
