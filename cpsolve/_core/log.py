"""What a solve prints, and what it tells the callback."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._core.options import Settings
from cpsolve._core.result import Iteration, Result

Callback = Callable[[OptimizeResult], Any] | None


def log_start(settings: Settings, x: Vector, f: Vector) -> None:
    if settings.log_initial_point:
        print(f"start: x = {x}\n       f = {f}")
    if settings.disp:
        print(f"{'iter':>5} {'residual':>10} {'t':>9} {'nfev':>6} {'pivots':>7}  step")


def log_step(settings: Settings, step: Iteration, pivots: int, objective: Any = None) -> None:
    if settings.disp and step.nit % settings.log_every == 0:
        figures = f"{step.nit:5} {step.residual:10.3e} {step.t:9.3g} {step.nfev:6} {pivots:7}"
        more = "" if objective is None else f"  objective {objective:.8g}"
        print(f"{figures}  {step.kind} {step.method}".rstrip() + more, flush=True)


def log_end(settings: Settings, result: Result) -> None:
    if settings.log_summary:
        print(result.summary())
    elif settings.disp and (result["success"] or not settings.silent):
        print(result["message"])
    if settings.log_solution:
        print(f"x = {result['x']}\nf = {result['fun']}")


def intermediate(fields: dict[str, Any], step: Iteration, nfev: int) -> OptimizeResult:
    """What the callback gets. `fields` are those that the problem reports."""
    counts = {"nit": step.nit, "nfev": nfev, "method": step.method}
    return OptimizeResult(fields, residual=step.residual, **counts)
