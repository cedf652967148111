"""The inputs and the result of a batch."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import evolve
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_real
from cpsolve._base.labels import agreed_labels
from cpsolve._base.status import Status
from cpsolve._core.method import as_method
from cpsolve._core.options import own_options, split_options
from cpsolve._core.run import open_model
from cpsolve._core.solve import solve
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import DEFAULT_TOL
from cpsolve._problems.problem import Problem
from cpsolve._verdict.rule import Judge, rtol_for
from cpsolve._verdict.stacks import Stack
from cpsolve.methods.auto import AUTO

_FROM_THE_START = [stage for stage in AUTO.stages if stage.start != "shrunken"]
_ONCE = evolve(AUTO, stages=[evolve(stage, restarts=0) for stage in _FROM_THE_START])
COUNTS = "nit", "nfev", "njev", "pivots"
BURST = 1e8  # operations in one compiled call, after which Ctrl-C is heard
TIMED_BURST = 5e6  # the same under a time limit: some milliseconds


class BatchResult(OptimizeResult):
    """The fields of a `Result` as arrays, with one entry or row for each problem.

    Pass it as `x0` to warm-start a related batch.

    Attributes
    ----------
    x, fun, success, status, message, residual, nit, nfev, njev, pivots
        As for a `Result`. `status` holds the values of `Status`.
    method
        "auto" where the problem has ended in a solve of its own, and otherwise "batch".

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.batch.lcp([[2]], [[-4], [4]])
    <BatchResult: 2 of 2 solved, variables=1>
    """

    def __repr__(self) -> str:
        count, size = (*self.x.shape, 1)[:2]
        return f"<BatchResult: {self.success.sum()} of {count} solved, variables={size}>"


def stacked(value: Any, name: str, n: int | None = None) -> Vector:
    """Rows of n numbers. A single one stands for every problem, and so does a scalar."""
    array = as_real(value.x if isinstance(value, OptimizeResult) else value, name)
    if array.ndim > 2 or (n is not None and array.ndim and array.shape[-1] not in (1, n)):
        raise ValueError(f"{name} must have shape (count, {n or 'n'}), but it has {array.shape}")
    array = np.atleast_2d(array)
    return np.ascontiguousarray(np.broadcast_to(array, (len(array), n or array.shape[1])))


def require_agreed_labels(rows: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
    """Inputs go by position, so their pandas labels must not say otherwise.

    A table has the problems in its index and the variables in its columns. A Series is one of the
    `rows` if it is labelled by the variables, and one of the `columns` if by the problems.
    """
    problems = variables = None
    for name, value in {**rows, **columns}.items():
        value = value.x if isinstance(value, OptimizeResult) else value
        is_table = getattr(value, "ndim", 0) == 2
        if is_table or name in columns:
            problems = agreed_labels(problems, value, f"the index of {name}")
        if is_table or name in rows:
            variables = agreed_labels(variables, value, name, -1)


def common_count(**arrays: Any) -> int:
    counts = {name: len(array) for name, array in arrays.items() if len(array) != 1}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"the inputs differ in their number of problems: {found}")
    return next(iter(counts.values()), 1)


def lacks_room(lb: Vector, ub: Vector) -> Mask:
    """Where the bounds leave no value. A NaN is not counted, since it spoils only its problem."""
    return (lb > ub) | (lb == np.inf) | (ub == -np.inf)


def require_room(lb: Vector, ub: Vector) -> None:
    if (empty := lacks_room(lb, ub)).any():
        row, column = np.argwhere(empty)[0]
        raise ValueError(f"in problem {row}, variable {column} has no feasible value")


def row_of(array: Vector, row: int) -> Vector:
    return array[row if len(array) > 1 else 0]


def residuals(x: Vector, f: Vector, lb: Vector, ub: Vector, excusing: bool) -> Vector:
    return np.abs(np.clip(f, x - ub, x - lb) if excusing else f).max(axis=1)


class Ledger:
    """The result while it is filled in, and the settings of the solves that finish it.

    A problem is *open* while it has the status `SOLVED` but no success. `budget` has the clock.
    """

    def __init__(self, x: Vector, tol: float | None, options: Mapping[str, Any] | None) -> None:
        auto = as_method("auto")
        options = None if options is None else own_options(auto, options)
        settings = split_options(auto, options, tol)[1]
        self.tol, self.budget = settings.tol or DEFAULT_TOL, settings.new_budget()
        self.rtol, self._given_tol, self._options = rtol_for(self.tol), tol, options
        self._tolerance, count = settings.tolerance, len(x)
        self.result = BatchResult(
            x=x,
            fun=np.full(x.shape, np.nan),
            success=np.zeros(count, bool),
            status=np.full(count, int(Status.SOLVED)),
            message=np.array(["Solved."], object).repeat(count),
            residual=np.full(count, np.inf),
            method=np.array(["batch"], object).repeat(count),
            **{key: np.zeros(count, np.longlong) for key in COUNTS},
        )

    def burst(self, n: int) -> int:
        """How many LCPs of n variables one compiled call may take."""
        operations = BURST if self.budget.deadline == np.inf else TIMED_BURST
        return max(int(operations / (n**3 + 1000)), 1)

    def enter(self, rows: Indices, x: Vector, f: Vector, residual: Vector) -> None:
        """Problems that have been solved together."""
        result = self.result
        for key, values in {"x": x, "fun": f, "residual": residual, "success": True}.items():
            result[key][rows] = values
        late = rows[result.status[rows] != Status.SOLVED.value]
        result.status[late], result.message[late], result.method[late] = (
            Status.SOLVED,
            "Solved.",
            "batch",
        )

    def reopen(self, rows: Indices, x: Vector, f: Vector) -> None:
        """Equations that seemed solved, with the points from which they go on."""
        self.enter(rows, x, f, np.abs(f).max(axis=1))
        self.result.success[rows] = False

    def open_rows(self) -> Indices:
        return np.flatnonzero(self._is_open())

    def _is_open(self) -> Mask:
        return ~self.result.success & (self.result.status == Status.SOLVED.value)

    def give_up(self, rows: Indices, message: str, status: Status = Status.UNDEFINED) -> None:
        self.result.status[rows], self.result.message[rows] = status, message

    def spoil(self, rows: Indices) -> None:
        """Problems whose own data are not finite."""
        self.result.x[rows] = self.result.fun[rows] = np.nan
        self.result.success[rows], self.result.residual[rows] = False, np.inf
        self.give_up(rows, "The problem's data hold NaN or infinity.")

    def keep_best(self, rows: Indices, stack: Stack, excusing: bool) -> None:
        """Points that were reached when the time ran out, in place of any that are worse."""
        result, residual = self.result, residuals(*stack[:4], excusing)
        better = (residual < result.residual[rows]) & self._is_open()[rows]
        for key, values in {"x": stack.x, "fun": stack.f, "residual": residual}.items():
            result[key][rows[better]] = values[better]

    def judge(self, row: int, problem: Problem, x: Vector, start: Vector) -> None:
        """Enter x if the whole verdict accepts it, as it may a root that rounding hides."""
        tolerance = self._tolerance
        model, x = open_model(problem, x, BuildOptions(Budget(), tolerance.residual))
        if Judge(model, start, tolerance).accepts(x, f := model.fun(x)):
            self.enter(np.array([row]), x[None], f[None], np.array([model.residual(x, f)]))
        elif not f.any():  # from a row that has faded, no solve could tell that it has
            self.result.x[row] = start
        self.result.nfev[row] += model.budget.nfev

    def finish(self, pose: Callable[[int], tuple[Problem, Vector]], restarts: bool = True) -> None:
        """Give each open problem to `auto`, with the time that is left. It may raise `Halt`.

        Without `restarts` it runs each stage once, unless the options ask for an effort.
        """
        plan = AUTO if restarts or "effort" in (self._options or ()) else _ONCE
        result, options = self.result, self._options
        for row in self.open_rows().tolist():
            self.budget.check_time()
            if (seconds := self.budget.seconds_left()) < np.inf:
                options = {**(options or {}), "time_limit": max(seconds, 0.0)}
            single = solve(*pose(row), plan, self._given_tol, options=options)
            for key in ("x", "fun", "success", "status", "message", "residual", "method"):
                result[key][row] = single[key]
            for key in COUNTS:
                result[key][row] += single[key]

    def closed(self) -> BatchResult:
        """The result. Whatever is still open has lacked the time."""
        if not self.result.success.all():
            self.give_up(self.open_rows(), f"{Status.TIME_LIMIT.description}.", Status.TIME_LIMIT)
        return self.result
