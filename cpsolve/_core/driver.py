"""The one loop that runs every method."""

from collections.abc import Callable, Iterable
from math import inf

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.method import PARTS, Fallback, Method
from cpsolve._core.monitor import Monitor
from cpsolve._core.starts import random_start
from cpsolve._problems.scaling import equilibrate
from cpsolve._verdict.certificate import infeasibility_certificate
from cpsolve._verdict.judge import confirm, settle_at_rounding
from cpsolve.formulations.equations import build_system
from cpsolve.strategy import DeadEnd, Linearization, Path, Point, Step, System

PROGRESS = 0.9
MAX_REJECTIONS = 10
_TRAITS = {
    "square": "as many equations as variables",
    "box": "a problem without general linear constraints",
    "natural": "a complementarity problem in the formulation fischer-burmeister or mangasarian",
    "normal-map": "a complementarity problem in the formulation normal-map",
}


class Mismatch(ValueError):
    """A part of the method needs what the problem lacks."""


def run_method(method: Method, monitor: Monitor, x: Vector, f: Vector) -> None:
    """Iterate from x until a solution is found. Any other ending is raised."""
    model = monitor.model
    if method.scale:
        model, x, f = equilibrate(model, x, f)
    system = build_system(method.formulation, model, f)
    require_fit(method, system)
    select = method.selector.start(system)
    offer = method.direction.start(system)
    search = method.globalizer.start(system)
    point, monitor.rejections = system.lift(x, f), 0
    goal, idle = inf, 0
    for _ in range(method.maxiter):
        if monitor.nit == monitor.settings.maxiter:
            raise Halt(Status.ITERATION_LIMIT)
        model.budget.check_time()
        point, t, kind = _iterate(select(point), offer, search)
        if monitor.observe(*model.restore(point.x, point.f), t, kind):
            return
        goal, idle = (PROGRESS * point.norm, 0) if point.norm < goal else (goal, idle + 1)
        if idle == method.patience or (monitor.rejections > MAX_REJECTIONS and method.patience):
            raise Stall(Status.NO_PROGRESS)
    raise Stall(Status.ITERATION_LIMIT)


def _iterate(
    choices: Iterable[Linearization],
    offer: Callable[[Linearization], Path],
    search: Callable[[Path], Step],
) -> tuple[Point, float, str]:
    """One step, from the first of the selector's choices that leads anywhere."""
    failure = None
    for linearization in choices:
        try:
            path = offer(linearization)
        except Stall as stall:
            path = DeadEnd(linearization, stall)
        try:
            return search(path)
        except Stall as stall:
            failure = failure or stall
    raise failure or Stall(Status.NO_PROGRESS)


def require_fit(method: Method, system: System) -> None:
    """Refuse a part that needs what the system lacks."""
    for kind in PARTS:
        part = getattr(method, kind)
        for trait in getattr(part, "needs", ()):
            if trait not in system.traits:
                raise Mismatch(
                    f"the {kind} {type(part).__name__} needs {_TRAITS.get(trait, trait)}. "
                    "The methods auto, lp-newton and piecewise-lm take every problem."
                )


def run_stages(plan: Method | Fallback, monitor: Monitor, favourite: str | None) -> Ending | None:
    """Try the stages in turn. None means solved; otherwise, how the last one ended."""
    model, initial, draws = monitor.model, monitor.best, 0
    ending: Ending = Stall(Status.NO_PROGRESS, "no stage suits the problem")
    inspected = None
    for stage in plan._stages(model, *initial, favourite):
        monitor.method = stage.method.name
        try:
            draws += stage.start == "random"
            if stage.start == "random":
                start = random_start(model, initial[0], draws)
            else:
                start = monitor.final_point() if stage.start == "best" else initial
            run_method(stage.method, monitor, *start)
        except Ending as failure:
            ending = failure
            monitor.close_attempt(ending.status, ending.detail)
            if isinstance(ending, Halt):
                raise
        else:
            monitor.close_attempt(Status.SOLVED)
            return None
        best = monitor.final_point()
        if best[0] is not inspected and _is_good_enough(monitor, *best):
            return None
        inspected = best[0]
        if len(monitor.attempts) == 1 and infeasibility_certificate(model) is not None:
            unmet = "gives fun(x) the signs it needs" if model.affine else "meets the constraints"
            raise Halt(Status.INFEASIBLE, f"no x within the bounds {unmet}")
    return ending


def _is_good_enough(monitor: Monitor, x: Vector, f: Vector) -> bool:
    """After a stall: whether the best point passes once projected, or is down to rounding."""
    if monitor.best_residual <= monitor.model.tol:
        solution = confirm(monitor.model, x, f)
    elif monitor.settings.accepts_rounding:
        solution = settle_at_rounding(monitor.model, x, f)
    else:
        return False
    if solution is not None:
        monitor.accept(*solution)
    return solution is not None
