"""The solutions that have been found: verified, distinct, and isolated or not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector, irregular
from cpsolve._base.budget import Budget
from cpsolve._base.domain import is_domain_error
from cpsolve._base.status import Halt, Status
from cpsolve._core.fit import Mismatch
from cpsolve._core.method import Fallback, Method
from cpsolve._core.result import Result
from cpsolve._core.run import open_model
from cpsolve._core.solve import solve
from cpsolve._model.build import Terms
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.problem import Problem
from cpsolve.formulations import FischerBurmeister
from cpsolve.globalizers import Nonmonotone

SAME, CLOSE = 1e-6, 1e-2  # distances, in each variable's units
PUSHES = 6
SEARCH = Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-3, memory=5)


def recipe(direction: Any, **more: Any) -> Method:
    inside = FischerBurmeister(stay_inside=True)
    return Method(direction, SEARCH, formulation=inside, **{"scale": "auto", "maxiter": 50, **more})


# Its steps are the shortest, so it ends at the solution that is nearest.
NEAREST = recipe("damped-least-squares", name="damped-least-squares", patience=8, maxiter=100)


class Collection:
    """Raises `Halt` when it is full, or the time is up."""

    def __init__(
        self,
        problem: Problem,
        box: Box,
        x0: Vector,
        budget: Budget,
        most: int,
        tol: float | None,
        options: Mapping[str, Any],
    ) -> None:
        self.problem, self.box, self.results = problem, box, list[Result]()
        self._budget, self._most, self._tol, self._options = budget, most, tol, options
        self._sizes = np.abs(x0)

    @property
    def units(self) -> Vector:
        """Each variable's size among the solutions and the start, or else that of its range."""
        width = self.box.ub - self.box.lb
        sizes = np.minimum(self._sizes, width)
        noise = sizes <= 1e-9 * np.where(width < np.inf, width, 0)
        other = np.where((width > 0) & (width < np.inf), width, max_norm(sizes) or 1)
        return np.where(noise, other, sizes)

    @property
    def isolated(self) -> Vector:
        return np.array([r.x for r in self.results if r.isolated]).reshape(-1, self.box.size)

    def solve(self, start: Any, method: str | Method | Fallback = NEAREST) -> Result:
        self._budget.check_time()
        options = {**self._options, "time_limit": max(self._budget.seconds_left(), 0)}
        result = solve(self.problem, start, method, self._tol, options=options)
        if result.status is Status.TIME_LIMIT:
            raise Halt(Status.TIME_LIMIT)
        return result

    def attempt(self, start: Any, *methods: str | Method) -> Result | None:
        """A solve by the first method that fits. None if the start is outside the domain."""
        for method in methods:
            try:
                return self.solve(start, method)
            except Mismatch:
                continue
            except (ArithmeticError, ValueError, TypeError) as error:
                if not is_domain_error(error):
                    raise
                break
        return None

    def distance(self, x: Vector, y: Vector) -> float:
        return max_norm((x - y) / np.maximum(self.units, np.maximum(np.abs(x), np.abs(y))))

    def append(self, result: Result, isolated: bool) -> None:
        result["isolated"] = isolated
        self.results.append(result)
        self._sizes = np.maximum(self._sizes, np.abs(result.x))
        if len(self.results) >= self._most:
            raise Halt(Status.ITERATION_LIMIT)

    def offer(self, result: Result | None) -> bool:
        """Keep a new solution. Of all those that are not isolated, one is enough."""
        if not (result and result.success) or any(
            self._same(result, known) for known in self.results
        ):
            return False
        isolated = not any(self._goes_on(result, turn) for turn in range(PUSHES))
        if new := isolated or all(known.isolated for known in self.results):
            self.append(result, isolated)
        return new

    def _errors(self, result: Result, x: Vector) -> Vector:
        model, point = open_model(self.problem, result, Terms(Budget()))
        model.fun(point)  # after one good call, a domain error gives NaN
        point = model.box.clip(np.r_[x, point[x.size :]])
        return np.abs(model.errors(point, model.fun(point)))

    def _same(self, one: Result, other: Result) -> bool:
        """A multiple root is found to few digits. Then no row rises between the two."""
        distance = self.distance(one.x, other.x)
        if not SAME < distance < CLOSE:
            return distance <= SAME
        ends = self._errors(one, one.x) + self._errors(other, other.x)
        around = sum(
            self._errors(one, one.x + side * 5 * CLOSE * self._push(one.x, 0)) for side in (1, -1)
        )
        return bool(
            (
                self._errors(one, (one.x + other.x) / 2)
                <= 10 * ends + 1e-10 * np.nan_to_num(around)
            ).all()
        )

    def _push(self, x: Vector, turn: int) -> Vector:
        """Uneven directions on the scale of x. Each odd one is the opposite of the one before."""
        uneven = irregular((2 + turn // 2) * x.size)[-x.size :]
        return (-1) ** turn * np.maximum(self.units, np.abs(x)) * (uneven + np.sign(uneven)) / 2

    def _goes_on(self, result: Result, turn: int) -> bool:
        """Whether starts nearby lead to other solutions, at distances that shrink as theirs do."""
        x, before = result.x, 0.0
        for share in CLOSE / 10 ** np.arange(4):
            start = OptimizeResult(result, x=x + share * self._push(x, turn))
            other = self.attempt(start, NEAREST, "auto")  # only the latter takes an operator
            if other is None or not other.success:
                return False
            distance = self.distance(other.x, x)
            if 5 * distance < before < 20 * distance:
                return True
            if (before := distance) < 0.01 * CLOSE / x.size**0.5:
                return False
        return False
