"""`solve_all` beside a loop over SciPy's `root` that gets as many calls."""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.optimize

import cpsolve

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from polynomials import SYSTEMS

LARGEST_REACH = 3  # a few roots lie far out, and the loop does best without aiming at those


class Counted:
    def __init__(self, fun):
        self.fun, self.calls = fun, 0

    def __call__(self, x):
        self.calls += 1
        return self.fun(x)


def loop(system, calls):
    """Its starts fill a box that it is told, while `solve_all` gets neither bounds nor a scale."""
    fun, rng, roots = Counted(system.fun), np.random.default_rng(0), np.empty((0, system.size))
    reach = min(system.reach, LARGEST_REACH)
    while fun.calls < calls:
        result = scipy.optimize.root(fun, rng.uniform(-reach, reach, system.size))
        if np.abs(result.fun).max() < 1e-7 and not (abs(roots - result.x).max(1) < 1e-4).any():
            roots = np.vstack([roots, result.x])
    return len(roots)


def roots():
    np.seterr(all="ignore")
    print("| System | Real roots | `solve_all` | The loop | Calls | Time over the loop's |")
    print("| --- | --- | --- | --- | --- | --- |")
    totals = np.zeros(6)
    for system in SYSTEMS:
        fun, began = Counted(system.fun), time.perf_counter()
        ours = len(cpsolve.solve_all(cpsolve.Equation(fun), np.ones(system.size)))
        between = time.perf_counter()
        theirs = loop(system, fun.calls)
        row = [
            system.count,
            ours,
            theirs,
            fun.calls,
            between - began,
            time.perf_counter() - between,
        ]
        totals += row
        show(system.name, *row)
    show("All", *totals)


def show(name, count, ours, theirs, calls, our_time, their_time):
    counts = " | ".join(f"{each:,.0f}" for each in (count, ours, theirs, calls))
    print(f"| {name} | {counts} | {our_time / their_time:.1f} |")
