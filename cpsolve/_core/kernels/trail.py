"""What a kernel is given, and what it leaves."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Status
from cpsolve._core.memory import Memory, WarmStart
from cpsolve._core.result import Attempt, Iteration, Result, solved_message
from cpsolve._verdict.rule import Tolerance

Observer = Callable[[Vector, Vector, Iteration], None]


class Call(NamedTuple):
    """One use of a kernel.

    Attributes
    ----------
    stage, method
        The names of the stage that it stands for, and of the whole method.
    memory
        That of a `Solver`, or None.
    observe
        It sees each iterate with the function's value, and may raise `Halt`.
    xtol
        Steps go on until they are this small relative to x. If it is not None, one is always taken.
    """

    tolerance: Tolerance
    budget: Budget
    stage: str
    method: str
    memory: Memory | None = None
    is_warm: bool = False
    observe: Observer | None = None
    xtol: float | None = None


class Trail(NamedTuple):
    """The steps that a kernel has taken.

    Attributes
    ----------
    history
        It is empty if the function's first value was not for the kernel.
    x, f
        The best point, and the model's function there.
    ending
        None if that is a solution.
    first
        What the user's function returned at the start, so that it need not be called again.
    matrix
        The last Jacobian, or None.
    is_final
        Whether the stage itself would only repeat these steps.
    residual
        That of a solution which is not the last iterate, or None.
    """

    history: list[Iteration]
    x: Vector
    f: Vector
    ending: Ending | None
    first: Any = None
    matrix: Any = None
    is_final: bool = False
    residual: float | None = None


class Kernel(NamedTuple):
    """``run(statement, call)`` gives a trail, or None for a statement that it does not take.

    Those that it takes are of the class `statement`, and have at most these `traits`.
    """

    run: Callable[[Any, Call], Trail | None]
    statement: type
    traits: frozenset[str]


def solved(fields: dict[str, Any], trail: Trail, call: Call, bounds: Any = None) -> Result:
    """The result of a trail that ends at a solution. `fields` are its problem's own."""
    history, budget = trail.history, call.budget
    residual = history[-1].residual if trail.residual is None else trail.residual
    nit = len(history) - 1
    return Result(
        fields,
        success=True,
        status=Status.SOLVED,
        message=solved_message(residual, call.tolerance.residual),
        residual=residual,
        bounds=bounds,
        nit=budget.nit,
        nfev=budget.nfev,
        njev=budget.njev,
        pivots=budget.pivots,
        method=call.method,
        attempts=[Attempt(call.stage, Status.SOLVED, nit, "")] if nit else [],
        history=history,
        warm_start=WarmStart(None, {}, call.stage if nit else None, trail.x.size, {}),
    )


def is_unlimited(budget: Budget, steps: int) -> bool:
    """Whether the limits leave room for so many steps, in a time too short to measure."""
    room = min(budget.maxiter - budget.nit, budget.maxfev - budget.nfev - 1, budget.maxjev)
    return room >= steps and (budget.deadline == inf or budget.seconds_left() > 0)
