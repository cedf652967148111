"""Pictures of convergence, of branches and of benchmarks. They need the extra "plot"."""

from collections.abc import Callable, Iterable, Mapping
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from cpsolve._analysis.branches.branch import Branch
from cpsolve._base.extras import require
from cpsolve._core.result import Result, flat
from cpsolve.bench.profiles import Profile

__all__ = ["branch", "convergence", "profiles"]

_DASHES = ("-", "--", "-.", ":")


def _axes(ax: Any) -> Any:
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def convergence(results: Result | Iterable[Result] | Mapping[str, Result], ax: Any = None) -> Any:
    """Draw the residual against the iteration, and return the Matplotlib axes.

    A ring marks the first step of a new stage. A residual of zero is drawn at 1e-16.

    Parameters
    ----------
    results
        One result, several, or a dict of them by their labels.
    ax
        Matplotlib axes to draw in. By default there are new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.plot.convergence(cpsolve.solve(cpsolve.LCP([[2]], [-4]))).get_ylabel()
    'residual'
    """
    if isinstance(results, Result):
        results = [results]
    pairs = results.items() if isinstance(results, Mapping) else ((r.method, r) for r in results)
    ax = _axes(ax)
    for (label, result), dashes in zip(pairs, cycle(_DASHES)):
        residuals = np.array([entry.residual or 1e-16 for entry in result.history])
        (line,) = ax.semilogy(residuals, dashes, marker=".", label=label)
        changes = [new.nit for old, new in pairwise(result.history[1:]) if new.method != old.method]
        ax.plot(changes, residuals[changes], "o", fillstyle="none", ms=10, color=line.get_color())
    ax.set(xlabel="iteration", ylabel="residual")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def branch(curve: Branch, show: int | Callable[[Any], Any] | None = None, ax: Any = None) -> Any:
    """Draw a branch against its parameter, with rings at folds, squares at corners, and crosses.

    Parameters
    ----------
    curve
        What `follow` has returned.
    show
        The index of a variable, or a function of x. By default it is the largest ``|x|``.
    ax
        Matplotlib axes to draw in. By default there are new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from cpsolve import Equation, follow, plot
    >>> curve = follow(lambda t: Equation(lambda x: x**2 + t - 1), [1], (0, 2))
    >>> plot.branch(curve, 0).get_ylabel()
    'x[0]'
    """

    def height(x: Any) -> Any:
        if callable(show):
            return show(x)
        return np.abs(flat(x)).max() if show is None else flat(x)[show]

    def row(x: Any, k: int) -> Any:
        return {key: row(part, k) for key, part in x.items()} if isinstance(x, dict) else x[k]

    ax = _axes(ax)
    ax.plot(curve.t, [height(row(curve.x, k)) for k in range(curve.t.size)])
    for kind, marker, size in ("bound", "s", 5), ("fold", "o", 10), ("crossing", "x", 8):
        if events := [event for event in curve.events if event.kind == kind]:
            places = [event.t for event in events], [height(event.x) for event in events]
            ax.plot(*places, marker, fillstyle="none", ms=size, color="black", label=kind)
            ax.legend()
    ax.set(
        xlabel="t", ylabel="" if callable(show) else "largest |x|" if show is None else f"x[{show}]"
    )
    ax.grid(alpha=0.3)
    return ax


def profiles(curves: Iterable[Profile], ax: Any = None) -> Any:
    """Draw performance profiles from `cpsolve.bench`, and return the Matplotlib axes.

    Parameters
    ----------
    curves
        What `bench.performance_profiles` has returned.
    ax
        Matplotlib axes to draw in. By default there are new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import cpsolve
    >>> runs = cpsolve.bench.run(["auto", "path"], ["josephy"])
    >>> cpsolve.plot.profiles(cpsolve.bench.performance_profiles(runs, "nfev")).get_ylabel()
    'share solved'
    """
    curves, ax = list(curves), _axes(ax)
    right = 1.5 * max(curve.ratios[-1] for curve in curves)
    for curve, dashes in zip(curves, cycle(_DASHES)):
        ratios = np.unique(np.append(curve.ratios, right))
        ax.step(ratios, [curve.at(r) for r in ratios], dashes, where="post", label=curve.method)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, right), ylim=(0, 1.02), xlabel="cost / best cost", ylabel="share solved")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return ax
