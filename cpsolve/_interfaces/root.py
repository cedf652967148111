"""A drop-in for `scipy.optimize.root`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import warn_caller
from cpsolve._core import registry
from cpsolve._core.method import Fallback, Method
from cpsolve._interfaces.minpack import RootCall
from cpsolve._interfaces.quick import result_of, try_quickly
from cpsolve._interfaces.scipy_methods import SCIPY_METHODS, checked_scipy_root
from cpsolve._problems.bounds import Sides, split_bounds

LARGEST_QR = 300  # variables; beyond it, factors that few callers read would cost a Newton step


def root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | Method | Fallback = "auto",
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[[Vector, Vector], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    bounds: Any = None,
    constraints: Any = (),
    jac_sparsity: Any = None,
) -> OptimizeResult:
    """Find a root of a vector function, called as `scipy.optimize.root` is.

    SciPy's method names go to SciPy. Its answer is then checked, and `success` is withdrawn if a
    square system is plainly not at a root. Every other method runs here, and also takes `bounds`,
    linear `constraints`, sparse Jacobians, and systems that are nonsmooth or not square.

    Parameters
    ----------
    fun, x0, args, jac, callback
        As in SciPy. `x0` may be complex, and `jac` may be any that an `Equation` takes.
    method
        One of ours, or one of SciPy's.
    tol
        For our methods, the largest entry of `fun` that counts as zero. The default is 1e-8.
        With 0, steps go on from there for as long as they help.
    options
        Those of `solve`, and MINPACK's `xtol`, `maxfev`, `eps`, `band` and `col_deriv`.
    bounds, constraints, jac_sparsity
        As for an `Equation`. `fun` is called only within the bounds.

    Returns
    -------
    Result
        With SciPy's fields. `success` is the verdict's, and without it x is the best point.

    Examples
    --------
    >>> from cpsolve import root
    >>> root(lambda x: x**2 - 2, 1).x.round(6)
    array([1.414214])
    """
    head = None
    if method == "auto" and jac_sparsity is None and type(constraints) is tuple and not constraints:
        sides = None if bounds is None else split_bounds(bounds)
        head = try_quickly((fun, jac, args), x0, sides, tol, callback, options)
        if head is not None and head[0].ending is None:
            return result_of(*head)
        bounds = sides and Sides(*sides)
    if isinstance(method, str) and method.lower() in SCIPY_METHODS:
        for entry in registry.entries("method").get(method, ()):
            warn_caller(
                f"SciPy's method {method!r} is used. For the plugin of that name, "
                f"ask for '{registry.provider(entry)}:{method}'."
            )
        constrained = bool(constraints) if isinstance(constraints, list | tuple) else constraints
        if bounds is not None or constrained:
            raise ValueError(
                f"SciPy's method {method!r} takes no bounds or constraints. "
                "The methods 'auto', 'lp-newton' and 'piecewise-lm' do."
            )
        if jac_sparsity is not None:
            warnings.warn(f"method {method!r} does not use jac_sparsity", OptimizeWarning, 2)
        return checked_scipy_root(fun, x0, args, method, jac, tol, callback, options)

    keywords = {"args": args, "bounds": bounds, "constraints": constraints}
    call = RootCall(x0, method, tol, callback, options, head)
    return call.solve(fun, jac, LARGEST_QR, jac_sparsity=jac_sparsity, **keywords)
