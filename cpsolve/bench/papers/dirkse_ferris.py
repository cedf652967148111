"""Section 5 of Dirkse and Ferris."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cpsolve import library
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._problems.mcp import MCP
from cpsolve.bench import published
from cpsolve.bench.papers.report import AS_PUBLISHED, Figure, Table, beside, cell

_CELLS = "Iterations, with pivots in brackets."


def _tol(name: str) -> float:
    """The paper's default is 1e-9, but 1e-6 fits its counts on all but Powell's problem."""
    return 1e-9 if "powell" in name else 1e-6


def solve_as_in_path_paper(name: str, start: int, method: str, **options: Any) -> Result:
    """A run with the paper's tolerance: on the residual, or with ``stop="system"`` on its norm."""
    entry = library.get(name)
    problem = entry.problem
    if name == "hanskoop":  # the first of the paper's two stages
        problem = MCP(problem.fun, np.repeat([1e-5, 0], [6, 8]), jac=problem.jac)
    options = options if "stop" in options else {"verdict": "residual", **options}
    return solve(problem, entry.starts[start], method, _tol(name), options=options)


def _counts(name: str, start: int, method: str, **options: Any) -> str:
    result = solve_as_in_path_paper(name, start, method, **AS_PUBLISHED, **options)
    return cell(result, _tol(name), f"{result.nit} ({result.pivots})")


def tables(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Tables 3 to 14, and the example of section 5.8."""
    rows = [
        [
            name,
            start,
            path,
            _counts(name, start, "path"),
            newton,
            _counts(name, start, "josephy-newton"),
        ]
        for name, start, path, newton in published.PATH
    ]
    header = ["problem", "start", *beside(["PATH", "Josephy-Newton"])]
    yield Table("path", f"Tables 3 to 14. {_CELLS}", header, rows)
    rows = [
        [name, start, theirs, _counts(name, start, "path", lemke_first=True)]
        for name, start, theirs in published.PATH_FROM_A_RAY
    ]
    header = ["problem", "start", *beside(["PATH with a first Lemke start"])]
    yield Table("lemke first", f"The rows marked b. {_CELLS}", header, rows)
    cycles = [
        [f"{x0[0]:g}", _counts("cycle", start, "josephy-newton")]
        + [_counts("cycle", start, "path", radius_contraction=beta) for beta in (0.99, 0.5)]
        for start, x0 in enumerate(library.get("cycle").starts)
    ]
    header = ["x0", "Josephy-Newton", "PATH, beta 0.99", "PATH, beta 0.5"]
    yield Table("cycle", f"The cycling example. {_CELLS}", header, cycles)
