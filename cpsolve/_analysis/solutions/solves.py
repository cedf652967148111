"""The single solves of a search, each under the user's tolerance, options and time limit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.domain import is_domain_error
from cpsolve._base.status import Halt, Status
from cpsolve._core.fit import MethodMismatch
from cpsolve._core.memory import COLD
from cpsolve._core.method import Method
from cpsolve._core.result import Result, point_of
from cpsolve._core.solve import solve
from cpsolve._problems.problem import Problem
from cpsolve.formulations import FischerBurmeister
from cpsolve.globalizers import Nonmonotone

SEARCH = Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-3, memory=5)
CONFIRMING_STEPS = 20  # empirical
ALL_DIGITS = 1e-100  # a tolerance that lets a method go on until it stalls


def recipe(direction: Any, **more: Any) -> Method:
    inside = FischerBurmeister(stay_inside=True)
    return Method(direction, SEARCH, formulation=inside, **{"scale": "auto", "maxiter": 50, **more})


# Its steps are the shortest, so it ends at the solution that is nearest.
NEAREST = recipe("damped-least-squares", name="damped-least-squares", patience=8, maxiter=100)


class Solves(NamedTuple):
    """A point has the `size` variables of the user, and may go on with multipliers.

    Each solve raises `Halt` when the time is up.
    """

    problem: Problem
    size: int
    budget: Budget
    tol: float | None
    options: Mapping[str, Any]

    def solve(self, x: Vector, method: str | Method = NEAREST) -> Result:
        self.budget.check_time()
        options, start = dict(self.options), x
        if self.budget.deadline < np.inf:
            options["time_limit"] = max(self.budget.seconds_left(), 0)
        if x.size > self.size:
            warm = COLD._replace(multipliers=x[self.size :])
            start = OptimizeResult(x=x[: self.size], warm_start=warm)
        result = solve(self.problem, start, method, self.tol, options=options)
        if result.status is Status.TIME_LIMIT:
            raise Halt(Status.TIME_LIMIT)
        return result

    def attempt(self, x: Vector, *methods: str | Method) -> Result | None:
        """A solve by the first method that fits. None if the start is outside the domain."""
        for method in methods:
            try:
                return self.solve(x, method)
            except MethodMismatch:
                continue
            except (ArithmeticError, ValueError, TypeError) as error:
                if not is_domain_error(error):
                    raise
                break
        return None

    def confirm(self, x: Vector) -> Result | None:
        """The result for a point that seems to be a solution."""
        return self._replace(options={"maxiter": CONFIRMING_STEPS, **self.options}).attempt(
            x, "auto"
        )

    def nearest(self, x: Vector) -> Vector | None:
        """The solution that is nearest to x, to all the digits that can be had."""
        if (exact := self._replace(tol=ALL_DIGITS).attempt(x, NEAREST)) is not None:
            result = self.attempt(point_of(exact), NEAREST)
        else:  # only `auto` takes an operator or a contact
            result = self.attempt(x, "auto")
        return point_of(result) if result is not None and result.success else None
