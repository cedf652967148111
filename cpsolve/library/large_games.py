"""Power allocation, competitive economies and a spam filter, with sparse derivatives."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit

from cpsolve._base.arrays import Matrix, Vector
from cpsolve.library.entry import stored, table
from cpsolve.library.stacked import Costs, Curved, LinearRows, StackedGame, sparse


def power_allocation(name: str) -> StackedGame:
    """Seven links reach a data rate with the least power, over K carriers each."""
    given = stored("games", name)
    carriers, size, links = given["K"], 7 * given["K"], np.arange(7)
    gain = np.array(given["H"]).T.reshape(7, 7, carriers)  # receiver, transmitter, carrier
    cross, index = gain * (1 - np.eye(7))[:, :, None], np.arange(size).reshape(7, carriers)

    def received(gains: Vector, x: Vector) -> Vector:
        return given["sigma"] ** 2 + (gains * x[index]).sum(axis=1, keepdims=True)

    def shortfall(x: Vector) -> Vector:
        return given["L"] - (np.log2(received(gain, x)) - np.log2(received(cross, x))).sum(
            axis=(1, 2)
        )

    def jacobian(x: Vector) -> Vector:
        return (cross / received(cross, x) - gain / received(gain, x)).reshape(7, size) / np.log(2)

    def curvature(x: Vector, weights: Vector) -> Matrix:
        pull = (weights[:, None] * gain[links, links])[:, None] / np.log(2)
        return sparse((size, size), (index[:, None], index, pull * gain / received(gain, x) ** 2))

    nothing = sparse((size, size))
    costs = Costs(lambda x: x[index].sum(axis=1), np.ones_like, lambda x: nothing)
    rate = Curved(range(7), shortfall, jacobian, curvature)
    return StackedGame(costs, LinearRows([carriers] * 7).bound(0), rate)


def economy(name: str) -> StackedGame:
    """Firms, then consumers in two groups, then the market, which sets the prices."""
    given = stored("games", name)
    firms, agents, goods = given["F"], given["F"] + given["C"], given["P"]
    index = np.arange((agents + 1) * goods).reshape(-1, goods)
    outputs, bundles, prices, shape = index[:firms], index[firms:-1], index[-1], (index.size,) * 2
    group = (np.arange(given["C"]) >= given["C1"]).astype(int)
    rank = np.arange(firms + 1, agents + 1)[:, None]
    endowment, beta = (part[group] for part in table("games", name, "endowment", "beta"))

    def utility(c: Vector) -> tuple[Vector, Vector, Vector]:
        """Each consumer's utility, its gradient and its Hessian."""
        if "Q" in given:
            bend, linear = np.array(given["Q"])[group], beta + (1 + group[:, None]) * rank
            satiety = np.einsum("ijk,ik->ij", bend, c)
            return (c * (linear - satiety / 2)).sum(axis=1), linear - satiety, -bend
        weight, level = (
            np.array(given["alpha"])[group] + rank,
            c + beta + (2 - group[:, None]) * rank,
        )
        bend = (weight / level**2)[:, :, None] * np.eye(goods)
        return (weight * np.log(level)).sum(axis=1), weight / level, -bend

    def surplus(x: Vector) -> Vector:
        return x[outputs].sum(axis=0) + (endowment - x[bundles]).sum(axis=0)

    costs = Costs(
        lambda x: np.r_[-x[outputs] @ x[prices], -utility(x[bundles])[0], x[prices] @ surplus(x)],
        lambda x: np.concatenate(
            [np.tile(-x[prices], firms), -utility(x[bundles])[1], surplus(x)], None
        ),
        lambda x: sparse(
            shape,
            (outputs, prices, -1.0),
            (bundles[:, :, None], bundles[:, None], -utility(x[bundles])[2]),
            (prices, outputs, 1.0),
            (prices, bundles, -1.0),
        ),
    )
    row = np.arange(agents)[:, None]
    limits = Curved(
        range(agents),
        lambda x: np.append(
            (x[outputs] ** 2).sum(axis=1) - 10 * np.arange(1, firms + 1),
            (x[bundles] - endowment) @ x[prices],
        ),
        lambda x: sparse(
            (agents, index.size),
            (row[:firms], outputs, 2 * x[outputs]),
            (row[firms:], bundles, x[prices]),
            (row[firms:], prices, x[bundles] - endowment),
        ),
        lambda x, weights: sparse(
            shape,
            (outputs, outputs, 2 * weights[:firms, None]),
            (bundles, prices, weights[firms:, None]),
        ),
    )
    rows = LinearRows([goods] * (agents + 1)).bound(0)
    for sign in (1, -1):
        rows.add(agents, dict.fromkeys(prices, sign), sign)
    return StackedGame(costs, rows, limits)


def spam_like() -> StackedGame:
    """A filter chooses 20 weights, and 100 senders pay for altering their messages."""
    labels, originals, rho = table("games", "Spam-like", "label", "a", "rho")
    weights, messages = np.arange(20), np.arange(20, 2020).reshape(100, 20)

    def margins(x: Vector) -> Vector:
        return labels * (x[messages] @ x[weights])

    def values(x: Vector) -> Vector:
        filtering = np.logaddexp(0, -margins(x)).sum() + rho / 2 * x[weights] @ x[weights]
        altering = rho / 2 * ((x[messages] - originals) ** 2).sum(axis=1)
        return np.append(filtering, np.logaddexp(0, margins(x)) + altering)

    def field(x: Vector) -> Vector:
        w, u = x[weights], x[messages]
        senders = np.outer(labels * expit(margins(x)), w) + rho * (u - originals)
        return np.append(rho * w - labels * expit(-margins(x)) @ u, senders)

    def jacobian(x: Vector) -> Matrix:
        w, u, right, wrong = x[weights], x[messages], expit(margins(x)), expit(-margins(x))
        bend = np.where(right * wrong > 1e-30, right * wrong, 0)[:, None, None]
        matrix = sparse(
            (2020, 2020),
            (np.arange(2020), np.arange(2020), rho),
            (weights[:, None], weights, (bend[:, 0] * u).T @ u),
            (weights[:, None], messages[:, None], bend * u[:, :, None] * w),
            (weights, messages, -(labels * wrong)[:, None]),
            (messages[:, :, None], weights, bend * w[:, None] * u[:, None]),
            (messages, weights, (labels * right)[:, None]),
            (messages[:, :, None], messages[:, None], bend * np.outer(w, w)),
        )
        matrix.eliminate_zeros()
        return matrix

    return StackedGame(Costs(values, field, jacobian), LinearRows([20] * 101).bound(-1, 1))


BUILDERS: dict[str, Callable[[], StackedGame]] = {
    **{f"A9{k}": partial(power_allocation, f"A9{k}") for k in "ab"},
    **{f"A10{k}": partial(economy, f"A10{k}") for k in "abcde"},
    "Spam-like": spam_like,
}
