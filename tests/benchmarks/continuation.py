"""Branches and frictional contact, as their size grows."""

import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from timing import peak_mebibytes, timed

import cpsolve

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from branch_models import bratu, twins


def branches():
    """Bratu's problem on the unit square, from t = 0 through its fold."""

    def stop(point):
        if point.x.max() > 2:
            raise StopIteration

    for side in 32, 101:
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        matrix = sp.csr_array(sp.kronsum(line, line)) * (side + 1) ** 2

        def family(t, matrix=matrix):
            return cpsolve.Equation(
                lambda u: matrix @ u - t * np.exp(u),
                jac=lambda u: matrix - sp.diags_array(t * np.exp(u)),
            )

        branch, seconds = timed(
            lambda x0, f=family: cpsolve.follow(f, x0, (0, 8), callback=stop), np.zeros(side**2)
        )
        print(f"{side**2} variables: {branch.events[0]}, {seconds:.2f} s,", end=" ")
        print(f"{branch.njev / branch.t.size:.1f} Jacobians for each of {branch.t.size} points")
    for family, span, start in (bratu, (1, 4), np.zeros), (twins, (0, 3), lambda size: None):
        small, large = (
            timed(cpsolve.follow, family(size), start(size), span)[1] for size in (1000, 10_000)
        )
        print(f"{family.__name__}: 10,000 variables over 1,000 = {large / small:.1f}")


def piles():
    """To FCLIB's error of 1e-6, which is the residual's norm over that of q."""
    for side, disorder in (7, 0), (14, 0), (7, 1e-4):
        problem = cpsolve.library.sphere_pile(side, disorder=disorder).problem
        tol = 1e-6 * np.linalg.norm(problem.q) / problem.size**0.5
        result, seconds = timed(
            lambda p, t: cpsolve.solve(p, tol=t, options={"time_limit": 10}), problem, tol
        )
        print(
            f"{problem.mu.size} contacts, disorder {disorder}: {result.success}, residual / tol",
            end=" ",
        )
        print(
            f"{result.residual / tol:.1g}, {seconds:.2f} s, {peak_mebibytes():.0f} MiB", flush=True
        )


def stack():
    """The steps of the manual's stack of boxes, from the last impulses and from none."""
    page = (Path(__file__).parents[2] / "docs/examples/stack.md").read_text("utf-8")
    script, seconds = page.split("```python")[1].split("slips =")[0], [0.0, 0.0]

    class Both(cpsolve.Solver):
        def solve(self, **data):
            began = perf_counter()
            cold = cpsolve.Contact.from_bodies(scope["M"], scope["H"], mu=scope["mu"], **data)
            cpsolve.solve(cold)
            between = perf_counter()
            result = super().solve(**data)
            seconds[0] += between - began
            seconds[1] += perf_counter() - between
            return result

    exec(script.replace("cpsolve.Solver(", "Both("), scope := {"Both": Both})
    print(f"a warm step takes {seconds[1] / 800 * 1e3:.2f} ms,", end=" ")
    print(f"cold / warm = {seconds[0] / seconds[1]:.1f}")
