"""A model's statements as conditions: which side of each pair stands for its variable."""

from collections import Counter
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._interfaces.conditions import FormulaConditions
from cpsolve.pyomo.expressions import FormulaRecorder, is_variable
from cpsolve.pyomo.statements import PyomoStatement, Side, names_of


class Pairs:
    """The rows of the statements.

    Attributes
    ----------
    variables
        Pyomo's variables, with None for those that stand for an expression.
    owners
        For each row, the index of its statement.
    checked
        The statements that must hold, by index, with the bounds that are in force.
    """

    def __init__(self, statements: list[PyomoStatement]) -> None:
        self._statements, self._recorder = statements, FormulaRecorder()
        self.variables, self.owners = self._recorder.variables, list[int]()
        self.checked: dict[int, tuple[Side, ...]] = {}
        self._rows: list[tuple[int, float, int, int]] = []
        self._limits: list[tuple[int, float, float]] = []
        pairs = {
            k: s.sides
            for k, s in enumerate(statements)
            if len(s.sides) == 2 and not any(map(_is_equality, s.sides))
        }
        for index, sides in pairs.items():
            require_two_bounds(statements[index].component, *sides)
        chosen = _choose_sides(pairs)
        for index, statement in enumerate(statements):
            if statement.is_side_inequality:
                self.checked[index] = statement.sides
                slack = self._variable_for(index, statement.sides[0], own=False)
                self._rows[-1] = (*self._rows[-1][:3], slack)
            elif index not in pairs:
                self._add_equality(index, *sorted(statement.sides, key=_is_equality, reverse=True))
            elif (choice := chosen[index]) is not None:
                self._add_pair(index, *choice)

    def _add_row(self, index: int, formula: int, sign: float, partner: int, wish: int = -1) -> None:
        self._rows.append((formula, sign, partner, wish))
        self.owners.append(index)

    def _record(self, index: int, body: Any, offset: float = 0.0) -> int:
        return self._recorder.record(body, self._statements[index].component, offset)

    def _variable_for(self, index: int, side: Side, own: bool) -> int:
        """The side's own variable, or a new one that equals it, within the side's bounds."""
        position = self._recorder.position(side.body if own else None)
        if not own:
            link = self._record(index, side.body)
            self._recorder.writer.add_terms(link, [position], [-1.0])
            self._add_row(index, link, 1.0, -1)
        self._limits.append((position, side.low, side.high))
        return position

    def _add_equality(self, index: int, side: Side, other: Side | None = None) -> None:
        """Beside an equality, the other side's bounds simply have to hold."""
        wish, self.checked[index] = -1, (side,)
        if other is not None and _is_equality(other):
            raise ValueError(f"{self._statements[index].component.name} has two equalities")
        if other is not None and (_is_free(other.body) or any(other.written)):
            wish = self._variable_for(index, other, _is_free(other.body))
            if self.variables[wish] is None:
                wish = -1
        self._add_row(index, self._record(index, side.body, side.low), 1.0, -1, wish)

    def _add_pair(self, index: int, side: Side, other: Side, own: bool) -> None:
        sign, offset = orientation(side, other)
        partner = self._variable_for(index, side, own)
        self._add_row(index, self._record(index, other.body, offset), sign, partner)
        self.checked[index] = _narrowed(side) if own else side, other

    def conditions(self) -> FormulaConditions:
        variables, statements, owners = self.variables, self._statements, self.owners
        lb, ub = declared_bounds(variables)
        owner = {}
        for position, low, high in self._limits:
            lb[position], ub[position] = max(lb[position], low), min(ub[position], high)
        formulas, scales, partners, wishes = np.array(self._rows, float).reshape(-1, 4).T
        for row, position in enumerate(np.maximum(partners, wishes).astype(int).tolist()):
            owner[position] = row

        def row_name(row: int) -> str:
            return statements[owners[row]].component.name

        def variable_name(position: int) -> str:
            own = "the hidden variable" if variables[position] is None else variables[position].name
            return f"{own} of {row_name(owner[position])}" if position in owner else own

        return FormulaConditions(
            self._recorder.writer.table(len(variables)),
            formulas.astype(int),
            scales.copy(),
            partners.astype(int),
            wishes.astype(int),
            lb,
            ub,
            np.array([getattr(v, "value", None) or 0.0 for v in variables], float),
            row_name,
            variable_name,
        )


def declared_bounds(variables: list[Any]) -> tuple[Vector, Vector]:
    """Those of Pyomo's variables, which must be continuous. None stands for a free one."""
    if integers := [v for v in variables if v is not None and not v.is_continuous()]:
        raise ValueError(f"variables must be continuous, but these are not: {names_of(integers)}")
    declared = [(None, None) if v is None else v.bounds for v in variables]
    lb, ub = np.array(declared, float).reshape(-1, 2).T  # None becomes NaN
    return np.fmax(lb, -inf), np.fmin(ub, inf)


def orientation(side: Side, other: Side) -> tuple[float, float]:
    """``sign * (other.body - offset)`` obeys an MCP's sign rule, with `side` as the variable."""
    sign = 1.0 if not any(other.written) or side.written == other.written else -1.0
    if other.written[0]:
        return sign, other.low
    return sign, other.high if other.written[1] else 0.0


def _is_equality(side: Side) -> bool:
    return side.equality


def _is_free(node: Any) -> bool:
    return is_variable(node) and not node.fixed


def require_two_bounds(component: Any, *sides: Side) -> None:
    if sum(sum(side.written) for side in sides) != 2 or all(map(is_void, sides)):
        raise ValueError(f"{component.name} must have exactly two finite bounds")


def is_void(side: Side) -> bool:
    """Whether its one bound is infinite, so that it can serve as a variable but not as a row."""
    return sum(side.written) == 1 and side.low == -inf and side.high == inf


def _narrowed(side: Side) -> Side:
    low, high = side.body.bounds
    return side._replace(
        low=side.low if low is None else max(side.low, low),
        high=side.high if high is None else min(side.high, high),
    )


def _choose_sides(pairs: dict[int, tuple[Side, Side]]) -> dict[int, tuple[Side, Side, bool] | None]:
    """For each pair, the side that serves as the variable, the other, and whether it is one.

    A variable's declared bounds may narrow a pair only if that pair alone could claim it, and has
    no other. None is for a pair that a fixed variable, such as a numeraire, takes along as in GAMS.
    """
    ways = {
        index: [(a, b) for a, b in (sides, sides[::-1]) if any(a.written) and not is_void(b)]
        for index, sides in pairs.items()
    }
    claims = Counter(key for both in ways.values() for key in {id(side.body) for side, _ in both})
    chosen: dict[int, tuple[Side, Side, bool] | None] = {}
    taken: set[int] = set()
    for index in sorted(ways, key=lambda k: sum(_is_free(side.body) for side, _ in ways[k])):
        free = [way for way in ways[index] if _is_free(way[0].body)]
        usable = [
            (side, other)
            for side, other in free
            if id(side.body) not in taken and _narrowed(side)[::2] == side[::2]
        ]
        if not usable and sum(claims[key] for key in {id(side.body) for side, _ in free}) == 1:
            usable = free
        if usable:
            taken.add(id(usable[0][0].body))
            chosen[index] = (*usable[0], True)
        elif not free and any(is_variable(side.body) for side, _ in ways[index]):
            chosen[index] = None
        else:
            chosen[index] = (*ways[index][0], False)
    return chosen
