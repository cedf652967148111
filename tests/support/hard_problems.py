"""Small problems that defeat one method or another. Each function gives a problem and its start."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
import sequences
from bellman import planted
from scipy.optimize import NonlinearConstraint

from cpsolve import GCP, GNEP, LCP, MCP, NCP, VI, Contact, Equation, solve


def as_given(entry):
    return entry.problem, entry.starts[0]


def from_afar(entry, distance, seed=0):
    """Each entry of the start is moved by up to that distance."""
    start = entry.starts[0]
    return entry.problem, start + distance * np.random.default_rng(seed).uniform(-1, 1, start.size)


def from_a_rough_guess(entry, share, seed=0):
    """Each entry of the start is off by up to that share of itself."""
    start = entry.starts[0]
    errors = share * np.random.default_rng(seed).uniform(-1, 1, start.size)
    return entry.problem, start * (1 + errors)


def within(entry, bounds):
    return Equation(entry.problem.fun, jac=entry.problem.jac, bounds=bounds), entry.starts[0]


def from_nearby(entry):
    """The start is a thousandth off the solution."""
    return entry.problem, 1.001 * solve(*as_given(entry)).x


def jostled_discs(count, seed):
    """Discs of diameter 1 come as near to their goals as they can. Then the goals move a little."""
    rng, eye = np.random.default_rng(seed), sp.eye_array(count, format="csr")
    one, other = np.triu_indices(count, 1)
    across = sp.kron(eye[one] - eye[other], np.eye(2), format="csr")
    pairs = sp.kron(sp.eye_array(one.size), np.ones((1, 2)), format="csr")
    apart = NonlinearConstraint(
        lambda x: pairs @ (across @ x) ** 2,
        1,
        np.inf,
        jac=lambda x: pairs @ sp.diags_array(2 * across @ x) @ across,
    )

    def towards(goals):
        return VI(lambda x: x - goals, jac=lambda x: sp.eye_array(2 * count), constraints=apart)

    goals = rng.uniform(0, count**0.5, 2 * count)
    return towards(goals + 0.05 * rng.normal(size=goals.size)), solve(towards(goals), 2 * goals)


def boats_at_rest(count, steps, seed):
    """Boats cross a pond against a current and keep 1.5 apart. At the start none has moved yet."""
    import casadi

    rng, dt = np.random.default_rng(seed), 12 / steps
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.15, 0.15, count)) / count
    homes, goals = (
        5 * np.exp(1j * angles),
        -5 * np.exp(1j * (angles + rng.uniform(-0.3, 0.3, count))),
    )
    drift = rng.uniform(-0.2, 0.2, 2)
    plans = [casadi.SX.sym("plan", steps, 6) for _ in range(count)]  # four states, two controls
    costs, dynamics, start = [], [], []
    for plan, home, goal in zip(plans, homes, goals, strict=True):
        first = [home.real, home.imag, np.angle(goal - home), 0.3]
        before = casadi.vertcat(casadi.DM(first).T, plan[:-1, :4])
        heading, speed, rudder, thrust = before[:, 2], before[:, 3], plan[:, 4], plan[:, 5]
        east, north = speed * casadi.cos(heading) + drift[0], speed * casadi.sin(heading) + drift[1]
        rates = casadi.horzcat(east, north, speed * rudder, thrust - 0.3 * speed**2)
        dynamics.append([(casadi.vec(plan[:, :4] - before - dt * rates), 0, 0)])
        miss = (plan[-1, 0] - goal.real) ** 2 + (plan[-1, 1] - goal.imag) ** 2
        costs.append(dt * casadi.sumsqr(plan[:, 4:]) + 10 * miss)
        start.append(np.repeat([*first, 0, 0], steps))
    gaps = [casadi.sum2((a[:, :2] - b[:, :2]) ** 2) for a, b in combinations(plans, 2)]
    limits = [[-np.inf] * 3 + [0, -0.6, -1], [np.inf] * 3 + [2, 0.6, 1]]
    game = GNEP.from_casadi(
        plans,
        costs,
        bounds=[tuple(np.repeat(limits, steps, axis=1))] * count,
        constraints=dynamics,
        shared=[(casadi.vertcat(*gaps), 1.5**2, np.inf)],
        variational=True,
    )
    return game, np.concatenate(start)


def loaded_crane(bays, is_warm):
    """Its third load step, from the result of the first or from rest."""
    job = sequences.crane(bays)
    first, third = (Equation(job.fun, jac=job.jac, **job.data(k, None)) for k in (1, 3))
    return third, solve(first, job.start) if is_warm else job.start


def radiative_transfer(size, albedo=0.8):
    """Chandrasekhar's H-equation, with no Jacobian. That would be dense."""
    cosines = (np.arange(size) + 0.5) / size
    kernel = albedo / 2 / size * cosines[:, None] / np.add.outer(cosines, cosines)
    return Equation(lambda h: h - 1 / (1 - kernel @ h)), np.ones(size)


def dense_lcp(size, seed=0):
    """Its matrix is positive definite."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    return LCP(root @ root.T + np.eye(size), rng.normal(size=size)), np.zeros(size)


def rough_contact(contacts, freedoms, decades, seed):
    """Friction of 1.5 between random bodies, whose masses are up to so many decades from 1."""
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(3 * contacts, freedoms))
    masses = 10 ** rng.uniform(-decades, decades, freedoms)
    q = H @ rng.normal(size=freedoms)
    q[::3] += rng.uniform(0, 1, contacts) * (rng.random(contacts) < 0.5)  # half have a gap
    return Contact(H / masses @ H.T, q, np.full(contacts, 1.5)), np.zeros(3 * contacts)


def shaken_column(bodies, shake, seed=0, dimension=3):
    """Blocks of uneven mass stand on each other, and each has a random momentum sideways."""
    rng = np.random.default_rng(seed)
    masses, momenta = rng.uniform(0.5, 2, bodies), np.zeros((bodies, dimension))
    momenta[:, 0], momenta[:, 1] = -0.1 * masses, shake * masses * rng.normal(size=bodies)
    H = sp.kron(sp.eye_array(bodies) - sp.eye_array(bodies, k=1), np.eye(dimension), format="csr")
    W = H.T @ sp.diags_array(1 / masses.repeat(dimension)) @ H
    q = H.T @ (momenta / masses[:, None]).ravel()
    return Contact(W, q, np.full(bodies, 0.3)), np.zeros(q.size)


def igniting_reactor(cells, damkoehler=0.15, heat=8, peclet=5):
    """The temperature along a tube with a reaction that heats it, from a cold start."""
    upwind = sp.eye_array(cells) - sp.eye_array(cells, k=-1)
    transport = sp.csr_array(cells * upwind + cells**2 / peclet * upwind.T @ upwind)

    def fun(u):
        return transport @ u - damkoehler * (heat - u) * np.exp(u)

    def jac(u):
        return transport - sp.diags_array(damkoehler * (heat - u - 1) * np.exp(u))

    return Equation(fun, jac=jac), np.zeros(cells)


def cubics(size, sign):
    """In each variable, a local minimum of the residual lies between the start and the root."""
    constants = np.random.default_rng(0).uniform(1.5, 3, size)

    def fun(x):
        return sign * (x**3 - 2 * x + constants)

    return Equation(fun, jac=lambda x: np.diag(sign * (3 * x**2 - 2))), np.full(size, 2.0)


def deep_recession(shock, periods=60):
    """Capital and consumption's shadow prices after a fall in productivity, from the steady state.

    There the usual investment exceeds what is left of output, so consumption starts out negative.
    """
    share, patience, wear = 0.3, 0.98, 0.05
    steady = (share / (1 / patience - 1 + wear)) ** (1 / (1 - share))
    productivity = np.exp(-shock * 0.85 ** np.arange(periods + 1))

    def conditions(z):
        capital, premium = np.r_[steady, z[:periods], steady], np.r_[z[periods:], 0]
        investment = capital[1:] - (1 - wear) * capital[:-1]
        marginal = 1 / (productivity * capital[:-1] ** share - investment)
        marginal[-1] = 1 / (steady**share - wear * steady)  # by then all is back to normal
        yields = share * productivity[1:] * capital[1:-1] ** (share - 1) + 1 - wear
        tomorrow = yields * marginal[1:] - (1 - wear) * premium[1:]
        return np.r_[marginal[:-1] - premium[:-1] - patience * tomorrow, investment[:-1]]

    lb, start = np.repeat([[-np.inf, 0], [steady, 0]], periods, axis=1)
    return MCP(conditions, lb), start


def savers_who_may_quit(nodes, aversion=3):
    """Upwind values of wealth, which are at least that of quitting. There is no Jacobian.

    The start is the value of never saving. Its projection is flat where it is below that bound.
    """
    wealth, spacing = np.linspace(0, 10, nodes, retstep=True)
    income, impatience = 0.3 + 0.04 * wealth, 0.06

    def utility(eaten):
        return eaten ** (1 - aversion) / (1 - aversion)

    def conditions(value):
        rise = np.diff(value) / spacing
        wanted = np.maximum(rise, 1e-10) ** (-1 / aversion)
        saving, spending = (
            np.minimum(np.r_[wanted, np.inf], income),
            np.maximum(np.r_[0, wanted], income),
        )
        drift = (income - saving) * np.r_[rise, 0] + (income - spending) * np.r_[0, rise]
        return impatience * value - utility(saving) - utility(spending) + utility(income) - drift

    start = utility(income) / impatience
    return MCP(conditions, lb=start[nodes // 4]), start


def indefinite_lcp(size, seed):
    """A random matrix, with a planted solution."""
    rng = np.random.default_rng(seed)
    matrix, planted = rng.normal(size=(size, size)), rng.uniform(-1, 1, size)
    return LCP(matrix, np.maximum(-planted, 0) - matrix @ np.maximum(planted, 0)), np.zeros(size)


def quadratic_ncp(size, seed):
    """Random quadratics, which are far from monotone, with a planted solution."""
    rng = np.random.default_rng(seed)
    bends, slopes = rng.normal(size=(size, size, size)), rng.normal(size=(size, size))
    bends, planted = bends + bends.transpose(0, 2, 1), rng.uniform(-1, 1, size)

    def quadratics(x):
        return bends @ x @ x / 2 + slopes @ x

    offset = quadratics(np.maximum(planted, 0)) - np.maximum(-planted, 0)
    return NCP(lambda x: quadratics(x) - offset, jac=lambda x: bends @ x + slopes), np.ones(size)


def string_as_gcp(nodes):
    """A loaded string over a parabola."""
    places, eye = np.linspace(0, 1, nodes), sp.eye_array(nodes, format="csr")
    stiffness = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=eye.shape, format="csr")
    load, obstacle = 4 / nodes**2, 0.2 - 3 * (places - 0.4) ** 2
    problem = GCP(lambda v: (stiffness @ v + load, v - obstacle), jac=lambda v: (stiffness, eye))
    return problem, np.zeros(nodes)


def random_gcp(pairs, seed):
    fun, jac, _ = planted(np.random.default_rng(seed), pairs, pairs, 0, 0, bend=0.0)
    return GCP(fun, jac=jac), np.zeros(pairs)


def string_with_level_ends(nodes):
    """The obstacle is symmetric, so the equation that the ends are level is redundant."""
    places, eye = np.arange(1, nodes + 1) / (nodes + 1), sp.eye_array(nodes, format="csr")
    stiffness = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=eye.shape, format="csr")
    matrices = stiffness * (nodes + 1) ** 2, eye, eye[[0]] - eye[[nodes - 1]], None
    obstacle = 0.3 - 4 * (places - 0.5) ** 2

    def fun(v):
        return matrices[0] @ v, v - obstacle, matrices[2] @ v, None

    return GCP(fun, jac=lambda v: matrices), np.zeros(nodes)
