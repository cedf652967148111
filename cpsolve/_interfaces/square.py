"""Solving a model's conditions, so that no bound excuses an equality and none is left out."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.status import Status
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve._core.result import Result
from cpsolve._core.run import run
from cpsolve._derivatives.algebra.formulas import FormulaRows
from cpsolve._interfaces.conditions import FormulaConditions, pair_up
from cpsolve._model.function import UserFunction
from cpsolve._model.model import Model
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.definition import Definition
from cpsolve._problems.equation import Equation
from cpsolve._problems.mcp import LCP, MCP
from cpsolve._problems.problem import LazyNames
from cpsolve._verdict.rule import Judge, Tolerance

_FINAL = {Status.INFEASIBLE, Status.STOPPED, Status.TIME_LIMIT, Status.EVALUATION_LIMIT}
ProblemAndStart = tuple[MCP | LCP | Equation, Any]


class Square:
    """Conditions as one complementarity problem.

    Attributes
    ----------
    problem, start
        In the variables ``pairing.variables``.
    rows
        Those of `problem`, and then the surplus equalities.
    equality
        Which of them must be zero wherever their variable is.
    """

    def __init__(self, conditions: FormulaConditions) -> None:
        self.conditions = conditions
        with np.errstate(all="ignore"):
            self.pairing = pairing = pair_up(conditions)
        self._held = np.clip(conditions.start, conditions.lb, conditions.ub)
        self._box = Box(conditions.lb[pairing.variables], conditions.ub[pairing.variables])
        self.start = conditions.start[pairing.variables]
        self.order = np.r_[pairing.rows, pairing.surplus]
        self.equality = conditions.partners[self.order] < 0
        self.problem = self._problem(pairing.signs, self._box)
        self.rows = self._rows(self.order, np.r_[pairing.signs, np.ones(pairing.surplus.size)])

    def _rows(self, chosen: Indices, signs: Vector) -> FormulaRows:
        given = self.conditions
        formulas, scales = given.formulas[chosen], given.scales[chosen] * signs
        return FormulaRows(given.table, formulas, scales, self.pairing.variables, self._held)

    def _names(self, count: int) -> LazyNames:
        order, name = self.order, self.conditions.row_name
        return LazyNames(count, lambda row: name(order[row]))

    def _problem(self, signs: Vector, box: Box) -> MCP | LCP:
        rows, names, zero = self._rows(self.pairing.rows, signs), self._names(box.size), 0 * signs
        if (rows.degrees < 2).all():
            matrix, offset = rows.jacobian(zero), rows.value(zero)
            if np.isfinite(offset).all():
                return LCP(matrix, offset, box.lb, box.ub, names=names)
        return MCP(rows.value, box.lb, box.ub, jac=rows.jacobian, names=names)

    def errors(self, x: Vector) -> Vector:
        """How far each of `rows` is from holding."""
        return self._as_written().errors(x, self.rows.value(x))

    def _as_written(self) -> Model:
        return _AsWritten(self.rows, self._box, self.equality[: self._box.size])

    def solve(
        self, x0: Any, method: Any, callback: Callable[..., Any] | None, options: dict[str, Any]
    ) -> Result:
        """As `cpsolve.solve`, with `options` in their final form. All attempts share the limits."""
        plan, settings = split_options(as_method(method), options)
        budget, results = settings.new_budget(), list[Result]()
        unmet = np.zeros(self.order.size, bool)
        for problem, start in self._attempts(x0, results, unmet):
            if results and budget.has_run_out():
                break
            if isinstance(problem, Equation):  # which a named method may not take
                plan = as_method("auto")
            results.append(result := run(problem, start, plan, settings, callback, budget)[0])
            unmet[:] = self._judge_again(result, problem, x0, settings.tolerance)
            if result.success or result.status in _FINAL:
                break
        best = results[-1]
        if not (best.success or best.status in _FINAL):
            best = min(results, key=lambda result: result.residual)
        best.update(budget.counts())
        best["attempts"] = [attempt for result in results for attempt in result.attempts]
        return best

    def _attempts(self, x0: Any, results: list[Result], unmet: Mask) -> Iterator[ProblemAndStart]:
        """`results` and `unmet` tell how the attempts have gone so far."""
        yield self.problem, x0
        box, signs = self._box, self.pairing.signs
        bounded = self.equality[: box.size] & (np.isfinite(box.lb) | np.isfinite(box.ub))
        if (excused := bounded & unmet[: box.size]).any():
            yield self._problem(np.where(excused, -signs, signs), box), x0
        if bounded.any():
            free = Box(np.where(bounded, -np.inf, box.lb), np.where(bounded, np.inf, box.ub))
            yield self._problem(signs, free), box.clip(np.ravel(getattr(x0, "x", x0)) * 1.0)
        if bounded.any() or self.pairing.surplus.size:
            strict = self._as_equations()
            yield strict, min(results, key=lambda result: result.residual).x
            yield strict, getattr(x0, "x", x0)

    def _as_equations(self) -> Equation:
        """Every condition at once, with the Fischer-Burmeister function for the pairs."""
        rows, n = self.rows, self._box.size
        pairs = _excusing(self._box, self.equality[:n])

        def value(x: Vector) -> Vector:
            f = rows.value(x)
            return np.r_[pairs.fischer(x, f[:n]), f[n:]]

        def jacobian(x: Vector) -> Matrix:
            f = rows.value(x)
            in_x, in_f = pairs.fischer_slopes(x, f[:n], np.full(n, 0.5))
            weights = np.r_[in_f, np.ones(f.size - n)]
            matrix = scaled(rows.sparse_jacobian(x), weights)
            return matrix + sp.diags_array(in_x, shape=matrix.shape)

        bounds = Bounds(self._box.lb, self._box.ub)
        return Equation(value, jac=jacobian, bounds=bounds, names=self._names(self.order.size))

    def unmet(self, x: Vector, start: Vector, tolerance: Tolerance) -> Mask:
        """The conditions, as the author wrote them, for which the verdict refuses x."""
        with np.errstate(all="ignore"):
            judge = Judge(model := self._as_written(), self._box.clip(start), tolerance)
            if judge.accepts(x, f := model.fun(x)):
                return np.zeros(f.size, bool)
            errors = np.nan_to_num(np.abs(model.errors(x, f)), nan=np.inf)
            unmet = (errors > tolerance.residual) | (np.abs(f) > judge.allowed(x, f))
        return unmet if unmet.any() else errors == errors.max()

    def describe(self, x: Vector, unmet: Mask) -> str:
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(np.abs(self.errors(x)), nan=np.inf)
        worst = int(np.argmax(np.where(unmet, errors, -1)))
        name, kind = self.conditions.row_name(self.order[worst]), "the condition"
        why = "with a variable on its bound" if worst < x.size else "and follows from no others"
        kind, why = ("the equality", f", {why}") if self.equality[worst] else (kind, "")
        return f"{kind} {name} is off by {errors[worst]:.3g}{why}"

    def _judge_again(self, result: Result, problem: Any, x0: Any, tolerance: Tolerance) -> Mask:
        """Hold a result to the conditions that its own problem eased. Returns those it misses."""
        x, unmet = self._box.clip(result.x), np.zeros(self.order.size, bool)
        if result.success and (problem is not self.problem or self.equality.any()):
            unmet = self.unmet(x, np.ravel(getattr(x0, "x", x0)) * 1.0, tolerance)
        with np.errstate(all="ignore"):
            residual = max_norm(self.errors(x))
            result.update(x=x, fun=self.rows.value(x)[: x.size], residual=residual)
        result["names"] = self.problem.names
        if unmet.any():
            result.update(success=False, status=Status.NO_PROGRESS)
            result.message = f"No progress: {self.describe(x, unmet)}."
        return unmet


def _excusing(box: Box, equality: Mask) -> Box:
    return Box(np.where(equality, -np.inf, box.lb), np.where(equality, np.inf, box.ub))


class _AsWritten(Model):
    """All conditions, for the judge: no bound excuses an equality, and the surplus ones follow."""

    excusing: Box

    def __init__(self, rows: FormulaRows, box: Box, equality: Mask) -> None:
        budget, definition = Budget(), Definition(rows.value, rows.jacobian, (), None)
        super().__init__(UserFunction(definition, box, None, budget), box, budget)
        self.excusing = _excusing(box, equality)

    def errors(self, x: Vector, f: Vector) -> Vector:
        natural = np.clip(f[: x.size], x - self.excusing.ub, x - self.excusing.lb)
        return np.r_[natural, f[x.size :]]

    def residual(self, x: Vector, f: Vector) -> float:
        return max_norm(self.errors(x, f)) if max_norm(f) < np.inf else np.inf
