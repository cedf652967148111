"""A Pyomo model as a problem, and the check of a square one's answer against the model itself."""

from typing import Any

import numpy as np
from attrs import field, frozen
from pyomo.environ import value

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Status
from cpsolve._core.result import Result
from cpsolve._interfaces.square import Square
from cpsolve._mpec.problem import MPEC
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.pyomo.optimization import Optimization
from cpsolve.pyomo.pairs import Pairs
from cpsolve.pyomo.statements import PyomoStatement, Side, read_objective, read_statements


@frozen(eq=False)
class Translation:
    """A model as a problem.

    Attributes
    ----------
    problem, x0
        What to pass to `solve`. Row i is named after the component that it came from. An equality
        for which no variable is left, as by Walras' law, is not among the rows.
        A model with an objective gives an `MPEC`.
    variables
        The Pyomo variable for each entry of x, or None for an auxiliary one.
    equalities
        The rows that must be zero even where their variable is on a bound.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=1)
    >>> model.square = pyo.Constraint(expr=model.x**2 == 4)
    >>> translate(model).x0
    array([1.])
    """

    problem: MCP | LCP | MPEC
    x0: Vector
    variables: list[Any]
    equalities: list[int]
    _held: list[tuple[Any, float]] = field(factory=list, repr=False)

    def load(self, x: Vector) -> None:
        """Give the model's variables the values x."""
        for variable, number in self._values(x):
            variable.set_value(number, skip_validation=True)

    def _values(self, x: Vector) -> list[tuple[Any, float]]:
        solved = zip(self.variables, x.tolist(), strict=True)
        return [pair for pair in (*solved, *self._held) if pair[0] is not None]


class Translated:
    """A model with its `square` form and its `translation`."""

    def __init__(self, statements: list[PyomoStatement]) -> None:
        self._statements = statements
        self._pairs = Pairs(self._statements)
        self.square = square = Square(given := self._pairs.conditions())
        self.side_inequalities = [s.component for s in self._statements if s.is_side_inequality]
        every, solved = self._pairs.variables, square.pairing.variables
        constants = np.setdiff1d(np.flatnonzero(given.lb == given.ub), solved)
        self.translation = Translation(
            square.problem,
            square.start,
            [every[position] for position in solved],
            np.flatnonzero(square.equality[: solved.size]).tolist(),
            [(every[position], float(given.lb[position])) for position in constants],
        )

    def solve(self, method: Any, options: dict[str, Any]) -> Result:
        result = self.square.solve(self.square.start, method, None, options)
        if result.success and (name := self.first_violation(result.x)):
            result.update(success=False, status=Status.NO_PROGRESS)
            result.message = f"No progress: by Pyomo's own evaluation, {name} does not hold."
        return result

    def row_values(self, x: Vector) -> list[tuple[Any, float]]:
        """Each component with the value of its function, which stands in for a dual value."""
        values = dict(
            sorted(zip(self.square.order.tolist(), self.square.rows.value(x).tolist(), strict=True))
        )
        last = {self._pairs.owners[row]: number for row, number in values.items()}
        return [(self._statements[index].component, number) for index, number in last.items()]

    def first_violation(self, x: Vector) -> str | None:
        """The name of a statement that Pyomo itself finds violated at x, or None.

        Each is allowed the error that the solver has accepted in its rows, and their rounding.
        """
        square, variables = self.square, [v for v in self._pairs.variables if v is not None]
        slack = 2 * np.abs(square.errors(x)) + 1e-9 * square.rows.terms(x)
        owners = np.array(self._pairs.owners)[square.order]
        allowed = np.bincount(owners, slack, len(self._statements)).tolist()
        before = [(variable.value, variable.stale) for variable in variables]
        try:
            for variable, number in zip(
                self._pairs.variables, square.rows.spread(x).tolist(), strict=True
            ):
                if variable is not None:
                    variable.set_value(number, skip_validation=True)
            for index in np.unique(owners).tolist():
                if not _holds(self._pairs.checked[index], allowed[index]):
                    return self._statements[index].component.name
        finally:
            for variable, (number, stale) in zip(variables, before, strict=True):
                variable.set_value(number, skip_validation=True)
                variable.stale = stale
        return None


def _holds(sides: tuple[Side, ...], allowed: float) -> bool:
    try:
        levels = [side.body() if callable(side.body) else value(side.body) for side in sides]
        side, level = sides[0], float(levels[0])
        other = float(levels[-1])
    except (ArithmeticError, ValueError, TypeError):
        return True  # Pyomo evaluates both branches of an `if`, and even a term times zero
    if len(sides) == 1:
        return side.low - allowed <= level <= side.high + allowed
    if sides[1].written[0]:
        pressure = other - sides[1].low
    else:
        pressure = sides[1].high - other if sides[1].written[1] else other
    if any(sides[1].written) and side.written[1]:
        pressure = -pressure
    return abs(min(max(pressure, level - side.high), level - side.low)) <= allowed


class TranslatedMPEC(Optimization):
    @property
    def translation(self) -> Translation:
        return Translation(self.problem, self.start, self.variables, [])


def read_model(model: Any) -> Translated | TranslatedMPEC:
    statements, objective = read_statements(model), read_objective(model)
    return Translated(statements) if objective is None else TranslatedMPEC(objective, statements)


def translate(model: Any) -> Translation:
    """The active parts of a model as a problem. The model is left unchanged.

    Parameters
    ----------
    model
        A concrete model of Pyomo.

    Returns
    -------
    Translation

    Raises
    ------
    ValueError
        For several objectives, an integer variable, any other kind of active component, or a model
        that has no objective and is not square. The message names them.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from cpsolve import solve
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=1)
    >>> model.square = pyo.Constraint(expr=model.x**2 == 4)
    >>> found = translate(model)
    >>> solve(found.problem, found.x0).x.round(6)
    array([2.])
    """
    return read_model(model).translation
