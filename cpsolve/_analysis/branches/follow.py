"""The entry point of continuation: the models along the way, the verdicts and the books."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._analysis.branches.branch import Branch, Event
from cpsolve._analysis.branches.piece import FREE, LOWER, UPPER, Piece
from cpsolve._analysis.branches.walk import Mark, Walk
from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_vector, require_callable, require_finite
from cpsolve._base.progress import Progress
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.finish import Finisher
from cpsolve._core.method import as_method, as_part
from cpsolve._core.options import Settings, split_options
from cpsolve._core.run import open_model, run
from cpsolve._model.build import Terms, name_row
from cpsolve._model.model import Model
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem, require_problem
from cpsolve._verdict.rule import Judge
from cpsolve.strategy import System

# Newton's steps at a fixed t, for a point whose smallest variables lack digits. These are
# empirical.
MOST_POLISHING, POLISHING_REACH = 4, 1e-6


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
    which a variable reaches or leaves a bound. Where another branch crosses, it goes straight on.

    Parameters
    ----------
    family
        ``family(t)`` returns a square problem. It is called only within the span. With
        ``jac="jax"``, let it return ``compiled.with_args(t)``, so that it is traced once.
    x0
        A start for the problem at ``span[0]``, as for `solve`.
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
    books = _Books(family, x0, (float(ends[0]), float(ends[1])), settings, callback)
    with np.errstate(all="ignore"), Progress(100, progress) as bar:
        try:
            books.walk(solver, stops, max_step, max_points, bar)
        except Ending as ending:
            where = f" at t = {books.points[-1][0]:.10g}" if books.points else ""
            return books.branch(
                False,
                f"The branch ends{where}: {ending.detail or ending.status.description.lower()}.",
            )
    return books.branch(True, f"The branch leaves the span at t = {books.points[-1][0]:g}.")


class _Books:
    def __init__(
        self,
        family: Callable[[float], Problem],
        x0: Any,
        span: tuple[float, float],
        settings: Settings,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self._family, self._span, self._settings, self._callback = family, span, settings, callback
        self._budget, self._x0 = settings.new_budget(), x0
        require_problem(first := family(span[0]))
        self._named = Flattened(first, x0) if is_named(x0) else None
        self._problem = self._named.problem if self._named else first
        self._model_at = lru_cache(maxsize=4)(self._new_model)
        self.points: list[tuple[float, Vector]] = []
        self._events: list[Event] = []
        self._size = 0

    def _new_model(self, t: float) -> Model:
        require_problem(problem := self._family(t))
        problem = Flattened(problem, self._x0).problem if self._named else problem
        model, x = open_model(problem, self._near, self._terms)
        if x.size != self._piece.sides.size:
            raise ValueError(
                f"family({t:g}) has other variables or constraints than the first problem"
            )
        return model

    def walk(self, solver: Any, stops: Vector, longest: float, most: int, bar: Progress) -> None:
        """Returns where the branch leaves the span, and raises any other ending."""
        start, (begin, end) = self._named.start if self._named else self._x0, self._span
        result, judge = run(
            self._problem, start, as_method("auto"), self._settings, None, self._budget
        )
        model, self._size, self._near = judge.model, result.x.size, result.x
        more = result.warm_start.multipliers
        x = result.x if more is None else np.r_[result.x, more]
        if model.polyhedron is not None or (model.excusing is None and result.fun.size != x.size):
            raise ValueError(
                "follow needs as many equations as variables, and no linear constraints"
            )
        if not result.success:
            raise Stall(result.status, f"its first problem was not solved. {result.message[:-1]}")
        terms = Terms(self._budget, self._settings.tolerance.residual, fitted=False)
        self._terms = terms._replace(
            search=terms.search._replace(pattern=result.warm_start.pattern)
        )
        box, self._peaks = model.box, np.abs(x)
        held = np.where(x <= box.lb, LOWER, np.where(x >= box.ub, UPPER, FREE))
        sides = held * ((model.excusing is not None) | (box.lb == box.ub))
        self._piece = Piece(self._model_at, sides, self._span)
        system = System(model, box)
        system.linear_solver = solver
        self._factorize = system.factorize
        self._keep(begin, x)
        walk = Walk(self._piece, system.factorize, stops, longest)
        for mark in walk.marks(np.append(x, begin), np.sign(end - begin)):
            self._enter(mark)
            bar.move_to(int(100 * (mark.y[-1] - begin) / (end - begin)))
            if mark.y[-1] in self._span:
                return
            if len(self.points) >= most:
                raise Halt(
                    Status.ITERATION_LIMIT, f"it has {most} points, and may be a loop or run off"
                )

    def _enter(self, mark: Mark) -> None:
        t, model = float(mark.y[-1]), self._piece.site(mark.y).model
        if not mark.switched:
            self._keep(t, self._judged(mark.y))
        x = self._dressed(self.points[-1][1])
        for index in mark.switched:
            own = index < self._size and self._problem.names is None
            name = (
                self._problem._column_name(index) if own else name_row(self._problem, model, index)
            )
            # A constraint binds while its multiplier is free.
            binds = bool(self._piece.sides[index] != FREE) == (index < self._size)
            self._events.append(Event("bound", t, x, index, name, binds))
        self._events += [Event("fold", t, x)] * mark.is_fold

    def _judged(self, y: Vector) -> Vector:
        """The point as the verdict accepts it, with the sizes that the branch has had so far."""
        for _ in range(MOST_POLISHING):
            model, x, _, f = self._piece.site(y)
            self._peaks = np.maximum(self._peaks, np.abs(x))
            finisher = Finisher(Judge(model, x, self._settings.tolerance, sizes=self._peaks), x, f)
            finisher.note(self._peaks, None)
            small = model.residual(x, f) <= finisher.tol
            if found := (small and finisher.confirm(x, f)) or finisher.settle(x, f):
                break
            step = self._factorize(self._piece.slopes(y)[0]).solve(self._piece.value(y))
            y = y - np.append(step, 0)
            if not (np.abs(step) <= POLISHING_REACH * (self._peaks + self._peaks.mean())).all():
                break
        if not found:
            raise Stall(Status.NO_PROGRESS, "the next point does not pass the verdict")
        if pattern := model.function.found_pattern():
            self._terms = self._terms._replace(search=self._terms.search._replace(pattern=pattern))
        return found[0]

    def _keep(self, t: float, x: Vector) -> None:
        self._near = x[: self._size].copy()
        self.points.append((t, self._near))
        if self._callback is not None:
            try:
                self._callback(OptimizeResult(t=t, x=self._dressed(self._near)))
            except StopIteration:
                raise Halt(Status.STOPPED) from None

    def _dressed(self, x: Vector) -> Any:
        return self._named.layout.split(x.copy()) if self._named else x.copy()

    def branch(self, success: bool, message: str) -> Branch:
        t = np.array([t for t, _ in self.points])
        x: Any = np.array([x for _, x in self.points]).reshape(t.size, self._size)
        if self._named:
            x = self._named.layout.split_rows(x)
        return Branch(t, x, success, message, self._events, self._budget.nfev, self._budget.njev)
