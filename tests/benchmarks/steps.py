"""Sequences of solves in a `Solver`, beside plain loops and QuantEcon."""

import gc
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from timing import timed_in_turn

import cpsolve

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import sequences

COUNT = 500


def steps():
    ratios = []
    for name, make in sequences.JOBS.items():
        job = make()
        runs = [partial(sequences.run, job, loop) for loop in (sequences.SolverLoop, job.loop)]
        ((x, ours), (right, theirs)), seconds = timed_in_turn(runs, seconds=3)
        assert np.abs(x - right).max() <= 1e-4 * np.abs(right).max()
        ratios.append(seconds[0] / seconds[1])
        unit = "Jacobians" if job.jac else "calls"
        print(f"{name}, n = {x.size}: {ours} {unit} / {theirs}, time / the loop's {ratios[-1]:.2f}")
    print(f"time / the loop's, in the geometric mean: {np.exp(np.log(ratios).mean()):.2f}")


def lcp_steps():
    from loops import monotone
    from quantecon.optimize import lcp_lemke

    for n in (10, 40):
        rng = np.random.default_rng(0)
        M, draws = monotone(n, rng)[0][0], rng.normal(size=(COUNT, n))
        for kind, offsets in {"drifts": draws[0] + draws.cumsum(0) / 50, "is new": draws}.items():
            solver = cpsolve.Solver(cpsolve.LCP(M, offsets[0]))
            runs = (
                lambda offsets, solver=solver: [solver.solve(q=q).x for q in offsets],
                lambda offsets, M=M: [lcp_lemke(M, q).z for q in offsets],
            )
            lcp_lemke(M, offsets[0])  # which compiles it
            answers, (ours, theirs) = timed_in_turn(runs, list(offsets))
            assert np.allclose(*answers)
            print(
                f"n = {n}, q {kind}: {ours / COUNT * 1e6:.1f} us, / QuantEcon's {ours / theirs:.2f}"
            )


def bounded_root():
    def fun(x):
        return [x[0] ** 2 + x[1] - 3, x[0] - x[1] ** 3 + 0.2]

    def repeated(root, **keywords):
        return lambda: [root(fun, [1.0, 1.0], **keywords) for _ in range(COUNT)]

    given = {"bounds": ([0, 0], [10, 10]), "options": {"maxiter": 50, "xtol": 1e-10}}
    _, (ours, theirs) = timed_in_turn(
        [repeated(cpsolve.root, **given), repeated(scipy.optimize.root)]
    )
    print(f"root with bounds and options / SciPy's plain call = {ours / theirs:.2f}")


def mechanisms():
    """A callback sends a solve the usual way, which takes the same sweeps."""
    rng, ratios = np.random.default_rng(0), []
    for count in (1, 4, 10, 40):
        H = rng.normal(size=(6 * count, 3 * count))
        given = H.T @ H, rng.normal(size=3 * count), np.full(count, 0.5)

        def solved(callback, given=given):
            return [cpsolve.solve(cpsolve.Contact(*given), callback=callback) for _ in range(50)]

        _, (short, usual) = timed_in_turn([partial(solved, None), partial(solved, lambda _: None)])
        ratios.append(short / usual)
        print(f"{count} contacts: {short / 50 * 1e6:.0f} us, / the usual way {ratios[-1]:.2f}")


def elastic_body():
    line = sp.diags_array([-1.0, 2.01, -1], offsets=[-1, 0, 1], shape=(60, 60))
    K = sp.csc_array(sp.kron(sp.kronsum(line, line), [[2, 0.5], [0.5, 1]]))
    H, f = sp.eye_array(K.shape[0], 120, format="csc"), np.tile([-1.0, 0.4], 3600)
    w, mu = np.zeros(120), np.full(60, 0.3)

    def by_hand():
        factors = splu(K)
        return cpsolve.solve(
            cpsolve.Contact(H.T @ factors.solve(H.toarray()), H.T @ factors.solve(f), mu)
        )

    results, (ours, theirs) = timed_in_turn(
        [lambda: cpsolve.solve(cpsolve.Contact.from_bodies(K, H, f, w, mu)), by_hand]
    )
    assert results[0].success and np.allclose(results[0].x, results[1].x)
    print(f"from_bodies / condensing by hand = {ours / theirs:.2f}")


def long_runs():
    """What is held after 100,000 steps, over what was held after 1,000."""
    wave = np.sin(np.arange(100_000) / 50)
    cubic = {"fun": lambda x, a: x**3 + x - a, "args": (0.0,)}
    cases = {
        "LCP": (cpsolve.LCP(np.eye(2) + 1, [0, 0]), lambda a: {"q": np.array([a, -a])}),
        "Equation": (cpsolve.Equation(**cubic, bounds=([-9] * 3, 9)), lambda a: {"args": (a,)}),
        "MCP": (cpsolve.MCP(**cubic, lb=[0] * 3), lambda a: {"args": (a,)}),
        "Contact": (cpsolve.Contact(np.eye(2), [0, 0], [0.5]), lambda a: {"q": [a, 1]}),
    }
    for name, (problem, data) in cases.items():
        solver, held = cpsolve.Solver(problem), []
        tracemalloc.start()
        for part in np.split(wave, [1000]):
            assert all(solver.solve(**data(a)).success for a in part)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        print(f"{name}: {held[0]} bytes after 1,000 steps, and {held[1]} after 100,000")
