"""Section 3 of Pieraccini. Its tables are missing from our copy, so only its text is compared."""

from collections.abc import Callable, Iterator
from typing import Any

from attrs import define

from cpsolve import library
from cpsolve._base.arrays import Matrix
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve.bench import published
from cpsolve.bench.papers.report import AS_PUBLISHED, Figure, Table, cell
from cpsolve.strategy import Factor, System, factorize

TOL = 1e-6


@define(eq=False)
class _CountingLU:
    """A linear solver that counts its factorizations."""

    count: int = 0

    def start(self, system: System) -> Callable[[Matrix], Factor]:
        def counted(matrix: Matrix) -> Factor:
            self.count += 1
            return factorize(matrix)

        return counted


def solve_as_pieraccini(name: str, start: int, **options: Any) -> Result:
    """From a start that may lie outside the bounds. The result also has `factorizations`."""
    entry, counter = library.get(name), _CountingLU()
    options = {**AS_PUBLISHED, "project_start": False, "linear_solver": counter, **options}
    result = solve(entry.problem, entry.starts[start], "hybrid", TOL, options=options)
    result["factorizations"] = counter.count
    return result


def counts_as_pieraccini(name: str, **options: Any) -> str:
    """The iterations from each start."""
    starts = range(len(library.get(name).starts))
    results = [solve_as_pieraccini(name, start, **options) for start in starts]
    return " ".join(cell(result, TOL, result.nit) for result in results)


def _costs(result: Result) -> str:
    calls = result.history[-1].nfev  # without those of the verdict
    probes = sum(step.kind == "probe" for step in result.history)
    return cell(result, TOL, f"{result.nit}, {probes}, {result.factorizations}, {calls}")


def tables(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Examples 3.1 to 3.5."""
    rows = []
    for name, epsilon in published.HYBRID:
        variants: list[dict[str, Any]] = [
            {"initial_difference": epsilon, "memory": m} for m in (0, 5)
        ]
        variants += [
            {"globalizer": "full-step", "difference_rule": r} for r in ("residual", "point")
        ]
        rows.append([name, epsilon, *(counts_as_pieraccini(name, **each) for each in variants)])
    header = ["problem", "epsilon", "as published", "memory 5", "local, (9)", "local, (10)"]
    yield Table("hybrid", "Our iterations from each start.", header, rows)
    rows = []
    for name, epsilon in published.HYBRID:
        for start in range(len(library.get(name).starts)):
            results = [
                solve_as_pieraccini(name, start, initial_difference=epsilon, max_backtracks=trials)
                for trials in (4, 8)
            ]
            rows.append([name, epsilon, start, *map(_costs, results)])
    caption = "Iterations, those of the direct search, factorizations, and evaluations of F."
    yield Table("hybrid costs", caption, ["problem", "epsilon", "start", "M = 4", "M = 8"], rows)
