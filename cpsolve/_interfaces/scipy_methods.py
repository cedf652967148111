"""SciPy's own methods, with their claim of success put to the verdict.

They stop at tolerances of their own, which are far looser than ours, so the verdict is asked at its
loosest rtol. Near a multiple root even that refuses a point that is as good as the method's
tolerance allows. So a point with such a residual also stands if Newton steps lead from it to a
verified root close by. On a fading tail, or where a row just misses zero, they do not.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Status
from cpsolve._core.method import Fallback
from cpsolve._core.options import DEFAULTS
from cpsolve._core.run import open_model, run
from cpsolve._model.build import BuildOptions
from cpsolve._numerics.sets.box import max_norm
from cpsolve._problems.complex import in_parts
from cpsolve._problems.equation import Equation
from cpsolve._verdict.rule import RTOL_RANGE, Judge, Tolerance

SCIPY_METHODS = frozenset(
    {"hybr", "lm", "df-sane", "krylov", "anderson", "broyden1", "broyden2", "diagbroyden"}
    | {"linearmixing", "excitingmixing"}
)
DEFAULT_RESIDUAL = 1e-5  # SciPy's quasi-Newton methods stop at 6e-6
CLOSE = 0.05  # of a variable's size: over the cube root of that residual
MOST_STEPS = 100  # at a triple root, each step gains only a third


def checked_scipy_root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any,
    method: str,
    jac: Any,
    tol: float | None,
    callback: Any,
    options: Mapping[str, Any] | None,
) -> OptimizeResult:
    result = scipy.optimize.root(fun, x0, args, method, jac, tol, callback, options)
    x, f, given = np.asarray(result.x), np.ravel(result.fun), options or {}
    if not result.success or x.size != f.size:
        return result
    method, args = method.lower(), args if isinstance(args, tuple) else (args,)

    def value(vector: Vector) -> Vector:
        point = (vector.view(complex) if is_complex else vector).reshape(x.shape)
        out = fun(point, *args)
        return _real(out[0] if _returns_pair(method, jac, args) else out, is_complex)

    is_complex, problem = np.iscomplexobj(x), Equation(value)
    point, start = _real(x, is_complex), _real(x0, is_complex)
    with np.errstate(all="ignore"):
        model = open_model(problem, start, BuildOptions(Budget()))[0]
        residual, first = max_norm(np.abs(f).astype(float)), model.fun(start)
        # What the caller has asked for in so many words is no false claim.
        ftol = given.get("ftol") or (method == "df-sane" and tol) if method != "lm" else 0
        last = model.fun(point)  # SciPy's own value may come from under a mask
        asked = max(given.get("fatol") or 0, (ftol or 0) * np.linalg.norm(first))
        if residual <= asked and max_norm(last) < inf:
            return result
        xtol = given.get("xtol") or tol or 0
        judge = Judge(
            model, start, Tolerance(inf, min(max(RTOL_RANGE[1], xtol / 3), 30 * RTOL_RANGE[1]))
        )
        if residual < inf and judge.accepts(point, last):
            return result
        within_own = residual <= max(DEFAULT_RESIDUAL, tol or 0) or xtol > RTOL_RANGE[1]
        if within_own and _is_near_root(
            problem, point, max(CLOSE, xtol) * np.maximum(np.abs(point), judge.typical)
        ):
            return result
    result.update(success=False, status=Status.NO_PROGRESS)
    result.message = f"Not a root: the residual is {residual:.3g}. SciPy said: {result.message}"
    return result


def _returns_pair(method: str, jac: Any, args: tuple[Any, ...]) -> bool:
    """Whether SciPy has taken the function's value for a pair of value and Jacobian."""
    if method in ("hybr", "lm"):
        return not callable(jac) and bool(jac)
    return method != "df-sane" and jac is True and bool(args)


def _real(values: Any, is_complex: bool) -> Vector:
    parts = in_parts(values, "the value of fun")
    return parts if is_complex else parts[::2].copy()


def _is_near_root(problem: Equation, x: Vector, reach: Vector) -> bool:
    if max_norm(x) == inf:
        return False
    budget = Budget(maxiter=MOST_STEPS)
    found = run(problem, x, Fallback(["auto"], effort=0.01), DEFAULTS, None, budget)[0]
    return bool(found.success and (np.abs(found.x - x) <= reach).all())
