"""Section 5 of Ferris and Lucidi."""

from collections.abc import Iterator
from typing import Any

from cpsolve import library
from cpsolve._analysis.verify import verify
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve.bench import published
from cpsolve.bench.papers.report import AS_PUBLISHED, Figure, Table, beside, cell, has_stopped

# The paper gives neither its tolerance nor its constants. A coordinate search has fitted these to
# its counts. The method's own defaults are faster on easy problems.
TOL = 1e-10
FITTED: tuple[dict[str, Any], ...] = (
    {"direction": "gauss-newton", "regularization_factor": 1e-3, "radius_contraction": 0.5},
    {"direction": "shifted-newton", "condition_limit": 1e8, "radius_contraction": 0.5},
    {"direction": "blended-newton", "radius_contraction": 0.5},
)
VERDICT_TOL = 1e-4  # Mangasarian's H is the square of a degenerate row, which TOL leaves at 1e-5


def solve_as_ferris_and_lucidi(name: str, start: int, algorithm: int) -> Result:
    """By their Algorithm 1, 2 or 3. `success` is the verdict on the end, at `VERDICT_TOL`."""
    entry, options = library.get(name), AS_PUBLISHED | FITTED[algorithm - 1]
    result = solve(entry.problem, x0 := entry.starts[start], "gauss-newton", TOL, options=options)
    verdict = verify(entry.problem, result.x, x0=x0, tol=VERDICT_TOL)
    result["success"] = has_stopped(result, TOL) and verdict.success
    return result


def _count(name: str, start: int, algorithm: int) -> str:
    return cell(result := solve_as_ferris_and_lucidi(name, start, algorithm), TOL, result.nit)


def tables(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Tables 1 to 5, 7 and 8."""
    rows = []
    for name, start, *theirs in published.FERRIS_LUCIDI:
        pairs = [(printed, _count(name, start, k)) for k, printed in enumerate(theirs, 1)]
        rows.append([name, start, *(each for pair in pairs for each in pair)])
    header = ["problem", "start", *beside([f"Algorithm {k}" for k in "123"])]
    yield Table("gauss-newton", "Their gradient evaluations, and our iterations.", header, rows)
