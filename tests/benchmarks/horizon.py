"""A receding horizon: cars that cross a square and keep a metre apart, beside Ipopt.

The game has a potential, the sum of the costs, so Ipopt can solve it as one program. Each solver
starts from its last plan and multipliers, shifted by one step.
"""

from time import perf_counter

import numpy as np
from scipy.optimize import NonlinearConstraint
from timing import timed

import cpsolve

STEP, LIMITS = 0.2, np.array([np.inf] * 4 + [1.5, 2])


class Cars:
    """A plan has a row for each step: position, heading, speed, and the two controls."""

    def __init__(self, count, steps):
        self.count, self.steps, self.pairs = count, steps, np.triu_indices(count, 1)
        angle, radius = (np.pi / count + 0.1) * np.arange(count), 3 + 0.3 * np.arange(count)
        heading = np.c_[np.cos(angle), np.sin(angle)]
        self.first = np.c_[-radius[:, None] * heading, angle, np.ones(count)]
        self.goals, self.ub = 4 * heading, np.tile(LIMITS, steps)
        self.start = np.c_[self.first, np.zeros((count, 2))][:, None].repeat(steps, 1).ravel()

    def cost(self, plan, car, total):
        gap = total((plan[:, 0] - self.goals[car, 0]) ** 2 + (plan[:, 1] - self.goals[car, 1]) ** 2)
        return 0.1 * gap + total(0.1 * plan[:, 3] ** 2 + 0.5 * (plan[:, 4] ** 2 + plan[:, 5] ** 2))

    def motion(self, plan, before, lib):
        speed, angle = before[:, 3], before[:, 2]
        rates = speed * lib.cos(angle), speed * lib.sin(angle), plan[:, 4], plan[:, 5]
        return [plan[:, k] - before[:, k] - STEP * rate for k, rate in enumerate(rates)]

    def gaps(self, plans):
        offsets = (plans[i] - plans[j] for i, j in zip(*self.pairs, strict=True))
        return [offset[:, 0] ** 2 + offset[:, 1] ** 2 for offset in offsets]

    def in_arrays(self, lib, jac):
        def plans(x):
            return x.reshape(self.count, self.steps, 6)

        def motion(x, now, car):
            plan = plans(x)[car]
            before = lib.concatenate([now[car][None], plan[:-1, :4]])
            return lib.concatenate(self.motion(plan, before, lib))

        players = [
            cpsolve.Player(
                6 * self.steps,
                lambda x, now, car=car: self.cost(plans(x)[car], car, lib.sum),
                bounds=(-self.ub, self.ub),
                constraints=NonlinearConstraint(lambda *at, car=car: motion(*at, car), 0, 0),
            )
            for car in range(self.count)
        ]
        apart = NonlinearConstraint(lambda x, now: lib.concatenate(self.gaps(plans(x))), 1, np.inf)
        return cpsolve.GNEP(players, apart, variational=True, jac=jac, args=self.first).compile()

    def in_casadi(self):
        """The game, and Ipopt with its limits."""
        import casadi as ca

        now = ca.SX.sym("now", self.count, 4)
        own = [ca.SX.sym("plan", 6, self.steps) for _ in range(self.count)]
        costs = [self.cost(plan.T, car, ca.sum1) for car, plan in enumerate(own)]
        motions = [
            ca.vertcat(*self.motion(plan.T, ca.vertcat(now[car, :], plan.T[:-1, :4]), ca))
            for car, plan in enumerate(own)
        ]
        gaps = ca.vertcat(*self.gaps([plan.T for plan in own]))
        game = cpsolve.GNEP.from_casadi(
            own,
            costs,
            bounds=[(-self.ub, self.ub)] * self.count,
            constraints=[[(motion, 0, 0)] for motion in motions],
            shared=[(gaps, 1, np.inf)],
            variational=True,
            p=now,
        )
        program = {"x": ca.veccat(*own), "p": now, "f": sum(costs), "g": ca.vertcat(*motions, gaps)}
        quiet = {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-3}
        ipopt = ca.nlpsol("ipopt", "ipopt", program, {"print_time": False, "ipopt": quiet})
        apart = np.arange(program["g"].numel()) >= 4 * self.steps * self.count
        limits = {
            "lbx": game.lb,
            "ubx": game.ub,
            "lbg": 1.0 * apart,
            "ubg": np.where(apart, np.inf, 0),
        }
        return game, ipopt, limits

    def drive(self, replan, rounds):
        """The median time of a warm step, and the failures. `replan` maps a plan to the next."""
        now, x, multipliers, times, failures = self.first, self.start, None, [], 0
        for _ in range(rounds):
            began = perf_counter()
            x, multipliers, success = replan(now, x, multipliers)
            times.append(perf_counter() - began)
            plans, failures = x.reshape(self.count, self.steps, 6), failures + (not success)
            now, x = plans[:, 0, :4], shifted(plans).ravel()
            multipliers = shifted(multipliers.reshape(-1, self.steps)).ravel()
        return np.median(times[1:]), failures


def shifted(array):
    return np.concatenate([array[:, 1:], array[:, -1:]], axis=1)


def by_cpsolve(game):
    last = []

    def replan(now, x, multipliers):
        if last:
            last[0].update(x=x, multipliers=multipliers)
        last[:] = [result := cpsolve.solve(game.with_args(now), last[0] if last else x)]
        return result.x, result.multipliers, result.success

    return replan


def by_ipopt(ipopt, limits):
    def replan(now, x, multipliers):
        found = ipopt(x0=x, p=now, lam_g0=0 if multipliers is None else multipliers, **limits)
        return found["x"].full().ravel(), found["lam_g"].full().ravel(), ipopt.stats()["success"]

    return replan


def horizon():
    import jax.numpy as jnp

    for count, steps in (2, 10), (4, 20), (2, 100):
        cars = Cars(count, steps)
        game, *peer = cars.in_casadi()
        games = {"CasADi": game, "JAX": cars.in_arrays(jnp, "jax")}
        # In alternation, since a machine's speed drifts.
        rounds = [
            [cars.drive(each, 30) for each in (by_ipopt(*peer), *map(by_cpsolve, games.values()))]
            for _ in range(5)
        ]
        (theirs, *ours), (lost, *failed) = (
            np.min(rounds, axis=0)[:, 0],
            np.max(rounds, axis=0)[:, 1],
        )
        print(f"{count} cars, {steps} steps: Ipopt {theirs * 1e3:.1f} ms, {lost:.0f} failed")
        for name, seconds, lost in zip(games, ours, failed, strict=True):
            print(f"  from {name}: {seconds * 1e3:.1f} ms, {lost:.0f} failed,", end=" ")
            print(f"ours / Ipopt's = {seconds / theirs:.2f}", flush=True)


def storage():
    """A week's market with twin plants and a battery, so that the dispatch is not unique."""
    import scipy.sparse as sp

    hours = 168
    eye, last = sp.eye_array(hours), sp.eye_array(hours, k=-1)
    # The plants, the charge and the level, and then the prices of power and of what is stored.
    rows = sp.block_array([[eye, eye, eye, -eye, None], [None, None, None, eye, last - eye]])
    curvature = sp.diags_array(np.repeat([0, 0, 0.2, 0, 0], hours))
    slope = sp.diags_array(np.repeat([0.5, 0], hours))
    matrix = sp.block_array([[curvature, -rows.T], [rows, slope]], format="csr")
    demand = 90 + 40 * np.sin(np.arange(hours) * np.pi / 12) + 9 * np.cos(np.arange(hours) ** 2.0)
    lb = np.repeat([0, 0, 0, -15, 0, -np.inf, -np.inf], hours)
    ub = np.repeat([40, 40, np.inf, 15, 60, np.inf, np.inf], hours)
    costs = np.kron([[1, 0], [1, 0], [0, 1], *[[0, 0]] * 4], np.ones((hours, 1)))
    mean_price = np.repeat([0, 0, 0, 0, 0, 1 / hours, 0], hours)

    def market(prices):
        offset = costs @ prices - np.r_[np.zeros(5 * hours), demand, np.zeros(hours)]
        return cpsolve.LCP(matrix, offset, lb, ub)

    prices = np.array([20.0, 35.0])
    result, solving = timed(cpsolve.solve, problem := market(prices))
    slopes, seconds = timed(
        lambda: cpsolve.sensitivity(problem, result, costs, adjoint=mean_price, degenerate="hold")
    )
    central = [
        (cpsolve.solve(market(prices + h)).x - cpsolve.solve(market(prices - h)).x)
        @ mean_price
        / 2e-4
        for h in 1e-4 * np.eye(2)
    ]
    print(
        f"gradient {slopes.round(6)}, off differences by {abs(slopes - central).max():.0e},",
        end=" ",
    )
    print(f"gradient / solve = {seconds / solving:.2f}")
