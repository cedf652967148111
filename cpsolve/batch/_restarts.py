"""Other starts, as `auto` takes them, for all the problems of a stack that need one at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._core.starts import DRAWS as PROBES
from cpsolve._core.starts import mirrored
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.stacks import Stack
from cpsolve.batch._functions import Functions
from cpsolve.batch._newton import solve_by_newton
from cpsolve.batch._stack import Ledger

DRAWS = 6  # half around the start and half around the origin, reaching three times as far in turn


def restart(
    functions: Functions, ledger: Ledger, first: Stack, rows: Indices, excusing: bool
) -> None:
    """`first` has these `rows` at their starts. A problem's draws do not depend on the others."""
    for draw in range(DRAWS):
        if not (left := ~ledger.result.success[rows]).any():
            return
        own, (_, _, lb, ub, start, values) = rows[left], first.take(left)
        centre = np.clip(0 * start, lb, ub) if draw % 2 else start
        way = np.random.default_rng(draw).uniform(-1, 1, start.shape[1])
        x = _moved(centre, lb, ub, 3.0 ** (draw // 2), way)
        ledger.result.nfev[own] += 1
        stack = Stack(x, functions.value(own, x), lb, ub, start, values)
        solve_by_newton(functions, ledger, own, stack, excusing)


def move_into_domain(functions: Functions, ledger: Ledger, first: Stack, rows: Indices) -> Mask:
    """Move the problems of `first` whose function is undefined to a point nearby where it is not.

    Returns those for which there is one. NaN among a row's arguments is cause enough, so no point
    is sought for such a row.
    """
    defined = np.asarray(np.isfinite(first.f).all(axis=1))
    if defined.all():
        return defined
    seeking = np.flatnonzero(~defined)
    seeking = seeking[~functions.has_nan(rows[seeking])]
    for points in _points_nearby(first.start[seeking], first.lb[seeking], first.ub[seeking]):
        if not (left := ~defined[seeking]).any():
            break
        which, x = seeking[left], points[left]
        ledger.result.nfev[rows[which]] += 1
        found = np.isfinite(f := functions.value(rows[which], x)).all(axis=1)
        first.x[which[found]], first.f[which[found]] = x[found], f[found]
        defined[which[found]] = True
    return defined


def _points_nearby(x: Vector, lb: Vector, ub: Vector) -> Iterator[Vector]:
    """Those of `defined_start`: off the bounds, at random, and nearer to the origin."""
    for distance in (1e-2, 1.0):
        yield _inside(x, lb, ub, distance)
    for radius in (1e-2, 2.0):
        generator = np.random.default_rng(0)
        for lowest in [-1] * (PROBES - 2) + [0, 0]:
            yield _moved(x, lb, ub, radius, generator.uniform(lowest, 1, x.shape[1]))
    for share in (1e-1, 1e-3, 0.0):
        yield _inside(share * x, lb, ub, 1e-2)


def _inside(x: Vector, lb: Vector, ub: Vector, distance: float) -> Vector:
    margin = np.minimum(distance * np.maximum(np.abs(x), 1), (ub - lb) * min(distance, 0.5))
    return np.clip(np.clip(x, lb + margin, ub - margin), lb, ub)


def _moved(x: Vector, lb: Vector, ub: Vector, radius: float, way: Any) -> Vector:
    """x plus `radius` times `way` in units of each variable's size, mirrored into the bounds."""
    moved = x + np.minimum(radius * np.maximum(np.abs(x), 1), ub - lb) * way
    return mirrored(Box(lb.ravel(), ub.ravel()), moved.ravel()).reshape(x.shape)
