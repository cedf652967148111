"""The papers' tables, with our figures beside theirs."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve

from cpsolve import library
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._problems.mcp import MCP
from cpsolve.bench import published
from cpsolve.bench.runs import Run, markdown, run
from cpsolve.methods import LP_NEWTON, PIECEWISE_LM

_FAILURES = {
    "SUBPROBLEM_FAILED": "SF",
    "ITERATION_LIMIT": "IL",
    "STATIONARY_POINT": "SP",
    "NO_PROGRESS": "SP",
    "STEP_TOO_SMALL": "SS",
}
AS_PUBLISHED = {"verdict": "residual"}
GAME_METHODS = {
    "PWLM": PIECEWISE_LM,
    "PWLPN": evolve(LP_NEWTON, maxiter=1000),
    "LM-Had": evolve(PIECEWISE_LM, formulation="hadamard"),
    "LPN-Had": evolve(LP_NEWTON, formulation="hadamard", maxiter=1000),
}
_GAME_HEADER = ["game", *(h for label in GAME_METHODS for h in (f"{label}, paper", "ours"))]


def _cell(result: Result, first: str, second: str) -> str:
    return f"{result[first]} ({result[second]})" if result.success else "F"


def solve_as_in_path_paper(name: str, start: int, method: str) -> Result:
    """The tolerance is 1e-6, which fits the published counts, but 1e-9 on Powell's problem."""
    entry = library.get(name)
    problem = entry.problem
    if name == "hanskoop":  # the first of the paper's two stages
        problem = MCP(problem.fun, np.repeat([1e-5, 0], [6, 8]), jac=problem.jac)
    tol = 1e-9 if "powell" in name else 1e-6
    return solve(problem, entry.starts[start], method, tol, options=AS_PUBLISHED)


def _path(starts: int | None, progress: bool) -> str:
    rows = []
    for name, start, *theirs in published.PATH:
        ours = [
            solve_as_in_path_paper(name, start, method) for method in ("path", "josephy-newton")
        ]
        cells = [_cell(result, "nit", "pivots") for result in ours]
        rows.append([name, start, theirs[0], cells[0], theirs[1], cells[1]])
    header = ["problem", "start", "PATH, paper", "ours", "Josephy-Newton, paper", "ours"]
    return "Iterations (pivots). F is a failure.\n\n" + markdown(header, rows)


def solve_as_ferris_and_lucidi(name: str, start: int, algorithm: int) -> Result:
    """By their Algorithm 1, 2 or 3."""
    entry, direction = library.get(name), ("gauss", "shifted", "blended")[algorithm - 1]
    options = {**AS_PUBLISHED, "direction": f"{direction}-newton"}
    return solve(entry.problem, entry.starts[start], "gauss-newton", 1e-6, options=options)


def _ferris_lucidi(starts: int | None, progress: bool) -> str:
    rows = []
    for name, start, *theirs in published.FERRIS_LUCIDI:
        row = [name, start]
        for algorithm, cell in enumerate(theirs, 1):
            result = solve_as_ferris_and_lucidi(name, start, algorithm)
            row += [cell, result.nit if result.success else "F"]
        rows.append(row)
    header = ["problem", "start", *(h for k in "123" for h in (f"Algorithm {k}, paper", "ours"))]
    return (
        f"Their gradient evaluations, our iterations. F is a failure.\n\n{markdown(header, rows)}"
    )


def counts_as_pieraccini(name: str, **options: Any) -> str:
    """The iterations of `hybrid` from each start, also from those outside the bounds."""
    runs = run(
        ["hybrid"], [name], tol=1e-6, options={**AS_PUBLISHED, "project_start": False, **options}
    )
    return " ".join(str(r.nit) if r.success else "F" for r in runs)


def _hybrid(starts: int | None, progress: bool) -> str:
    rows = []
    for name, epsilon in published.HYBRID:
        variants: list[dict[str, Any]] = [
            {"initial_difference": epsilon, "memory": m} for m in (0, 5)
        ]
        variants += [
            {"globalizer": "full-step", "difference_rule": r} for r in ("residual", "point")
        ]
        rows.append([name, epsilon, *(counts_as_pieraccini(name, **v) for v in variants)])
    header = ["problem", "epsilon", "as published", "memory 5", "local, (9)", "local, (10)"]
    return "Our iterations from each start. F is a failure.\n\n" + markdown(header, rows)


def _games(starts: int | None, progress: bool) -> str:
    runs = run(
        GAME_METHODS, "games", starts=starts, progress=progress, tol=1e-6, options=AS_PUBLISHED
    )
    return f"{game_failures(runs)}\n\n{game_seconds(runs)}"


def game_seconds(runs: list[Run]) -> str:
    rows = []
    for name, printed in published.GAME_SECONDS.items():
        row = [name]
        for label, theirs in zip(GAME_METHODS, printed, strict=True):
            times = [
                r.seconds for r in runs if (r.method, r.problem, r.success) == (label, name, 1)
            ]
            row += [theirs, f"{np.mean(times):.3f}" if times else "-"]
        rows.append(row)
    return f"Mean seconds of a solved run, on different machines.\n\n{markdown(_GAME_HEADER, rows)}"


def game_failures(runs: list[Run]) -> str:
    rows, failed = [], [r for r in runs if not r.success]
    for name in library.names("games"):
        row: list[Any] = [name]
        for label, theirs in zip(GAME_METHODS, published.GAMES.get(name, [0] * 4), strict=True):
            mine = (r.status for r in failed if (r.method, r.problem) == (label, name))
            reasons = Counter(_FAILURES.get(status, status) for status in mine)
            row += [theirs, ", ".join(f"{n} {why}" for why, n in sorted(reasons.items())) or 0]
        rows.append(row)
    each, total = len(runs) // len(GAME_METHODS), ["solved"]
    for k, label in enumerate(GAME_METHODS):
        total.append(f"{600 - sum(row[k] for row in published.GAMES.values())}/600")
        total.append(f"{each - sum(r.method == label for r in failed)}/{each}")
    legend = "Failures. SF: subproblem, IL: iteration limit, SP: stationary point, SS: small step."
    return f"{legend}\n\n{markdown(_GAME_HEADER, [*rows, total])}"


TABLES: dict[str, tuple[str, Callable[[int | None, bool], str]]] = {
    "path": ("Dirkse and Ferris, Tables 3 to 14", _path),
    "ferris-lucidi": ("Ferris and Lucidi, Tables 1 to 8", _ferris_lucidi),
    "hybrid": ("Pieraccini, Examples 3.1 to 3.5", _hybrid),
    "games": ("Izmailov, Uskov and Yan, Tables 4.1 and 4.2", _games),
}
