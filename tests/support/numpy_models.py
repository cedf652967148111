"""Models as they are typed in NumPy, with no Jacobian. Each gives its function, start and `lb`."""

import numpy as np


def exchange(regions, seed=0):
    """Regions buy each other's ten goods, with constant elasticities. Endowments are planted."""
    generator = np.random.default_rng(seed)
    taste = generator.random((regions, regions, 10)) ** 3
    elasticity, income = generator.uniform(2, 6, 10), generator.uniform(1, 3, (regions, 10))

    def demand(prices):
        weights = taste * prices[:, None] ** (1 - elasticity)
        return np.einsum("rsg,sg->rg", weights, income / weights.sum(0)) / prices

    planted = generator.uniform(0.7, 1.4, (regions, 10))
    supply = demand(planted) / planted**0.5

    def fun(x):
        prices = x.reshape(regions, 10)
        return (supply * prices**0.5 - demand(prices)).ravel()

    return fun, np.ones(planted.size), 1e-3


def investment(hours, seed=0):
    """Eight kinds of plant are built for their rents over all hours."""
    generator = np.random.default_rng(seed)
    running, load = generator.uniform(0.3, 1, (hours, 8)), generator.uniform(40, 60, hours)
    fuel, outlay = np.linspace(0, 70, 8), hours * np.linspace(40, 5, 8)

    def fun(x):
        made, rent = x[: 16 * hours].reshape(2, hours, 8)
        price, built = x[16 * hours : -8], x[-8:]
        rows = fuel + rent - price[:, None], running * built - made
        balance = made.sum(1) - load * (1.3 - price / 200)
        return np.concatenate([*rows, balance, outlay - (running * rent).sum(0)], axis=None)

    return fun, np.zeros(17 * hours + 8), 0


def flame(side):
    """Bratu's problem on a square, with a source that feels the mean temperature."""

    def fun(x):
        u = np.pad(x.reshape(side, side), 1)
        spread = np.diff(u[1:-1], 2) + np.diff(u[:, 1:-1], 2, axis=0)
        return -((side + 1) ** 2) * spread.ravel() - 5 * np.exp(x) / np.exp(x).mean()

    return fun, np.zeros(side**2), -np.inf
