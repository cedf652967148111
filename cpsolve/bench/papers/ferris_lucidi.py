"""Section 5 of Ferris and Lucidi."""

from collections.abc import Iterator
from typing import Any

from cpsolve import library
from cpsolve._analysis.verify import verify
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve.bench.papers import published
from cpsolve.bench.papers.report import AS_PUBLISHED, Figure, Table, beside, cell, has_stopped

TOL = 1e-6  # the paper gives none
ROUGH_TOL = 1e-2  # Mangasarian's H is a square, so TOL leaves residuals of about 1e-3


def solve_as_ferris_and_lucidi(name: str, start: int, algorithm: int, **options: Any) -> Result:
    """By their Algorithm 1, 2 or 3."""
    entry, direction = library.get(name), ("gauss", "shifted", "blended")[algorithm - 1]
    options = {**AS_PUBLISHED, "direction": f"{direction}-newton", **options}
    return solve(entry.problem, entry.starts[start], "gauss-newton", TOL, options=options)


def _count(name: str, start: int, algorithm: int) -> str:
    """A second star says that the end is not even roughly a solution."""
    result, entry = solve_as_ferris_and_lucidi(name, start, algorithm), library.get(name)
    is_false = has_stopped(result, TOL) and not result.success
    is_false = is_false and not verify(entry.problem, result.x, tol=ROUGH_TOL).success
    return cell(result, TOL, result.nit) + "*" * is_false


def tables(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Tables 1 to 5, 7 and 8."""
    rows = []
    for name, start, *theirs in published.FERRIS_LUCIDI:
        pairs = [(printed, _count(name, start, k)) for k, printed in enumerate(theirs, 1)]
        rows.append([name, start, *(each for pair in pairs for each in pair)])
    header = ["problem", "start", *beside([f"Algorithm {k}" for k in "123"])]
    yield Table("gauss-newton", "Their gradient evaluations, and our iterations.", header, rows)
