"""A leader's problem as a task. Only the equilibrium's own solve says that a point is feasible."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from cpsolve._analysis.parameter import Parameter
from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Status
from cpsolve._core.result import Result
from cpsolve._core.solve import Recipe
from cpsolve._derivatives.curved.by_differences import NOISY_STEP, STEP
from cpsolve._derivatives.curved.smooth import CountedSmooth, Stacked
from cpsolve._mpec.follower import Follower
from cpsolve._mpec.program import PairedProgram
from cpsolve._mpec.sources import Sources
from cpsolve._mpec.task import Candidate, drawn, excess
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.constraints import Constraint
from cpsolve._verdict.rule import Tolerance

# These are empirical.
SAME_POINT = 1e-5  # of x
NEARLY_AS_GOOD = 1e3  # times a solution's residual
MENDING_STEPS = 10

_LIMITS = Status.EVALUATION_LIMIT, Status.TIME_LIMIT
# What the search puts into a result itself.
_OWN_FIELDS = frozenset({"success", "status", "message", "diagnosis", "attempts", "history"})


class Goal(NamedTuple):
    """What the leader wants. The functions take x as `dress` makes it of a vector, and then p."""

    objective: Callable[..., Any]
    constraints: Sequence[Constraint]
    decisions: Box
    dress: Callable[[Any], Any]


class Recipes(NamedTuple):
    """For the equilibrium: the method that was asked for, and one that takes the shortest steps."""

    asked: Recipe
    nearest: Recipe


class Leader:
    """The equilibrium is in one vector. Its `parameter` is the decision, which starts at p."""

    def __init__(
        self,
        goal: Goal,
        parameter: Parameter,
        start: tuple[Any, Vector],
        recipes: Recipes,
        tolerance: Tolerance,
        budget: Budget,
    ) -> None:
        self._goal, self._parameter, self._recipes = goal, parameter, recipes
        self._tolerance, self._budget = tolerance, budget
        self._x0, self._p0 = start[0], goal.decisions.clip(start[1])
        self._solved = self._solve(recipes.asked, self._p0, self._x0)
        problem = parameter.problem.with_args(*parameter.args_at(self._p0))
        self._follower = Follower(problem, parameter, self._p0, self._solved)
        self.program = self._program(self._follower.joint_of(self._solved, self._p0))
        self.decisions = self._follower.box.size + np.arange(self._p0.size)

    def _solve(self, recipe: Recipe, p: Vector, start: Any, most_steps: float = inf) -> Result:
        """Its calls count against the limits, and its iterations are not the search's."""
        budget, problem = self._budget, self._parameter.problem
        calls, jacobians = budget.maxfev - budget.nfev, budget.maxjev - budget.njev
        own = Budget(calls, budget.seconds_left(), most_steps, jacobians)
        changed = problem.with_args(*self._parameter.args_at(p.copy()))
        result = recipe.solve(changed, start, None, None, own)
        budget.nfev, budget.njev = budget.nfev + own.nfev, budget.njev + own.njev
        budget.pivots += own.pivots
        return result

    def _program(self, joint: Vector) -> PairedProgram:
        goal, follower, budget = self._goal, self._follower, self._budget
        box = _joined([follower.box, goal.decisions])
        sources = Sources(follower.source, box, joint, follower.symbol(joint.size))
        own = sources if follower.definition else Sources(None, box, joint)
        step = NOISY_STEP if follower.is_noisy else STEP
        parts = [
            own.smooth(follower.conditions, "fun", budget.spend_evaluation, step),
            sources.smooth(self._of_joint(goal.objective), "objective", budget.check_time),
        ][::-1]
        for each in goal.constraints:
            parts.append(sources.smooth(self._of_joint(each.fun), each.name, budget.check_time))
        heights = [part.value(joint).size for part in parts]
        if heights[0] != 1:
            raise ValueError(f"the objective must be one number, but it has {heights[0]} entries")
        conditions, pairs = follower.limits_and_pairs(1 + np.arange(heights[1]), joint.size)
        limits = [Box(np.array([-inf]), np.array([inf])), conditions]
        limits += [Box(*c.limits(n)) for c, n in zip(goal.constraints, heights[2:], strict=True)]
        self._of_constraints = slice(joint.size + 1 + heights[1], joint.size + sum(heights))
        if (linear := follower.linear_rows()) is not None:
            parts.append(
                Sources(None, box, joint).smooth(linear[0], "constraints", budget.check_time)
            )
            heights.append(linear[1].size)
            limits.append(linear[1])
        function = CountedSmooth(Stacked(parts, heights), budget)
        unknown = np.zeros(sum(heights), bool), np.zeros(joint.size, bool)
        return PairedProgram(function, box, _joined(limits), pairs, *unknown)

    def _of_joint(self, function: Callable[..., Any]) -> Callable[[Any], Any]:
        follower, dress = self._follower, self._goal.dress
        return lambda joint: function(
            dress(follower.variables_at(joint)), follower.args_at(joint)[0]
        )

    def first(self) -> Candidate:
        return self._candidate(self._solved, self._p0)

    def other(self, draws: np.random.Generator) -> Candidate:
        p = drawn(self._goal.decisions, self._p0, draws)
        return self._candidate(self._solve_again(p, self._solved.x), p)

    def judge(self, x: Vector) -> Candidate:
        """Among tied equilibria, a Newton step that only mends rounding may jump to another."""
        p, start = x[self._follower.box.size :], self._follower.start_at(x)
        solved = self._solve_again(p, start)
        has_moved = not np.allclose(solved.x, start.x, SAME_POINT, SAME_POINT * max_norm(start.x))
        attainable = max(solved.residual, self._tolerance.residual)
        if has_moved and solved.history[0].residual <= NEARLY_AS_GOOD * attainable:
            nearest = self._solve(self._recipes.nearest, p, start, MENDING_STEPS)
            solved = nearest if nearest.success else solved
        return self._candidate(solved, p)

    def _solve_again(self, p: Vector, start: Any) -> Result:
        self._budget.spend_evaluation()
        if (solved := self._solve(self._recipes.asked, p, start)).status in _LIMITS:
            raise Halt(solved.status)
        return solved

    def _candidate(self, solved: Result, p: Vector) -> Candidate:
        joint = self._follower.joint_of(solved, p)
        objective = float(self.program.function.exempt_value(joint)[0])
        residual, is_feasible = solved.residual, solved.success and isfinite(objective)
        if self._goal.constraints:
            errors, beyond = excess(self.program, joint, self._tolerance)
            residual = max(residual, max_norm(errors[self._of_constraints]))
            is_feasible &= not beyond[self._of_constraints].any()
        fields = {key: value for key, value in solved.items() if key not in _OWN_FIELDS}
        return Candidate(joint, objective, residual, is_feasible, fields | self._own_fields(joint))

    def report(self, x: Vector) -> dict[str, Any]:
        return self._follower.report(x) | self._own_fields(x)

    def _own_fields(self, joint: Vector) -> dict[str, Any]:
        objective = float(self.program.function.exempt_value(joint)[0])
        return {"p": deepcopy(self._follower.args_at(joint)[0]), "objective": objective}


def _joined(boxes: Sequence[Box]) -> Box:
    return Box(np.concatenate([box.lb for box in boxes]), np.concatenate([box.ub for box in boxes]))
