"""Leaders' problems beside Ipopt, which gets a penalty on the pairs that rises until they hold.

Both have exact derivatives from CasADi, and start from the equilibrium at the first decision.
Ipopt's time leaves out that solve and the building of its derivatives. Ours includes both.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from timing import timed_in_turn

import cpsolve
from cpsolve.library.networks import two_way_streets

FEASIBLE = 1e-6


class Model(NamedTuple):
    """The first `paired` variables are not negative, and the others are free."""

    x: Any
    p: Any
    conditions: Any
    paired: int
    objective: Any
    bounds: tuple[float, float]


def tolls(casadi, side):
    rng = np.random.default_rng(0)
    leaving = casadi.DM(sp.csc_matrix(two_way_streets(side, rng).tocsr()[:, 1:]))
    streets, crossings = leaving.shape
    flow, to_go = casadi.SX.sym("flow", streets), casadi.SX.sym("to_go", crossings)
    toll = casadi.SX.sym("toll", streets // 4)
    empty, capacity = rng.uniform([1, side / 4], [3, side / 2], (streets, 2)).T
    minutes = empty * (1 + 0.15 * (flow / capacity) ** 4)
    paid = casadi.SX.zeros(streets)
    paid[rng.choice(streets, streets // 4, replace=False).tolist()] = toll
    balance = leaving.T @ flow - rng.uniform(0.2, 1, crossings)
    conditions = casadi.vertcat(minutes + paid - leaving @ to_go, balance)
    total = casadi.dot(minutes, flow) / crossings
    return Model(casadi.vertcat(flow, to_go), toll, conditions, streets, total, (0, 10))


def string(casadi, size):
    """Loads shape a string over a floor, towards a wave that dips below it."""
    height, load = casadi.SX.sym("height", size), casadi.SX.sym("load", size)
    tension = -casadi.diff(casadi.vertcat(0, height, 0), 2) * (size + 1) ** 2
    wave = np.sin(np.linspace(0, 3 * np.pi, size))
    misfit = (casadi.sumsqr(height - wave) + 1e-2 * casadi.sumsqr(load)) / size
    return Model(height, load, tension / 50 - load + 0.5, size, misfit, (-5, 5))


def excise(casadi, size):
    """A state taxes each of many firms, which compete with their neighbours on a ring."""
    rng = np.random.default_rng(0)
    sales, tax = casadi.SX.sym("sales", size), casadi.SX.sym("tax", size)
    rivals = casadi.vertcat(sales[1:], sales[0]) + casadi.vertcat(sales[-1], sales[:-1])
    losses = rng.uniform(1, 9, size) + tax + 2 * sales + 0.1 * sales**2 + 0.8 * rivals - 10
    return Model(sales, tax, losses, size, -casadi.dot(tax + 1, sales) / size, (0, 10))


def by_ipopt(casadi, model, start):
    """A function that gives the objective, or NaN if the pairs never hold."""
    count, weight = model.paired, casadi.SX.sym("weight")
    slack, free = casadi.SX.sym("slack", count), model.x.numel() - count
    program = {
        "x": casadi.vertcat(model.x, slack, model.p),
        "p": weight,
        "f": model.objective + weight * casadi.dot(model.x[:count], slack),
        "g": model.conditions - casadi.vertcat(slack, casadi.SX(free, 1)),
    }
    options = {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive", "bound_relax_factor": 0}
    ipopt = casadi.nlpsol("ipopt", "ipopt", program, {"print_time": False, "ipopt": options})
    objective = casadi.Function("objective", [program["x"]], [model.objective])
    sizes = count, free, count, model.p.numel()
    lb = np.repeat([0, -np.inf, 0, model.bounds[0]], sizes)
    ub = np.repeat([np.inf, np.inf, np.inf, model.bounds[1]], sizes)

    def run():
        z = np.concatenate([start.x, start.fun[:count], np.zeros(sizes[-1])])
        for power in range(10):
            z = ipopt(x0=z, p=10**power, lbx=lb, ubx=ub, lbg=0, ubg=0)["x"].full().ravel()
            gaps = np.minimum(z[:count], z[count + free :][:count])
            if ipopt.stats()["success"] and gaps.max() <= FEASIBLE:
                return float(objective(z))
        return np.nan

    return run


def race(casadi, model):
    size = model.x.numel()
    lb, first = np.where(np.arange(size) < model.paired, 0, -np.inf), np.zeros(model.p.numel())
    follower = cpsolve.MCP.from_casadi(model.x, model.conditions, lb, p=model.p, args=(first,))
    objective = casadi.Function("objective", [model.x, model.p], [model.objective])
    problem = cpsolve.MPEC(objective, follower, bounds=model.bounds)

    def ours():
        result = cpsolve.solve(problem, np.ones(size))
        return result.objective if result.success else np.nan

    return timed_in_turn([ours, by_ipopt(casadi, model, cpsolve.solve(follower, np.ones(size)))])


def mpecs():
    import casadi

    print(f"{'':14}{'pairs':>6}{'ours':>14}{'Ipopt':>14}{'our seconds':>14}{'over Ipopt':>12}")
    for build, sizes in {tolls: (4, 8, 16), string: (50, 500), excise: (30, 3000)}.items():
        for size in sizes:
            (ours, theirs), times = race(casadi, model := build(casadi, size))
            name, ratio = f"{build.__name__}-{size}", times[0] / times[1]
            print(
                f"{name:14}{model.paired:6}{ours:14.7g}{theirs:14.7g}{times[0]:14.3f}{ratio:12.2f}"
            )
