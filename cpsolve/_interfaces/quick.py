"""The short way through `root` and `fsolve`, for the plain calls of a user's inner loop."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.inputs import FLOAT, as_complex, as_real
from cpsolve._base.status import Status
from cpsolve._core.result import Attempt, Iteration, Result, WarmStart
from cpsolve._interfaces.quick_newton import MOST_VARIABLES, QuickNewton
from cpsolve._model.model import DEFAULT_TOL
from cpsolve._numerics.linalg.dense import packed_qr
from cpsolve._problems.complex import is_complex
from cpsolve._verdict.rule import share_for

_PLAIN_STARTS = (np.ndarray, list, tuple, float, int, np.float64)


def as_numbers(x0: Any) -> Any:
    """An array of floats, or of complex numbers."""
    if type(x0) is float or (type(x0) is list and all(type(entry) is float for entry in x0)):
        return np.array(x0)
    return as_complex(x0, "x0") if is_complex(x0) else as_real(x0, "x0")


def try_quickly(
    fun: Callable[..., Any], x0: Any, args: Any, jac: Any, tol: Any, xtol: float = inf
) -> tuple[QuickNewton | None, int]:
    """The finished solve if the call is plain and its root easy to find, and the calls spent."""
    if type(x0) not in _PLAIN_STARTS or not callable(fun) or not (jac is None or callable(jac)):
        return None, 0
    if not (type(tol := DEFAULT_TOL if tol is None else tol) is float and 0 < tol < inf):
        return None, 0
    if (type(x0) is not np.ndarray or x0.dtype is not FLOAT) and is_complex(x0 := as_numbers(x0)):
        return None, 0
    if not 0 < (start := x0.ravel()).size <= MOST_VARIABLES:
        return None, 0
    args = tuple(args) if isinstance(args, tuple) else (args,)  # Cython refuses a named tuple
    newton = QuickNewton(fun, jac, args, start, tol, share_for(tol), xtol)
    with np.errstate(all="ignore"):
        return newton if newton.solve() else None, newton.nfev


def result_of(newton: QuickNewton) -> Result:
    """With the fields that the general solve gives, and MINPACK's."""
    x, f, matrix = newton.answer()
    (transposed_q, upper), steps = packed_qr(matrix), newton.history
    make, nit, residual = Iteration._make, len(steps) - 1, steps[-1][0]
    history = [
        make(
            (k, size, t, "full" if t == 1 else "search" if k else "start", nfev, "newton" * (k > 0))
        )
        for k, (size, t, nfev) in enumerate(steps)
    ]
    return Result(
        x=x,
        fun=f,
        success=True,
        status=Status.SOLVED,
        message=f"Solved: the residual is {residual:.1e}.",
        residual=residual,
        nit=nit,
        nfev=newton.nfev,
        njev=newton.njev,
        pivots=0,
        method="auto",
        attempts=[Attempt("newton", Status.SOLVED, nit, "")] if nit else [],
        history=history,
        warm_start=WarmStart(None, {}, "newton", x.size, {}),
        fjac=transposed_q,
        r=upper,
        qtf=transposed_q.dot(f),
    )
