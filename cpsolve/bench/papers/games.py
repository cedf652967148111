"""Runs on the library's games, by the protocols of the two papers that use them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import takewhile
from time import process_time
from typing import Any, NamedTuple

from attrs import frozen

from cpsolve import library
from cpsolve._base.arrays import Vector
from cpsolve._base.progress import Progress
from cpsolve._base.status import Status
from cpsolve._core.method import Method
from cpsolve._core.solve import solve
from cpsolve.bench.papers.report import AS_PUBLISHED, has_stopped
from cpsolve.directions import LPNewton
from cpsolve.directions.lp_newton import ACTIVE, stationarity_gap
from cpsolve.strategy import Linearization, Path, System

LARGE = "A9b", "A10b", "A10c", "A10d", "A10e"  # over 100 variables or constraints
SMALL = tuple(name for name in library.names("games") if name not in LARGE)
FEW_STARTS = 3  # for a large game in a side experiment, since one run can take a minute
LARGEST = "A10e"  # side experiments leave it out: a run to the iteration limit takes ten minutes


class Protocol(NamedTuple):
    """`starts` gives those of a game, by its name."""

    tol: float
    maxiter: int
    starts: Callable[[str], Sequence[Vector]]


class GameRun(NamedTuple):
    """As a `Run`, but `success` is by the paper's test and `seconds` are those of the processor.

    `tail` counts the full steps at the end. `is_stationary` is the test (5.10) of Fischer et al.
    """

    method: str
    problem: str
    start: int
    success: bool
    status: str
    nit: int
    nfev: int
    njev: int
    seconds: float
    tail: int
    is_verified: bool
    is_stationary: bool


def run_games(
    methods: Mapping[str, Method], protocol: Protocol, counts: Mapping[str, int], progress: bool
) -> list[Any]:
    """Each method on each game, from so many of its starts."""
    runs = []
    with Progress(sum(counts.values()) * len(methods), progress) as bar:
        for name, count in counts.items():
            for label, method in methods.items():
                for start in range(count):
                    runs.append(run_game(method, protocol, name, start)._replace(method=label))
                    bar.advance()
    return runs


def counts_of(starts: int | None, for_large: int = 20) -> dict[str, int]:
    """How many starts each game gets."""
    most = {name: for_large if name in LARGE else 20 for name in library.names("games")}
    if for_large < 20:
        del most[LARGEST]
    return {name: min(count, starts or count) for name, count in most.items() if count}


@cache
def run_game(method: Method, protocol: Protocol, name: str, start: int) -> GameRun:
    """It is kept, since several experiments share runs."""
    seen: list[Linearization] = []
    if isinstance(method.direction, LPNewton):
        method = method.replace(direction=_Remembering(method.direction, seen))
    problem, x0 = library.get(name).problem, protocol.starts(name)[start]
    options, began = {**AS_PUBLISHED, "maxiter": protocol.maxiter}, process_time()
    result = solve(problem, x0, method, protocol.tol, options=options)
    seconds, success = process_time() - began, has_stopped(result, protocol.tol)
    tail = len(list(takewhile(lambda step: step.t == 1, reversed(result.history))))
    is_stationary = result.status is Status.STATIONARY_POINT
    if seen and result.status is Status.ITERATION_LIMIT:  # the direction tests the other endings
        is_stationary = stationarity_gap(seen[0]) <= ACTIVE
    # The verdict's calls are left out. Each iteration has one Jacobian.
    counts = result.nit, result.history[-1].nfev, result.nit, seconds, tail
    return GameRun(
        "", name, start, success, result.status.name, *counts, result.success, is_stationary
    )


@frozen(eq=False)
class _Remembering:
    """LP-Newton, whose last linear model is kept in `seen`."""

    inner: LPNewton
    seen: list[Linearization]
    uses_max_norm = True

    def start(self, system: System) -> Callable[[Linearization], Path]:
        offer = self.inner.start(system)

        def remembering(linear: Linearization) -> Path:
            self.seen[:] = [linear]
            return offer(linear)

        return remembering
