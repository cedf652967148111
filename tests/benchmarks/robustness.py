"""How many runs the default method solves from far starts, and after random rescaling.

python tests/benchmarks/robustness.py
"""

from collections import Counter

import contestants
import families
import numpy as np
import scipy.sparse as sp

import cpsolve
from cpsolve import library


def published():
    for entry in map(library.get, library.names("classic")):
        for start in entry.starts:
            yield families.from_problem(entry.name, entry.problem, start)


def far(rng):
    for instance in {i.name: i for i in published() if i.x0.size <= 300}.values():
        for reach in np.geomspace(0.1, 100, 10):
            x0 = instance.x0 + reach * rng.uniform(-1, 1, instance.x0.size)
            yield instance._replace(x0=np.where(x0 < instance.lb, 2 * instance.lb - x0, x0))


def rescaled(rng):
    def rescale(given, rows, units):
        return families.Instance(
            given.name,
            lambda y: rows * given.fun(units * y),
            lambda y: (
                sp.diags_array(rows) @ as_matrix(given.jac(units * y)) @ sp.diags_array(units)
            ),
            given.lb / units,
            given.ub / units,
            given.x0 / units,
        )

    for instance in published():
        yield rescale(instance, *10 ** rng.uniform(-4, 4, (2, instance.x0.size)))


def as_matrix(jacobian):
    return jacobian if sp.issparse(jacobian) else np.atleast_2d(jacobian)


def count(label, instances):
    runs, false, failures = 0, 0, Counter()
    for instance in instances:
        result = cpsolve.solve(contestants.as_problem(instance), instance.x0, tol=1e-8)
        runs += 1
        false += result.success and not instance.residual(result.x) <= 1e-8
        failures.update([] if result.success else [instance.name])
    print(f"{label}: {runs - failures.total()}/{runs}, false successes {false}", *failures.items())


if __name__ == "__main__":
    count("published starts", published())
    for seed in range(3):
        count(f"far starts, seed {seed}", far(np.random.default_rng(seed)))
        count(f"rescaled, seed {seed}", rescaled(np.random.default_rng(seed)))
