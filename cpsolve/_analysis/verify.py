"""The verdict on a point from any solver."""

from math import inf
from typing import Any

import numpy as np
from attrs import frozen
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_vector
from cpsolve._core.options import DEFAULTS
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions, name_row
from cpsolve._model.multipliers import estimate_multipliers
from cpsolve._problems.complex import InRealParts, in_parts, is_complex
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem, html_table, require_problem
from cpsolve._verdict.correction import error_limit, jacobian_for_checks, relative_error
from cpsolve._verdict.drift import drifted_variable
from cpsolve._verdict.rows import FAR
from cpsolve._verdict.rule import Judge


@frozen
class Verdict:
    """What `verify` returns. It is true if the point is a solution.

    Attributes
    ----------
    success
        Whether the point is a solution, by the rule that `solve` applies.
    residual
        The max-norm of the problem's own residual.
    error
        An estimate of the relative distance to a solution, in the variable that is furthest off.
        It is one Newton step, so it is only good near a solution.
    message
        The verdict in words.

    Examples
    --------
    >>> import cpsolve
    >>> bool(cpsolve.verify(cpsolve.LCP([[2]], [-4]), [2]))
    True
    """

    success: bool
    residual: float
    error: float
    message: str

    def __bool__(self) -> bool:
        return self.success

    def __str__(self) -> str:
        return self.message

    def _repr_html_(self) -> str:
        figures = [("residual", f"{self.residual:.3g}"), ("error", f"{self.error:.3g}")]
        return html_table(self.message, [("success", self.success), *figures])


def verify(problem: Problem, x: Any, *, x0: Any = None, tol: float | None = None) -> Verdict:
    """Say whether a point solves a problem, by the same rule as `solve`.

    Parameters
    ----------
    problem
        Any problem that `solve` takes.
    x
        The point, from any solver, or a result that holds it. For a `VI` or a `GNEP`, the
        multipliers are those of the result, or else the ones that fit the point best.
    x0
        The start from which it was found. It tells the typical sizes of the variables, beside
        which one that vanishes can be negligible.
    tol
        As for `solve`.

    Returns
    -------
    Verdict
        With `success`, `residual`, `error` and `message`.

    Examples
    --------
    A small residual is not enough:

    >>> from cpsolve import Equation, verify
    >>> problem = Equation(lambda x: 1e-12 * (x - 2))
    >>> verify(problem, [2.0]).success, verify(problem, [2.5]).success
    (True, False)
    >>> round(verify(problem, [2.002]).error, 3)
    0.001
    """
    settings = DEFAULTS.with_tol(tol)
    require_problem(problem)
    problem._take_edits()
    if is_named(x):
        named = Flattened(problem, x, finite=False)
        problem, x = named.problem, named.start
        x0 = named.layout.join(getattr(x0, "x", x0), "x0") if is_named(x0) else x0
    elif is_complex(x) or is_complex(x0):
        parts = InRealParts(problem, x, "x")
        problem, x = parts.problem, parts.start
        x0 = None if x0 is None else in_parts(x0, "x0", x.size // 2)
    point = as_vector(x.x if isinstance(x, OptimizeResult) else x, "x", problem.size)
    if not np.isfinite(point).all():
        return Verdict(False, inf, inf, "Not a solution: x holds NaN or infinity.")
    with np.errstate(all="ignore"):
        build_options = BuildOptions(Budget(), settings.tolerance.residual, fitted=False)
        model, whole = open_model(
            problem, x if isinstance(x, OptimizeResult) else point, build_options
        )
        start = np.zeros(whole.size)
        if x0 is not None:
            given = np.ravel(x0.x) if isinstance(x0, OptimizeResult) else x0
            start[: point.size] = as_vector(
                np.broadcast_to(given, point.shape) if np.ndim(given) == 0 else given,
                "x0",
                point.size,
            )
        judge = Judge(model, model.box.clip(start), settings.tolerance, inf if x0 is None else FAR)
        f = model.fun(whole)
        if whole.size > point.size and not judge.accepts(whole, f):
            whole, f = estimate_multipliers(model, whole, point.size, judge.typical)
        return _verdict(problem, judge, point, whole, f, None if x0 is None else start)


def _verdict(
    problem: Problem, judge: Judge, given: Vector, x: Vector, f: Vector, x0: Vector | None
) -> Verdict:
    """x is the point that was `given`, within its bounds and with any multipliers."""
    model, sizes = judge.model, np.maximum(np.abs(x), judge.typical)[: given.size]
    outside = np.abs(given - x[: given.size])
    residual = max(model.residual(x, f), float(outside.max(initial=0)))
    if residual == inf:
        return Verdict(False, inf, inf, "Not a solution: the function is not finite there.")
    tolerance, holds = judge.tolerance, judge.accepts(x, f)
    rtol = tolerance.rtol or 0
    error = relative_error(model, x, f, judge.typical, rtol if holds else None)
    error = max(error, float((outside / sizes).max(initial=0)))
    figures = f"The residual is {residual:.1e}, and the relative error about {error:.0e}."
    if (outside > np.minimum(tolerance.residual, rtol * sizes)).any():
        fault: str | None = f"{problem._column_name(int(np.argmax(outside)))} is outside its bounds"
    elif not holds:
        fault = _worst_row(problem, judge, x, f)
    elif x0 is not None and (column := _drifted(judge, x, f, x0)) is not None:
        fault = f"{problem._column_name(column)} has run off to where the rows have faded in it"
    elif error_limit(rtol) < error < inf:
        fault = "the rows are small, but so ill-conditioned that x is still far off"
    else:
        fault = problem._missed_condition(x[: given.size], tolerance)
    words = "Solved." if fault is None else f"Not a solution: {fault}."
    return Verdict(fault is None, residual, error, f"{words} {figures}")


def _drifted(judge: Judge, x: Vector, f: Vector, x0: Vector) -> int | None:
    model = judge.model
    if x.size == 1 or (matrix := jacobian_for_checks(model, x, f, use_jac=True)) is None:
        return None
    is_own = model.function.without_multipliers(np.ones(x.size)) > 0
    return drifted_variable(model, x, f, matrix, np.where(is_own, model.box.clip(x0), x))


def _worst_row(problem: Problem, judge: Judge, x: Vector, f: Vector) -> str:
    model = judge.model
    errors, h = np.abs(model.errors(x, f)), model.rows(f)
    if errors.max() > judge.tolerance.residual:
        return f"{name_row(problem, model, int(errors.argmax()))} is off by {errors.max():.3g}"
    if model.has_cases:
        return _worst_row(problem, next(judge.cases(x, f)), x, f)
    if not (unmet := np.flatnonzero(np.abs(h) > judge.allowed(x, f))).size:
        return "a linear constraint does not hold"
    name = name_row(problem, model, row := int(unmet[0]))
    return (
        f"{name} is {h[row]:.3g}, which is not small beside its terms"
        if h[row]
        else f"{name} has only faded to zero"
    )
