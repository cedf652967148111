"""The general form of an MPEC, from the formulas of a Pyomo model or of a .nl file."""

from math import inf

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._derivatives.algebra.formulas import FormulaRows, FormulaTable
from cpsolve._derivatives.curved.by_formulas import FormulaSmooth
from cpsolve._mpec.program import PairedLevels, PairedProgram
from cpsolve._numerics.sets.box import Box


class ProgramWriter:
    """Collects the entries of a program, after the objective. `sense` is -1 to maximize that."""

    def __init__(self, objective: int, sense: float) -> None:
        self._sense = sense
        self._entries = [(objective, sense, -inf, inf)]
        self._pairs: list[tuple[bool, int, float, float, int]] = []

    def add(self, formula: int, low: float = -inf, high: float = inf, sign: float = 1.0) -> int:
        """The number of a new entry, which is the formula times the sign."""
        self._entries.append((formula, sign, low, high))
        return len(self._entries) - 1

    def pair(self, first: int, low: float, high: float, entry: int, is_variable: bool) -> None:
        """``low <= first <= high`` is paired with the entry. It is an entry too, or a variable."""
        self._pairs.append((is_variable, first, low, high, entry))

    def program(self, table: FormulaTable, box: Box, start: Vector) -> PairedProgram:
        formulas, signs, low, high = np.array(self._entries, float).T.copy()
        rows = FormulaRows(table, formulas.astype(int), signs, np.arange(box.size), start)
        function = FormulaSmooth(rows, box)
        is_variable, first, lower, upper, second = np.array(self._pairs, float).reshape(-1, 5).T
        first = np.where(is_variable, first, box.size + first).astype(int)
        pairs = PairedLevels(first, lower.copy(), upper.copy(), box.size + second.astype(int))
        known = function.affine, function.linear
        return PairedProgram(function, box, Box(low, high), pairs, *known, self._sense)
