"""The user's family with its variables in one vector, and single solves of it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cpsolve._analysis.branches.family import undefined_as_stall
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Halt, Stall, Status
from cpsolve._core.method import as_method
from cpsolve._core.options import Settings
from cpsolve._core.result import Result
from cpsolve._core.run import open_model, run
from cpsolve._derivatives.structure import Search
from cpsolve._model.build import Terms
from cpsolve._model.model import Model
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem, require_problem


class Opening(NamedTuple):
    """The first model, its solution with the multipliers, and the terms for later models."""

    model: Model
    x: Vector
    terms: Terms
    failure: Stall | None = None


class Problems:
    """The branch starts at `t`. `size` counts the user's variables, once it has been opened."""

    def __init__(
        self, family: Callable[[float], Problem], x0: Any, t: float, settings: Settings
    ) -> None:
        self._family, self._x0, self._settings, self.t = family, x0, settings, t
        require_problem(first := family(t))
        self.named = Flattened(first, x0) if is_named(x0) else None
        self.first = self.named.problem if self.named else first
        self._start = self.named.start if self.named else x0
        self.budget, self.size = settings.new_budget(), 0
        self._terms = Terms(self.budget, settings.tolerance.residual, fitted=False)

    def at(self, t: float) -> Problem:
        require_problem(problem := self._family(t))
        return Flattened(problem, self._x0).problem if self.named else problem

    def open_by_solving(self) -> Opening:
        result, model, x = self._solve(self.first, self._start)
        if model.polyhedron is not None or (model.excusing is None and result.fun.size != x.size):
            raise ValueError(
                "follow needs as many equations as variables, and no linear constraints"
            )
        self.size, search = result.x.size, Search(pattern=result.warm_start.pattern)
        failure = Stall(result.status, f"its first problem was not solved. {result.message[:-1]}")
        terms = self._terms._replace(search=search)
        return Opening(model, x, terms, None if result.success else failure)

    def open_at(self, x: Vector) -> Opening:
        """At a crossing, whose x has the multipliers."""
        model, start = open_model(self.first, self._start, self._terms)
        if start.size != x.size:
            raise ValueError("the crossing is one of a family with other constraints")
        self.size = np.size(self._start)
        return Opening(model, x, self._terms)

    def solution_at(self, t: float, near: Vector) -> Vector | None:
        """One with the multipliers, or None."""
        with suppress(Stall), undefined_as_stall():
            result, _, x = self._solve(self.at(t), near[: self.size])
            if result.status is Status.TIME_LIMIT:
                raise Halt(Status.TIME_LIMIT)
            return x if result.success else None
        return None

    def _solve(self, problem: Problem, start: Any) -> tuple[Result, Model, Vector]:
        result, judge = run(problem, start, as_method("auto"), self._settings, None, self.budget)
        more = result.warm_start.multipliers
        return result, judge.model, result.x if more is None else np.r_[result.x, more]
