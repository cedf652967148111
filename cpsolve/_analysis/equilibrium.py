"""Whether any player of a game gains by deviating."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from attrs import frozen
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.special import roots_legendre

from cpsolve._base.arrays import Vector, dense
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_vector, require_finite
from cpsolve._model.kkt import ConstraintMap
from cpsolve._model.players import objective_value, player_field
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.gnep import GNEP
from cpsolve._problems.named import in_one_vector


@frozen(eq=False)
class EquilibriumCheck:
    """The report of `check_equilibrium`. It is true at an equilibrium.

    Attributes
    ----------
    is_equilibrium
        Whether x is feasible and no player was found to gain.
    gains
        For each player, how far its best response lowers its objective.
    responses
        For each player, its variables at that response.
    violation
        By how much x itself breaks a bound or a constraint.
    """

    is_equilibrium: bool
    gains: Vector
    responses: list[Vector]
    violation: float

    def __bool__(self) -> bool:
        return self.is_equilibrium


def check_equilibrium(
    game: GNEP, x: Any, *, tol: float = 1e-6, starts: int = 8
) -> EquilibriumCheck:
    """Solve each player's own problem, with the rivals held at x.

    A KKT point of a nonconvex game need not be an equilibrium. The search is SciPy's SLSQP, from x
    and from seeded starts, so a gain that it finds is real, but it may miss one. A player with no
    objective is measured by integrating its gradient.

    Parameters
    ----------
    x
        A point, or a `Result`.
    tol
        The largest violation that counts as none, and likewise the largest gain relative to
        ``max(1, |objective|)``.
    starts
        How many seeded starts each player gets.

    Returns
    -------
    EquilibriumCheck
        It is true at an equilibrium, and has each player's gain.

    Examples
    --------
    >>> import cpsolve
    >>> game = cpsolve.GNEP([cpsolve.Player(1, lambda x: (x[0] - 1) ** 2)])
    >>> cpsolve.check_equilibrium(game, [3]).gains.round(6)
    array([4.])
    """
    if not isinstance(game, GNEP):
        raise TypeError(f"game must be a GNEP, got {game!r:.60}")
    game, x = in_one_vector(game, x)
    box, _ = game._box_and_start(None)
    x = as_vector(x.x if isinstance(x, OptimizeResult) else x, "x", game.size)
    require_finite(x, "x")
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP steps over bounds, and says so
        deviations = [_Deviation(game, index, x, box) for index in range(len(game.players))]
        gains, responses = zip(*(d.best(starts) for d in deviations), strict=True)
        violation = max(d.violation(d.current) for d in deviations)
        sizes = [max(1, abs(d.cost(d.current))) for d in deviations]
    stable = violation <= tol and bool((np.array(gains) <= tol * np.array(sizes)).all())
    return EquilibriumCheck(stable, np.array(gains), list(responses), violation)


@cache
def _quadrature() -> tuple[Vector, Vector]:
    return roots_legendre(24)


class _Deviation:
    """One player's problem in its own variables."""

    def __init__(self, game: GNEP, index: int, x: Vector, box: Box) -> None:
        self._objective = game._objectives()[index]
        self._index, self._x, self._own = index, x, self._objective.own
        self._player, self.current = game.players[index], x[self._own]
        self._lb, self._ub = box.lb[self._own], box.ub[self._own]
        self._field = player_field(self._objective, box, Budget(), game.jac)
        self._rows = [
            ConstraintMap(c.with_args(game.args), box, x, Budget())
            for c in (*game._own[index], *game._shared)
        ]

    def _whole(self, y: Vector) -> Vector:
        x = self._x.copy()
        x[self._own] = np.clip(y, self._lb, self._ub)
        return x

    def _gradient(self, y: Vector) -> Vector:
        return self._field.value(self._whole(y)).copy()

    def cost(self, y: Vector) -> float:
        if self._player.objective is not None:
            return float(objective_value(self._objective, self._whole(y))[0])
        move = y - self.current
        nodes, weights = _quadrature()
        slopes = [self._gradient(self.current + (1 + node) / 2 * move) @ move for node in nodes]
        return float(weights @ slopes / 2)

    def _slack(self, y: Vector, rows: ConstraintMap, kept: Vector) -> Vector:
        return (rows.signs * (rows.limits - rows.value(self._whole(y))[rows.rows]))[kept]

    def _slack_slopes(self, y: Vector, rows: ConstraintMap, kept: Vector) -> Vector:
        slopes = dense(rows.jacobian(self._whole(y))[:, self._own])
        return -(rows.signs[:, None] * slopes[rows.rows])[kept]

    def violation(self, y: Vector) -> float:
        parts = [np.zeros(1), self._lb - y, y - self._ub]
        for rows in self._rows:
            parts += [
                -self._slack(y, rows, ~rows.equality),
                abs(self._slack(y, rows, rows.equality)),
            ]
        return float(np.nan_to_num(np.concatenate(parts), nan=np.inf, posinf=np.inf).max())

    def best(self, starts: int) -> tuple[float, Vector]:
        constraints = [
            {"type": kind, "fun": self._slack, "jac": self._slack_slopes, "args": (rows, kept)}
            for rows in self._rows
            for kind, kept in (("eq", rows.equality), ("ineq", ~rows.equality))
            if kept.any()
        ]
        lb, ub, generator = self._lb, self._ub, np.random.default_rng(self._index)
        best, present = self.current.copy(), self.cost(self.current)
        least, allowed = present, max(1e-10, min(self.violation(best), 1e-6))
        centre = np.clip(self.current, lb, ub)
        for radius in (0, *np.geomspace(0.1, 10, starts)):
            reach = radius * np.maximum(np.abs(self.current), 1)
            start = generator.uniform(
                np.maximum(centre - reach, lb), np.minimum(centre + reach, ub)
            )
            found = minimize(
                self.cost,
                start,
                jac=self._gradient,
                method="SLSQP",
                bounds=Bounds(lb, ub),
                constraints=constraints,
                tol=1e-12,
            ).x
            for y in (start, np.clip(found, lb, ub)):
                if self.violation(y) <= allowed and (cost := self.cost(y)) < least:
                    best, least = y, cost
        return present - least, best
