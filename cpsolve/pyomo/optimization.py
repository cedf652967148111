"""A Pyomo model with an objective, as an MPEC.

Everything holds as it is written. Unlike in a square model, a variable's own bounds are only
constraints, and a fixed variable does not take its pair along.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from cpsolve._base.arrays import Vector
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._mpec.by_formulas import ProgramWriter
from cpsolve._mpec.problem import GeneralMPEC
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.bounds import checked_bounds
from cpsolve.pyomo.expressions import FormulaRecorder
from cpsolve.pyomo.pairs import declared_bounds, is_void, orientation, require_two_bounds
from cpsolve.pyomo.statements import PyomoStatement, Side


class Optimization:
    """`problem` is in the `variables`, whose values are the `start`."""

    side_inequalities = ()

    def __init__(self, objective: Any, statements: list[PyomoStatement]) -> None:
        self._recorder = recorder = FormulaRecorder()
        sense = -1.0 if objective.sense == pyo.maximize else 1.0
        self._writer = ProgramWriter(recorder.record(objective.expr, objective), sense)
        for component, sides in statements:
            if len(sides) == 2 and not any(side.equality for side in sides):
                self._add_pair(component, *sides)
                continue
            for side in sides:  # beside an equality, the other side's bounds simply have to hold
                self._writer.add(recorder.record(side.body, component), side.low, side.high)
        self.variables = variables = recorder.variables
        names = [variable.name for variable in variables]
        box = Box(*checked_bounds(*declared_bounds(variables), len(names), names.__getitem__))
        self.start = np.array([variable.value or 0.0 for variable in variables], float)
        program = self._writer.program(recorder.writer.table(len(names)), box, self.start)
        self.problem = GeneralMPEC(program, self.start, names)

    def _add_pair(self, component: Any, side: Side, other: Side) -> None:
        require_two_bounds(component, side, other)
        if not any(side.written) or is_void(other):
            side, other = other, side
        sign, offset = orientation(side, other)
        first = self._writer.add(self._recorder.record(side.body, component))
        second = self._writer.add(self._recorder.record(other.body, component, offset), sign=sign)
        self._writer.pair(first, side.low, side.high, second, is_variable=False)

    def solve(self, method: Any, options: dict[str, Any]) -> Result:
        return solve(self.problem, self.start, method, options=options)

    def row_values(self, x: Vector) -> list[tuple[Any, float]]:
        """None stand in for dual values here, since a user would take them for real ones."""
        return []
