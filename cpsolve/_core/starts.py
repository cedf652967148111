"""Starting points at which the function is defined."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Ending, Stall, Status
from cpsolve._core.memory import Memory
from cpsolve._core.method import Fallback, Method
from cpsolve._model.model import Model
from cpsolve._numerics.pivoting.kept import KeptJacobian
from cpsolve._numerics.programs.lp import nearest_feasible
from cpsolve._numerics.sets.box import Box
from cpsolve.strategy import System

DRAWS = 8  # random points that are tried for one at which the function is defined
SHRINKAGES = 0.5, 0.1, 0.02  # empirical, from growth paths and lubricated contacts
REACHES = 6  # empirical: restarts reach three times as far in turn, and then begin near again
# These are empirical. They lead away from a start at which the function is undefined.
NEAR, FAR = 1e-2, 1.0  # relative distances from the bounds
RADII = 1e-2, 2.0  # relative distances from the start
FRACTIONS = 1e-1, 1e-3, 0.0  # of the start, since the cause may be an overflow


Start = tuple[Vector, Vector, Ending | None]


def first_point(
    model: Model, x: Vector, x0: Any, plan: Method | Fallback, memory: Memory | None, first: Any
) -> Start:
    """Where a solve begins, given the caller's x0 and its projection x."""
    start = None if memory is None else carried_along(model, x, memory, plan)
    if start is None:
        start = usable_start(model, x, first)
    ending = start[2]
    if ending is not None and ending.status is Status.UNDEFINED:
        return across_moved_bounds(model, x, x0, plan) or start
    return start


def usable_start(model: Model, x: Vector, first: Any = None) -> Start:
    """A start within the constraints where the function is defined; or x, and why there is none.

    `first` is what the user's function has returned at x, if it has been called.
    """
    try:
        x = feasible(model, x)
    except Ending as ending:
        return x, model.fun(x), ending
    f = model.fun(x) if first is None else model.function.adopt_value(first)
    try:
        if model.residual(x, f) < inf:
            return x, f, None
        return *defined_start(model, x), None
    except Ending as ending:
        return x, f, ending


def carried_along(model: Model, x: Vector, memory: Memory, plan: Method | Fallback) -> Start | None:
    """Where bounds that have moved past the last solution carry it, if x is its projection.

    Projecting moves only the variables that are hit, which may turn an element inside out. The
    linear model of the last solve moves their neighbours too, and takes no evaluation.
    """
    if model.excusing is None or memory.solution is None or not memory.jacobian(x.size):
        return None
    last, f = memory.solution
    if model.box.contains(last) or (model.box.clip(last) != x).any():
        return None
    return _linear_start(model, model.keep(KeptJacobian), last, f, plan)


def across_moved_bounds(model: Model, x: Vector, x0: Any, plan: Method | Fallback) -> Start | None:
    """As `carried_along`, from the caller's start. That is outside the bounds, so it comes last."""
    if model.excusing is None or x0 is None:
        return None
    given = as_vector(getattr(x0, "x", x0), "x0")
    if given.size != x.size or model.box.contains(given):
        return None
    with suppress(Exception):  # the function was promised points within the bounds
        f = model.fun(given)
        if model.residual(given, f) < inf:
            kept = model.keep(KeptJacobian)
            kept.renew(model.jac(given, f), model.jacobian_calls())
            if not is_operator(kept.matrix):
                return _linear_start(model, kept, given, f, plan)
    return None


def _linear_start(
    model: Model, kept: KeptJacobian, x: Vector, f: Vector, plan: Method | Fallback
) -> Start | None:
    """The solution of the linear model at x within the bounds, if the function is defined there."""
    system = System(model, model.box)
    system.linear_solver = plan._stages[0].method.linear_solver
    try:
        y = kept.newton_point(model.box, x, f, model.tol, model.budget, system.factorize)
        g = model.fun(y)
    except (Ending, ArithmeticError):
        return None
    return (y, g, None) if model.residual(y, g) < inf else None


def unprojected(x0: Any, x: Vector) -> Vector:
    """The caller's start x0 in the model's variables, of which x is the projection."""
    given = x if x0 is None else as_vector(getattr(x0, "x", x0), "x0")
    if np.isscalar(x0):
        return np.full(x.size, given)
    return np.r_[given, x[given.size :]] if given.size <= x.size else x


def feasible(model: Model, x: Vector) -> Vector:
    if model.polyhedron is None:
        return x
    return nearest_feasible(x, model.box, model.polyhedron, model.budget)


def mirrored(box: Box, y: Vector) -> Vector:
    """y reflected into the box, which unlike a projection keeps it off the faces."""
    return box.clip(np.where(y < box.lb, 2 * box.lb - y, np.where(y > box.ub, 2 * box.ub - y, y)))


def _draws(model: Model, x: Vector, radius: float, seed: int) -> Iterator[Vector]:
    """Points around x, mirrored into the box and kept off its faces."""
    generator = np.random.default_rng(seed)
    lb, ub = model.box.lb, model.box.ub
    width = np.minimum(radius * np.maximum(np.abs(x), 1), ub - lb)
    for k in range(DRAWS):
        # A function that is undefined at random points is most often one of positive numbers.
        lowest = -1 if k < DRAWS - 2 else 0
        y = x + width * generator.uniform(lowest, 1, x.size)
        yield mirrored(model.box, y)


def _first_defined(model: Model, candidates: Iterator[Vector]) -> tuple[Vector, Vector]:
    for candidate in candidates:
        x = feasible(model, candidate)
        f = model.fun(x)
        if model.residual(x, f) < inf:
            return x, f
    raise Stall(Status.UNDEFINED, "at the start and at the points tried around it")


def defined_start(model: Model, x: Vector) -> tuple[Vector, Vector]:
    """A point at which the function is defined, near an x at which it is not."""

    def candidates() -> Iterator[Vector]:
        for distance in (NEAR, FAR):
            inside = model.moved_inside(x, distance)
            if (inside != x).any():
                yield inside
        for radius in RADII:
            yield from _draws(model, x, radius, 0)
        for fraction in FRACTIONS:
            yield model.moved_inside(fraction * x, NEAR)

    return _first_defined(model, candidates())


def shrunken_starts(model: Model, x: Vector) -> Iterator[tuple[Vector, Vector]]:
    """Multiples of x. Unlike random points they keep its shape, as a large model needs it.

    x may lie outside the bounds, where its projection would have lost that shape.
    """
    last = model.box.clip(x)
    for factor in SHRINKAGES:
        y = model.box.clip(factor * x)
        if (y != last).any():
            last = y
            y = feasible(model, y)
            f = model.fun(y)
            if model.residual(y, f) < inf:
                yield y, f


def random_start(model: Model, x: Vector, draw: int) -> tuple[Vector, Vector]:
    """A seeded restart. Draws alternate between the surroundings of x and those of the origin."""
    centre = x if draw % 2 else model.box.clip(np.zeros(x.size))
    radius = 3.0 ** ((draw - 1) // 2 % REACHES)
    return _first_defined(model, _draws(model, centre, radius, draw))
