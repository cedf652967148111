"""The entry point."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from cpsolve._base.inputs import require_callable
from cpsolve._core.method import Fallback, Method, as_method
from cpsolve._core.options import own_options, split_options
from cpsolve._core.result import Result
from cpsolve._core.run import run
from cpsolve._problems.named import restated
from cpsolve._problems.problem import Problem


def solve(
    problem: Problem,
    x0: Any = None,
    method: str | Method | Fallback = "auto",
    tol: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve an equation, a complementarity problem, a variational inequality or a game.

    Parameters
    ----------
    problem
        An `Equation`, `MCP`, `NCP`, `LCP`, `VI`, `GNEP` or `Contact`.
    x0
        The start, which is projected onto the bounds, or the `Result` of a related problem.
        The default is zero, if the problem tells its size. It may be a dict of scalars, arrays
        and pandas objects: the function then takes and returns such a dict, and `x` is one.
        For an `Equation` it may be complex.
    method
        A name, a `Method` or a `Fallback`.
    tol
        The largest max-norm of the problem's own residual that counts as solved. The default is
        1e-8, or the level of rounding errors if the problem's terms are so large that it is higher.
        Each row must also be small beside its own terms, unless the option `verdict` is "residual".
    callback
        Called after each iteration with an `OptimizeResult`. It may raise `StopIteration`.
    options
        `maxiter`, `maxfev`, `time_limit` in seconds, `disp`, and any parameter of the method's
        parts. "direction", "globalizer", "selector", "formulation" and "linear_solver" swap a part.
        The options of PATH 4 and 5 are accepted too.

    Returns
    -------
    Result
        A numerical failure is a status, with the best point found. Only bad input raises.

    Examples
    --------
    >>> from cpsolve import NCP, solve
    >>> result = solve(NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]]), [1, 1])
    >>> result.success, result.x.round(6)
    (True, array([2., 0.]))
    """
    if callback is not None:
        require_callable(callback, "callback")
    if (named := restated(problem, x0)) is not None:
        relay = None if callback is None else lambda state: callback(named.dressed(state))
        return named.dressed(solve(named.problem, named.start, method, tol, relay, options))
    if (detour := getattr(problem, "_detour", None)) is not None:
        given = dict(own_options(as_method(method), {} if options is None else options))
        return detour(x0, method, callback, given if tol is None else {**given, "tol": tol})
    plan, settings = split_options(as_method(method), options, tol)
    return run(problem, x0, plan, settings, callback, settings.new_budget())[0]
