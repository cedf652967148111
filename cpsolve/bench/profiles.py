"""Performance profiles."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import unknown
from cpsolve.bench.runs import Run

MEASURES = ("seconds", "nit", "nfev", "njev", "pivots")


class Profile(NamedTuple):
    """A step function: `shares[k]` is solved within `ratios[k]` times the best cost.

    Examples
    --------
    >>> from cpsolve import bench, library
    >>> (profile,) = performance_profiles(bench.run(["auto"], [library.get("munson1")]))
    >>> profile.method, float(profile.shares[-1])
    ('auto', 1.0)
    """

    method: str
    ratios: Vector
    shares: Vector

    def at(self, ratio: float) -> float:
        """The function's value at a ratio."""
        return float(self.shares[self.ratios <= ratio].max(initial=0))

    @property
    def solved(self) -> float:
        """The share that is solved at any cost."""
        return self.at(np.inf)


def performance_profiles(runs: Sequence[Run], measure: str = "seconds") -> list[Profile]:
    """The profiles of Dolan and More (2002). Each start of each problem is one test.

    Parameters
    ----------
    runs
        What `run` returns.
    measure
        The field of a `Run` that is its cost.

    Returns
    -------
    list of Profile
        One for each method.

    Examples
    --------
    >>> from cpsolve import bench, library
    >>> runs = bench.run(["auto", "lemke"], [library.get("munson1")])
    >>> [profile.method for profile in performance_profiles(runs, "nit")]
    ['auto', 'lemke']
    """
    return _profiles(runs, measure, lambda run: (run.problem, run.start))


def many_start_profiles(runs: Sequence[Run], measure: str = "seconds") -> list[Profile]:
    """The profiles of Izmailov, Uskov and Yan, section 4.

    Each problem is one test. Its cost is the mean over the solved runs, and counts by their share.

    Parameters
    ----------
    runs
        What `run` returns.
    measure
        The field of a `Run` that is its cost.

    Returns
    -------
    list of Profile
        One for each method.

    Examples
    --------
    >>> from cpsolve import bench, library
    >>> runs = bench.run(["auto", "lemke"], [library.get("munson1")])
    >>> [profile.method for profile in many_start_profiles(runs, "nit")]
    ['auto', 'lemke']
    """
    return _profiles(runs, measure, lambda run: run.problem)


def _profiles(
    runs: Sequence[Run], measure: str, test_of: Callable[[Run], Hashable]
) -> list[Profile]:
    if measure not in MEASURES:
        raise ValueError(unknown("measure", measure, MEASURES))
    tests: dict[Hashable, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        tests[test_of(run)][run.method].append(run)
    steps: dict[str, list[tuple[float, float]]] = {run.method: [(1.0, 0.0)] for run in runs}
    floor = 1e-9 if measure == "seconds" else 1  # a count of zero would make every ratio infinite
    for by_method in tests.values():
        costs = {
            m: [getattr(r, measure) for r in mine if r.success] for m, mine in by_method.items()
        }
        means = {m: max(sum(cost) / len(cost), floor) for m, cost in costs.items() if cost}
        for method, mean in means.items():
            share = len(costs[method]) / len(by_method[method])
            steps[method].append((mean / min(means.values()), share))
    tables = {method: np.array(sorted(pairs)).T for method, pairs in steps.items()}
    return [
        Profile(m, ratios, shares.cumsum() / len(tests)) for m, (ratios, shares) in tables.items()
    ]
