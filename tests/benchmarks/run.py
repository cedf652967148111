"""Benchmarks against the open solvers that are installed.

python tests/benchmarks/run.py [SECTION ...]
"""

import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from time import perf_counter

import blind
import contestants
import continuation
import families
import horizon
import loops
import mpecs
import numpy as np
import recorded
import roots
import scipy.optimize
import steps
from linear import linear_algebra
from timing import peak_mebibytes, timed, timed_in_turn

import cpsolve
from cpsolve import library

SOLVED = 1e-6


def compare(instances):
    peers = contestants.installed_peers()
    for peer in peers.values():
        peer(families.dense_lcp("monotone", 3))  # some compile on their first call
    print(f"{'':18}{'cpsolve':>12}" + "".join(f"{name + ' / ours':>20}" for name in peers))
    for instance in instances:
        x, ours = timed(contestants.ours, instance)
        cells = [f"{ours * 1e3:.2f} ms" if instance.residual(x) <= SOLVED else "failed"]
        for peer in peers.values():
            x, theirs = timed(peer, instance)
            solved = x is not None and instance.residual(x) <= SOLVED
            cells.append(f"{theirs / ours:.2f}" if solved else "-" if x is None else "failed")
        print(f"{instance.name:18}{cells[0]:>12}" + "".join(f"{c:>20}" for c in cells[1:]))


def dense():
    sizes = {"monotone": (10, 40, 200, 1000), "contact": (10, 40, 200, 1000), "game": (10, 40, 100)}
    compare(families.dense_lcp(kind, n) for kind in sizes for n in sizes[kind])


def sparse():
    compare([*families.sparse(100), *families.sparse(316)])


def models():
    compare(families.model(kind, sizes[0]) for kind, sizes in families.MODELS.items())


def alone(build, kind, size):
    instance = build(kind, size)
    x, seconds = timed(contestants.ours, instance)
    peak = peak_mebibytes()
    return f"{instance.name}: residual {instance.residual(x):.0e}, {seconds:.3f} s, {peak:.0f} MiB"


def growth():
    jobs = [(families.sparse_one, *job) for job in product(families.SPARSE_KINDS, (100, 316, 1000))]
    jobs += [(families.model, kind, n) for kind, sizes in families.MODELS.items() for n in sizes]
    for job in jobs:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so the peak is its own
            print(fresh.submit(alone, *job).result(), flush=True)


def warm():
    for instance in families.sparse(100):
        sweep = [families.shifted(instance, 2e-4 * k) for k in range(200)]
        seconds = []
        for reuse in (False, True):
            start, began = instance.x0, perf_counter()
            for member in sweep:
                result = cpsolve.solve(contestants.as_problem(member), start)
                assert result.success
                start = result if reuse else start
            seconds.append(perf_counter() - began)
        print(f"{instance.name}: cold / warm = {seconds[0] / seconds[1]:.1f}")


def root():
    rows = []
    for entry in map(library.get, library.names("equations")):
        for start in entry.starts:
            row = []
            runs = timed_in_turn((cpsolve.root, scipy.optimize.root), entry.problem.fun, start)
            for result, seconds in zip(*runs, strict=True):
                solved = np.abs(entry.problem.fun(result.x)).max() <= SOLVED
                row.append((solved, result.success and not solved, result.nfev, seconds))
            rows.append(row)
    table = np.array(rows, dtype=float)
    both = table[table[:, :, 0].all(axis=1)]
    means = np.exp(np.log(both[:, :, 2:]).mean(axis=0))
    for k, name in enumerate(("cpsolve", "scipy")):
        solved, false = table[:, k, :2].sum(axis=0)
        print(f"{name}: solved {solved:.0f}/{len(table)}, false successes {false:.0f},", end=" ")
        print(f"evaluations {means[k, 0]:.0f}, time / SciPy's {means[k, 1] / means[1, 1]:.2f}")


def imports():
    def load(module):
        return timed(subprocess.run, [sys.executable, "-P", "-c", f"import {module}"])[1]

    ours, theirs = np.min([(load("cpsolve"), load("scipy.optimize")) for _ in range(15)], axis=0)
    print(f"import cpsolve / import scipy.optimize = {ours / theirs:.2f}")


def workers():
    problems = [contestants.as_problem(families.grid("obstacle", 200))] * 40
    cpsolve.solve_many(problems[:2], workers=2)  # the processes start once
    one, two = (timed(lambda k: cpsolve.solve_many(problems, workers=k), k)[1] for k in (1, 2))
    print(f"one worker / two workers = {one / two:.2f}")


def pyomo():
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    from cpsolve.pyomo import translate

    def build(n=10_000):
        def heat(m, i):
            around = sum(m.x[j] for j in (i - 100, i - 1, i + 1, i + 100) if 0 <= j < n)
            flow = 4 * m.x[i] - around - 1e-3 * pyo.exp(m.x[i])
            return complements(m.x[i] <= 0.4, flow <= 0)

        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(n))
        model.heat = Complementarity(range(n), rule=heat)
        return model

    model, building = timed(build)
    ratio = timed(translate, model)[1] / building
    outcome = pyo.SolverFactory("cpsolve").solve(model).solver.termination_condition
    print(f"10,000 conditions: translating / building = {ratio:.2f}, {outcome}")
    pyo.TransformationFactory("mpec.nl").apply_to(model := build(20_000))
    with TemporaryDirectory() as folder:
        writing = timed(model.write, file := f"{folder}/model.nl")[1]
        reading = timed(lambda: (read := cpsolve.read_nl(file))[0].jac(read[1]))[1]
    print(f"20,000 conditions: reading and differentiating / writing = {reading / writing:.2f}")


SECTIONS = {
    f.__name__: f
    for f in (dense, sparse, models, linear_algebra, warm, root, imports, workers, pyomo, growth)
}
SECTIONS |= {f.__name__: f for f in (loops.inner_loops, loops.batch_root, loops.batch_lcp)}
SECTIONS |= {f.__name__: f for f in (loops.batch_mcp, loops.batch_jax, loops.big_games)}
SECTIONS |= {f.__name__: f for f in (steps.steps, steps.lcp_steps, steps.bounded_root)}
SECTIONS |= {f.__name__: f for f in (steps.mechanisms, steps.elastic_body, steps.long_runs)}
SECTIONS |= {f.__name__: f for f in (horizon.horizon, horizon.storage, recorded.recorded)}
SECTIONS |= {
    f.__name__: f
    for f in (
        blind.blind,
        mpecs.mpecs,
        roots.roots,
        continuation.branches,
        continuation.piles,
        continuation.stack,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"unknown: {', '.join(unknown)}. The sections are {', '.join(SECTIONS)}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n== {name}", flush=True)
        try:
            SECTIONS[name]()
        except ImportError as missing:
            print(f"skipped: {missing}")
