"""`solve_all`: an enumeration of a small LCP, and a search from many starts for all else."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from cpsolve._analysis.solutions.collection import Collection
from cpsolve._analysis.solutions.enumeration import exhaust
from cpsolve._analysis.solutions.hunt import hunt
from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._analysis.solutions.solves import Solves
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Status
from cpsolve._core.options import COMMON, Settings
from cpsolve._core.result import Result
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._problems.named import restated
from cpsolve._problems.problem import Problem


class Solutions(list[Result]):
    """A list of results, sorted by x. Each has the further field `isolated`.

    Attributes
    ----------
    complete
        Whether it is known that the problem has no other solution. Only an `LCP` can be so.
    continuum
        Whether some solutions are not isolated. One result stands for each connected set of them
        in a small `LCP`, and otherwise one for all of them.
    message
        Why the search ended.

    Examples
    --------
    >>> import cpsolve
    >>> found = cpsolve.solve_all(cpsolve.LCP([[-1]], [1]))
    >>> len(found), found.complete
    (2, True)
    """

    complete = continuum = False
    message = ""


def solve_all(
    problem: Problem,
    x0: Any = None,
    *,
    max_solutions: int = 1000,
    time_limit: float = inf,
    restarts: int | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solutions:
    """Look for every solution. Each is verified as the answer of `solve` is.

    An `LCP` of up to 40 variables is enumerated, and one with a positive definite matrix has one
    solution. Other problems are searched from many starts, which are spread over the bounds, at
    many distances from x0, and around the solutions that are known. The same call gives the same
    list.

    Parameters
    ----------
    problem, x0, tol
        As for `solve`.
    max_solutions, time_limit
        The search ends at so many solutions, or after so many seconds.
    restarts
        It also ends when so many starts in a row have led to nothing new. By default that is
        some hundreds of cheap ones, and more the longer new solutions have kept appearing.
    options
        Those that every method knows, for each single solve.

    Returns
    -------
    Solutions
        A list of results, which says whether it is `complete`.

    Examples
    --------
    >>> from cpsolve import LCP, solve_all
    >>> found = solve_all(LCP([[-1]], [1]))
    >>> [result.x for result in found], found.complete
    ([array([0.]), array([1.])], True)
    """
    for name, count, least in (
        ("max_solutions", max_solutions, 1),
        ("restarts", 0 if restarts is None else restarts, 0),
    ):
        if not isinstance(count, int | np.integer) or count < least:
            raise ValueError(f"{name} must be an integer of at least {least}, got {count!r}")
    options = dict(options or {})
    if others := options.keys() - COMMON:
        raise ValueError(f"solve_all takes only the options that every method knows, not {others}")
    limits = time_limit, options.pop("time_limit", None)
    budget = Budget(inf, min(Settings(time_limit=t).time_limit for t in limits if t is not None))
    named = restated(problem, x0)
    problem, x0 = (named.problem, named.start) if named else (problem, x0)
    with np.errstate(all="ignore"):
        model, x = open_model(
            problem, x0, BuildOptions(budget, Settings(tol=tol).tolerance.residual)
        )
        solves = Solves(problem, model.answer(x, f := model.fun(x)).x.size, budget, tol, options)
        found = Collection(rows := SearchRows(model, f), solves, x, max_solutions)
        solutions = Solutions()
        try:
            solutions.complete = bool(model.affine) and exhaust(found, solves, model, x)
            solutions.message = "Every solution is accounted for."
            if not solutions.complete:
                idle = hunt(found, solves, rows, x, restarts, max_solutions)
                solutions.message = f"{idle} starts in a row led to nothing new."
        except Halt as halt:
            limit = "time" if halt.status is Status.TIME_LIMIT else "solutions"
            solutions.message = f"The limit on {limit} was reached."
    units = found.units[: solves.size]
    solutions += sorted(found.results, key=lambda result: (result.x / units).round(6).tolist())
    solutions.continuum = not all(result.isolated for result in solutions)
    if solutions.continuum:
        if solutions.complete:
            solutions.complete, solutions.message = False, "The enumeration has run to its end."
        solutions.message += " Some solutions form a continuum."
    if named:
        for result in solutions:
            named.dressed(result)
    return solutions
