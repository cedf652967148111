"""Section 5 of Fischer, Herrich, Izmailov and Solodov, without the comparator that it cites."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from cpsolve import library, plot
from cpsolve._base.arrays import Vector
from cpsolve.bench.papers.games import FEW_STARTS, GameRun, Protocol, counts_of, run_games
from cpsolve.bench.papers.report import Figure, Table
from cpsolve.bench.profiles import performance_profiles
from cpsolve.methods import LP_NEWTON

VARIANTS = {
    "smooth": LP_NEWTON.replace(formulation="hadamard", globalizer="armijo"),
    "nonsmooth": LP_NEWTON.replace(globalizer="armijo"),
    "nonmonotone smooth": LP_NEWTON.replace(formulation="hadamard"),
    "nonmonotone nonsmooth": LP_NEWTON,
}
# The least entries of a start, where the functions are not defined down to -20.
LEAST: dict[str, Any] = {
    **dict.fromkeys(["A1", "A2", "A14", "A16a", "A16b", "A16c", "A16d"], 1e-4),
    **dict.fromkeys(["A9a", "A9b"], 0),
    "Heu": [0.1, 0.1, 0.1, 0.1, -20] * 2,
}


def starts_of(name: str) -> Sequence[Vector]:
    shape = 20, library.get(name).starts[0].size
    return list(
        np.random.default_rng(crc32(name.encode())).uniform(LEAST.get(name, -20), 20, shape)
    )


PROTOCOL = Protocol(1e-8, 500, starts_of)


def comparison(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Figures 1 to 3, and their numbers."""
    counts = counts_of(starts, FEW_STARTS)
    runs = run_games(VARIANTS, PROTOCOL, counts, progress)
    lenient = [run._replace(success=run.success or run.is_stationary) for run in runs]
    header = ["variant", "solved", "refused by the verdict", "solved or stationary"]
    header += ["fewest evaluations of F", "fewest of G", "last step full"]
    yield Table("variants", "The four variants of Algorithm 1.", header, _totals(runs, lenient))
    solved = {name: [_count(runs, label, name) for label in VARIANTS] for name in counts}
    rows = [
        [name, counts[name], *solved[name]] for name in counts if min(solved[name]) < counts[name]
    ]
    caption = "Figure 2: solved runs, on the games where some are not."
    yield Table("solved", caption, ["game", "starts", *VARIANTS], rows)
    shares = {name: np.divide(solved[name], counts[name]) for name in counts}
    yield Figure("fischer-1", partial(_draw_profiles, runs))
    yield Figure("fischer-2", partial(_draw_bars, shares))
    yield Figure("fischer-3", partial(_draw_profiles, lenient))


def _count(runs: Sequence[GameRun], label: str, name: str | None = None) -> int:
    return sum(run.success for run in runs if run.method == label and name in (None, run.problem))


def _totals(runs: Any, lenient: Sequence[GameRun]) -> list[list[Any]]:
    rows, profiles = [], [performance_profiles(runs, measure) for measure in ("nfev", "njev")]
    for k, label in enumerate(VARIANTS):
        solved = [run for run in runs if run.method == label and run.success]
        refused, full = sum(not run.is_verified for run in solved), sum(r.tail > 0 for r in solved)
        wins = [f"{each[k].at(1):.0%}" for each in profiles]
        share = f"{len(solved)}/{len(runs) // len(VARIANTS)}"
        rows.append([label, share, refused, _count(lenient, label), *wins, full])
    return rows


def _draw_profiles(runs: Any, figure: Any) -> None:
    titles = {"nfev": "Evaluations of F", "njev": "Evaluations of G"}
    for ax, (measure, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        plot.profiles(performance_profiles(runs, measure), ax).set_title(title)


def _draw_bars(shares: dict[str, Vector], figure: Any) -> None:
    ax, places, width = figure.subplots(), np.arange(len(shares)), 0.8 / len(VARIANTS)
    for k, label in enumerate(VARIANTS):
        ax.bar(
            places + (k - 1.5) * width, [each[k] for each in shares.values()], width, label=label
        )
    ax.set_xticks(places, list(shares), rotation=90)
    ax.set(ylabel="share of the starts solved", ylim=(0, 1.15), xmargin=0.01)
    ax.legend(ncols=len(VARIANTS), loc="upper center", frameon=False)
