"""Oligopolies, growth, traffic and transport."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._problems.mcp import MCP, NCP
from cpsolve.library.entry import Entry, published, table

DATA = "complementarity"


def nash() -> Entry:
    """Ten Cournot firms."""
    cost, beta, size, gamma, scale = table(DATA, "nash", "c", "beta", "L", "gamma", "demand_scale")

    def fun(q: Vector) -> Vector:
        price = (scale / q.sum()) ** (1 / gamma)
        return cost + (size * q) ** (1 / beta) - price + q * price / (gamma * q.sum())

    def jac(q: Vector) -> Vector:
        fall = (scale / q.sum()) ** (1 / gamma) / (gamma * q.sum())
        own = size / beta * (size * q) ** (1 / beta - 1) + fall
        return np.diag(own) + (fall - q * fall * (1 + 1 / gamma) / q.sum())[:, None]

    return published("nash", NCP(fun, jac=jac), "Harker, Math. Programming 41 (1988) 29-59")


def hanskoop() -> Entry:
    """An invariant capital stock: ten activities, two capital prices, two resource prices."""
    inputs, outputs, uses, resources, discount = table(
        DATA, "hanskoop", "A", "B", "C", "w", "alpha"
    )
    goods = np.zeros((3, 14))
    goods[[0, 0, 1, 1, 2, 2], range(6)] = 1, 2.5, 2.5, 1, 2, 3
    linear, offset = np.zeros((14, 14)), np.append(np.zeros(12), resources)
    linear[:10, 10:] = np.vstack([inputs - discount * outputs, uses]).T
    linear[10:, :10] = np.vstack([outputs - inputs, -uses])

    def fun(z: Vector) -> Vector:
        amounts = goods @ z
        return linear @ z + offset - 0.2 * amounts.prod() ** 0.2 * (1 / amounts @ goods)

    def jac(z: Vector) -> Vector:
        amounts = goods @ z
        logs = goods / amounts[:, None]
        total = logs.sum(axis=0)
        return linear - 0.2 * amounts.prod() ** 0.2 * (0.2 * np.outer(total, total) - logs.T @ logs)

    source = "Hansen and Koopmans, J. Economic Theory 5 (1972) 487-523"
    return published("hanskoop", NCP(fun, jac=jac), source)


class _Lane:
    """Travel times on a ring of five: a sum of ``weight * (1 + t + t^2)`` over link flows t."""

    def __init__(self, links: dict[tuple[int, ...], float]) -> None:
        self._weights = np.array(list(links.values()))[:, None]
        self._users = np.array([sum(np.roll(np.eye(5), k, axis=1) for k in link) for link in links])

    def times(self, flows: Vector) -> Vector:
        t = self._users @ flows
        return (self._weights * (1 + t + t * t)).sum(axis=0)

    def slopes(self, flows: Vector) -> Vector:
        return np.einsum("li,lij->ij", self._weights * (1 + 2 * self._users @ flows), self._users)


_HIGHWAY: dict[tuple[int, ...], float] = {(0, 3, 4): 10, (0, 1, 4): 10, (0, 1, 2): 10}
_OUTER = _Lane({**_HIGHWAY, (0,): 3, (0, 1): 1, (0, 4): 1, (3, 4): 0.5, (3,): 1, (4,): 1})
_INNER = _Lane({(0, 1): 10, (0, 4): 10, (0,): 4, (1,): 1.5})
_TRIPS = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
_RING_SOURCE = "Bertsekas and Gafni, Math. Programming Study 17 (1982) 139-159"


def bertsekas() -> Entry:
    """Outer flows, inner flows and travel times."""
    linear = np.kron([[0.0, 0, -1], [0, 0, -1], [1, 1, 0]], np.eye(5))

    def fun(z: Vector) -> Vector:
        return linear @ z + np.concatenate([_OUTER.times(z[:5]), _INNER.times(z[5:10]), -_TRIPS])

    def jac(z: Vector) -> Vector:
        matrix = linear.copy()
        matrix[:5, :5], matrix[5:10, 5:10] = _OUTER.slopes(z[:5]), _INNER.slopes(z[5:10])
        return matrix

    return published("bertsekas", NCP(fun, jac=jac), _RING_SOURCE)


def gafni() -> Entry:
    """The same in the outer flows alone."""
    problem = MCP(
        lambda x: _OUTER.times(x) - _INNER.times(_TRIPS - x),
        0,
        _TRIPS,
        jac=lambda x: _OUTER.slopes(x) + _INNER.slopes(_TRIPS - x),
    )
    return published("gafni", problem, _RING_SOURCE, "derived from bertsekas by elimination")


def sppe() -> Entry:
    """Three firms at three sites: nine sales, three outputs, six shipments and nine values."""
    keys = "alpha", "beta", "rho", "eta", "kappa", "nu", "arcs"
    alpha, beta, rho, eta, kappa, nu, arcs = table(DATA, "sppe", *keys)
    firm, site = arcs.astype(int).T - 1
    balance = np.zeros((9, 18))  # what reaches each site of each firm
    balance[:, :9] = -np.eye(9)
    balance[[0, 4, 8], [9, 10, 11]] = 1
    balance[4 * firm, 12 + np.arange(6)], balance[3 * firm + site, 12 + np.arange(6)] = -1, 1
    linear = np.zeros((27, 27))
    linear[:9, :9] = np.kron(1 + np.eye(3), np.diag(eta))
    linear[9:12, 9:12] = np.diag(2 * beta)
    linear[18:, :18], linear[:18, 18:] = balance, -balance.T
    offset = np.concatenate([-np.tile(rho, 3), alpha, kappa, np.zeros(9)])
    congestion = np.concatenate([np.zeros(12), nu, np.zeros(9)])
    problem = NCP(
        lambda z: linear @ z + offset + congestion * z * z,
        jac=lambda z: linear + np.diag(2 * congestion * z),
    )
    note = "reconstruction: the shipping costs and the layout were not checked against the paper"
    return published("sppe", problem, "Harker, Operations Research 34 (1986) 410-425", note)


def transmcp(name: str) -> Entry:
    """Six shipments, two plant rents and three market prices."""
    capacity, demand, cost, elasticity, usual = table(DATA, "transmcp", *"abcer")
    if "cheap" in name:
        cost[0, 1] /= 2
    if "elastic" not in name:
        elasticity *= 0
    flows = np.vstack([-np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    linear = np.block([[np.zeros((6, 6)), -flows.T], [flows, np.zeros((5, 5))]])

    def fun(z: Vector) -> Vector:
        wanted = demand * (z[8:] / usual) ** -elasticity
        return linear @ z + np.concatenate([cost.ravel(), capacity, -wanted])

    def jac(z: Vector) -> Vector:
        if not elasticity.any():
            return linear
        fall = demand * elasticity / usual * (z[8:] / usual) ** (-elasticity - 1)
        return linear + np.diag(np.append(np.zeros(8), fall))

    source = "Dantzig, Linear Programming and Extensions (1963), section 3.3"
    return published(name, NCP(fun, jac=jac), source)


def builders() -> dict[str, Callable[[], Entry]]:
    variants = [f"transmcp{tail}" for tail in ("", "_cheap", "_elastic", "_elastic_cheap")]
    return {
        **{build.__name__: build for build in (nash, hanskoop, bertsekas, gafni, sppe)},
        **{name: partial(transmcp, name) for name in variants},
    }
