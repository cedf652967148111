"""Problems of a leader who chooses over an equilibrium. `figures` has the least objective known."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from cpsolve._base.arrays import Vector
from cpsolve._mpec.problem import MPEC
from cpsolve._problems.gcp import GCP
from cpsolve._problems.gnep import GNEP, Player
from cpsolve._problems.mcp import MCP, NCP
from cpsolve._problems.vi import VI
from cpsolve.library.entry import Entry, generated
from cpsolve.library.networks import two_way_streets

NOTE = 'Its derivatives are those of jac="numpy".'


def _entry(name: str, problem: MPEC, start: list[float], source: str, least: float) -> Entry:
    return Entry(name, problem, (np.array(start, float),), source, NOTE, None, {"objective": least})


def bard() -> Entry:
    """The follower's constraints move with the decision. There is another minimum, of 25."""
    limits = NonlinearConstraint(
        lambda y, p: [3 * p - y[0], 0.5 * y[0] - p, -p - y[0]], [3, -4, -7], inf
    )
    follower = Player(
        1, lambda y, p: (y[0] - 1) ** 2 - 1.5 * p * y[0], bounds=(0, inf), constraints=limits
    )
    game = GNEP([follower], jac="numpy", args=(2.0,))
    problem = MPEC(lambda y, p: (p - 5) ** 2 + (2 * y[0] + 1) ** 2, game, bounds=(0, inf))
    return _entry("bard", problem, [0], "Bard (1988), example 1", 17)


def gauvin() -> Entry:
    def conditions(x: Any, p: Any) -> Any:
        return [4 * (p + 2 * x[0] - 30) + x[1], 20 - p - x[0]]

    follower = NCP(conditions, jac="numpy", args=(7.5,))
    problem = MPEC(lambda x, p: p**2 + (x[0] - 10) ** 2, follower, bounds=(0, 15))
    return _entry("gauvin", problem, [0, 1], "Savard and Gauvin (1994)", 20)


def stackelberg() -> Entry:
    """The leader of a duopoly chooses its output first."""
    rival = NCP(lambda y, p: 2 * y + 0.5 * p - 100, jac="numpy", args=(0.0,))
    problem = MPEC(lambda y, p: 0.5 * p * (p + y[0]) - 95 * p, rival, bounds=(0, 200))
    return _entry("stackelberg", problem, [0], "Henderson and Quandt (1980)", -9800 / 3)


def de_silva() -> Entry:
    """The follower takes the point of a set that is nearest to the decision. Both pairs tie."""
    discs = NonlinearConstraint(lambda y: (y - 1) ** 2, -inf, 0.25)
    nearest = VI(lambda y, p: 2 * (y - p), jac="numpy", constraints=discs, args=(np.zeros(2),))
    problem = MPEC(lambda y, p: p @ p - 2 * p.sum() + y @ y, nearest, bounds=(0, 2))
    return _entry("de-silva", problem, [1, 1], "De Silva (1978)", -1)


def outrata() -> Entry:
    def conditions(y: Any, p: Any) -> Any:
        return [
            (1 + 0.2 * p) * y[0] - (3 + 1.333 * p) - 0.333 * y[2] + 2 * y[0] * y[3],
            (1 + 0.1 * p) * y[1] - p + y[2] + 2 * y[1] * y[3],
            0.333 * y[0] - y[1] + 1 - 0.1 * p,
            9 + 0.1 * p - y[0] ** 2 - y[1] ** 2,
        ]

    follower = NCP(conditions, jac="numpy", args=(0.0,))
    problem = MPEC(lambda y, p: ((y[0] - 3) ** 2 + (y[1] - 4) ** 2) / 2, follower, bounds=(0, 10))
    return _entry("outrata", problem, [0, 0, 0, 0], "Outrata (1994)", 3.2077)


def scholtes() -> Entry:
    """At its minimum no multipliers exist, so only a look at both branches certifies it."""
    pair = GCP(lambda x, p: (x[:1], x[1:]), jac="numpy", args=(0.0,))
    below = NonlinearConstraint(lambda x, p: p - 4 * x, -inf, 0)
    problem = MPEC(lambda x, p: x[0] + x[1] - p, pair, constraints=below)
    return _entry("scholtes", problem, [0, 1], "Scheel and Scholtes (2000)", 0)


def toll_design(side: int, seed: int = 0) -> Entry:
    """A city tolls a quarter of the streets of a grid, to cut the total time of all trips.

    All drivers go to one crossing, by the routes that cost them least in time and tolls. The
    variables are the flows on the streets, and the cost that remains from each other crossing.

    Parameters
    ----------
    side
        The crossings on each side of the grid.
    seed
        Of the random data.

    Returns
    -------
    Entry
        Its problem is an `MPEC`.

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = toll_design(3)
    >>> result = solve(entry.problem, entry.starts[0])
    >>> result.success, result.objective < result.history[0].details["objective"]
    (True, True)
    """
    rng = np.random.default_rng(seed)
    leaving = two_way_streets(side, rng).tocsr()[:, 1:]
    count, crossings = leaving.shape
    empty, capacity = rng.uniform([1, side / 4], [3, side / 2], (count, 2)).T
    trips = rng.uniform(0.2, 1, crossings)
    tolled = np.eye(count)[:, rng.choice(count, count // 4, replace=False)]

    def minutes(x: Vector) -> Vector:
        return empty * (1 + 0.15 * (x[:count] / capacity) ** 4)

    def fun(x: Vector, tolls: Vector) -> Vector:
        detours = minutes(x) + tolled @ tolls - leaving @ x[count:]
        return np.concatenate([detours, leaving.T @ x[:count] - trips])

    lb = np.repeat([0, -inf], [count, crossings])
    drivers = MCP(fun, lb, jac="numpy", args=(np.zeros(count // 4),))
    problem = MPEC(lambda x, tolls: minutes(x) @ x[:count], drivers, bounds=(0, 10))
    return generated("toll-design", problem, np.ones(lb.size))


def builders() -> dict[str, Callable[[], Entry]]:
    published = bard, de_silva, gauvin, outrata, scholtes, stackelberg
    return {build.__name__.replace("_", "-"): build for build in published}
