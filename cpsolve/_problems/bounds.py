"""Bounds, in each of the ways that SciPy's users write them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_vector, warn_caller
from cpsolve._base.labels import agreed_labels, is_pandas
from cpsolve._numerics.sets.box import Box

_FORMS = "a scipy.optimize.Bounds, a pair (lb, ub), or one pair (low, high) for each variable"

UNLABELLED = np.ndarray, float, int


class Sides(NamedTuple):
    """Bounds that have been read already."""

    lb: Any
    ub: Any


def split_bounds(bounds: Any) -> tuple[Any, Any]:
    """`lb` and `ub` from a `Bounds`, a pair of them, a pair for each variable, or None."""
    if bounds is None:
        return -np.inf, np.inf
    if type(bounds) is Sides:
        return bounds
    if isinstance(bounds, Bounds):
        lb, ub = bounds.lb, bounds.ub
        return lb.item() if lb.size == 1 else lb, ub.item() if ub.size == 1 else ub
    if is_pandas(bounds) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return bounds.iloc[:, 0], bounds.iloc[:, 1]
    if isinstance(bounds, Mapping):
        for key, pair in bounds.items():
            if not _is_pair(pair):
                raise ValueError(f"bounds[{key!r}] must be a pair (low, high), got {pair!r:.60}")
        return {k: pair[0] for k, pair in bounds.items()}, {
            k: pair[1] for k, pair in bounds.items()
        }
    if isinstance(bounds, zip):
        bounds = list(bounds)
    if not hasattr(bounds, "__len__") or isinstance(bounds, str) or len(bounds) == 0:
        raise ValueError(f"bounds must be {_FORMS}")
    if all(map(_is_pair, bounds)) and (len(bounds) != 2 or _means_pairs(*bounds)):
        return _sides(bounds)
    if len(bounds) != 2:
        raise ValueError(f"bounds must be {_FORMS}")
    lb, ub = bounds
    return -np.inf if lb is None else lb, np.inf if ub is None else ub


def _is_pair(item: Any) -> bool:
    return (isinstance(item, tuple | list) and len(item) == 2) or (
        isinstance(item, np.ndarray) and item.shape == (2,)
    )


def _sides(pairs: Any) -> tuple[Vector, Vector]:
    return (
        as_vector([-np.inf if low is None else low for low, _ in pairs], "bounds"),
        as_vector([np.inf if high is None else high for _, high in pairs], "bounds"),
    )


def _means_pairs(first: Any, second: Any) -> bool:
    """Two pairs are (lb, ub) whenever they can be."""
    (a, b), (c, d) = first, second
    if a is None or b is None or c is None or d is None:
        return True
    if not {type(a), type(b), type(c), type(d)} <= {float, int}:
        a, b, c, d = as_vector([a, b, c, d], "bounds", 4).tolist()
    if not (a <= c and b <= d and max(a, b) < np.inf and min(c, d) > -np.inf):
        return isinstance(first, tuple) and a <= b and c <= d
    if a < b and c < d and b != c:
        warn_caller(
            f"bounds can be read both ways, and is read as lb = {first} and ub = {second}. "
            "Write scipy.optimize.Bounds(lb, ub) to leave no doubt."
        )
    return False


def checked_bounds(
    lb: Any, ub: Any, size: int | None, name: Callable[[int], str] = str
) -> tuple[Vector, Vector]:
    """Two vectors of one length. That is 1 if both are scalars and `size` is not known."""
    if size is None and type(lb) is float is type(ub) and lb < ub:
        return np.array([lb]), np.array([ub])
    if type(lb) not in UNLABELLED and type(ub) not in UNLABELLED:
        agreed_labels(agreed_labels(None, lb, "lb"), ub, "ub")
    lb, ub = as_vector(lb, "lb"), as_vector(ub, "ub")
    size = size or max(lb.size, ub.size, 1)
    if lb.size != size:
        lb = _spread(lb, "lb", size)
    if ub.size != size:
        ub = _spread(ub, "ub", size)
    index = Box(lb, ub).first_empty()
    if index >= 0:
        raise ValueError(
            f"variable {name(index)} has no feasible value: "
            f"lb[{index}] = {lb[index]:g} and ub[{index}] = {ub[index]:g}"
        )
    return lb, ub


def _spread(bound: Vector, name: str, size: int) -> Vector:
    if bound.size != 1:
        raise ValueError(f"{name} must be a scalar or have {size} entries, but it has {bound.size}")
    return bound.repeat(size)
