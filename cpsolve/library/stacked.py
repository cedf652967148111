"""Games whose derivatives are given for all players at once.

As in the papers, a bound is a row with a multiplier, and each player has its own copy of a shared
row. So a start need not be feasible.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cpsolve._base.arrays import Blocks, Indices, Matrix, Vector, triplets
from cpsolve._base.budget import Budget
from cpsolve._model.kkt import KKTFunction
from cpsolve._problems.gnep import GNEP, Player, PlayerResult
from cpsolve._problems.statements import Answer, Statement, WholeKKT


class Costs(NamedTuple):
    """Each player's objective, the own gradients end to end, and the Jacobian of those."""

    values: Callable[[Vector], Vector]
    field: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]


class Curved(NamedTuple):
    """Nonlinear rows g <= 0. `curvature` differentiates their pull on their owners' variables."""

    owners: Sequence[int]
    values: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]
    curvature: Callable[[Vector, Vector], Matrix]


class LinearRows:
    """Collects linear rows ``a @ x <= b``."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes, self.players = sizes, np.repeat(np.arange(len(sizes)), sizes)
        self.entries, self.limits, self.owners = Blocks(), list[float](), list[int]()

    def add(self, owners: Any, coefficients: Any, limit: float) -> "LinearRows":
        """One copy of the row for each owner. `coefficients` is a vector, or a dict by index."""
        given = coefficients if isinstance(coefficients, dict) else dict(enumerate(coefficients))
        for owner in np.atleast_1d(owners):
            self.entries.put(len(self.limits), list(given), np.array(list(given.values()), float))
            self.limits.append(limit)
            self.owners.append(int(owner))
        return self

    def bound(self, low: Any = -np.inf, high: Any = np.inf) -> "LinearRows":
        for sign, limits in ((-1, low), (1, high)):
            for index, limit in enumerate(np.broadcast_to(limits, self.players.size)):
                if np.isfinite(limit):
                    self.add(self.players[index], {index: sign}, sign * limit)
        return self


class StackedGame(GNEP):
    """A game that evaluates all players in one call."""

    def __init__(self, costs: Costs, rows: LinearRows, curved: Curved | None = None) -> None:
        self.costs, self.curved, self.column_owners = costs, curved, rows.players
        self.matrix = rows.entries.build((len(rows.limits), rows.players.size), sparse=True)
        self.limits = np.array(rows.limits, dtype=float)
        self.row_owners = np.array([*rows.owners, *(curved.owners if curved else ())])
        super().__init__([self._player(k, size) for k, size in enumerate(rows.sizes)])
        self._stacked_rules = self._seated

    def _player(self, index: int, size: int) -> Player:
        own, mine = self.column_owners == index, self.row_owners == index
        linear, bent = np.split(mine, [self.limits.size])
        constraints = [LinearConstraint(self.matrix[linear], ub=self.limits[linear])]
        if (curved := self.curved) and bent.any():
            constraints.append(
                NonlinearConstraint(
                    lambda x: curved.values(x)[bent],
                    -np.inf,
                    0,
                    jac=lambda x: curved.jacobian(x)[bent],
                    # Only the own rows of the Hessian are filled in, as only they are read.
                    hess=lambda x, weights: curved.curvature(
                        x, np.eye(bent.size)[:, bent] @ weights
                    ),
                )
            )
        return Player(
            size,
            lambda x: self.costs.values(x)[index],
            gradient=lambda x: self.costs.field(x)[own],
            hessian=lambda x: self.costs.jacobian(x)[own],
            constraints=constraints,
        )

    def _is_as_stacked(self) -> bool:
        """Once a player has been edited, the game is assembled as any other."""
        self._take_edits()
        return self._seated is self._stacked_rules

    def _state(self, x0: Any) -> Statement:
        if not self._is_as_stacked():
            return super()._state(x0)
        return WholeKKT(*self._box_and_start(x0), partial(_StackedKKT, self))

    def _report(self, answer: Answer) -> dict[str, Any]:
        if not self._is_as_stacked():
            return super()._report(answer)
        x, field, (multipliers,) = answer
        players = [
            PlayerResult(x[own].copy(), multipliers[self.row_owners == index])
            for index, own in enumerate(self._slices)
        ]
        joined = np.concatenate([player.multipliers for player in players])
        return {"x": x, "fun": field, "multipliers": joined, "players": players}


class _StackedKKT(KKTFunction):
    def __init__(self, game: StackedGame, budget: Budget) -> None:
        super().__init__(game.column_owners.size, budget)
        self._game, self.equality = game, np.zeros(game.row_owners.size, bool)
        self._linear = triplets(game.matrix)

    def answer(self, x: Vector, f: Vector) -> Answer:
        x, multipliers = x[: self.size].copy(), x[self.size :]
        return Answer(x, self._game.costs.field(x), [multipliers])

    def added_row_name(self, row: int) -> str | None:
        return f"constraint {row - self.size}" if row >= self.size else None

    def _gradients(self, x: Vector) -> tuple[Indices, Indices, Vector, Vector]:
        """The entries of g', and the same with those outside the owners' columns zeroed."""
        game, (rows, columns, values) = self._game, self._linear
        if game.curved:
            more = triplets(game.curved.jacobian(x))
            rows = np.concatenate([rows, game.limits.size + more[0]])
            columns, values = np.concatenate([columns, more[1]]), np.concatenate([values, more[2]])
        return (
            rows,
            columns,
            values,
            values * (game.row_owners[rows] == game.column_owners[columns]),
        )

    def parts(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        game, (rows, columns, _, own) = self._game, self._gradients(x)
        values = game.matrix @ x - game.limits
        if game.curved:
            values = np.concatenate([values, game.curved.values(x)])
        return game.costs.field(x) + np.bincount(columns, own * multipliers[rows], x.size), values

    def fill(self, blocks: Blocks, x: Vector, multipliers: Vector) -> None:
        game, (rows, columns, values, own) = self._game, self._gradients(x)
        blocks.add(0, 0, game.costs.jacobian(x))
        if game.curved:
            blocks.add(0, 0, game.curved.curvature(x, multipliers[game.limits.size :]))
        blocks.put(x.size + rows, columns, -values)
        blocks.put(columns[own != 0], x.size + rows[own != 0], own[own != 0])


def sparse(shape: tuple[int, int], *parts: tuple[Any, Any, Any]) -> sp.csr_array:
    """A matrix from parts of rows, columns and values that broadcast."""
    blocks = Blocks()
    for part in parts:
        blocks.put(*part)
    return blocks.build(shape, sparse=True)
