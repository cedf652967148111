"""The user's family with its variables in one vector, and single solves of it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cpsolve._analysis.branches.family import undefined_as_stall
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Halt, Stall, Status
from cpsolve._core.memory import Memory
from cpsolve._core.options import Settings
from cpsolve._core.result import point_of
from cpsolve._core.run import open_model
from cpsolve._core.solve import Recipe
from cpsolve._derivatives.structure import Search
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import Model
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem, require_problem


class Opening(NamedTuple):
    """The first model, its solution with the multipliers, and the options for later models."""

    model: Model
    x: Vector
    build_options: BuildOptions
    relative_step: float | None = None  # of differences, if noise has widened it
    failure: Stall | None = None


class Problems:
    """The branch starts at `t`. `size` counts the user's variables, once it has been opened."""

    def __init__(
        self, family: Callable[[float], Problem], x0: Any, t: float, settings: Settings
    ) -> None:
        self._family, self._x0, self.t = family, x0, t
        require_problem(first := family(t))
        self.named = Flattened(first, x0) if is_named(x0) else None
        self.first = self.named.problem if self.named else first
        self._start = self.named.start if self.named else x0
        self._recipe = Recipe(self.first, "auto", settings.tol, None)
        self.budget, self.size = settings.new_budget(), 0
        self._build_options = BuildOptions(self.budget, settings.tolerance.residual, fitted=False)

    def at(self, t: float) -> Problem:
        require_problem(problem := self._family(t))
        return Flattened(problem, self._x0).problem if self.named else problem

    def open_by_solving(self) -> Opening:
        result = self._recipe.solve(self.first, self._start, None, memory := Memory(), self.budget)
        build_options = self._build_options._replace(
            search=Search(pattern=result.warm_start.pattern)
        )
        model = open_model(self.first, result.x, build_options)[0]
        x = point_of(result)
        if model.polyhedron is not None or model.rows(model.fun(x)).size != x.size:
            raise ValueError(
                "follow needs as many equations as variables, and no linear constraints"
                + " or inequalities" * (model.counts is not None)
            )
        self.size = result.x.size
        failure = Stall(result.status, f"its first problem was not solved. {result.message[:-1]}")
        return Opening(
            model, x, build_options, memory.relative_step, None if result.success else failure
        )

    def open_at(self, x: Vector) -> Opening:
        """At a crossing, whose x has the multipliers."""
        model, start = open_model(self.first, self._start, self._build_options)
        if start.size != x.size:
            raise ValueError("the crossing is one of a family with other constraints")
        self.size = np.size(self._start)
        return Opening(model, x, self._build_options)

    def solution_at(self, t: float, near: Vector) -> Vector | None:
        """One with the multipliers, or None."""
        with suppress(Stall), undefined_as_stall():
            result = self._recipe.solve(self.at(t), near[: self.size], None, None, self.budget)
            if result.status is Status.TIME_LIMIT:
                raise Halt(Status.TIME_LIMIT)
            return point_of(result) if result.success else None
        return None
