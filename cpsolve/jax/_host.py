"""The part of a JAX solve that runs in Python, on NumPy arrays in float64.

Every array here has the problems along its first axis, where a length of 1 stands for all of them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np

from cpsolve import batch
from cpsolve._base.arrays import Indices, Vector
from cpsolve._base.status import Status
from cpsolve._core.solve import solve
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.executables import executable
from cpsolve._derivatives.jax import jacobian_program
from cpsolve._derivatives.modes import jax, own_modes
from cpsolve._problems.mcp import MCP
from cpsolve._verdict.stacks import Stack, stack_holds
from cpsolve.batch._stack import lacks_room, row_of

LARGEST_BATCHED = 200  # variables
STRAGGLERS = 6  # empirical: the last rounds of a batch have fewer than one in so many problems


class Program:
    """``function(x, *data)`` and its Jacobian, compiled for one problem or for a whole stack."""

    def __init__(
        self, function: Callable[..., Any], wide: bool, reverse: bool, colouring: Colouring | None
    ) -> None:
        self.wide, self.colouring, self._executables = wide, colouring, dict[Any, Any]()
        jacobian, self._expand = jacobian_program(function, colouring, reverse)
        self._functions = {"fun": function, "jac": jacobian}

    def __call__(self, kind: str, x: Vector, data: Sequence[Any]) -> Vector:
        """For one x, or for a stack of them with `data` that are stacks too."""
        axes = None if x.ndim == 1 else (0, *(0 if len(d) > 1 else None for d in data))
        if axes is not None:
            data = [d if len(d) > 1 else d[0] for d in data]
        with own_modes(self.wide):
            if (key := (kind, x.shape, axes, *(d.dtype for d in data))) not in self._executables:
                function = (
                    self._functions[kind] if axes is None else jax.vmap(self._functions[kind], axes)
                )
                self._executables[key] = executable(function, x, *data)
            return np.asarray(self._executables[key](x, *data), float)

    def problem(self, row: int, lb: Vector, ub: Vector, data: Sequence[Any]) -> MCP:
        own = [row_of(d, row) for d in data]
        return MCP(
            lambda x: self("fun", x, own),
            row_of(lb, row),
            row_of(ub, row),
            jac=lambda x: self._expand(self("jac", x, own)),
        )


class _Padded:
    """Calls a program for some rows of a stack. Each shape is compiled, so there are just three."""

    def __init__(self, program: Program, x: Vector, data: Sequence[Any]) -> None:
        self._program, self._x, self._data = program, x.copy(), data
        self._every = np.arange(len(x))
        with own_modes(program.wide):  # or else each call would copy them
            self._placed = [jax.device_put(d) if len(d) > 1 else d for d in data]

    def __call__(self, kind: str, points: Vector, which: Indices) -> Vector:
        if which.size == 1:
            return self._program(kind, points[0], [row_of(d, which[0]) for d in self._data])[None]
        if np.array_equal(which, self._every):
            return self._program(kind, points, self._placed)
        if which.size > (few := len(self._x) // STRAGGLERS):
            self._x[which] = points
            return self._program(kind, self._x, self._placed).take(which, axis=0)
        filled = np.arange(few) % which.size
        data = [d.take(which[filled], axis=0) if len(d) > 1 else d for d in self._data]
        return self._program(kind, points.take(filled, axis=0), data)[: which.size]


def solve_rows(
    program: Program, keywords: dict[str, Any], x0: Vector, lb: Vector, ub: Vector, *data: Any
) -> tuple[Vector, Indices, Indices]:
    """x, the status and the count of steps. Compiled code cannot raise, so bad data is a status."""
    count, n = count_of(x0, lb, ub, *data), x0.shape[1]
    x, lb, ub = (np.array(np.broadcast_to(a, (count, n)), order="C") for a in (x0, lb, ub))
    empty = lacks_room(lb, ub).any(axis=1)
    rows = np.flatnonzero(~empty & (np.isfinite(x) & (lb <= ub)).all(axis=1))
    status, nit = np.where(empty, Status.INFEASIBLE, Status.UNDEFINED), np.zeros(count, int)
    if count == 1 or n > LARGEST_BATCHED or program.colouring or keywords["method"] != "auto":
        for row in rows.tolist():
            single = solve(program.problem(row, lb, ub, data), x[row], **keywords)
            x[row], status[row], nit[row] = single.x, single.status, single.nit
        return x, status, nit

    stack = _Padded(program, x, data)
    given = {"tol": keywords["tol"], "options": keywords["options"], "args": (rows,)}
    found = batch.mcp(
        partial(stack, "fun"), x[rows], lb=lb[rows], ub=ub[rows], jac=partial(stack, "jac"), **given
    )
    x[rows], status[rows], nit[rows] = found.x, found.status, found.nit
    return x, status, nit


def judge_rounded(
    program: Program,
    x: Vector,
    rounded: Vector,
    status: Indices,
    x0: Vector,
    lb: Vector,
    ub: Vector,
    *data: Any,
) -> Vector:
    """The residuals at the rounded solutions. A status is withdrawn if rounding has lost a root."""

    def value(points: Vector) -> Vector:
        if len(points) == 1:
            return program("fun", points[0], [d[0] for d in data])[None]
        return program("fun", points, data)

    y, rtol = rounded.astype(float), float(np.finfo(rounded.dtype).eps)
    f, solved = value(y), status == Status.SOLVED
    residual = np.where(np.isfinite(f), np.abs(np.clip(f, y - ub, y - lb)), inf).max(axis=1)
    status[solved & (residual == inf)] = Status.UNDEFINED
    # A move within the precision keeps every row within that fraction of its terms. Leaving the
    # range of the narrower type is no such move.
    lost = solved & (residual < inf) & (np.abs(y - x) > rtol * np.abs(x)).any(axis=1)
    if lost.any():

        def among(which: Indices, points: Vector) -> Vector:
            (every := y.copy())[which] = points
            return value(every)[which]

        low, high, start = (np.array(np.broadcast_to(a, y.shape)) for a in (lb, ub, x0))
        holds = stack_holds(among, Stack(np.clip(y, low, high), f, low, high, start, f * inf), rtol)
        status[lost & ~holds] = Status.NO_PROGRESS
    return residual


def count_of(*arrays: Any) -> int:
    return max(map(len, arrays))
