"""A problem that is prepared once, and solved many times."""

from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.inputs import require_callable
from cpsolve._core.memory import Memory
from cpsolve._core.method import Fallback, Method
from cpsolve._core.result import Result, flat
from cpsolve._core.solve import Recipe
from cpsolve._problems.problem import Problem, require_problem


class Solver:
    """Solves a sequence of related problems: load steps, time steps or a sweep.

    It checks the options once, and keeps what one solve has learnt for the next, such as the
    Jacobian and its factors. Whatever it reuses is checked, so data that jump cost only time.
    It serves one thread at a time.

    Parameters
    ----------
    problem
        The first of the sequence. It is copied, and stays as it is.
    method, tol, options
        As for `solve`. The limits apply to each solve by itself.

    Examples
    --------
    >>> from cpsolve import NCP, Solver
    >>> solver = Solver(NCP(lambda price, demand: price**2 - demand, args=(1.0,)))
    >>> solver.solve([2]).x.round(6)
    array([1.])
    >>> [solver.solve(args=(demand,)).x.round(6).item() for demand in (4.0, 9.0)]
    [2.0, 3.0]
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method | Fallback = "auto",
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        require_problem(problem)
        self._recipe = Recipe(problem, method, tol, options)
        self._problem = problem._twin()._with_data({})
        self._memory = Memory()
        self._given: Any = None  # the last start that the caller gave
        self._last: Any = None  # the last solution, as the caller got it
        self._last_args: Any = None  # those that it solves

    def solve(
        self,
        x0: Any = None,
        *,
        callback: Callable[[OptimizeResult], Any] | None = None,
        **data: Any,
    ) -> Result:
        """Solve the problem with these data. Those that are left out stay as they were.

        Parameters
        ----------
        x0
            As for `solve`. The default is the last solution, or without one the last start.
        callback
            As for `solve`.
        **data
            `args`, `lb`, `ub` and `bounds`; `M` and `q` of an `LCP`; `W`, `q` and `mu` of a
            `Contact`, or the arguments of `Contact.from_bodies`. They may be of another size.

        Returns
        -------
        Result
            After a failure, the next solve starts from the last solution again. After an
            exception, the data are those from before the call too.

        Examples
        --------
        >>> from cpsolve import LCP, Solver
        >>> solver = Solver(LCP([[2, 1], [1, 2]], [-4, 1]))
        >>> solver.solve().x, solver.solve(q=[1, -6]).x, solver.solve(ub=2).x
        (array([2., 0.]), array([0., 3.]), array([0., 2.]))
        """
        if (again := self._memory.again) is not None:
            if x0 is None and callback is None:
                result = again(data)
                if result is not None:
                    return result
            self._catch_up()
        if callback is not None:
            require_callable(callback, "callback")
        problem = self._problem._with_data(data) if data else self._problem
        if data and x0 is not None and _fitting(_own(x0), problem) is None:
            problem = problem._resized(flat(_own(x0)).size)
        given = _fitting(self._given, problem) if x0 is None else x0
        last = _fitting(self._last, problem) if x0 is None else None
        start = given if last is None else last
        result = self._recipe.resume(problem, start, given, callback, self._memory, self._last_args)
        self._problem = problem
        self._given = given if x0 is None else _own(x0)
        if result["success"]:
            self._last = _own(result["x"])
            self._last_args = getattr(problem, "args", None)
        return result

    def _catch_up(self) -> None:
        """Take back from the kernel what it has done on its own."""
        data, self._last = self._memory.again.state()
        self._problem = self._problem._with_data(data)
        self._memory.again = None
        self._memory.solution = None

    def __getstate__(self) -> dict[str, Any]:
        if self._memory.again is not None:
            self._catch_up()
        return {**vars(self), "_memory": copy(self._memory)}

    def __repr__(self) -> str:
        return f"<Solver of {self._problem!r}>"


def _own(start: Any) -> Any:
    """A copy, which no edit of the caller's reaches."""
    if type(start) is np.ndarray:
        return start.copy()
    return deepcopy(start["x"] if isinstance(start, OptimizeResult) else start)


def _fitting(start: Any, problem: Problem) -> Any:
    """The start, unless the problem has come to have another size."""
    if problem.size is None or start is None:
        return start
    is_scalar = not isinstance(start, Mapping) and np.ndim(start) == 0
    return start if is_scalar or flat(start).size == problem.size else None
