"""One solve under a given budget. `solve` calls this, and so does all that solves repeatedly."""

from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Halt, Reason, Stall, Status
from cpsolve._core.finish import Finisher
from cpsolve._core.kernels.trail import Trail
from cpsolve._core.ladder import REFUTING
from cpsolve._core.log import Callback, log_end
from cpsolve._core.memory import Memory, WarmStart, warm_start_of
from cpsolve._core.method import Fallback, Method
from cpsolve._core.monitor import Monitor
from cpsolve._core.options import Settings
from cpsolve._core.result import Result, solved_message
from cpsolve._core.stages import misses_after, run_stages
from cpsolve._core.starts import first_point, unprojected
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.model import DEFAULT_TOL, Model
from cpsolve._numerics.sets.box import max_norm
from cpsolve._problems.problem import Problem, require_problem
from cpsolve._problems.statements import Statement
from cpsolve._verdict.diagnosis import find_causes, list_violations
from cpsolve._verdict.rule import Judge, Tolerance

RUN_OFF, LITTLE_GAIN = 1e8, 1e-4  # empirical: factors on the start, and on its residual
NOISE_EXPLAINS = 1e6  # empirical: a residual of up to so many times the noise


class Head(NamedTuple):
    """What has been done before a run: the problem's statement, and the trail of a kernel."""

    statement: Statement | None = None
    trail: Trail | None = None


def run(
    problem: Problem,
    x0: Any,
    plan: Method | Fallback,
    settings: Settings,
    callback: Callback,
    budget: Budget,
    lenient: Tolerance | None = None,
    memory: Memory | None = None,
    head: Head = Head(),  # noqa: B008 - it is immutable
) -> tuple[Result, Judge]:
    """The result, and the judge with its model. The counts are all that the budget has seen.

    A point at which a method stalls is also accepted if it meets the `lenient` tolerance.
    """
    budget.restart_work()
    warm = warm_start_of(x0, memory)
    statement, trail = head
    with np.errstate(all="ignore"):  # a NaN at a trial point is routine, and is handled
        options = BuildOptions(budget, settings.tol or DEFAULT_TOL, plan.initial_multiplier)
        statement = statement or state(problem, x0)
        model, x = open_model(problem, x0, options, memory, statement)
        if not settings.project_start:
            x = _as_given(x0, x, model, plan)
        start = model.function.without_multipliers(x)
        first_value = None if trail is None else trail.first
        x, f, ending = first_point(model, x, x0, plan, memory, first_value)
        judge = Judge(model, start, settings.tolerance)
        lenient_judge = None if lenient is None else Judge(model, start, lenient)
        finisher = Finisher(judge, x, f, lenient_judge, refines=isinstance(plan, Fallback))
        monitor = Monitor(problem, model, finisher, settings, callback, x0)
        try:
            if trail is not None and trail.history:
                stage = plan._kernels[type(statement)]
                ending = _after_kernel(stage, trail, plan, monitor, (x, f), warm)
            elif not monitor.begin(x, f, memory) and ending is None:
                ending = run_stages(plan, monitor, warm)
        except Ending as early:
            ending = early
        if monitor.has_solution:
            ending = None
        if isinstance(ending, Stall):  # the verdict is on the point that is returned
            with suppress(Halt):
                if monitor.settle(*monitor.final_point()):
                    ending = None
        result = _result(monitor, plan, ending, warm)
        if ending is None and memory is not None:
            _remember(memory, model, *monitor.final_point(), result["warm_start"])
    log_end(settings, result)
    return result, judge


def _after_kernel(
    stage: Method,
    trail: Trail,
    plan: Method | Fallback,
    monitor: Monitor,
    start: tuple[Vector, Vector],
    warm: WarmStart,
) -> Ending | None:
    """Go on from a kernel that has not solved the problem. None means solved."""
    ending = cast(Ending, trail.ending)
    monitor.take_over(*start, trail, stage.name, ending)
    if isinstance(ending, Halt) or monitor.settle_start():
        return ending
    if not trail.is_final:
        return run_stages(plan, monitor, warm)
    return None if monitor.settle(*monitor.best) else run_stages(plan, monitor, warm, stage)


def state(problem: Problem, x0: Any) -> Statement:
    """What is to be solved. `x0` may be the result of an earlier solve."""
    require_problem(problem)
    return problem._state(problem._start_at(x0.x) if isinstance(x0, OptimizeResult) else x0)


def open_model(
    problem: Problem,
    x0: Any,
    options: BuildOptions,
    memory: Memory | None = None,
    statement: Statement | None = None,
) -> tuple[Model, Vector]:
    """The model, and the start in its variables."""
    statement = statement or state(problem, x0)
    warm = warm_start_of(x0, memory)
    if isinstance(x0, OptimizeResult):
        options = options._replace(signed=x0.get("multipliers"))
        if warm.multipliers is not None:
            options = options._replace(multipliers=warm.multipliers)
    elif warm.multipliers is not None:
        options = options._replace(remembered=warm.multipliers)
    if warm.pattern is not None and warm.pattern.shape[1] == statement.start.size:
        options = options._replace(search=options.search._replace(pattern=warm.pattern))
    model, x = build_model(statement, options)
    if warm.size == x.size:
        if memory is None or memory.warm.size != x.size:
            model.inherit(warm.hints, warm.states)
        else:
            model.inherit(warm.hints, warm.states, memory.kept)
            if memory.relative_step is not None:
                model.function.resume_step(memory.relative_step)
    return model, x


def _remember(memory: Memory, model: Model, x: Vector, f: Vector, warm: WarmStart) -> None:
    memory.note_solution(x, f, warm, model.all_kept())
    memory.note_residual(model.residual(x, f), model.budget.nit)
    memory.relative_step = model.function.widened_step()
    last = None if model.is_linear else model.last_evaluation()
    if last is not None:
        kept = memory.jacobian(x.size)
        matrix = model.chain(last.f, last.jacobian)
        if kept is None or kept.matrix is not matrix:
            memory.note_jacobian(matrix, model.jacobian_calls())


def _as_given(x0: Any, x: Vector, model: Model, plan: Method | Fallback) -> Vector:
    """The start without its projection, for a method whose system has no bounds."""
    system = None
    if isinstance(plan, Method) and model.complementarity:
        system = plan.formulation.build(model)
    if system is None or "natural" not in system.traits or system.box.bounded:
        raise ValueError(
            "project_start=False needs a method that may leave the bounds, as hybrid does"
        )
    return unprojected(x0, x)


def _result(
    monitor: Monitor, plan: Method | Fallback, ending: Ending | None, warm: WarmStart
) -> Result:
    problem, model, budget = monitor.problem, monitor.model, monitor.model.budget
    x, f = monitor.final_point()
    result = Result(problem._report(model.answer(x, f)))
    residual = model.residual(x, f)
    size = result["x"].size  # the user's variables, which any multipliers follow
    if ending is None:
        status, message = Status.SOLVED, solved_message(residual, model.tol)
        noise = model.function.known_noise().level if residual > model.tol else 0
        if noise:
            message += f" The function has noise of about {noise:.0e}."
    else:
        status, message, result["diagnosis"] = _explain(monitor, ending, x, f)
    has_failed = status not in (Status.SOLVED, Status.INFEASIBLE, Status.STOPPED)
    message += model.function.advice(has_failed)
    if problem.names is not None:
        result["names"] = problem.names
    result.update(
        success=ending is None,
        status=status,
        message=message,
        residual=residual,
        bounds=(model.box.lb, model.box.ub) if model.complementarity else None,
        **budget.counts(),
        method=plan.name,
        attempts=monitor.attempts,
        history=monitor.history,
        warm_start=WarmStart(
            x[size:] if x.size > size else None,
            model.hints,
            monitor.method if ending is None and monitor.method else None,
            x.size,
            model.inherited | model.states,
            model.function.found_pattern(),
            misses_after(plan, monitor.method, warm) if model.is_warm else 0,
        ),
    )
    return result


def _has_run_off(monitor: Monitor, x: Vector) -> bool:
    """Whether the last stage says so, or the best point is far beyond the start and no better."""
    residuals = [step.residual for step in monitor.history]
    least, first = min(residuals), residuals[0]
    if monitor.attempts and monitor.attempts[-1].reason is Reason.RUNAWAY:
        return residuals[-1] <= REFUTING * least
    is_far = max_norm(x) > RUN_OFF * max(max_norm(monitor.start[0]), 1)
    return is_far and least > LITTLE_GAIN * first


def _explain(monitor: Monitor, ending: Ending, x: Vector, f: Vector) -> tuple[Status, str, Any]:
    """The status, the message and the diagnosis of a failure."""
    problem, model = monitor.problem, monitor.model
    report = list_violations(problem, model, x, f)
    status, detail = ending.status, ending.detail
    if report.residual <= model.tol and status is not Status.INFEASIBLE:
        why = "" if model.affine else ": the function may only fade away, or just miss zero"
        report.causes.append(f"the residual is small, but not beside the rows' own terms{why}")
    elif status is not Status.INFEASIBLE and _has_run_off(monitor, x):
        report.causes.append("x runs off while the residual stays, so there may be no solution")
    if isinstance(ending, Stall) and (model.budget.njev or model.function.by_differences):
        with suppress(Halt):
            model.adapt_to_noise(x, f)
    noise = model.function.known_noise().level
    if noise > max(model.tol / 10, report.residual / NOISE_EXPLAINS):
        report.causes.append(f"the function has noise of about {noise:.0e}, so tol must be larger")
    elif monitor.finisher.is_beyond_reach(x, f):
        report.causes.append("the tolerance is below the rounding errors of the rows' terms")
    if isinstance(ending, Stall):
        with suppress(Halt):
            find_causes(report, problem, model, x, f)
        if len(monitor.attempts) > 1:
            status = Status.STATIONARY_POINT if report.stationary else Status.NO_PROGRESS
            detail = f"{len(monitor.attempts)} stages were tried"
    remark = f" ({detail})" if detail else ""
    words = f"{status.description}{remark}."
    return status, f"{words} The residual is {report.residual:.1e}.{report.headline()}", report
