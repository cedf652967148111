"""A .nl file with an objective, as an MPEC."""

from math import inf

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._derivatives.algebra.formulas import FormulaRows
from cpsolve._interfaces.ampl.model import require_continuous
from cpsolve._interfaces.ampl.reader import Contents
from cpsolve._mpec.by_formulas import ProgramWriter
from cpsolve._mpec.problem import GeneralMPEC
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.bounds import checked_bounds

HAS_LOWER, HAS_UPPER = 1, 2  # the bits that say which of its variable's bounds belong to a pair


def has_objective(contents: Contents) -> bool:
    """Whether the first depends on a variable that is not fixed. AMPL's solvers use that one."""
    header, (lb, ub) = contents.header, np.array(contents.bounds).reshape(-1, 2).T
    if not header.objectives:
        return False
    table, first = contents.writer.table(header.variables), np.array([header.rows])
    return bool(FormulaRows(table, first, np.ones(1), np.flatnonzero(lb < ub), lb).degrees[0])


class FileMPEC(GeneralMPEC):
    """In the file's variables. A result's `fun` has the bodies of the file's rows."""

    side_inequalities = ()

    def __init__(self, contents: Contents, columns: list[str]) -> None:
        self.header = header = contents.header
        require_continuous(header, columns)
        lb, ub = np.array(contents.bounds).T.copy()
        box, self.start = Box(*checked_bounds(lb, ub, lb.size)), np.array(contents.start)
        writer = ProgramWriter(header.rows, -1.0 if 0 in contents.maximized else 1.0)
        for row, limits in enumerate(contents.limits):
            if (variable := contents.partners.get(row)) is None:
                writer.add(row, *limits)
                continue
            low = lb[variable] if contents.paired_bounds[row] & HAS_LOWER else -inf
            high = ub[variable] if contents.paired_bounds[row] & HAS_UPPER else inf
            writer.pair(variable, low, high, writer.add(row), is_variable=True)
        table = contents.writer.table(header.variables)
        super().__init__(writer.program(table, box, self.start), self.start, columns)

    def row_values(self, x: Vector) -> Vector:
        return self._program.function.value(x)[1:]
