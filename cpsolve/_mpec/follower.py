"""An equilibrium as conditions on the joint vector of its variables, multipliers and decision."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._analysis.parameter import Parameter
from cpsolve._base.arrays import Indices, Vector
from cpsolve._base.budget import Budget
from cpsolve._core.memory import COLD
from cpsolve._core.result import Result, point_of
from cpsolve._core.run import open_model, state
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import Model
from cpsolve._mpec.program import PairedLevels
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.definition import Definition, automatic_source
from cpsolve._problems.statements import Equations, Optimality, Statement

KEPT_MODELS = 8  # of decisions, since differences come back to the same one


class Follower:
    """The problem is in one vector, and `solved` is its result for the decision p.

    Attributes
    ----------
    box
        The bounds of the variables and the multipliers.
    source
        The name of its derivatives, if they are exact: "numpy", "jax" or "casadi".
    is_noisy
        Whether the conditions hold differences themselves, as those of a game may.
    """

    def __init__(self, problem: Any, parameter: Parameter, p: Vector, solved: Result) -> None:
        self._problem, self._parameter, self._solved = problem, parameter, solved
        self._args_of = lru_cache(KEPT_MODELS)(
            lambda key: parameter.args_at(np.frombuffer(key).copy())
        )
        self._model_of = lru_cache(KEPT_MODELS)(self._open)
        self._model = model = self._model_of(p.tobytes())
        self.box, self._own = model.box, solved.x.size
        self.definition = _in_one_piece(state(problem, solved))
        self.is_noisy = self.definition is None and not model.function.exact
        self.source = automatic_source(problem.jac)
        self._casadi: Any = getattr(self.definition and self.definition.fun, "__self__", None)
        if hasattr(self._casadi, "applied_to"):
            self.source = "casadi"

    def _open(self, key: bytes) -> Model:
        changed = self._problem.with_args(*self._args_of(key))
        return open_model(changed, self._solved, BuildOptions(Budget(), fitted=False))[0]

    def args_at(self, joint: Any) -> tuple[Any, ...]:
        """The joint vector may hold numbers, or whatever a source of derivatives passes."""
        p = joint[self.box.size :]
        if type(p) is np.ndarray:
            return self._args_of(p.tobytes())
        if self.source == "casadi":
            places = self._parameter.args_at(np.arange(p.numel(), dtype=float))
            return self._casadi.symbolic_args(p, places)
        return self._parameter.args_at(p)

    def symbol(self, size: int) -> Any:
        """CasADi's for the joint vector, or None."""
        return self._casadi.symbol(size) if self.source == "casadi" else None

    def variables_at(self, joint: Any) -> Any:
        return joint[: self._own]

    def conditions(self, joint: Any) -> Any:
        """The model's function."""
        z = joint[: self.box.size]
        if self.definition is None:
            model = self._model_of(joint[self.box.size :].tobytes())
            return model.rows(model.fun(z))
        if self.source == "casadi" and type(z) is not np.ndarray:
            return self._casadi.applied_to(z, self.args_at(joint))
        value = self.definition.fun(z, *self.args_at(joint))
        return value[0] if self.definition.jac is True else value

    def linear_rows(self) -> tuple[Callable[[Any], Any], Box] | None:
        """An equation's linear constraints, as a function of the joint vector with its limits."""
        if (given := self._model.polyhedron) is None:
            return None
        return lambda joint: given.matrix @ joint[: self._own], Box(given.lower, given.upper)

    def limits_and_pairs(self, entries: Indices, size: int) -> tuple[Box, PairedLevels]:
        """Those of the conditions, which are these `entries` of a program in `size` variables."""
        levels, count = size + entries, entries.size
        low, high = np.zeros(count), np.zeros(count)
        if self._model.complementarity:
            pairs = PairedLevels(np.arange(count), self.box.lb, self.box.ub, levels)
            return Box(low - inf, high + inf), pairs
        r, _, inequalities = self._model.counts or (0, count, 0)
        low[: 2 * r], high[: 2 * r], high[count - inequalities :] = -inf, inf, inf
        return Box(low, high), PairedLevels(
            levels[:r], np.zeros(r), np.full(r, inf), levels[r : 2 * r]
        )

    def start_at(self, joint: Vector) -> OptimizeResult:
        """What `solve` takes as this point, with its multipliers."""
        multipliers = joint[self._own : self.box.size].copy()
        warm = COLD._replace(multipliers=multipliers if multipliers.size else None)
        return OptimizeResult(x=joint[: self._own].copy(), warm_start=warm)

    def joint_of(self, solved: Result, p: Vector) -> Vector:
        return np.concatenate([point_of(solved), p])

    def report(self, joint: Vector) -> dict[str, Any]:
        """The equilibrium's own fields at a point that need not solve it."""
        model, z = self._model_of(joint[self.box.size :].tobytes()), joint[: self.box.size].copy()
        return self._problem._report(model.answer(z, model.fun(z)))


def _in_one_piece(statement: Statement) -> Definition | None:
    """The function that gives all the conditions from the variables and `args`, if there is one."""
    if isinstance(statement, Optimality):
        return statement.whole and statement.whole.function
    if isinstance(statement, Equations) and statement.outer is not None:
        return None
    function = getattr(statement, "function", None)
    return function if isinstance(function, Definition) else None
