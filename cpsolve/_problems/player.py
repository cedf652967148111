"""One player of a game, and its part of the result."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import require_callable
from cpsolve._problems.bounds import checked_bounds, split_bounds
from cpsolve._problems.constraints import checked_constraints
from cpsolve._problems.edits import OnlyArgument
from cpsolve._problems.layout import Layout


class Player:
    """One player, who minimizes an objective over its own variables.

    Every function takes the whole vector x, in which the players' variables follow each other. If
    the start is a dict by the players' names, then so is x.

    Parameters
    ----------
    size
        The number of own variables, or a dict with the shape of each block of them. With blocks,
        the start is a dict of dicts, and `bounds` may be a dict of pairs.
    objective
        ``objective(x)`` returns a number. It may be left out if `gradient` is given.
    gradient
        ``gradient(x)`` returns the derivative of the objective in the own variables.
    hessian
        ``hessian(x)`` returns the Jacobian of `gradient`, dense or sparse: one row for each own
        variable, and one column for each entry of x.
    bounds
        As for an `Equation`, for the own variables.
    constraints
        `LinearConstraint` and `NonlinearConstraint` objects that bind this player alone.
    name
        For messages, and the key of the player's variables in a dict.

    Examples
    --------
    >>> from cpsolve import GNEP, Player, solve
    >>> def loss(x, me, other):
    ...     return -x[me]["output"] * (12 - x[me]["output"] - x[other]["output"])
    >>> firms = [
    ...     Player({"output": ()}, lambda x: loss(x, "north", "south"), name="north"),
    ...     Player({"output": ()}, lambda x: loss(x, "south", "north"), name="south"),
    ... ]
    >>> start = {"north": {"output": 0}, "south": {"output": 0}}
    >>> float(solve(GNEP(firms), start).x["north"]["output"].round(6))
    4.0
    """

    bounds = OnlyArgument("set lb and ub")

    def __init__(
        self,
        size: int | Mapping[Any, Any],
        objective: Callable[..., Any] | None = None,
        *,
        gradient: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraints: Any = (),
        name: str | None = None,
    ) -> None:
        self._blocks: Layout | None = None
        sides: Any = split_bounds(bounds)
        if isinstance(size, Mapping):
            self._blocks = blocks = Layout(
                {k: np.zeros(shape) for k, shape in size.items()}, "size"
            )
            size, sides = (
                blocks.size,
                [
                    blocks.spread(side, "bounds", default) if isinstance(side, Mapping) else side
                    for side, default in zip(sides, (-np.inf, np.inf), strict=True)
                ],
            )
        if not isinstance(size, int | np.integer):
            raise TypeError(f"size must be an integer, got {size!r}")
        if size < 1:
            raise ValueError(f"size must be at least 1, got {size}")
        if objective is None and gradient is None:
            raise ValueError("a player needs an objective or a gradient")
        for label, given in {
            "objective": objective,
            "gradient": gradient,
            "hessian": hessian,
        }.items():
            if given is not None:
                require_callable(given, label)
        self.size, self.name = int(size), name
        self.objective, self.gradient, self.hessian = objective, gradient, hessian
        self.lb, self.ub = checked_bounds(sides[0], sides[1], self.size)
        self.constraints = constraints

    def _bounds(self) -> tuple[Vector, Vector]:
        """`lb` and `ub` at full length, whatever they have been set to."""
        lb, ub = self.lb, self.ub
        if type(lb) is type(ub) is np.ndarray and lb.shape == ub.shape == (self.size,):
            return lb, ub
        return checked_bounds(lb, ub, self.size)

    @property
    def constraints(self) -> Any:
        """As they were given. Their arrays are copied at that time."""
        return self._constraints

    @constraints.setter
    def constraints(self, given: Any) -> None:
        self._constraints, self._checked = given, checked_constraints(given, "constraints")

    def __repr__(self) -> str:
        return f"<Player{f' {self.name!r}' if self.name else ''}: variables={self.size}>"


class PlayerResult(NamedTuple):
    """One player's variables, and its multipliers: own constraints first, then the shared ones."""

    x: Vector
    multipliers: Vector
