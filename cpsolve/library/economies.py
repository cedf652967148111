"""Walrasian economies, each in three forms that differ in how prices are normalized."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._problems.mcp import NCP
from cpsolve.library.entry import Entry, published, table


class Economy(NamedTuple):
    excess: Callable[[Vector], Vector]
    slopes: Callable[[Vector], Vector]
    prices: slice
    dropped_market: int  # the row that the sum form replaces
    source: str


def _mathiesen(share: float, second: float, third: float) -> Economy:
    """The variables are one activity level and three prices."""
    endowment, shares = np.array([0, second, third]), np.array([share, 1 - share])
    activity = np.array([1.0, -1, -1])

    def excess(z: Vector) -> Vector:
        demand = np.append(shares * (endowment @ z[1:]) / z[1:3], 0)
        return np.append(-activity @ z[1:], endowment + activity * z[0] - demand)

    def slopes(z: Vector) -> Vector:
        matrix = np.zeros((4, 4))
        matrix[0, 1:], matrix[1:, 0] = -activity, activity
        matrix[1:3, 1:] = -np.outer(shares / z[1:3], endowment)
        matrix[1:3, 1:3] += np.diag(shares * (endowment @ z[1:]) / z[1:3] ** 2)
        return matrix

    return Economy(excess, slopes, slice(1, 4), 3, "Mathiesen, Math. Programming 37 (1987) 1-18")


def _scarf(section: str) -> Economy:
    """The variables are prices, then activity levels. Consumers have CES demand."""
    endowments, tastes, elasticities, activities = table("complementarity", section, *"EWsA")
    goods, wanted, power = activities.shape[0], tastes.any(axis=0), elasticities[:, None]

    def consumption(p: Vector) -> tuple[Vector, Vector]:
        """Demand for each unit of income, and demand."""
        appeal = tastes * np.where(tastes > 0, p, 1) ** -power
        per_unit = appeal / (appeal @ p)[:, None]
        return per_unit, per_unit * (endowments @ p)[:, None]

    def excess(z: Vector) -> Vector:
        supply = endowments.sum(axis=0) + activities @ z[goods:]
        return np.append(supply - consumption(z[:goods])[1].sum(axis=0), -z[:goods] @ activities)

    def slopes(z: Vector) -> Vector:
        per_unit, demand = consumption(z[:goods])
        matrix = np.zeros((z.size, z.size))
        own_price = np.diag(elasticities @ demand / np.where(wanted, z[:goods], 1))
        matrix[:goods, :goods] = own_price + demand.T @ ((1 - power) * per_unit)
        matrix[:goods, :goods] -= per_unit.T @ endowments
        matrix[:goods, goods:], matrix[goods:, :goods] = activities, -activities.T
        return matrix

    source = "Scarf with Hansen, The Computation of Economic Equilibria (1973)"
    return Economy(excess, slopes, slice(0, goods), 0, source)


def _plain(name: str, build: Callable[[], Economy]) -> Entry:
    economy = build()
    note = "prices are not normalized, so the solutions form a ray"
    return published(name, NCP(economy.excess, jac=economy.slopes), economy.source, note)


def _numeraire(name: str, build: Callable[[], Economy]) -> Entry:
    economy = build()
    first = economy.prices.start

    def fun(z: Vector) -> Vector:
        return np.delete(economy.excess(np.insert(z, first, 1)), first)

    def jac(z: Vector) -> Vector:
        return np.delete(np.delete(economy.slopes(np.insert(z, first, 1)), first, 0), first, 1)

    note = "inferred normalization: the first price is 1"
    return published(name, NCP(fun, jac=jac), economy.source, note)


def _price_sum(name: str, build: Callable[[], Economy]) -> Entry:
    economy = build()
    (start,) = table("complementarity", "starts", name)[0]
    adder = np.zeros(start.size)
    adder[economy.prices] = 1

    def fun(z: Vector) -> Vector:
        value = economy.excess(z)
        value[economy.dropped_market] = z[economy.prices].sum() - start[economy.prices].sum()
        return value

    def jac(z: Vector) -> Vector:
        matrix = economy.slopes(z)
        matrix[economy.dropped_market] = adder
        return matrix

    note = "inferred normalization: prices keep the sum that they have at the start"
    return published(name, NCP(fun, jac=jac), economy.source, note)


def builders() -> dict[str, Callable[[], Entry]]:
    families = [
        ("mathiesen_a", "mathinum_a", "mathisum_a", 1, partial(_mathiesen, 0.75, 1, 0.5)),
        ("mathiesen_b", "mathinum_b", "mathisum_b", 1, partial(_mathiesen, 0.75, 1, 2)),
        ("mathiesen_c", "mathinum_c", "mathisum_c", 4, partial(_mathiesen, 0.9, 5, 3)),
        ("scarfa", "scarfanum", "scarfasum_", 3, partial(_scarf, "scarf_a")),
        ("scarfb", "scarfbnum", "scarfbsum_", 1, partial(_scarf, "scarf_b")),
    ]
    found: dict[str, Callable[[], Entry]] = {}
    for plain, numeraire, stem, starts, build in families:
        forms = [(plain, _plain), (numeraire, _numeraire)]
        forms += [(f"{stem}{k + 1}", _price_sum) for k in range(starts)]
        found.update({name: partial(form, name, build) for name, form in forms})
    return found
