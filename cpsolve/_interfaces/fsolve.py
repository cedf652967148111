"""A drop-in for `scipy.optimize.fsolve`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cpsolve._base.arrays import DENSE_LIMIT, Vector
from cpsolve._base.inputs import as_real, require_callable
from cpsolve._base.labels import is_pandas
from cpsolve._base.status import Status
from cpsolve._core.result import Result
from cpsolve._interfaces.minpack import RootCall
from cpsolve._interfaces.quick import as_numbers, result_of, try_quickly
from cpsolve._problems.bounds import Sides, split_bounds

IMPROPER = "Improper input parameters were entered."


def fsolve(
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    fprime: Callable[..., Any] | None = None,
    full_output: Any = 0,
    col_deriv: Any = 0,
    xtol: float = 1.49012e-8,
    maxfev: int = 0,
    band: Any = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: Any = None,
    *,
    bounds: Any = None,
) -> Any:
    """Find a root of a square system, called as `scipy.optimize.fsolve` is.

    Parameters
    ----------
    func, x0, args, fprime, full_output, col_deriv, band, epsfcn
        As in SciPy. `fprime` may also return a sparse matrix. If it proves to be wrong, and leads
        nowhere, differences take its place.
    xtol
        Once a root is found, steps go on until they are this small relative to x.
    maxfev
        The most calls of `func`. With 0 or less, the solve ends when `auto` has tried all it can.
    factor, diag
        They size MINPACK's trust region, and have no effect here.
    bounds
        As for an `Equation`. `func` is called only within them.

    Returns
    -------
    x
        The root, or else the best point found, with a `RuntimeWarning` unless `full_output`.
    infodict, ier, mesg
        With `full_output`, as in SciPy. `ier` is 1 only on success, 2 at the limit on calls, 0 for
        improper settings, and otherwise 3, 4 or 5.

    Examples
    --------
    >>> from cpsolve import fsolve
    >>> fsolve(lambda x: x**2 - 4, 1, bounds=(None, 0))
    array([-2.])
    """
    require_callable(func, "func")
    n = (start := as_numbers(x0)).size
    if xtol < 0 or factor <= 0 or n == 0:
        if not full_output or n == 0:
            raise TypeError(IMPROPER)
        return _untouched(func, start.flatten(), args, fprime is not None)
    jac = None if fprime is None else _shaped(fprime, "fprime", (n, n))
    result = head = None
    if band is epsfcn is None and not col_deriv:
        bounds = None if bounds is None else Sides(*split_bounds(bounds))
        # A value of any other shape ends the quick solve, so `func` needs no wrapper there.
        limits = {"xtol": xtol, "maxfev": maxfev} if maxfev else {"xtol": xtol}
        head = try_quickly(
            (func, jac, args), x0 if is_pandas(x0) else start, bounds, None, None, limits
        )
        if head is not None and head[0].ending is None:
            if not full_output:
                return head[0].x
            result = result_of(*head)
        elif head is not None:
            _shaped(lambda _: head[0].first, "func", (n,))(start)
    message = "The solution converged."
    if result is None:
        options = {"xtol": xtol, "maxfev": maxfev, "eps": epsfcn, "col_deriv": col_deriv}
        options["band"] = band if fprime is None else None
        call = RootCall(x0, "auto", None, None, options, head)
        keywords, largest = {"args": args, "bounds": bounds}, DENSE_LIMIT**0.5 * bool(full_output)
        fun = _shaped(func, "func", (n,))
        result = call.solve(fun, jac, largest, **keywords)
        suspect = not result.success and jac and result.diagnosis.suspect_rows
        if suspect and not call.budget.has_run_out():
            # MINPACK's updates mend a rough Jacobian, so programs have come to rely on those.
            second = call.solve(fun, None, largest, **keywords)
            result = Result(
                second if second.success else result, nfev=second.nfev, njev=result.njev
            )
            message += " It took differences, since fprime disagrees with func."
    if not full_output:
        if not result.success:
            warnings.warn(result.message, RuntimeWarning, stacklevel=2)
        return result.x
    info = {"nfev": result.nfev, **({} if fprime is None else {"njev": result.njev})}
    for key, shape in _factor_shapes(n).items():
        info[key] = result[key] if key in result else np.broadcast_to(np.nan, shape)
    message = message if result.success else result.message
    return (
        result.x,
        {**info, "fvec": result.fun},
        min(int(result.status), int(Status.NO_PROGRESS)),
        message,
    )


def _untouched(func: Callable[..., Any], x: Vector, args: Any, has_jac: bool) -> tuple[Any, ...]:
    """The full output for improper settings, which SciPy reports by an `ier` of 0."""
    value = np.ravel(func(x.copy(), *(args if isinstance(args, tuple) else (args,))))
    factors = {key: np.full(shape, np.nan) for key, shape in _factor_shapes(x.size).items()}
    return x, {"nfev": 1, **({"njev": 0} if has_jac else {}), **factors, "fvec": value}, 0, IMPROPER


def _factor_shapes(n: int) -> dict[str, tuple[int, ...]]:
    return {"fjac": (n, n), "r": (n * (n + 1) // 2,), "qtf": (n,)}


def _shaped(function: Callable[..., Any], name: str, shape: tuple[int, ...]) -> Callable[..., Any]:
    """SciPy's programs expect a `TypeError` for a value of the wrong shape."""
    require_callable(function, name)
    wanted = [length for length in shape if length != 1]

    def call(x: Vector, *args: Any) -> Any:
        value = function(x, *args)
        try:
            found = np.shape(value)
        except ValueError:  # the entries are of unlike lengths, which has a message of its own
            found = as_real(value, f"the value of {name}").shape
        if found != shape and [length for length in found if length != 1] != wanted:
            raise TypeError(
                f"fsolve: there is a mismatch between the input and output shape of the {name!r} "
                f"argument. Shape should be {shape} but it is {found}."
            )
        return value

    return call
