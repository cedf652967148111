"""Our methods behind MINPACK's conventions: its options, its `xtol`, and its fields."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, OptimizeWarning

from cpsolve._base.arrays import EPS, Vector, dense
from cpsolve._base.inputs import as_complex, as_real, require_callable, unknown, warn_caller
from cpsolve._base.labels import is_pandas
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Ending
from cpsolve._core.kernels.route import by_kernel
from cpsolve._core.kernels.trail import Call, Trail
from cpsolve._core.log import Callback
from cpsolve._core.method import Fallback, Method, as_method
from cpsolve._core.options import COMMON, split_options
from cpsolve._core.path_options import KEYWORDS as PATH_KEYWORDS
from cpsolve._core.result import Result
from cpsolve._core.run import Head, run, state
from cpsolve._interfaces.quick import FINEST_XTOL, qr_fields
from cpsolve._model.model import Model
from cpsolve._numerics.sets.box import norm
from cpsolve._problems.complex import InRealParts, is_complex
from cpsolve._problems.definition import Definition
from cpsolve._problems.equation import Equation
from cpsolve._verdict.rule import Judge, Tolerance

# Between these, `xtol` also accepts a point at which the steps stall, whatever its residual.
LOOSE_XTOL, LOOSEST_XTOL = 1e-7, 1e-2
POLISHING_STEPS = 30  # enough for a double root, at which each step gains one bit


class RootCall:
    """One call of `root` or `fsolve`. It may take several solves, which share its limits."""

    def __init__(
        self,
        x0: Any,
        method: str | Method | Fallback,
        tol: float | None,
        callback: Callable[[Vector, Vector], Any] | None,
        options: Mapping[str, Any] | None,
        head: tuple[Trail, Call] | None = None,
    ) -> None:
        """`head` is what the kernel has done already, on the short way."""
        plan, given = as_method(method), dict(options or {})
        given, tol = {key: _plain(value) for key, value in given.items()}, _plain(tol)
        start = (as_complex if is_complex(x0) else as_real)(x0, "x0").ravel()
        self._start, self._size = x0 if is_pandas(x0) and x0.ndim == 1 else start, start.size
        self._xtol, self._band = given.pop("xtol", None), given.pop("band", None)
        eps, self._by_columns = given.pop("eps", None), given.pop("col_deriv", False)
        self._relative_step = max(eps, EPS) ** 0.5 if eps else None
        # To SciPy, a tol that is tiny or zero means "as accurately as you can".
        if tol == 0:
            tol, self._xtol = None, self._xtol or 0.0
        elif tol is not None:
            given.setdefault("accept_rounding", True)
        if (
            isinstance(given.get("maxfev"), Real) and given["maxfev"] <= 0
        ):  # SciPy's way of asking for the default
            del given["maxfev"]
        _drop_foreign_options(given, plan)
        if callback is not None:
            require_callable(callback, "callback")
        self._relay = None if callback is None else lambda step: callback(step.x, step.fun)
        self._plan, self._settings = split_options(plan, given or None, tol)
        self._lenient = None
        if self._xtol and self._xtol > LOOSE_XTOL and tol is None:
            self._lenient = Tolerance(inf, min(self._xtol, LOOSEST_XTOL) / 3, False)
        self._trail = head and head[0]
        self.budget = head[1].budget if head else self._settings.new_budget()

    def solve(
        self, fun: Callable[..., Any], jac: Any, largest_qr: float, **keywords: Any
    ) -> Result:
        """`keywords` are an `Equation`'s. Up to `largest_qr` variables, there is a `fjac`."""
        require_callable(fun, "fun")
        jac = bool(jac) if isinstance(jac, Real) else jac
        if self._by_columns:
            fun, jac = _transposed(fun, jac)
        has_slopes = callable(jac) or jac is True  # and then SciPy does not look at the band
        if self._band is not None and not has_slopes and keywords.get("jac_sparsity") is None:
            keywords["jac_sparsity"] = _band_pattern(self._size, *self._band[:2])
        problem = Equation(fun, jac=jac, **keywords)
        if self._relative_step:
            first = problem._definition
            problem._definition = Definition(
                fun, first.jac, first.args, first.colouring, self._relative_step
            )
        if not is_complex(self._start):
            return self._solve(problem, self._start, self._relay, largest_qr)
        parts, relay = InRealParts(problem, self._start), self._relay
        dressed = relay and (lambda step: relay(parts.dressed(step)))
        return parts.dressed(self._solve(parts.problem, parts.start, dressed, 0))

    def _solve(self, problem: Equation, start: Any, relay: Callback, largest_qr: float) -> Result:
        given, statement = (self._plan, self._settings, relay, self.budget), state(problem, start)
        trail, self._trail = self._trail, None
        if trail is None:
            xtol = inf if self._xtol is None else max(self._xtol, FINEST_XTOL)
            found, trail = by_kernel(problem, statement, start, *given, None, xtol)
            if found is not None and trail is not None:
                found.update(qr_fields(trail.matrix, trail.f) if self._size <= largest_qr else {})
                return found
        result, judge = run(problem, start, *given, self._lenient, None, Head(statement, trail))
        if result["fun"].size == self._size <= largest_qr:
            result.update(_factors(judge.model, result))
        # A start within the tolerance must still move, or a slow decay freezes in a time loop.
        least = self._xtol if self._xtol is not None or result.nit else inf
        if least is not None and result.success and result.residual > 0:
            self._polish(problem, result, judge, relay, least)
        result.update(self.budget.counts())
        return result

    def _polish(
        self, problem: Equation, result: Result, judge: Judge, relay: Callback, xtol: float
    ) -> None:
        """Go on until a step is shorter than `xtol` relative to x, for as long as that helps."""
        last = [result.x]

        def stop_when_settled(step: OptimizeResult) -> None:
            if relay is not None:
                relay(step)
            if not norm(step.x - last[0]) > xtol * norm(step.x):
                raise StopIteration
            last[0] = step.x

        if self.budget.has_run_out():
            return
        square = result.fun.size == result.x.size and problem._polyhedron is None
        direction = "newton" if square and not result.nit else "damped-least-squares"
        method = Method(direction, name="polish", patience=3)
        options = {"maxiter": POLISHING_STEPS, "smallest_step": 0.01, "verdict": "residual"}
        plan, settings = split_options(method, options, EPS * result.residual)
        polished = run(problem, result, plan, settings, stop_when_settled, self.budget)[0]
        with suppress(Ending), np.errstate(all="ignore"):
            if not (
                polished.residual < result.residual and judge.accepts(polished.x, polished.fun)
            ):
                return
            result.update(x=polished.x, fun=polished.fun, residual=polished.residual)
            result["message"] = f"Solved: the residual is {polished.residual:.1e}."


def _plain(value: Any) -> Any:
    """SciPy takes an array without axes wherever it takes a number."""
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _band_pattern(size: int, below: int, above: int) -> Any:
    """To SciPy, a negative width takes in all the diagonals on its side."""
    if below < 0 and above < 0:
        return None
    below, above = (int(width) if 0 <= width < size else size - 1 for width in (below, above))
    offsets = range(-below, above + 1)
    return sp.diags_array([1.0] * len(offsets), offsets=offsets, shape=(size, size))


def _factors(model: Model, result: Result) -> dict[str, Any]:
    """MINPACK's result includes the QR factors of the last Jacobian."""
    x, f, matrix = result["x"], result["fun"], model.last_jacobian()
    if matrix is None and result["success"] and not result["attempts"]:
        with suppress(Ending), np.errstate(all="ignore"):
            matrix = model.jac(x, f)
    return {} if matrix is None or is_operator(matrix) else qr_fields(dense(matrix), f)


def _transposed(fun: Callable[..., Any], jac: Any) -> tuple[Callable[..., Any], Any]:
    def turned(matrix: Any) -> Any:
        if sp.issparse(matrix) or is_operator(matrix):
            return matrix.T
        return (as_complex if is_complex(matrix) else as_real)(matrix, "the Jacobian of fun").T

    def paired(*given: Any) -> tuple[Any, Any]:
        value, matrix = fun(*given)
        return value, turned(matrix)

    if callable(jac):
        return fun, lambda *given: turned(jac(*given))
    return (paired if jac is True else fun), jac


def _drop_foreign_options(given: dict[str, Any], plan: Method | Fallback) -> None:
    """SciPy only warns about an option that it does not know, so programs rely on that."""
    for key in sorted(given.keys() - COMMON):
        if key in ("factor", "diag"):
            message = f"the option {key!r} tunes MINPACK, and has no effect on {plan.name!r}"
        elif key in PATH_KEYWORDS or key in (known := COMMON | plan._option_names()):
            continue
        else:
            message = unknown("option", key, known)
        warn_caller(message, OptimizeWarning)
        del given[key]
