"""A .nl file as a problem."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._core.result import Result
from cpsolve._derivatives.algebra.formulas import FormulaRows
from cpsolve._interfaces.ampl.header import Header
from cpsolve._interfaces.ampl.model import (
    as_conditions,
    names_from,
    side_inequalities,
    without_links,
)
from cpsolve._interfaces.ampl.optimization import FileMPEC, has_objective
from cpsolve._interfaces.ampl.reader import Contents, read_contents
from cpsolve._interfaces.conditions import FormulaConditions
from cpsolve._interfaces.square import Square
from cpsolve._mpec.problem import MPEC
from cpsolve._problems.edits import SetOnce
from cpsolve._problems.mcp import MCP

_AT_THE_SOURCE = "change the model that this problem was read from, or make an MCP of its parts"


def read_nl(path: str | os.PathLike[str]) -> tuple[MCP | MPEC, Vector]:
    """Read a complementarity problem, a square system or an MPEC from an AMPL .nl file.

    Parameters
    ----------
    path
        A text or binary .nl file. Names come from the .row and .col files beside it.

    Returns
    -------
    problem
        An `MCP` in all the file's variables, in the file's order, with exact sparse derivatives.
        Its `names` are those of the variables, from the .col file if there is one, and its
        `row_names` those of their conditions. `solve` lets no bound excuse an equality.
        If the file's first objective is not constant, it is an `MPEC` in the general form instead.
    x0
        The file's starting values.

    Raises
    ------
    ValueError
        For a damaged file, with the place; or for a model of another kind, with the names.

    Examples
    --------
    >>> import tempfile
    >>> from cpsolve import solve
    >>> header = "g3 1 1 0; 1 1 0 0 1; 0 0; 0 0; 0 0 0; 0 0 0 1; 0 0 0 0 0; 1 0; 0 0; 0 0 0 0 0"
    >>> body = "C0;n0;r;4 6;b;3;k0;J0 1;0 2"  # 2 x = 6
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with open(path := f"{folder}/model.nl", "w") as file:
    ...         for line in f"{header};{body}".split(";"):
    ...             print(line, file=file)
    ...     problem, x0 = read_nl(path)
    >>> solve(problem, x0).x.round(6)
    array([3.])
    """
    problem = read_problem(Path(path))
    return problem, problem.start.copy()


def read_problem(path: Path) -> "FileProblem | FileMPEC":
    contents = read_contents(path)
    header = contents.header
    rows = names_from(
        path.with_suffix(".row"), ("_scon", header.rows), ("_sobj", header.objectives)
    )
    columns = names_from(path.with_suffix(".col"), ("_svar", header.variables))
    try:
        if columns and has_objective(contents):
            return FileMPEC(contents, columns)
        return FileProblem(contents, rows, columns)
    except ValueError as error:
        hint = ""
        if "not square" in str(error) and len(sided := side_inequalities(contents)):
            hint = " To count as a condition, an inequality must complement a variable: "
            hint += f"{rows[sided[0]]} does not."
        raise ValueError(f"{path}: {error}{hint}") from None


class FileProblem(MCP):
    """It is solved in fewer variables: without those that are fixed, unused, or mere links.

    Inside, each side inequality has a slack variable, after the file's own.
    """

    fun, jac = SetOnce(_AT_THE_SOURCE), SetOnce(_AT_THE_SOURCE)
    lb, ub = SetOnce(_AT_THE_SOURCE), SetOnce(_AT_THE_SOURCE)

    def __init__(self, contents: Contents, rows: list[str], columns: list[str]) -> None:
        self.header: Header = contents.header
        if not contents.header.rows or not columns:
            raise ValueError("the model has no conditions, or no variables")
        given = as_conditions(contents, rows, columns)
        reduced, self._links, defining, factors = without_links(given)
        self._square = Square(reduced)
        self._kept, held = self._square.pairing.variables, self._square.rows.held
        self._definitions = FormulaRows(
            given.table, given.formulas[defining], factors, self._kept, held
        )
        size, self._given = len(columns), given
        self.start, sided = given.start[:size], side_inequalities(contents)
        self.side_inequalities = [rows[row] for row in sided]
        # Each variable's row in the file, or -1 for the formula that is zero.
        own, scales = np.full(given.start.size, -1), np.ones(given.start.size)
        remaining = np.setdiff1d(np.arange(given.formulas.size), defining)
        own[self._kept], own[self._links] = remaining[self._square.pairing.rows], defining
        scales[self._kept], scales[self._links] = self._square.pairing.signs, -factors
        self._whole = whole = _rows_of(given, own[:size], scales[:size])
        self.row_names = [given.row_name(row) if row >= 0 else "" for row in own[:size].tolist()]
        lb, ub = np.where(own < 0, held, given.lb), np.where(own < 0, held, given.ub)
        super().__init__(whole.value, lb[:size], ub[:size], jac=whole.jacobian, names=columns)
        self._file_bounds = np.array([self.lb, self.ub])
        self.size, zeroed = size, np.r_[self.start, np.zeros(sided.size)]
        self._bodies = FormulaRows(given.table, sided, np.ones(sided.size), np.arange(size), zeroed)

    def _with_slacks(self, x: Vector) -> Vector:
        slacks = np.nan_to_num(self._bodies.value(x), posinf=0, neginf=0)
        return np.r_[x, np.clip(slacks, self._given.lb[x.size :], self._given.ub[x.size :])]

    def row_values(self, x: Vector) -> Vector:
        """The function of each of the file's rows. That of an equality is zero where it holds."""
        every, count = self._with_slacks(x), self.header.rows
        rows = FormulaRows(
            self._given.table, np.arange(count), np.ones(count), np.arange(every.size), every
        )
        return rows.value(every)

    def _row_name(self, row: int) -> str:
        return self.row_names[row] or super()._row_name(row)

    def _missed_condition(self, x: Vector, tolerance: Any) -> str | None:
        x = self._with_slacks(x)
        unmet = self._square.unmet(x[self._kept], self._square.start, tolerance)
        return self._square.describe(x[self._kept], unmet) if unmet.any() else None

    def _expanded(self, x: Vector) -> dict[str, Vector]:
        every = self._definitions.spread(x)
        with np.errstate(all="ignore"):
            every[self._links] = np.nan_to_num(self._definitions.value(x))
            return {"x": every[: self.size], "fun": self._whole.value(every[: self.size])}

    def _detour(
        self, x0: Any, method: Any, callback: Callable[..., Any] | None, options: dict[str, Any]
    ) -> Result:
        if self.args or not np.array_equal([self.lb, self.ub], self._file_bounds):
            raise ValueError(f"args and bounds cannot be changed: {_AT_THE_SOURCE}")
        warm = isinstance(x0, OptimizeResult)
        start = self._box_and_start(x0.x if warm else self.start if x0 is None else x0)[1]
        start = self._with_slacks(start)
        inner: Any = Result(x0, x=start[self._kept]) if warm else start[self._kept]

        def relay(state: OptimizeResult) -> None:
            if callback is not None:
                callback(OptimizeResult(state, **self._expanded(state.x)))

        result = self._square.solve(inner, method, callback and relay, options)
        result.update(self._expanded(result.x), names=self.names)
        return result


def _rows_of(given: FormulaConditions, rows: Any, scales: Vector) -> FormulaRows:
    formulas = np.where(rows < 0, given.table.begin.size - 1, given.formulas[rows])
    return FormulaRows(given.table, formulas, scales, np.arange(rows.size), given.start)
