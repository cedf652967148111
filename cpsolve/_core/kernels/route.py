"""The short way of a solve: to the kernel of the first stage that suits, and on to a result."""

from typing import Any

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._core.kernels.trail import Call, Observer, Trail, solved
from cpsolve._core.log import Callback, intermediate, log_end, log_start, log_step
from cpsolve._core.memory import Memory, warm_start_of
from cpsolve._core.method import Fallback, Method
from cpsolve._core.options import Settings
from cpsolve._core.result import Iteration, Result
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import Answer, Complementarity, Statement


def by_kernel(
    problem: Problem,
    statement: Statement,
    x0: Any,
    plan: Method | Fallback,
    settings: Settings,
    callback: Callback,
    budget: Budget,
    memory: Memory | None = None,
    xtol: float | None = None,
) -> tuple[Result | None, Trail | None]:
    """The result if a kernel has found a solution, and its trail if one has run."""
    stage = plan._kernels.get(type(statement))
    if stage is None or not settings.project_start or settings.stop == "system":
        return None, None
    is_watched = callback is not None or settings.disp or settings.log_initial_point
    observe = _observer(problem, settings, callback) if is_watched else None
    is_warm = 0 < warm_start_of(x0, memory).size == statement.start.size
    call = Call(settings.tolerance, budget, stage.name, plan.name, memory, is_warm, observe, xtol)
    trail = stage._kernel.run(statement, call)
    if trail is None or trail.ending is not None:
        return None, trail
    value = trail.f[trail.f.size - trail.x.size :]  # that of a contact has the impulses in front
    fields = problem._report(Answer(trail.x, value))
    if problem.names is not None:
        fields["names"] = problem.names
    box = statement.box
    bounds = (box.lb, box.ub) if type(statement) is Complementarity else None
    result = solved(fields, trail, call, bounds)
    if memory is not None:
        memory.warm = result["warm_start"]
        memory.solution = None
        memory.note_residual(result["residual"], result["nit"])
        if memory.again is not None:
            memory.again.repeat_as(result, stage.name)
    log_end(settings, result)
    return result, trail


def _observer(problem: Problem, settings: Settings, callback: Callback) -> Observer:
    def observe(x: Vector, f: Vector, step: Iteration) -> None:
        if step.kind == "start":
            log_start(settings, x, f)
        log_step(settings, step, 0)
        if callback is not None and step.kind != "start":
            callback(intermediate(problem._report(Answer(x, f)), step, step.nfev))

    return observe
