"""Timed runs, and tables of them."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from math import nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from cpsolve import library
from cpsolve._base.progress import Progress
from cpsolve._core.fit import MethodMismatch
from cpsolve._core.method import as_method
from cpsolve._core.solve import solve


class Run(NamedTuple):
    """One method on one problem from one start. `status` is "REFUSED" if the two do not fit.

    Examples
    --------
    >>> from cpsolve import library
    >>> (first,) = run(["auto"], [library.get("munson1")])
    >>> first.method, first.problem, first.success
    ('auto', 'munson1', True)
    """

    method: str
    problem: str
    start: int
    success: bool
    status: str
    residual: float
    nit: int
    nfev: int
    njev: int
    pivots: int
    seconds: float


def run(
    methods: Iterable[Any] | Mapping[str, Any],
    suite: str | Iterable[str | library.Entry] = "classic",
    *,
    starts: int | None = None,
    progress: bool = False,
    **solve_keywords: Any,
) -> list[Run]:
    """Run every method on every problem, from each start.

    Parameters
    ----------
    methods
        Names or objects, or a dict of them by label.
    suite
        One of `library.SUITES`, or names and `Entry` objects.
    starts
        The most starts for one problem.
    progress
        Whether to show a progress bar on standard error.
    **solve_keywords
        Passed to `solve`.

    Returns
    -------
    list of Run

    Examples
    --------
    >>> from cpsolve import library
    >>> [each.success for each in run(["auto", "path"], [library.get("munson1")])]
    [True, True]
    """
    plans = _labelled(methods)
    named = library.names(suite) if isinstance(suite, str) else suite
    entries = [library.get(entry) if isinstance(entry, str) else entry for entry in named]
    cases = [(entry, k) for entry in entries for k in range(len(entry.starts[:starts]))]
    runs = []
    with Progress(len(cases) * len(plans), progress) as bar:
        for entry, k in cases:
            for label, plan in plans.items():
                began = perf_counter()
                try:
                    result = solve(entry.problem, entry.starts[k], plan, **solve_keywords)
                    figures = [result[key] for key in ("residual", "nit", "nfev", "njev", "pivots")]
                    outcome = [result.success, result.status.name, *figures]
                except MethodMismatch:
                    outcome = [False, "REFUSED", nan, 0, 0, 0, 0]
                runs.append(Run._make([label, entry.name, k, *outcome, perf_counter() - began]))
                bar.advance()
    return runs


def _labelled(methods: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    plans: dict[str, Any] = {}
    for method in [methods] if isinstance(methods, str) else methods:
        label = method if isinstance(method, str) else as_method(method).name
        plans[f"{label} {len(plans) + 1}" if label in plans else label] = as_method(method)
    return plans


def write_csv(runs: Iterable[Run], path: str | os.PathLike[str]) -> None:
    """Write one row for each run, under a header of `Run`'s field names.

    Parameters
    ----------
    runs
        What `run` returns.
    path
        The file, which is replaced.

    Examples
    --------
    >>> import tempfile
    >>> from cpsolve import library
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_csv(run(["auto"], [library.get("munson1")]), path := f"{folder}/runs.csv")
    ...     with open(path) as file:
    ...         file.readline().split(",")[:4]
    ['method', 'problem', 'start', 'success']
    """
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([Run._fields, *(map(_inert, run) for run in runs)])


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def markdown(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def summarize(runs: Sequence[Run]) -> str:
    """A Markdown table: each method's solved runs, and its geometric means over them.

    Parameters
    ----------
    runs
        What `run` returns.

    Returns
    -------
    str

    Examples
    --------
    >>> from cpsolve import library
    >>> "1/1" in summarize(run(["auto"], [library.get("munson1")]))
    True
    """
    rows = []
    for method in dict.fromkeys(run.method for run in runs):
        mine = [run for run in runs if run.method == method]
        solved = np.array([(max(r.nit, 1), r.nfev, 1e3 * r.seconds) for r in mine if r.success])
        means = (
            [f"{mean:.1f}" for mean in np.exp(np.log(solved).mean(axis=0))]
            if solved.size
            else "---"
        )
        rows.append([method, f"{len(solved)}/{len(mine)}", *means])
    return markdown(["method", "solved", "iterations", "evaluations", "milliseconds"], rows)
