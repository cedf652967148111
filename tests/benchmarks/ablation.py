"""What each row of `auto` is worth: the runs that it takes part in, solved again without it.

python tests/benchmarks/ablation.py [SEEDS]

The runs are the library's published problems, also from far starts, and generated models with so
many seeds each, 2 by default. A run is dearer if it takes twice the processor time, and cheaper if
it takes half. A row that only stands in the way of a later one shows there.
"""

import sys
from collections import Counter
from pathlib import Path
from time import process_time

import attrs
import contestants
import numpy as np
import robustness

import cpsolve
from cpsolve import library
from cpsolve.methods import AUTO

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import hard_problems as hard

LIMITS = {"maxiter": 1000, "time_limit": 5}
COLUMNS = "runs", "wins", "lost", "dearer", "cheaper"


def published():
    for instance in (*robustness.published(), *robustness.far(np.random.default_rng(0))):
        yield contestants.as_problem(instance), instance.x0
        if instance.x0.size <= 40:
            yield cpsolve.MCP(instance.fun, instance.lb, instance.ub), instance.x0
    for entry in map(library.get, library.names("equations") + library.names("games")):
        yield from ((entry.problem, start) for start in entry.starts[:5])


def generated(seed):
    grid, column = library.power_grid(6, seed), library.distillation_column(10, seed=seed)
    entries = [
        grid,
        column,
        library.distillation_column(60, 8, seed),
        *(library.reactive_flow(cells, seed) for cells in (6, 12, 50)),
        *(library.transistor_adder(*numbers, seed) for numbers in ((3, 2), (45, 27))),
        *(library.trajectory_game(cars, 10, seed) for cars in (3, 6)),
        *(library.sphere_pile(3, disorder=disorder, seed=seed) for disorder in (1e-2, 1e-4)),
        library.traffic(4, seed=seed),
        library.spatial_market(300, seed),
        library.elastic_contact(6, seed),
    ]
    yield from map(hard.as_given, entries)
    yield hard.from_afar(grid, 0.2, seed)
    yield from (hard.from_a_rough_guess(column, 0.4, 3 * seed + k) for k in range(3))
    yield hard.jostled_discs(16, seed)
    yield from (hard.loaded_crane(25 + 10 * seed, is_warm) for is_warm in (False, True))
    yield hard.radiative_transfer(300 + 100 * seed)
    yield hard.dense_lcp(400, seed)
    yield hard.igniting_reactor(64 + 20 * seed)
    yield from (hard.cubics(20 + 5 * seed, sign) for sign in (1, -1))
    # Few of these random ones get as far as the last rows, so there are more of them.
    yield from (hard.quadratic_ncp(16, 10 * seed + k) for k in range(10))
    yield from (hard.rough_contact(21, 30, 2, 30 * seed + k) for k in range(30))


def attempt(run, stages):
    began = process_time()
    result = cpsolve.solve(*run, attrs.evolve(AUTO, stages=stages), options=LIMITS)
    return result, process_time() - began


def ablate(runs):
    """For each row, its counts and the seconds that it saves. Also the runs, and those solved."""
    # Some rows share a name, so here each is named by its place.
    rows = [
        attrs.evolve(stage, method=attrs.evolve(stage.method, name=str(place)))
        for place, stage in enumerate(AUTO.stages)
    ]
    table, outcomes = [Counter() for _ in rows], Counter()
    for run in runs:
        result, seconds = attempt(run, rows)
        outcomes[result.success] += 1
        tried = [int(each.method) for each in result.attempts] if result.success else []
        for place in set(tried):
            other, other_seconds = attempt(run, rows[:place] + rows[place + 1 :])
            table[place].update(
                runs=1,
                wins=place == tried[-1],
                lost=not other.success,
                dearer=other.success and other_seconds > 2 * seconds,
                cheaper=other.success and other_seconds < seconds / 2,
                seconds=other_seconds - seconds,
            )
    return table, outcomes


def report(title, runs):
    table, outcomes = ablate(runs)
    print(f"{title}: auto solves {outcomes[True]} of {outcomes.total()}")
    print(f"{'without':24}" + "".join(f"{word:>9}" for word in (*COLUMNS, "seconds")))
    for stage, counts in zip(AUTO.stages, table, strict=True):
        figures = "".join(f"{counts[word]:9d}" for word in COLUMNS)
        print(f"{stage.method.name:24}{figures}{counts['seconds']:+9.2f}", flush=True)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 2)
    report("published", published())
    report("generated", (run for seed in seeds for run in generated(seed)))
