"""One equation, or one small system, for each row of a table."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_real, require_callable
from cpsolve._base.labels import is_pandas
from cpsolve.batch._functions import as_argument, by_name
from cpsolve.batch._nonlinear import solve_rows
from cpsolve.batch._stack import BatchResult, require_agreed_labels, stacked


def root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    jac: Callable[..., Any] | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> BatchResult:
    """Solve ``fun(x, *args) == 0`` for each row of a table.

    Parameters
    ----------
    fun
        It is called with the rows that are not finished, and returns the shape of its x. So
        whatever differs between rows must be in `args`.
    x0
        A number or a column, for one equation in each row. For systems it has the shape
        (count, n), or (1, n). It must be real, and may be an earlier result.
    args
        Scalars, and arrays or pandas objects with the rows along their first axis. `fun` gets
        them as NumPy's arrays.
    bounds
        A pair ``(lb, ub)`` or a `scipy.optimize.Bounds`, whose sides are shaped as x0 may be. A
        continuous scalar equation whose sign differs at its two bounds is always solved.
    jac
        ``jac(x, *args)`` returns a column of slopes, or for systems the shape (k, n, n).
    tol, options
        As for `solve`. `time_limit` bounds the whole batch. The other options apply to each
        row that goes to `auto`.

    Returns
    -------
    BatchResult
        If an input is a pandas object, each field is one with the same index.

    Examples
    --------
    >>> from cpsolve import batch
    >>> batch.root(lambda x, a, p: x**p - a, 1, args=([4, 9, 16], 2), bounds=(0, 10)).x.round(6)
    array([2., 3., 4.])
    """
    require_callable(fun, "fun")
    if jac is not None:
        require_callable(jac, "jac")
    x0 = x0.x if isinstance(x0, OptimizeResult) else x0
    args, sides = args if isinstance(args, tuple) else (args,), _sides(bounds)
    inputs = {"x0": x0, "lb": sides[0], "ub": sides[1]}
    start, lb, ub = map(as_real, inputs.values(), inputs)
    if start.ndim == 2:
        require_agreed_labels(inputs, by_name(args))
    # For a system, a bound that is a Series has an entry for each variable.
    index = _common_index(*(each for each in inputs.values() if np.ndim(each) >= start.ndim), *args)
    if scalar := start.ndim < 2:
        if max(lb.ndim, ub.ndim) > 1:
            raise ValueError("x0 is a number or a column, so each bound must be one too")
        start, lb, ub = (a.reshape(-1, 1) for a in (start, lb, ub))
        fun, jac = _on_columns(fun, "fun", 1), jac and _on_columns(jac, "jac", 2)
    columns = [*map(as_argument, args)]
    given = stacked(start, "x0"), lb, ub
    result = solve_rows(fun, jac, columns, *given, tol, options, excusing=False)
    if scalar:
        result.update(x=result.x[:, 0], fun=result.fun[:, 0])
    return result if index is None else _labelled(result, index, getattr(x0, "columns", None))


def _sides(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be a pair (lb, ub), got {bounds!r:.60}")
    lb, ub = bounds or (None, None)
    return -np.inf if lb is None else lb, np.inf if ub is None else ub


def _on_columns(call: Callable[..., Any], name: str, axes: int) -> Callable[..., Vector]:
    def on_rows(x: Vector, *args: Any) -> Vector:
        value = as_real(call(x[:, 0], *args), f"the value of {name}")
        if value.shape != (len(x),) and (name == "fun" or value.ndim):
            raise ValueError(f"for {len(x)} rows, {name} must return a column, not {value.shape}")
        return np.broadcast_to(value.reshape(-1, *[1] * axes), (len(x), *[1] * axes))

    return on_rows


def _common_index(*inputs: Any) -> Any:
    indices = [each.index for each in inputs if is_pandas(each) and hasattr(each, "index")]
    if not all(index.equals(indices[0]) for index in indices[1:]):
        raise ValueError("the pandas inputs must have the same index, in the same order")
    return indices[0] if indices else None


def _labelled(result: BatchResult, index: Any, columns: Any) -> BatchResult:
    import pandas as pd

    for key, values in result.items():
        if values.ndim == 1:
            result[key] = pd.Series(values, index, name=key)
        else:
            result[key] = pd.DataFrame(values, index, columns if key == "x" else None)
    return result
