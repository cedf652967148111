"""The way from `root` and `fsolve` to the compiled Newton method, for a user's inner loop.

It only spares a plain call the making of a problem and its settings. Any other call reaches the
same kernel through `minpack`, and takes the same steps.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.arrays import EPS, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import FLOAT, as_complex, as_real
from cpsolve._core.kernels.equations import solve_square
from cpsolve._core.kernels.trail import Call, Trail, solved
from cpsolve._core.result import Iteration, Result
from cpsolve._numerics.linalg.dense import packed_qr
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.complex import is_complex
from cpsolve._verdict.rule import Tolerance, rtol_for

FINEST_XTOL = 1e3 * EPS
_PLAIN_STARTS = (np.ndarray, list, tuple, float, int, np.float64)
_PLAIN_SIDES = (np.ndarray, list, tuple, float, int)
_USUAL = Tolerance()
_LIMITS = {"maxfev": (int,), "maxiter": (int,), "maxjev": (int,), "time_limit": (int, float)}


def as_numbers(x0: Any) -> Any:
    """An array of floats, or of complex numbers."""
    if type(x0) is float or (type(x0) is list and all(type(entry) is float for entry in x0)):
        return np.array(x0)
    return as_complex(x0, "x0") if is_complex(x0) else as_real(x0, "x0")


def try_quickly(
    function: tuple[Callable[..., Any], Any, Any],
    x0: Any,
    sides: tuple[Any, Any] | None,
    tol: Any,
    callback: Any,
    options: Any,
) -> tuple[Trail, Call] | None:
    """None if the call is not plain. `function` has fun, jac and args, and `sides` the bounds."""
    fun, jac, args = function
    if type(x0) not in _PLAIN_STARTS or not callable(fun) or not (jac is None or callable(jac)):
        return None
    if (type(x0) is not np.ndarray or x0.dtype is not FLOAT) and is_complex(x0 := as_numbers(x0)):
        return None
    if (call := _plain_call(tol, callback, options)) is None or max_norm(x := x0.ravel()) == inf:
        return None
    box = None if sides is None else _plain_box(sides, x.size)
    if sides is not None and box is None:
        return None
    function = fun, jac, args if isinstance(args, tuple) else (args,)
    trail = solve_square(function, x if box is None else box.clip(x), box, call)
    return trail and (trail, call)


def _plain_call(tol: Any, callback: Any, options: Any) -> Call | None:
    """Options are plain if they are `xtol` or limits, with values that need no second look."""
    if not (tol is None or (type(tol) is float and 0 < tol < inf)):
        return None
    if not (callback is None or callable(callback)) or not (
        options is None or type(options) is dict
    ):
        return None
    limits, xtol = {}, inf
    for name, value in options.items() if options else ():
        if name == "xtol" and type(value) is float and value >= 0:
            xtol = max(value, FINEST_XTOL)
        elif type(value) in _LIMITS.get(name, ()) and value > 0:
            limits[name] = value
        elif not (name == "disp" and value is False):
            return None

    def observe(x: Vector, f: Vector, step: Iteration) -> None:
        if step.nit:
            callback(x, f)

    tolerance = _USUAL if tol is None else Tolerance(tol, rtol_for(tol))
    observer = None if callback is None else observe
    return Call(tolerance, Budget(**limits), "newton", "auto", None, False, observer, xtol)


def _plain_box(sides: tuple[Any, Any], size: int) -> Box | None:
    lb, ub = np.empty(size), np.empty(size)
    for side, given, name in (lb, sides[0], "lb"), (ub, sides[1], "ub"):
        if type(given) not in _PLAIN_SIDES:
            return None
        if type(given) not in (float, int) and (given := as_real(given, name)).shape != (size,):
            return None
        side[:] = given
    return box if (box := Box(lb, ub)).first_empty() < 0 else None


def result_of(trail: Trail, call: Call) -> Result:
    """With the fields that the general solve gives, and MINPACK's."""
    return solved({"x": trail.x, "fun": trail.f, **qr_fields(trail.matrix, trail.f)}, trail, call)


def qr_fields(matrix: Vector, f: Vector) -> dict[str, Vector]:
    transposed_q, upper = packed_qr(matrix)
    return {"fjac": transposed_q, "r": upper, "qtf": transposed_q.dot(f)}
