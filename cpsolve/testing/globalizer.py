"""The contract of a globalizer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpsolve._core.method import as_part
from cpsolve._problems.equation import Equation
from cpsolve.strategy import DeadEnd, Line, Linearization, Path, Point, Stall, Status, Step
from cpsolve.testing.builders import make_point, make_system
from cpsolve.testing.contract import ContractError, is_feasible, require_repeatable

PathOffer = Callable[[Linearization], Path]


def check_globalizer(globalizer: Any) -> None:
    """Hold a globalizer to its contract, on lines toward the root of H(z) = z.

    The clauses: it returns a step; it stays feasible; it avoids undefined points; it stalls at a
    dead end; it accepts good steps; it delivers a decrease; it keeps no state between solves. One
    that sets ``enforces_descent = False`` is excused from delivering a decrease.

    Parameters
    ----------
    globalizer
        The strategy or its name. If it breaks a clause, that raises a `ContractError`.

    Examples
    --------
    >>> check_globalizer("armijo")
    """
    globalizer = as_part("globalizer", globalizer)

    def times(factor: float) -> PathOffer:
        return lambda linear: Line(linear, factor * linear.value)

    with np.errstate(all="ignore"):
        stall = Stall(Status.SUBPROBLEM_FAILED)
        if len(_play(globalizer, lambda linear: DeadEnd(linear, stall), 1)) > 1:
            raise ContractError(globalizer, "stalls at a dead end", "it returned a step")
        _play(globalizer, times(-3), 5, undefined_below=-1)
        if _play(globalizer, times(-0.9), 50)[-1].norm > 1e-6:
            raise ContractError(globalizer, "accepts good steps", "near-Newton steps got nowhere")
        require_repeatable(
            globalizer, lambda k: [p.z for p in _play(globalizer, times(-3), 30, start=1 + 40 * k)]
        )
        if not getattr(globalizer, "enforces_descent", True):
            return
        if _play(globalizer, times(-3), 2000)[-1].norm > 1e-6:
            raise ContractError(globalizer, "delivers a decrease", "overshooting was never damped")
        if _play(globalizer, times(1), 200)[-1].norm > 1e4:
            raise ContractError(globalizer, "delivers a decrease", "it followed uphill paths")


def _play(
    globalizer: Any,
    offer: PathOffer,
    steps: int,
    start: float = 1.0,
    undefined_below: float = -np.inf,
) -> list[Point]:
    """The iterates, until the root, a stall, or the end of `steps`."""
    problem = Equation(lambda x: np.where(x < undefined_below, np.nan, x), bounds=(-1e6, 1e6))
    system = make_system(problem, [start])
    search, points = globalizer.start(system), [make_point(system, [start])]
    while len(points) <= steps and points[-1].norm > 1e-6:
        try:
            step = search(offer(Linearization(system, points[-1])))
        except Stall:
            break
        if not isinstance(step, Step) or not isinstance(step.point, Point):
            raise ContractError(globalizer, "returns a step", f"it returned {step!r:.60}")
        if step.point.norm == np.inf:
            raise ContractError(globalizer, "avoids undefined points", f"it went to {step.point}")
        if not is_feasible(system, step.point.z):
            raise ContractError(globalizer, "stays feasible", f"it went to {step.point}")
        points.append(step.point)
    return points
