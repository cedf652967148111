"""The entry point."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from math import inf
from typing import Any

from scipy.optimize import OptimizeResult

from cpsolve._base.budget import Budget
from cpsolve._base.domain import is_domain_error
from cpsolve._base.inputs import require_callable
from cpsolve._base.status import Status
from cpsolve._core.kernels.route import by_kernel
from cpsolve._core.log import Callback
from cpsolve._core.memory import Memory
from cpsolve._core.method import Fallback, Method, as_method
from cpsolve._core.options import needs_no_method, own_options, split_options
from cpsolve._core.ramp import between, ramp
from cpsolve._core.result import Result
from cpsolve._core.run import Head, run, state
from cpsolve._problems.named import restated
from cpsolve._problems.problem import Problem

BRIEF = 0.1  # empirical: of the effort, after which a shock is better applied in parts
# After these, another start would meet the same limit, or the same proof.
_FINAL = frozenset(
    {
        Status.SOLVED,
        Status.EVALUATION_LIMIT,
        Status.TIME_LIMIT,
        Status.INFEASIBLE,
        Status.STOPPED,
    }
)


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
        An `Equation`, `MCP`, `NCP`, `LCP`, `GCP`, `VI`, `GNEP`, `Contact` or `MPEC`.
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
        `maxiter`, `maxfev`, `maxjev`, `time_limit` in seconds, `disp`, and any parameter of the
        parts. "direction", "globalizer", "selector", "formulation" and "linear_solver" swap a part.
        `stop="system"` ends on the method's own norm, as its paper does. The options of PATH 4 and
        5 are accepted too.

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
    return Recipe(problem, method, tol, options).solve(problem, x0, callback, None)


class Recipe:
    """A method with its options resolved. `solve` uses it once, and a `Solver` many times."""

    def __init__(
        self, problem: Problem, method: Any, tol: float | None, options: Mapping[str, Any] | None
    ) -> None:
        self._detour = None
        if getattr(problem, "_detour", None) is not None:
            options = {} if options is None else options
            if not needs_no_method(method, options):
                options = own_options(as_method(method), options)
            self._detour = method, dict(options) if tol is None else {**options, "tol": tol}
        else:
            self._plan, self._settings = split_options(as_method(method), options, tol)

    def solve(
        self,
        problem: Problem,
        x0: Any,
        callback: Callback,
        memory: Memory | None,
        budget: Budget | None = None,
    ) -> Result:
        if (named := restated(problem, x0)) is not None:
            relay = None if callback is None else lambda step: callback(named.dressed(step))
            return named.dressed(self.solve(named.problem, named.start, relay, memory, budget))
        if self._detour is not None and problem._detour is not None:
            return problem._detour(x0, self._detour[0], callback, dict(self._detour[1]))
        plan, settings, statement = self._plan, self._settings, state(problem, x0)
        budget = budget or settings.new_budget(memory.budget if memory else None)
        if memory is not None:
            memory.budget = budget
        result, trail = by_kernel(problem, statement, x0, plan, settings, callback, budget, memory)
        head = Head(statement, trail)
        return result or run(problem, x0, plan, settings, callback, budget, None, memory, head)[0]

    def resume(
        self,
        problem: Problem,
        x0: Any,
        afresh: Any,
        callback: Callback,
        memory: Memory,
        solved_args: Any = None,
    ) -> Result:
        """From the last solution x0, which is that for the `solved_args`.

        If a little effort leads nowhere, a fallback goes there in parts. Then it spends the whole
        effort, and last it starts `afresh`. All share one budget.
        """
        has_parts = solved_args is not None and solved_args is not getattr(problem, "args", None)
        first = self._brief if has_parts and x0 is not afresh else self
        try:
            result = first.solve(problem, x0, callback, memory)
        except Exception as error:
            if x0 is afresh or not is_domain_error(error):
                raise
            # The last solution lies outside the new domain, and the caller has not chosen it.
            return self.solve(problem, afresh, callback, memory)
        if result["status"] in _FINAL or x0 is afresh or self._detour is not None:
            return result
        if not getattr(self._plan, "effort", 0):
            return result
        if (budget := memory.budget) is None or budget.has_run_out():
            return result
        tries, is_solved = self._in_parts(problem, x0, solved_args, memory, budget)
        if first is not self and not (is_solved or budget.has_run_out()):
            tries.append(self.solve(problem, x0, callback, memory, budget))
            is_solved = tries[-1]["success"]
        if not (is_solved or budget.has_run_out()):
            tries.append(self.solve(problem, afresh, callback, blank := Memory(), budget))
            if is_solved := tries[-1]["success"]:
                memory.take_over(blank)
        records = {
            key: [entry for each in (result, *tries) for entry in each[key]]
            for key in ("attempts", "history")
        }
        better = tries[-1] if is_solved else result
        better.update(records, **budget.counts())
        return better

    @cached_property
    def _brief(self) -> "Recipe":
        effort = getattr(getattr(self, "_plan", None), "effort", inf)
        return self if effort == inf else self._with_effort(BRIEF * effort)

    def _with_effort(self, effort: float) -> "Recipe":
        twin = copy(self)
        twin._plan = self._plan._configured({"effort": effort})
        return twin

    def _in_parts(
        self, problem: Any, x0: Any, solved_args: Any, memory: Memory, budget: Budget
    ) -> tuple[list[Result], bool]:
        """Each part gets only the first stage, since a shorter part is the better remedy."""
        if solved_args is None or solved_args is problem.args:
            return [], False
        quick, own, start = self._with_effort(0.0), copy(memory), x0

        def solve_at(share: float) -> Result:
            nonlocal start
            args = problem.args if share == 1 else between(solved_args, problem.args, share)
            result = quick.solve(problem._with_data({"args": args}), start, None, own, budget)
            start = result["x"] if result["success"] else start
            return result

        try:
            results, is_solved = ramp(solve_at, budget)
        except Exception:  # the function never promised to take the values in between
            return [], False
        if is_solved:
            memory.take_over(own)
        return results, is_solved
