"""Sequences of solves, as engineers meet them, and the short loops that they would write."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cpsolve import MCP, Equation, Solver


class Job(NamedTuple):
    """``data(k, x)`` has the keywords of step k, where x is the solution of the step before."""

    fun: Callable
    jac: Callable | None
    start: np.ndarray
    steps: int
    data: Callable
    loop: Callable
    tol: float = 1e-8


class NewtonLoop:
    """Full active-set steps, each with a new Jacobian."""

    def __init__(self, fun, jac, tol):
        self.fun, self.jac, self.tol = fun, jac, tol

    def __call__(self, x, args=(), lb=-np.inf, ub=np.inf):
        for _ in range(50):
            trial = x - (f := self.fun(x, *args))
            if np.abs(step := np.clip(trial, lb, ub) - x).max() <= self.tol:
                return x
            free, matrix = (lb < trial) & (trial < ub), self.jac(x, *args)
            step[free] = 0
            step[free] = -solver_of(matrix[free][:, free])((f + matrix @ step)[free])
            x = x + step
        raise RuntimeError("the loop does not converge")


class ChordLoop(NewtonLoop):
    """The factors are kept for as long as each step gains a digit."""

    solve = None

    def __call__(self, x, args=()):
        before = np.inf
        while (residual := np.abs(f := self.fun(x, *args)).max()) > self.tol:
            if self.solve is None or 10 * residual > before:
                self.solve = solver_of(self.jac(x, *args))
            x, before = x - self.solve(f), residual
        return x


class BroydenLoop(NewtonLoop):
    """Differences that suit the tolerance, and secant updates from then on."""

    matrix = None

    def __call__(self, x, args=()):
        f = self.fun(x, *args)
        for turn in range(1, 100):
            if np.abs(f).max() <= self.tol:
                return x
            if self.matrix is None or turn % 20 == 0:
                widths = max(self.tol, 1e-7) * np.maximum(np.abs(x), 1)
                changes = [self.fun(x + move, *args) - f for move in np.diag(widths)]
                self.matrix = np.transpose(changes) / widths
            x = x + (step := np.linalg.solve(self.matrix, -f))
            f = self.fun(x, *args)
            self.matrix += np.outer(f, step / (step @ step))
        raise RuntimeError("the loop does not converge")


def solver_of(matrix):
    if sp.issparse(matrix):
        return splu(sp.csc_array(matrix)).solve
    return lambda rhs: np.linalg.solve(matrix, rhs)


class SolverLoop:
    def __init__(self, fun, jac, tol):
        self.fun, self.jac, self.tol, self.solver = fun, jac, tol, None

    def __call__(self, x, **data):
        if is_first := self.solver is None:
            kind = MCP if data.keys() - {"args"} else Equation
            self.solver = Solver(kind(self.fun, jac=self.jac), tol=self.tol)
        result = self.solver.solve(x if is_first else None, **data)
        assert result.success, result.summary()
        return result.x


def run(job, loop):
    """The last solution, and the cost: in Jacobians if the job has them, and otherwise in calls."""
    calls = Counter()

    def counted(name, function):
        return function and (lambda *given: calls.update([name]) or function(*given))

    step, x = loop(counted("fun", job.fun), counted("jac", job.jac), job.tol), job.start
    with np.errstate(all="ignore"):
        for k in range(1, job.steps + 1):
            x = step(x, **job.data(k, x))
    return x, calls["jac" if job.jac else "fun"]


def crane(bays, steps=8):
    """A slender truss that is clamped at one end, and bent by half of its length at the other."""
    places = np.array([(k, 0.25 * side) for k in range(bays + 1) for side in (0, 1)])
    pairs = [
        (2 * k + a, 2 * k + b) for k in range(bays) for a, b in [(0, 2), (1, 3), (2, 3), (0, 3)]
    ]
    first, second = np.transpose(pairs)
    nodes = sp.eye_array(len(places), format="csr")
    across = sp.kron(nodes[second] - nodes[first], np.eye(2), format="csr")[:, 4:]
    spans, count = places[second] - places[first], np.arange(len(pairs) + 1)
    lengths = np.linalg.norm(spans, axis=1)
    tip = -0.06 / bays**2 * (np.arange(4 * bays) == 4 * bays - 1)
    across = across.toarray() if bays <= 16 else across

    def bars(u):
        now = np.linalg.norm(ways := spans + (across @ u).reshape(-1, 2), axis=1)
        return ways / now[:, None], now / lengths - 1, now

    def fun(u, load):
        directions, strains, _ = bars(u)
        return across.T @ (directions * strains[:, None]).ravel() - load * tip

    def jac(u, load):
        directions, strains, now = bars(u)
        along = directions[:, :, None] * directions[:, None]
        blocks = (
            along / lengths[:, None, None] + (np.eye(2) - along) * (strains / now)[:, None, None]
        )
        return across.T @ (sp.bsr_array((blocks, count[:-1], count)).tocsr() @ across)

    return Job(fun, jac, np.zeros(4 * bays), steps, lambda k, _: {"args": (k / steps,)}, NewtonLoop)


def piston(cells, steps=6):
    """A column of gas under its own weight. Each step pushes it by the length of many cells."""
    stretch = cells * sp.diags_array([1.0, -1], offsets=[0, -1], shape=(cells, cells)).tocsr()

    def fun(u):
        return (stretch.T @ (1 - (1 + stretch @ u) ** -1.4) + 0.02) / cells

    def jac(u):
        return stretch.T @ sp.diags_array(1.4 * (1 + stretch @ u) ** -2.4 / cells) @ stretch

    def data(k, _):
        return {"ub": np.append(np.full(cells - 1, np.inf), -0.08 * k)}

    return Job(fun, jac, np.zeros(cells), steps, data, NewtonLoop)


def membrane(side, steps=10):
    """A stiffening membrane, onto which a ball is lowered."""
    slope = (side + 1) * sp.diags_array([1.0, -1], offsets=[0, -1], shape=(side + 1, side))
    slopes = sp.vstack([sp.kron(slope, np.eye(side)), sp.kron(np.eye(side), slope)]).tocsr()
    line = np.linspace(-1, 1, side + 2)[1:-1] ** 2
    ball = np.add.outer(line, line).ravel()

    def fun(u):
        return slopes.T @ np.sinh(slopes @ u) / side**2

    def jac(u):
        return slopes.T @ sp.diags_array(np.cosh(slopes @ u) / side**2) @ slopes

    return Job(fun, jac, 0 * ball, steps, lambda k, _: {"ub": ball - 0.06 * k}, NewtonLoop)


def fronts(side, steps=100):
    """Backward Euler steps of a population that spreads over a square, by Fisher's equation."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    spread, dt = 5 * sp.kronsum(line, line).tocsr(), 0.01
    hill = np.cos(np.linspace(-1.4, 1.4, side)) ** 2

    def fun(u, before):
        return u - before + dt * (spread @ u - 3 * u * (1 - u))

    def jac(u, before):
        return dt * spread + sp.diags_array(1 - 3 * dt * (1 - 2 * u))

    return Job(
        fun, jac, 0.3 * np.outer(hill, hill).ravel(), steps, lambda _, u: {"args": (u,)}, ChordLoop
    )


def oscillator(steps=500):
    """The same for Van der Pol's oscillator."""

    def fun(y, before):
        return y - before - 0.01 * np.array([y[1], 2 * (1 - y[0] ** 2) * y[1] - y[0]])

    def jac(y, before):
        return np.eye(2) - 0.01 * np.array([[0, 1], [-4 * y[0] * y[1] - 1, 2 * (1 - y[0] ** 2)]])

    return Job(fun, jac, np.array([2.0, 0]), steps, lambda _, y: {"args": (y,)}, ChordLoop)


def reactors(count, steps=20):
    """A chain of stirred tanks with back-mixing and no Jacobian, swept over its rate constant."""

    def fun(c, rate):
        inflow = np.append(1.5, 1.5 * c[:-1]) + 0.5 * np.append(c[1:], c[-1])
        return inflow - 2 * c - rate / count * c**2 / (0.2 + c)

    return Job(fun, None, np.ones(count), steps, lambda k, _: {"args": (1 + k / 10,)}, BroydenLoop)


def purge(digits, steps=20):
    """A loop of four species, from a program that prints so many digits. Its feed is swept."""
    kept = np.array([0.9, 0.8, 0.95, 0.3])

    def fun(back, feed):
        a, b, inert, product = flows = back + feed * np.array([1, 1.1, 0.05, 0])
        flows = flows + 0.3 * a * b / (a + b + inert + product) * np.array([-1, -1, 0, 1])
        return back - [float(f"{flow:.{digits}g}") for flow in kept * flows]

    tol = 10.0 ** (4 - digits)
    return Job(fun, None, np.zeros(4), steps, lambda k, _: {"args": (50.0 + k,)}, BroydenLoop, tol)


JOBS = {
    "small crane": lambda: crane(12),
    "crane": lambda: crane(100),
    "membrane": lambda: membrane(30),
    "fronts": lambda: fronts(50),
    "oscillator": oscillator,
    "few reactors": lambda: reactors(20),
    "reactors": lambda: reactors(100),
    "purge": lambda: purge(7),
}
