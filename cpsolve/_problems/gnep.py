"""Generalized Nash games."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import wraps
from typing import Any, Self

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._derivatives.kept import Kept
from cpsolve._problems.constraints import Constraint, checked_constraints, needs_only_jax, with_args
from cpsolve._problems.definition import AUTOMATIC
from cpsolve._problems.edits import OnlyArgument
from cpsolve._problems.layout import Layout, NestedLayout, library_of
from cpsolve._problems.parameters import with_named
from cpsolve._problems.player import Player, PlayerResult
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import Answer, Objective, OnePiece, Optimality, Statement

__all__ = ["GNEP", "Player", "PlayerResult"]  # results that were stored look for them here


class GNEP(Problem):
    """Find x at which every player meets the KKT conditions of its own problem.

    That is an equilibrium if each player's problem is convex. `check_equilibrium` tests the rest.
    The result has `players`, a list of `PlayerResult`. Multipliers are signed as for a `VI`, and
    ``result.multipliers[result.multiplier_rows[name]]`` are those of one constraint.

    Parameters
    ----------
    players
        The `Player` objects, in the order of their variables.
    shared
        Constraints that bind every player.
    variational
        Whether all players have the same multipliers on the shared constraints.
    jac
        "numpy" or "jax" gives every missing derivative exactly. By default they are differences.
    args
        Further arguments of every function, those of the constraints too.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from cpsolve import GNEP, Player, solve
    >>> players = [Player(1, lambda x: (x[0] - 1) ** 2), Player(1, lambda x: (x[1] - 0.5) ** 2)]
    >>> solve(GNEP(players, LinearConstraint([[1, 1]], ub=1), variational=True)).x.round(6)
    array([0.75, 0.25])
    """

    args: tuple[Any, ...] = ()
    shared = OnlyArgument("make a new game")
    _kept: Kept | None = None
    _whole: OnePiece | None = None  # for one from CasADi

    _data = ("args", *Problem._data)

    def __init__(
        self,
        players: Iterable[Player],
        shared: Any = (),
        *,
        variational: bool = False,
        jac: str | None = None,
        args: Any = (),
    ) -> None:
        self.args = args if isinstance(args, tuple) else (args,)
        self.players, self.variational, self.jac = list(players), variational, jac
        self._shared = checked_constraints(shared, "shared")
        self._seat_players()
        lb, ub = self._players_bounds = self._joined_bounds()
        super().__init__(lb.copy(), ub.copy(), lb.size, None)

    def _seat_players(self) -> None:
        """Check the players, and give each its place in x."""
        if not self.players:
            raise ValueError("players is empty")
        for index, player in enumerate(self.players):
            if not isinstance(player, Player):
                raise TypeError(f"players[{index}] must be a Player, got {player!r:.60}")
        if self.jac not in (None, *AUTOMATIC):
            raise ValueError(
                f"jac must be None or 'jax' or 'numpy' for a game, got {self.jac!r:.60}"
            )
        ends = np.cumsum([0] + [player.size for player in self.players]).tolist()
        self._slices = [slice(ends[k], ends[k + 1]) for k in range(len(self.players))]
        self._labels = [p.name or f"players[{k}]" for k, p in enumerate(self.players)]
        self._own = [
            [constraint.renamed(f"{label}.{constraint.name}") for constraint in player._checked]
            for player, label in zip(self.players, self._labels, strict=True)
        ]
        for constraints in (self._shared, *self._own):
            for constraint in constraints:
                constraint.require_width(ends[-1])
        self._seated = self._rules()

    def _adopt(self, data: Mapping[str, Any]) -> None:
        self.args = data.get("args", self.args)
        super()._adopt(data)

    def _rules(self) -> list[Any]:
        """All that the conditions depend on, other than `args` and bounds."""
        return [self.variational, self.jac] + [
            isinstance(p, Player)
            and (p.size, p.name, p.objective, p.gradient, p.hessian, p._checked)
            for p in self.players
        ]

    def _joined_bounds(self) -> tuple[Vector, Vector]:
        lb, ub = zip(*(player._bounds() for player in self.players), strict=True)
        return np.concatenate(lb), np.concatenate(ub)

    def _take_edits(self) -> None:
        if self._flattened is not None:  # it is made anew for each solve
            return
        self.args = self.args if isinstance(self.args, tuple) else (self.args,)
        if self._rules() != self._seated:
            self._seat_players()
            self._whole, self._kept = None, self._kept and Kept()
        (lb, ub), (old_lb, old_ub) = self._joined_bounds(), self._players_bounds
        if lb.size != old_lb.size:
            self.lb, self.ub, self.size = lb.copy(), ub.copy(), lb.size
        elif lb.tobytes() != old_lb.tobytes() or ub.tobytes() != old_ub.tobytes():
            # The game's own bounds may have been edited too, so only the changes go into them.
            self.lb = np.where(lb != old_lb, lb, self.lb)
            self.ub = np.where(ub != old_ub, ub, self.ub)
        self._players_bounds = lb, ub

    @staticmethod
    def from_casadi(
        variables: Sequence[Any],
        objectives: Sequence[Any],
        *,
        bounds: Sequence[Any] | None = None,
        constraints: Sequence[Any] | None = None,
        shared: Any = (),
        variational: bool = False,
        names: Sequence[str] | None = None,
        p: Any = None,
        args: Any = (),
    ) -> "GNEP":
        """The game of CasADi's expressions, with exact sparse derivatives.

        Parameters
        ----------
        variables, objectives, bounds, names
            A symbol, an expression, bounds and a name for each player. A symbol that is a matrix
            lies in x by columns.
        constraints
            For each player, a list of triples ``(expression, lb, ub)``.
        shared, variational
            One such list for all, and whether they have the same multipliers on it.
        p, args
            As for `MCP.from_casadi`.

        Returns
        -------
        GNEP

        Examples
        --------
        >>> import casadi
        >>> from cpsolve import GNEP, solve
        >>> a, b, cost = (casadi.SX.sym(name) for name in "abc")
        >>> losses = [own * (cost + a + b - 10) for own in (a, b)]
        >>> solve(GNEP.from_casadi([a, b], losses, p=cost, args=(1,))).x.round(6)
        array([3., 3.])
        """
        from cpsolve._problems.by_casadi import Symbols

        given = variables, objectives, bounds, constraints, names
        lists = [[None] * len(variables) if each is None else list(each) for each in given]
        if len(set(map(len, lists))) > 1:
            raise ValueError(
                "objectives, bounds, constraints and names need an entry for each player"
            )
        symbols, players, field = Symbols(lists[0], p), [], []
        for own, objective, sides, mine, name in zip(*lists, strict=True):
            field.append(symbols.gradient(objective, own))
            value, slope = (symbols.function(e, "an objective") for e in (objective, field[-1]))
            parts = {
                "gradient": slope.value,
                "hessian": slope.jacobian,
                "bounds": sides,
                "name": name,
            }
            mine = symbols.constraints(mine, "constraints")
            players.append(Player(slope.height, value.value, constraints=mine, **parts))
        game = GNEP(players, symbols.constraints(shared, "shared"), variational=variational)
        game._whole = symbols.in_one_piece(field, game._constraints())
        return game.with_args(*(args if isinstance(args, tuple) else (args,)))

    def with_args(self, /, *args: Any, **named: Any) -> Self:
        """The same game with other parameters. See `MCP.with_args`.

        Parameters
        ----------
        *args
            They take the place of `args`.
        **named
            Single parameters, by their names in the players' functions.

        Returns
        -------
        GNEP

        Examples
        --------
        >>> from cpsolve import Player, solve
        >>> game = GNEP([Player(1, lambda x, goal: (x[0] - goal) ** 2)], args=(1.0,))
        >>> solve(game.with_args(3.0), [0]).x.round(6)
        array([3.])
        """
        self._take_edits()
        twin = self._twin()
        twin.args = with_named(args or self.args, named, self._functions()) if named else args
        return twin

    def _functions(self) -> list[Any]:
        """Those whose signatures name the parameters."""
        constraints = (c for own in (*self._own, self._shared) for c in own if c.matrix is None)
        return [p.objective or p.gradient for p in self.players] + [c.fun for c in constraints]

    def compile(self) -> Self:
        """Promise that the functions change only through `args`. See `MCP.compile`.

        With ``jac="jax"``, the conditions of all players become one compiled function, unless a
        player has a `hessian` or a constraint has a `jac`.

        Returns
        -------
        GNEP

        Examples
        --------
        >>> from cpsolve import Player, solve
        >>> game = GNEP([Player(1, lambda x, goal: (x[0] - goal) ** 2)], args=(1.0,)).compile()
        >>> [solve(game.with_args(goal), [0]).x.round(6).item() for goal in (2.0, 4.0)]
        [2.0, 4.0]
        """
        self._take_edits()
        twin = self._twin()
        twin._kept = self._kept or Kept()
        return twin

    @property
    def compiled(self) -> list[tuple[Any, Any]]:
        """Each player's gradient and Hessian by JAX, traced anew so that no data go stale."""
        from cpsolve._derivatives.jax import differentiate_player

        self._take_edits()
        return [
            differentiate_player(player.value, player.gradient, player.hessian, player.own)
            for player in self._objectives()
        ]

    def _objectives(self) -> list[Objective]:
        return [
            Objective(
                own, label, *(with_args(f, self.args) for f in (p.objective, p.gradient, p.hessian))
            )
            for p, own, label in zip(self.players, self._slices, self._labels, strict=True)
        ]

    def _constraints(self) -> list[tuple[Constraint, slice]]:
        """Each player's own constraints and its copies of the shared ones, or those at the end."""
        shared = [constraint.with_args(self.args) for constraint in self._shared]
        copied, common = ([], shared) if self.variational else (shared, [])
        return [
            (constraint, own)
            for own, constraints in zip(self._slices, self._own, strict=True)
            for constraint in (*(c.with_args(self.args) for c in constraints), *copied)
        ] + [(constraint, slice(0, self.size)) for constraint in common]

    def _state(self, x0: Any) -> Statement:
        box, x = self._box_and_start(x0)
        if self._flattened is None and any(player._blocks for player in self.players):
            raise TypeError(
                "a player's variables are in blocks, so x0 must be a dict of the players"
            )
        players, constraints = self._objectives(), self._constraints()
        whole = self._whole and self._whole.with_args(self.args)
        plain = not any(p.hessian for p in players) and needs_only_jax([c for c, _ in constraints])
        if self.jac == "jax" and self._kept and plain:
            from cpsolve._problems.by_jax import in_one_piece

            def parts(args: tuple[Any, ...]) -> tuple[Any, Any]:
                return (game := self.with_args(*args))._objectives(), game._constraints()

            whole = in_one_piece(parts, self.args, x.size, self._kept)
        return Optimality(box, x, players, constraints, self.jac, None, whole)

    def _layout(self, blocks: Any) -> Layout:
        """The players in their own order, and each one's blocks in the order of its `size`."""
        if missing := [label for label in self._labels if label not in blocks]:
            raise ValueError(f"x0 lacks the player {missing[0]!r}")
        ordered = {}
        for label, player in zip(self._labels, self.players, strict=True):
            own = blocks[label]
            if player._blocks is not None:
                player._blocks.join(own, f"x0[{label!r}]")
                own = {key: own[key] for key in player._blocks.blocks}
            if NestedLayout({label: own}, "x0").size != player.size:
                raise ValueError(f"x0[{label!r}] must have {player.size} entries")
            ordered[label] = own
        return NestedLayout(ordered, "x0")

    def _flatten(self, blocks: Any) -> "GNEP":
        flat, blocks.rows = copy(self), blocks.layout
        flat._flattened, flat._kept, flat._fixed = blocks, blocks.kept(self._kept), ()
        flat.lb, flat.ub = blocks.bounds(self.lb, self.ub, self._fixed)
        if self._whole is None:
            flat.players = [
                _on_blocks(p, label, blocks)
                for p, label in zip(self.players, self._labels, strict=True)
            ]
            flat._shared = [*map(blocks.constraint, self._shared)]
            flat._own = [[*map(blocks.constraint, own)] for own in self._own]
        flat.names = blocks.names()
        return flat

    def _report(self, answer: Answer) -> dict[str, Any]:
        signed, nothing, players, first = list(answer.multipliers), [np.empty(0)], [], 0
        copies = 0 if self.variational else len(self._shared)
        common = signed[len(signed) - len(self._shared) + copies :]
        for own, constraints in zip(self._slices, self._own, strict=True):
            mine = signed[first : (first := first + len(constraints) + copies)]
            players.append(
                PlayerResult(answer.x[own].copy(), np.concatenate(nothing + mine + common))
            )
        fields = {"multipliers": np.concatenate(nothing + signed), "players": players}
        ends = np.cumsum([0] + [part.size for part in signed]).tolist()
        rows = dict(zip(self._constraint_names(), map(slice, ends, ends[1:]), strict=True))
        return {"x": answer.x, "fun": answer.fun, **fields, "multiplier_rows": rows}

    def _constraint_names(self) -> list[str]:
        shared = [constraint.name for constraint in self._shared]
        copied, common = ([], shared) if self.variational else (shared, [])
        return [
            name
            for label, own in zip(self._labels, self._own, strict=True)
            for name in (*(c.name for c in own), *(f"{label}.{each}" for each in copied))
        ] + common

    def _row_name(self, row: int) -> str:
        if self._flattened:
            return super()._row_name(row)
        index = bisect_right(self._slices, row, key=lambda own: own.stop)
        return f"variable {row - self._slices[index].start} of {self._labels[index]}"

    def _facts(self) -> dict[str, Any]:
        facts = {"players": len(self.players), **super()._facts(), "shared": len(self._shared)}
        return {**facts, "variational": self.variational}


def _on_blocks(player: Player, label: str, blocks: Any) -> Player:
    """The player with functions of one vector. A gradient may come in the player's own blocks."""
    flat, split = copy(player), blocks.layout.split

    def wrapped(function: Any) -> Any:
        def call(x: Any, *args: Any) -> Any:
            value = function(split(x), *args)
            if isinstance(value, Mapping) and player._blocks is not None:
                return player._blocks.join(value, f"the gradient of {label}", library_of(x))
            return value

        return function and wraps(function)(call)

    flat.objective, flat.gradient, flat.hessian = map(
        wrapped, (player.objective, player.gradient, player.hessian)
    )
    return flat
