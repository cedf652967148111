"""The games with up to twenty variables. Indices count from 0, one less than in the papers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve.library.entry import table
from cpsolve.library.stacked import Costs, Curved, LinearRows, StackedGame


def _quadratic(sizes: Sequence[int], matrix: Any, offset: Any, squares: Any = None) -> Costs:
    """Own gradients ``M x + q``, with ``squares @ x**2``, in rivals alone, added to M's diagonal.

    The objectives are right up to terms that are free of the own variables.
    """
    players = np.repeat(np.arange(len(sizes)), sizes)
    matrix, offset = np.array(matrix, dtype=float), np.array(offset, dtype=float)
    squares = np.zeros_like(matrix) if squares is None else squares
    own = matrix * (players[:, None] == players)

    def field(x: Vector) -> Vector:
        return matrix @ x + offset + squares @ x**2 * x

    def values(x: Vector) -> Vector:
        return np.bincount(players, x * (field(x) - (own @ x + squares @ x**2 * x) / 2))

    return Costs(
        values, field, lambda x: matrix + np.diag(squares @ x**2) + 2 * squares * np.outer(x, x)
    )


def _game(rows: LinearRows, matrix: Any, offset: Any, curved: Curved | None = None) -> StackedGame:
    return StackedGame(_quadratic(rows.sizes, matrix, offset), rows, curved)


def switching(name: str) -> StackedGame:
    """Internet switching: a player's gain is its traffic times a function of the total."""
    ones, wary = np.ones(10), np.isin(np.arange(10), range(1, 5)) * (name == "A2")
    low, high = np.full(10, 0.01), np.full(10, np.inf)
    rows = LinearRows([1] * 10).add(range(name != "A14", 10), ones, 1)
    if name != "A14":
        low[0], high[0] = 0.3, 0.5
    if name == "A2":
        high[8:] = 0.06, 0.05
        rows.add([4, 5], -ones, -0.99)

    def worth(x: Vector) -> Vector:
        return 1 / x.sum() - 1 + wary * (x.sum() - 1)

    def slope(x: Vector) -> Vector:
        return wary - x.sum() ** -2

    costs = Costs(
        lambda x: -x * worth(x),
        lambda x: -worth(x) - x * slope(x),
        lambda x: -np.diag(slope(x)) - (slope(x) + 2 * x / x.sum() ** 3)[:, None],
    )
    return StackedGame(costs, rows.bound(low, high))


def three_players(name: str) -> StackedGame:
    """A3 to A6."""
    rows = LinearRows([3, 2, 2]).add(0, [1, 1, 1], 20)
    rows.add(0, [1, 1, -1, -1, 0, 0, 1], 3.7 if name == "A6" else 5)
    rows.add(1, [0, -1, -1, 1, -1, 1], 7).add(2, [-1, 0, -1, 1, 0, 0, 1], 4)
    rows.bound({"A3": -10, "A5": 0}.get(name, 1), 10)
    squares = np.zeros((7, 7))
    squares[[0, 1, 3, 6], [3, 4, 5, 0]] = name in ("A4", "A6")
    matrix, offset = table("games", name, "M", "q")
    costs = _quadratic(rows.sizes, matrix, offset, squares)
    return StackedGame(costs, rows, _a6_rows() if name == "A6" else None)


def _a6_rows() -> Curved:
    def values(x: Vector) -> Vector:
        return np.array(
            [
                x[0] ** 4 + x[1] * x[5] - x[3] - 2,
                (x[3] - 2) ** 2 + x[4] ** 2 - x[0] ** 2 - 0.75,
                2 * x[5] ** 2 + (x[6] - 2) ** 2 - x[3] * x[5] - 1.5,
            ]
        )

    def jacobian(x: Vector) -> Vector:
        return np.array(
            [
                [4 * x[0] ** 3, x[5], 0, -1, 0, x[1], 0],
                [-2 * x[0], 0, 0, 2 * x[3] - 4, 2 * x[4], 0, 0],
                [0, 0, 0, -x[5], 0, 4 * x[5] - x[3], 2 * x[6] - 4],
            ]
        )

    def curvature(x: Vector, weights: Vector) -> Vector:
        a, b, c = weights
        matrix = np.diag([12 * a * x[0] ** 2, 0, 0, 2 * b, 2 * b, 4 * c, 2 * c])
        matrix[1, 5], matrix[5, 3] = a, -c
        return matrix

    return Curved(range(3), values, jacobian, curvature)


def a7() -> StackedGame:
    rows = LinearRows([5] * 4).add(0, [1, 2, -1, 3, -4, 0, 1, -3], 2)
    rows.add(1, {5: -1, 6: 3, 7: -2, 8: 1, 9: 3, 10: 1, 14: -3, 17: 2}, 4)
    rows.add(2, {10: -2, 11: 3, 12: 1, 13: -1, 14: -2, 0: 1, 19: -4}, 4)
    rows.add(3, {15: 4, 16: -2, 17: -3, 18: -6, 19: 5, 0: 1, 1: 1, 5: -1, 6: -1}, 3)
    return _game(rows.bound(1, 5), table("games", "A7", "M")[0], np.zeros(20))


def a8() -> StackedGame:
    rows = LinearRows([1] * 3).add([0, 1], [1, 1], 1).add([0, 1], [-1, -1, 1], 0)
    return _game(
        rows.bound(0, [np.inf, np.inf, 2]), [[0, 0, 0], [0, 2, 0], [-3, 0, 2]], [-1, -1, 0]
    )


def a11() -> StackedGame:
    return _game(LinearRows([1, 1]).add([0, 1], [1, 1], 1), 2 * np.eye(2), [-2, -1])


def a12() -> StackedGame:
    return _game(LinearRows([1, 1]).bound(-10, 10), [[2, 1], [1, 2]], [-16, -16])


def a13() -> StackedGame:
    """River basin pollution."""
    rows = LinearRows([1] * 3).add(range(3), [3.25, 1.25, 4.125], 100)
    rows.add(range(3), [2.2915, 1.5625, 2.8125], 100).bound(0)
    return _game(rows, 0.01 + np.diag([0.03, 0.11, 0.03]), np.array([0.10, 0.12, 0.15]) - 3)


def a15() -> StackedGame:
    """Three companies with six generators."""
    rows = LinearRows([1, 2, 3]).bound(0, [80, 80, 50, 55, 30, 40])
    matrix = 2 + 2 * (rows.players[:, None] == rows.players)
    matrix = matrix + np.diag([0.04, 0.035, 0.125, 0.0166, 0.05, 0.05])
    return _game(rows, matrix, np.array([2, 1.75, 1, 3.25, 3, 3]) - 378.4)


def _demand(scale: Any, total: Any) -> tuple[Vector, Vector, Vector]:
    """An isoelastic price, and its first two derivatives in the total sold."""
    power = 1 / 1.1
    price = (scale / total) ** power
    return price, -power * price / total, power * (power + 1) * price / total**2


def cournot(capacity: float) -> StackedGame:
    unit, power = np.array([10.0, 8, 6, 4, 2]), 1 / np.array([1.2, 1.1, 1.0, 0.9, 0.8])

    def values(x: Vector) -> Vector:
        return x * (unit + (x / 5) ** power / (1 + power) - _demand(5000, x.sum())[0])

    def field(x: Vector) -> Vector:
        price, slope, _ = _demand(5000, x.sum())
        return unit + (x / 5) ** power - price - x * slope

    def jacobian(x: Vector) -> Vector:
        _, slope, bend = _demand(5000, x.sum())
        return np.diag(power / 5 * (x / 5) ** (power - 1) - slope) - (slope + x * bend)[:, None]

    rows = LinearRows([1] * 5).add(range(5), np.ones(5), capacity).bound(0)
    return StackedGame(Costs(values, field, jacobian), rows)


def a17() -> StackedGame:
    rows = LinearRows([2, 1]).add([0, 1], [1, 2, -1], 14).add([0, 1], [3, 2, 1], 30).bound(0)
    return _game(rows, 1 + np.eye(3), [-25, -38, -25])


def a18() -> StackedGame:
    """Two companies, each with two plants that sell at three nodes."""
    ceiling = np.array([40.0, 35, 32])
    sold, rows = np.tile(np.eye(3), 4), LinearRows([6, 6])
    fall = sold * (ceiling / [500, 400, 600])[:, None]
    for plant, capacity in enumerate([100, 50, 100, 50]):
        rows.add(plant // 2, dict.fromkeys(range(3 * plant, 3 * plant + 3), 1), capacity)
    for j, k in zip(*np.nonzero(1 - np.eye(3)), strict=True):
        rows.add([0, 1], fall[k] - fall[j], 1 - ceiling[j] + ceiling[k])
    matrix = sold.T @ fall * (1 + (rows.players[:, None] == rows.players))
    return _game(rows.bound(0), matrix, 15 - ceiling @ sold)


def harker() -> StackedGame:
    rows = LinearRows([1, 1]).add([0, 1], [1, 1], 15).bound(0, 10)
    return _game(rows, [[2, 8 / 3], [1.25, 2]], [-34, -24.25])


def heu() -> StackedGame:
    """Two companies, each with sales in four regions and a flow on one line."""
    scale, sold = np.array([3e4, 5e4, 4e4, 3e4]), np.tile(np.eye(4, 5), 2)
    unit = np.array([33.0, 28, 30, 30, 2, 33, 28, 30, 26, -2])
    transit, rows = np.array([0, 0, 0, 1, 1, -1, -1, -1, 0, 1]), LinearRows([5, 5])
    for shared in (sold[0], transit, -transit, {2: 1, 7: 1, 4: -1, 9: -1}, {4: 1, 9: 1}):
        rows.add([0, 1], shared, 300)
    rows.add(0, {4: 1, 2: -1}, 0).add(1, {9: 1, 7: -1}, 0).bound(([0.1] * 4 + [0]) * 2)

    def market(x: Vector) -> list[Vector]:
        return [part @ sold for part in _demand(scale, sold @ x)]

    def field(x: Vector) -> Vector:
        price, slope, _ = market(x)
        return unit - price - x * slope

    def jacobian(x: Vector) -> Vector:
        _, slope, bend = market(x)
        return -np.diag(slope) - (slope + x * bend)[:, None] * (sold.T @ sold)

    costs = Costs(lambda x: np.bincount(rows.players, x * (unit - market(x)[0])), field, jacobian)
    return StackedGame(costs, rows)


def ntf(on_a_disc: bool) -> StackedGame:
    rows, disc = LinearRows([1, 1]).bound(0), None
    if on_a_disc:
        disc = Curved(
            [0, 1],
            lambda x: np.full(2, x @ x - 1),
            lambda x: np.tile(2 * x, (2, 1)),
            lambda x, weights: np.diag(2 * weights),
        )
    else:
        rows.add([0, 1], [1, 1], 1)
    return _game(rows, [[2, -1], [-0.5, 2]], [-1, -2], disc)


BUILDERS: dict[str, Callable[[], StackedGame]] = {
    **{name: partial(switching, name) for name in ("A1", "A2", "A14")},
    **{name: partial(three_players, name) for name in ("A3", "A4", "A5", "A6")},
    **{b.__name__.capitalize(): b for b in (a7, a8, a11, a12, a13, a15, a17, a18, harker, heu)},
    **{f"A16{k}": partial(cournot, c) for k, c in zip("abcd", (75, 100, 150, 200), strict=True)},
    "NTF1": partial(ntf, False),
    "NTF2": partial(ntf, True),
}
