"""A stack of nonlinear complementarity problems."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from cpsolve._base.arrays import Indices, Mask, Vector, require_dense_fits
from cpsolve._base.inputs import require_callable
from cpsolve._base.status import Halt
from cpsolve._problems.equation import Equation
from cpsolve._problems.mcp import MCP
from cpsolve._problems.problem import Problem
from cpsolve._verdict.stacks import Stack
from cpsolve.batch._brackets import solve_in_brackets
from cpsolve.batch._functions import Argument, Functions, as_argument, by_name
from cpsolve.batch._newton import solve_by_newton
from cpsolve.batch._restarts import move_into_domain, restart
from cpsolve.batch._stack import (
    BatchResult,
    Ledger,
    common_count,
    require_agreed_labels,
    require_room,
    stacked,
)

MISSING = "The problem's data are masked or missing."
NOWHERE_DEFINED = "The function is not finite at the start, or at the points tried around it."


def mcp(
    fun: Callable[..., Any],
    x0: Any,
    *,
    lb: Any = -np.inf,
    ub: Any = np.inf,
    jac: Callable[..., Any] | None = None,
    args: Any = (),
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> BatchResult:
    """Solve ``lb <= x <= ub`` complementary to ``fun(x)``, for each problem of a stack.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` maps k stacked rows to k rows. It is called once in a step, with the
        problems that are not finished, so whatever differs between problems must be in `args`.
    x0, lb, ub
        Of shape (count, n), or one row for all problems. A bound may be one number, and x0 an
        earlier result.
    jac
        ``jac(x, *args)`` returns the shape (k, n, n). By default it is n more calls of `fun`.
    args
        Arrays with the problems along their first axis.
    tol, options
        As for `solve`. `time_limit` bounds the whole batch. The other options apply to each
        problem that goes to `auto`.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> from cpsolve import batch
    >>> batch.mcp(lambda x, a: x**2 - a, [1], lb=0, args=([[4], [9], [-1]],)).x.round(6)
    array([[2.],
           [3.],
           [0.]])
    """
    require_callable(fun, "fun")
    if jac is not None:
        require_callable(jac, "jac")
    args = args if isinstance(args, tuple) else (args,)
    require_agreed_labels({"x0": x0, "lb": lb, "ub": ub}, by_name(args))
    columns = [*map(as_argument, args)]
    if not all(column.by_rows for column in columns):
        raise ValueError("each of args needs a first axis, with an entry for each problem")
    return solve_rows(fun, jac, columns, stacked(x0, "x0"), lb, ub, tol, options, True)


def solve_rows(
    fun: Callable[..., Any],
    jac: Callable[..., Any] | None,
    args: list[Argument],
    start: Vector,
    lb: Any,
    ub: Any,
    tol: float | None,
    options: Mapping[str, Any] | None,
    excusing: bool,
) -> BatchResult:
    """Without `excusing` the problems are equations."""
    if (n := start.shape[1]) == 0:
        raise ValueError("x0 is empty")
    require_dense_fits(n, n, "a batch is for small problems, so use `solve`")
    lb, ub = stacked(lb, "lb", n), stacked(ub, "ub", n)
    columns = {name: a.values for name, a in by_name(args).items() if a.by_rows}
    count = common_count(x0=start, lb=lb, ub=ub, **columns)
    require_room(lb, ub)
    start, lb, ub = (np.broadcast_to(a, (count, n)) for a in (start, lb, ub))
    ledger = Ledger(np.array(start := np.clip(start, lb, ub), order="C"), tol, options)
    functions = Functions(fun, jac, args, count, ledger.budget)
    if functions.missing.any():
        ledger.give_up(np.flatnonzero(functions.missing), MISSING)
    if not np.isfinite(start).all():
        ledger.spoil(np.flatnonzero(~np.isfinite(start).all(axis=1)))
    if (rows := ledger.open_rows()).size:
        with np.errstate(all="ignore"), suppress(Halt):
            ledger.result.nfev[rows] += 1
            f = functions.first_value(rows, x := start[rows])
            first = Stack(x.copy(), f, lb[rows], ub[rows], x, f)
            try:
                _solve_from(first, rows, functions, ledger, excusing)
            except Halt:
                ledger.keep_best(rows, first, excusing)
    return ledger.closed()


def _solve_from(
    first: Stack, rows: Indices, functions: Functions, ledger: Ledger, excusing: bool
) -> None:
    """All problems together, then the rest one by one, and last their restarts together."""

    def pose(row: int) -> tuple[Problem, Vector]:
        (fun, jac), own = functions.alone(row), first.take(np.searchsorted(rows, [row]))
        if excusing:
            return MCP(fun, own.lb[0], own.ub[0], jac=jac), own.start[0]
        sides = Bounds(own.lb[0], own.ub[0])
        return Equation(fun, jac=jac, bounds=sides), ledger.result.x[row].copy()

    def bracket(which: Mask, outwards: bool) -> None:
        own, part = rows[which], first.take(which)
        has_change = solve_in_brackets(functions, ledger, own, part, outwards)
        for k in np.flatnonzero(has_change & ~ledger.result.success[own]).tolist():
            ledger.judge(own[k], *pose(own[k]), part.start[k])

    defined = move_into_domain(functions, ledger, first, rows)
    ledger.give_up(rows[~defined], NOWHERE_DEFINED)
    if is_scalar := first.x.shape[1] == 1 and not excusing:
        bracket(np.ones(rows.size, bool), outwards=False)
    left = defined & ~ledger.result.success[rows]
    solve_by_newton(functions, ledger, rows[left], first.take(left), excusing)
    left &= ~ledger.result.success[rows]
    if is_scalar and (left := left & (first.ub - first.lb == np.inf)[:, 0]).any():
        bracket(left, outwards=True)
        lost = left & ~ledger.result.success[rows]  # as at a pole, which is no place to start
        ledger.result.x[rows[lost]] = first.x[lost]
    if not ledger.result.success.all():
        ledger.finish(pose, restarts=False)
        restart(functions, ledger, first, rows, excusing)
        ledger.finish(pose, restarts=False)  # a restart's refinement may have left one open
