"""Section 4 of Izmailov, Uskov and Yan, and our own experiments by its protocol."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cpsolve import library, plot
from cpsolve._base.arrays import Vector
from cpsolve._core.method import Method
from cpsolve.bench import published
from cpsolve.bench.papers.games import FEW_STARTS, LARGE, GameRun, Protocol, counts_of, run_games
from cpsolve.bench.papers.report import Figure, Table, beside
from cpsolve.bench.profiles import many_start_profiles
from cpsolve.methods import LP_NEWTON, PIECEWISE_LM

GAME_METHODS = {
    "PWLM": PIECEWISE_LM,
    "PWLPN": LP_NEWTON.replace(maxiter=1000),
    "LM-Had": PIECEWISE_LM.replace(formulation="hadamard"),
    "LPN-Had": LP_NEWTON.replace(formulation="hadamard", maxiter=1000),
}
SIGMAS = 1e-10, 1e-8, 1e-6  # the paper's text names only the first two of its three
THETAS = 2.0, 1.5, 1.0
BACK_ENDS, BACK_END_STARTS = ("osqp", "highs", "piqp"), 3

_HEADER = ["game", *beside(list(GAME_METHODS))]
_FAILURES = {
    "SUBPROBLEM_FAILED": "SF",
    "ITERATION_LIMIT": "IL",
    "STATIONARY_POINT": "SP",
    "NO_PROGRESS": "SP",
    "STEP_TOO_SMALL": "SS",
}
_LEGEND = (
    "SF is a failed subproblem, IL the iteration limit, SP a stationary point, SS a small step."
)


def _starts(name: str) -> Sequence[Vector]:
    return library.get(name).starts


PROTOCOL = Protocol(1e-6, 1000, _starts)


def comparison(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Tables 4.1 and 4.2, and Figures 4.2 and 4.3."""
    runs = run_games(GAME_METHODS, PROTOCOL, counts_of(starts), progress)
    yield failure_table(runs)
    yield seconds_table(runs)
    yield tail_table(runs)
    large = [run for run in runs if run.problem in LARGE]
    by_counts = [("Iterations", runs, "nit"), ("Evaluations", runs, "nfev")]
    by_time = [("Time, all games", runs, "seconds"), ("Time, large games", large, "seconds")]
    yield Figure("izmailov-4.2", partial(_draw, by_counts))
    yield Figure("izmailov-4.3", partial(_draw, by_time))


def _draw(panels: Sequence[tuple[str, Any, str]], figure: Any) -> None:
    for ax, (title, runs, measure) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        plot.profiles(many_start_profiles(runs, measure), ax).set_title(title)


def _solved(runs: Sequence[GameRun], label: str, name: str | None = None) -> list[GameRun]:
    return [r for r in runs if r.success and r.method == label and name in (None, r.problem)]


def _reasons(runs: Sequence[GameRun]) -> str:
    reasons = Counter(_FAILURES.get(run.status, run.status) for run in runs if not run.success)
    return ", ".join(f"{count} {why}" for why, count in sorted(reasons.items())) or "0"


def failure_table(runs: Sequence[GameRun]) -> Table:
    rows: list[list[Any]] = []
    for name in library.names("games"):
        rows.append([name])
        for label, theirs in zip(GAME_METHODS, published.GAMES.get(name, [0] * 4), strict=True):
            rows[-1] += [
                theirs,
                _reasons([r for r in runs if (r.method, r.problem) == (label, name)]),
            ]
    solved, refused, each = ["solved"], ["of those, refused by the verdict"], len(runs) // 4
    for k, label in enumerate(GAME_METHODS):
        theirs, ours = 600 - sum(row[k] for row in published.GAMES.values()), _solved(runs, label)
        solved += [f"{theirs}/600", f"{len(ours)}/{each}"]
        refused += ["", str(sum(not getattr(run, "is_verified", True) for run in ours))]
    return Table("failures", f"Table 4.2: failures. {_LEGEND}", _HEADER, [*rows, solved, refused])


def _table_4_1(
    name: str,
    caption: str,
    printed: Mapping[str, Any],
    runs: Sequence[GameRun],
    figure: Callable[[Sequence[GameRun]], str],
) -> Table:
    rows = []
    for game, theirs in printed.items():
        solved = [_solved(runs, label, game) for label in GAME_METHODS]
        ours = [figure(each) if each else "-" for each in solved]
        rows.append([game, *(each for pair in zip(theirs, ours, strict=True) for each in pair)])
    return Table(name, caption, _HEADER, rows)


def seconds_table(runs: Sequence[GameRun]) -> Table:
    def mean(solved: Sequence[GameRun]) -> str:
        return f"{np.mean([run.seconds for run in solved]):.3f}"

    caption = "Table 4.1: the mean seconds of a solved run, on different machines."
    return _table_4_1("seconds", caption, published.GAME_SECONDS, runs, mean)


def tail_table(runs: Sequence[GameRun]) -> Table:
    def percentage(solved: Sequence[GameRun]) -> str:
        return f"{100 * sum(run.tail for run in solved) / sum(run.nit for run in solved):.1f}"

    caption = "Table 4.1: the full steps at the end of solved runs, in percent of their iterations."
    return _table_4_1("tails", caption, published.GAME_TAILS, runs, percentage)


def game_failures(runs: Sequence[Any]) -> str:
    """Table 4.2 in Markdown, for runs of `GAME_METHODS` such as `bench.run` gives."""
    return failure_table(runs).body()


def game_seconds(runs: Sequence[Any]) -> str:
    """The same for the seconds of Table 4.1."""
    return seconds_table(runs).body()


def _summary(
    name: str, caption: str, methods: Mapping[str, Method], runs: Sequence[GameRun]
) -> Table:
    """The means are geometric, and over the runs that all the methods have solved."""
    solved = {label: {run[1:3]: run for run in _solved(runs, label)} for label in methods}
    common, rows = set.intersection(*map(set, solved.values())), []
    for label in methods:
        own = [run for run in runs if run.method == label]
        costs = [
            (run.nit, 1e3 * run.seconds) for key, run in solved[label].items() if key in common
        ]
        means = [f"{mean:.1f}" for mean in np.exp(np.log(costs).mean(axis=0))] if costs else "--"
        rows.append([label, f"{len(solved[label])}/{len(own)}", _reasons(own), *means])
    return Table(
        name, caption, ["method", "solved", "failures", "iterations", "milliseconds"], rows
    )


def sweeps(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """Figure 4.1, and the trials of theta that the text reports."""
    counts, panels = counts_of(starts, FEW_STARTS), []
    for label in "PWLM", "LM-Had":
        methods = {
            f"{label}, {cap:g}": GAME_METHODS[label].replace(sigma_cap=cap) for cap in SIGMAS
        }
        panels.append((label, runs := run_games(methods, PROTOCOL, counts, progress), "nit"))
        yield _summary(f"sigma {label}", f"{label} with three caps on sigma.", methods, runs)
    yield Figure("izmailov-4.1", partial(_draw, panels))
    methods = {f"PWLM, {theta:g}": PIECEWISE_LM.replace(sigma_exponent=theta) for theta in THETAS}
    runs = run_games(methods, PROTOCOL, counts, progress)
    yield _summary("theta", "PWLM with three exponents theta.", methods, runs)


def escapes(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """What the selector `escape` gains on the small games."""
    methods = {}
    for label in "PWLM", "PWLPN":
        methods[label] = GAME_METHODS[label]
        methods[f"{label}, escape"] = GAME_METHODS[label].replace(selector="escape")
    runs = run_games(methods, PROTOCOL, counts_of(starts, 0), progress)
    yield _summary("escape", "The small games, with and without `escape`.", methods, runs)


def back_ends(starts: int | None, progress: bool) -> Iterator[Table | Figure]:
    """PWLM on the small games, with its step from each back end of qpsolvers that is installed."""
    from qpsolvers import available_solvers

    installed = [name for name in BACK_ENDS if name in available_solvers]
    methods = {"exact": PIECEWISE_LM} | {n: PIECEWISE_LM.replace(qp_solver=n) for n in installed}
    counts = counts_of(min(starts or BACK_END_STARTS, BACK_END_STARTS), 0)
    runs = run_games(methods, PROTOCOL, counts, progress)
    yield _summary(
        "back ends", "PWLM on the small games, by the solver of its step.", methods, runs
    )
