"""The books of one search: the history, the log, the callback, and the result."""

from math import inf, isnan

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.log import Callback, intermediate, log_end, log_start, log_step
from cpsolve._core.options import Settings
from cpsolve._core.result import Attempt, Iteration, Result
from cpsolve._mpec.task import Candidate, Task
from cpsolve._numerics.sets.box import max_norm


class SearchBooks:
    """Sees every iterate, and keeps the one that is nearest to feasible."""

    def __init__(self, task: Task, settings: Settings, budget: Budget, callback: Callback) -> None:
        self._task, self._settings, self._budget, self._callback = task, settings, budget, callback
        self._history: list[Iteration] = []
        self.attempts: list[Attempt] = []
        self._stage, self._closed = "", 0
        self._closest: Vector
        self._least_residual = inf

    def begin(self, start: Candidate) -> None:
        log_start(self._settings, start.fields["x"], start.fields["fun"])
        self._closest = start.x
        self._record(start.x, start.objective, start.residual, 0.0, "start")

    def observe(self, x: Vector, length: float) -> None:
        """Record a step. One of length zero is a restoration."""
        budget, program = self._budget, self._task.program
        if budget.nit >= budget.maxiter:
            raise Halt(Status.ITERATION_LIMIT)
        value = program.function.value(x)
        budget.nit += 1
        kind = "full" if length == 1 else "search" if length else "restoration"
        step = self._record(
            x, float(value[0]), max_norm(program.violations(x, value)), length, kind
        )
        if self._callback is not None:
            try:
                self._callback(intermediate(self._task.report(x), step, budget.nfev))
            except StopIteration:
                raise Halt(Status.STOPPED) from None

    def _record(
        self, x: Vector, objective: float, residual: float, t: float, kind: str
    ) -> Iteration:
        budget = self._budget
        step = Iteration(budget.nit, residual, t, kind, budget.nfev, self._stage)
        step.details = {"objective": self._task.program.sense * objective}
        self._history.append(step)
        log_step(self._settings, step, budget.pivots, step.details["objective"])
        if residual < self._least_residual:
            self._closest, self._least_residual = x, residual
        return step

    def closest(self) -> Vector:
        return self._closest

    def open_attempt(self, name: str) -> None:
        self._stage = name

    def close_attempt(self, ending: Ending | None) -> None:
        """None means that the running stage has reached a certified point."""
        if not self._stage:
            return
        nit, self._closed = self._budget.nit - self._closed, self._budget.nit
        status, detail = (Status.SOLVED, "") if ending is None else (ending.status, ending.detail)
        self.attempts.append(attempt := Attempt(self._stage, status, nit, detail))
        if isinstance(ending, Stall):
            attempt.reason = ending.reason
        self._stage = ""

    def result(self, best: Candidate | None, slope: float, ending: Ending | None) -> Result:
        """`best` is feasible, and `slope` is that of its steepest descent, if it is known."""
        fields = self._task.report(self._closest) if best is None else best.fields
        residual = self._least_residual if best is None else best.residual
        figures = f"The objective is {fields['objective']:.8g}, and the residual {residual:.1e}."
        if ending is None:
            status, words = Status.SOLVED, "Solved: no direction descends"
        else:
            status = ending.status
            words = status.description + (f" ({ending.detail})" if ending.detail else "")
        if best is None and status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            figures += " No feasible point was found."
        result = Result(
            fields,
            success=ending is None,
            status=status,
            message=f"{words}. {figures}",
            residual=residual,
            stationarity=inf if best is None or isnan(slope) else slope,
            **self._budget.counts(),
            method="auto",
            attempts=self.attempts,
            history=self._history,
        )
        log_end(self._settings, result)
        return result
