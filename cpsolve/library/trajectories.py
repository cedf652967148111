"""A trajectory game of any size."""

import numpy as np

from cpsolve._base.arrays import Blocks, Indices, Matrix, Vector
from cpsolve._problems.mcp import MCP
from cpsolve.library.entry import Entry, generated

# The units are metres, seconds and radians.
HORIZON, CLEARANCE = 8.0, 1.0
MOST_TURNING, MOST_ACCELERATION = 1.0, 1.5
TRACKING = 0.3  # the weight of a car's distance from its schedule; its controls have about 1


def trajectory_game(cars: int, steps: int = 20, seed: int = 0) -> Entry:
    """The KKT conditions of cars that cross a round square in 8 s, and keep 1 m apart.

    A car's state s is its position p, heading and speed, and its controls u are the rates of the
    last two, within 1 rad/s and 1.5 m/s^2. Its schedule is a straight line at a constant speed, and
    all schedules pass near the centre at the same time. Each car solves::

        minimize    dt / 2 * sum(0.3 * |p[t] - schedule[t]|**2 + effort * |u[t]|**2)
        subject to  s[t] - s[t - 1] = dt * (speed * cos(heading), speed * sin(heading), *u[t])
                    |p[t] - p_other[t]|**2 >= 1, for each other car

    Two cars share the multiplier of their distance. Games of this kind are those of Le Cleac'h,
    Schwager and Manchester, "ALGAMES: A Fast Solver for Constrained Dynamic Games" (2020). They are
    not convex, and have an equilibrium for each of many ways to pass.

    The variables are the plans, of shape ``(steps, cars, 6)``, then the multipliers of the motion,
    of shape ``(steps, cars, 4)``, and then those of the distances. The start is on schedule, with
    no multipliers. The problem's one argument is the cars' present state, of shape ``(cars, 4)``,
    so ``problem.with_args(state)`` plans anew from elsewhere.

    Parameters
    ----------
    cars
        Their number. The square's radius is ``3 + cars / 2`` metres.
    steps
        The time steps of a plan.
    seed
        Of the random schedules and efforts.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = trajectory_game(2, steps=10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (210, True)
    """
    rng, dt, radius = np.random.default_rng(seed), HORIZON / steps, 3 + cars / 2
    bearings = 2 * np.pi * (np.arange(cars) + rng.uniform(-0.25, 0.25, cars)) / cars
    headings = bearings + rng.uniform(-0.1, 0.1, cars)
    speeds = np.full(cars, 2 * radius / HORIZON)
    present = np.c_[-radius * np.cos(bearings), -radius * np.sin(bearings), headings, speeds]
    schedule = np.tile(np.c_[present, np.zeros((cars, 2))], (steps, 1, 1))
    schedule[..., :2] += dt * np.arange(1, steps + 1)[:, None, None] * _rates(schedule)[..., :2]
    weights = dt * np.c_[np.full((cars, 2), TRACKING), np.zeros((cars, 4))]
    weights[:, 4:] = dt * rng.uniform(0.5, 1.5, (cars, 1))

    # The places of the variables, and so of their rows.
    one, other = np.triu_indices(cars, 1)
    plans = np.arange(schedule.size).reshape(schedule.shape)
    motions = plans.size + np.arange(steps * cars * 4).reshape(steps, cars, 4)
    gaps = plans.size + motions.size + np.arange(steps * one.size).reshape(steps, one.size, 1)
    size, signs = plans.size + motions.size + gaps.size, np.eye(cars)[one] - np.eye(cars)[other]
    heading, speed = plans[..., 2], plans[..., 3]

    def frame(z: Vector) -> tuple[Vector, Vector]:
        """The unit vectors along each car and to its left."""
        cos, sin = np.cos(z[heading]), np.sin(z[heading])
        return np.stack([cos, sin], axis=-1), np.stack([-sin, cos], axis=-1)

    def fun(z: Vector, state: Vector) -> Vector:
        plan, costates, (ahead, left) = z[plans], z[motions], frame(z)
        before, offsets = np.concatenate([[state], plan[:-1, :, :4]]), signs @ plan[..., :2]
        gradient = weights * (plan - schedule)
        gradient[..., :4] -= costates
        gradient[:-1, :, :4] += costates[1:]
        gradient[..., :2] -= signs.T @ (2 * z[gaps] * offsets)
        gradient[..., 2] += dt * z[speed] * (left * costates[..., :2]).sum(axis=-1)
        gradient[..., 3] += dt * (ahead * costates[..., :2]).sum(axis=-1)
        gradient[..., 4:] += dt * costates[..., 2:]
        drift = plan[..., :4] - before - dt * _rates(plan)
        return np.concatenate([gradient, drift, (offsets**2).sum(axis=-1) - CLEARANCE**2], None)

    def jac(z: Vector, state: Vector) -> Matrix:
        blocks, (ahead, left), pull = Blocks(), frame(z), z[motions[..., :2]]
        offsets = signs @ z[plans[..., :2]]
        constraints: list[tuple[Indices, Indices, Vector | float]] = [
            (motions, plans[..., :4], 1.0),
            (motions[1:], plans[:-1, :, :4], -1.0),
            (motions[..., :2], heading[..., None], -dt * z[speed][..., None] * left),
            (motions[..., :2], speed[..., None], -dt * ahead),
            (motions[..., 2:], plans[..., 4:], -dt),
            (gaps, plans[:, one, :2], 2 * offsets),
            (gaps, plans[:, other, :2], -2 * offsets),
        ]
        for rows, columns, slopes in constraints:
            blocks.put(rows, columns, slopes)
            blocks.put(columns, rows, -slopes)
        blocks.put(plans, plans, weights)
        blocks.put(heading, heading, -dt * z[speed] * (ahead * pull).sum(axis=-1))
        blocks.put([heading, speed], [speed, heading], dt * (left * pull).sum(axis=-1))
        for mine, theirs in (one, other), (other, one):
            blocks.put(plans[:, mine, :2], plans[:, mine, :2], -2 * z[gaps])
            blocks.put(plans[:, mine, :2], plans[:, theirs, :2], 2 * z[gaps])
        return blocks.build((size, size), sparse=True)

    ub = np.full(size, np.inf)
    ub[plans[..., 4:]] = MOST_TURNING, MOST_ACCELERATION
    lb = -ub
    lb[gaps] = 0
    start = np.append(schedule, np.zeros(size - plans.size))
    return generated("trajectories", MCP(fun, lb, ub, jac=jac, args=(present,)), start)


def _rates(plan: Vector) -> Vector:
    """How fast the states change."""
    heading, speed = plan[..., 2:3], plan[..., 3:4]
    return np.concatenate([speed * np.cos(heading), speed * np.sin(heading), plan[..., 4:]], -1)
