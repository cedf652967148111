"""The entry point of continuation."""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._analysis.branches.books import Books
from cpsolve._analysis.branches.branch import Branch, Crossing, Event
from cpsolve._analysis.branches.family import Family
from cpsolve._analysis.branches.judge import is_solution
from cpsolve._analysis.branches.piece import Piece, PiecePoint, sides_at
from cpsolve._analysis.branches.problems import Problems
from cpsolve._analysis.branches.route import Mark, Route
from cpsolve._analysis.branches.start import marks_from_solution
from cpsolve._analysis.branches.switching import marks_from_crossing
from cpsolve._base.inputs import as_vector, require_callable, require_finite
from cpsolve._base.progress import Progress
from cpsolve._base.status import Ending
from cpsolve._core.method import as_method, as_part
from cpsolve._core.options import split_options
from cpsolve._problems.problem import Problem
from cpsolve.strategy import System

SAME_START = 1e-9  # of the span: how far its start may be from the t of a crossing


def follow(
    family: Callable[[float], Problem],
    x0: Any,
    span: tuple[float, float],
    *,
    at: Any = (),
    tol: float | None = None,
    max_step: float = 0.1,
    max_points: int = 10_000,
    callback: Callable[[OptimizeResult], Any] | None = None,
    time_limit: float = inf,
    progress: bool = False,
    linear_solver: Any = "auto",
) -> Branch:
    """Follow the solutions of a problem as one of its parameters changes.

    The branch is followed along its arc, so it passes folds, at which t turns back, and corners, at
    which a variable reaches or leaves a bound. Where another branch crosses, it reports that and
    goes straight on.

    Parameters
    ----------
    family
        ``family(t)`` returns a square problem. It is called only within the span. With
        ``jac="jax"``, let it return ``compiled.with_args(t)``, so that it is traced once.
    x0
        A start for the problem at ``span[0]``, as for `solve` but real. Or an `Event` of an earlier
        branch whose t that is. From a crossing, the new branch goes along the other curve.
    span
        The branch starts at ``span[0]``, heads for ``span[1]``, and ends where it leaves the span.
    at
        Values of t. The branch has a point wherever it crosses one.
    tol
        As for `solve`.
    max_step, max_points
        The longest step, as a share of the span or of the variables' ranges, and the most points.
    callback
        It is called with each point, as `t` and `x`. It may raise `StopIteration`.
    time_limit, progress
        The most seconds, and whether to show a progress bar.
    linear_solver
        A name or an object, as for a `Method`.

    Returns
    -------
    Branch
        One that cannot go on has the points so far, and its message gives the reason.

    Examples
    --------
    >>> from cpsolve import Equation, follow
    >>> branch = follow(lambda t: Equation(lambda x: x**2 + t - 1), [1], (0, 2))
    >>> print(branch.events[0])
    t = 1: fold
    >>> float(branch.t[-1]), branch.x[-1].round(6)
    (0.0, array([-1.]))
    """
    require_callable(family, "family")
    if callback is not None:
        require_callable(callback, "callback")
    require_finite(ends := as_vector(span, "span", 2), "span")
    require_finite(stops := as_vector(at, "at"), "at")
    if ends[0] == ends[1]:
        raise ValueError("the ends of span must differ")
    if not 0 < max_step <= 1 or max_points < 1:
        raise ValueError("max_step must be in (0, 1], and max_points at least 1")
    stops = np.unique(np.r_[ends, stops[(ends.min() < stops) & (stops < ends.max())]])
    solver = as_part("linear_solver", linear_solver)
    settings = split_options(as_method("auto"), {"time_limit": time_limit}, tol)[1]
    if isinstance(x0, Crossing) and abs(x0.t - ends[0]) > SAME_START * np.ptp(ends):
        raise ValueError(f"span must start at the t of the crossing, which is {x0.t!r}")
    problems = Problems(family, x0.x if isinstance(x0, Event) else x0, float(ends[0]), settings)
    heading = float(np.sign(ends[1] - ends[0]))
    route = Route(stops, heading, max_step, settings.tolerance, problems.solution_at)
    books = Books(problems.first, problems.named, problems.budget, callback)
    with np.errstate(all="ignore"), Progress(100, progress) as bar:
        try:
            for mark in _marks(problems, x0, route, solver, books):
                books.enter(mark)
                bar.move_to(int(100 * (mark.point.site.t - ends[0]) / (ends[1] - ends[0])))
                if books.has_left(ends):
                    break
                books.require_room(max_points)
        except Ending as ending:
            return books.branch(ending)
    return books.branch()


def _marks(problems: Problems, x0: Any, route: Route, solver: Any, books: Books) -> Iterator[Mark]:
    """The first is the start."""
    if isinstance(x0, Crossing):
        opening = problems.open_at(x0.junction.y[:-1])
    else:
        opening = problems.open_by_solving()
    model, x, terms, step, failure = opening
    books.open(problems.size)
    if failure is not None:
        raise failure
    span = route.stops[0], route.stops[-1]
    family = Family(problems.at, span, x[: problems.size], x, terms, step)
    system = System(model, model.box)
    system.linear_solver = solver
    site, y = family.site(problems.t, lambda _: x), np.append(x, problems.t)
    if not isinstance(x0, Crossing):
        piece = Piece(family, system.factorize, sides_at(model, x, site.f))
        yield Mark(PiecePoint(piece, y, site))
        yield from marks_from_solution(piece, y, route)
        return
    sizes = np.maximum(x0.junction.units, np.abs(y))
    is_met = model.residual(x, site.f) <= route.tolerance.residual
    if not (is_met or is_solution(family, site, sizes, route.tolerance)):
        raise ValueError("the crossing is no solution of this family")
    piece = Piece(family, system.factorize, x0.junction.sides)
    yield Mark(PiecePoint(piece, y, site))
    yield from marks_from_crossing(piece, x0.junction._replace(y=y), route)
