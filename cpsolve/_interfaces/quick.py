"""The short way through `root` and `fsolve`, for the plain calls of a user's inner loop."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import FLOAT, as_complex, as_real
from cpsolve._base.status import Status
from cpsolve._core.accuracy import accurate_solution
from cpsolve._core.memory import WarmStart
from cpsolve._core.result import Attempt, Iteration, Result, solved_message
from cpsolve._core.run import open_model
from cpsolve._interfaces.quick_newton import MOST_VARIABLES, QuickNewton
from cpsolve._model.build import Terms
from cpsolve._model.model import DEFAULT_TOL
from cpsolve._numerics.linalg.dense import packed_qr
from cpsolve._problems.complex import is_complex
from cpsolve._problems.equation import Equation
from cpsolve._verdict.rule import Judge, Tolerance, share_for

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
    referee = _Referee(fun, args, jac, start, tol)
    newton = QuickNewton(fun, jac, args, start, tol, share_for(tol), xtol, referee)
    with np.errstate(all="ignore"):
        is_solved = newton.solve() and (newton.is_accurate() or referee.refine(newton))
    return newton if is_solved else None, newton.nfev


class _Referee:
    """The general solve's judge, which is made only if the quick one has a doubt."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], jac: Any, start: Vector, tol: float
    ) -> None:
        self._call, self._start = (fun, args, jac, tol), start

    @cached_property
    def _judge(self) -> Judge:
        (fun, args, jac, tol), start = self._call, self._start
        model, x = open_model(Equation(fun, jac=jac, args=args), start, Terms(Budget(), tol))
        model.fun(x)  # from now on, a domain error is a point outside the domain
        return Judge(model, x, Tolerance(tol, share_for(tol)))

    def __call__(self, newton: QuickNewton) -> bool:
        x, f, _ = newton.answer()
        try:
            return self._judge.accepts(x, f)
        finally:
            self._charge(newton)

    def refine(self, newton: QuickNewton) -> bool:
        """False if that shows the point to be no solution."""
        way = self._start, newton.largest_magnitudes()
        share = share_for(self._judge.tolerance.residual)
        found = accurate_solution(self._judge, *newton.answer(), way, share)
        self._charge(newton)
        if found:
            newton.adopt(*found)
        return found is not None

    def _charge(self, newton: QuickNewton) -> None:
        budget = self._judge.model.budget
        newton.nfev, budget.nfev = newton.nfev + budget.nfev, 0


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
        message=solved_message(residual, newton.tol),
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
