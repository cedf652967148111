"""Formulas: a constant, plus linear terms, plus a tree of operators."""

from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._derivatives.algebra.operators import Op
from cpsolve._derivatives.algebra.tape import FormulaTape


class FormulaTable(NamedTuple):
    """Numbered formulas as arrays. `shared` lists those that others refer to, in a usable order."""

    ops: Indices
    counts: Indices
    numbers: Vector
    begin: Indices
    end: Indices
    constants: Vector
    linear: tuple[Indices, Indices, Vector]
    shared: Indices


class Writer:
    """Collects formulas. A node is an entry in `ops`, and one in `data`.

    That entry is a number, the index of a variable or of a formula, or a count of operands.
    """

    def __init__(self, count: int = 0) -> None:
        self.ops: list[int] = []
        self.data: list[float] = []
        self.spans = [(0, 0)] * count
        self.constants = [0.0] * count
        self.rows: list[int] = []
        self.variables: list[int] = []
        self.coefficients: list[float] = []

    def add(self, constant: float = 0.0) -> int:
        """The number of a new formula, which is only a constant so far."""
        self.spans.append((0, 0))
        self.constants.append(constant)
        return len(self.spans) - 1

    def add_terms(self, formula: int, variables: list[int], coefficients: list[float]) -> None:
        self.rows += [formula] * len(variables)
        self.variables += variables
        self.coefficients += coefficients

    def table(self, width: int) -> FormulaTable:
        ops, numbers = np.array(self.ops, np.intc), np.array(self.data, float)
        counts = np.where(ops == Op.NUMBER, 0, numbers).astype(np.intc)
        begin, end = np.array(self.spans, np.intc).reshape(-1, 2).T.copy()
        index = np.array(self.rows, np.intc), np.array(self.variables, np.intc)
        terms = sp.csr_array((self.coefficients, index), shape=(begin.size, width), dtype=float)
        terms.eliminate_zeros()
        linear = terms.indptr.astype(np.intc), terms.indices.astype(np.intc), terms.data
        shared = _in_order(ops, counts, begin, end)
        return FormulaTable(
            ops, counts, numbers, begin, end, np.array(self.constants, float), linear, shared
        )


def _in_order(ops: Indices, counts: Indices, begin: Indices, end: Indices) -> Indices:
    """The formulas that others refer to, each after those that it refers to itself."""
    nodes = np.flatnonzero(ops == Op.REFERENCE)
    targets = counts[nodes].tolist()
    firsts, lasts = np.searchsorted(nodes, [begin, end]).tolist()
    uses = {formula: targets[firsts[formula] : lasts[formula]] for formula in set(targets)}
    try:
        return np.array(list(TopologicalSorter(uses).static_order()), np.intc)
    except CycleError:
        raise ValueError("a defined variable depends on itself") from None


class FormulaRows:
    """`scales` times some formulas, in the variables `kept`. The others are as in `held`."""

    def __init__(
        self, table: FormulaTable, formulas: Indices, scales: Vector, kept: Indices, held: Vector
    ) -> None:
        self.table, self.formulas, self.scales = table, formulas, scales
        self.kept, self.held = kept, held

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_tape"}

    @cached_property
    def _tape(self) -> FormulaTape:
        columns = np.full(self.held.size, -1, np.intc)
        columns[self.kept] = np.arange(self.kept.size)
        return FormulaTape(
            self.table, np.r_[self.table.shared, self.formulas].astype(np.intc), columns
        )

    @property
    def degrees(self) -> Indices:
        """0 for a row that is constant, 1 for one that is affine, and 2 for any other."""
        return self._tape.degrees[self.table.shared.size :]

    def spread(self, x: Vector) -> Vector:
        """The values of all variables."""
        every = self.held.copy()
        every[self.kept] = x
        return every

    def value(self, x: Vector) -> Vector:
        return self.scales * self._tape.evaluate(self.spread(x), False)[0][self.table.shared.size :]

    def terms(self, x: Vector) -> Vector:
        """The size of each row's largest term, by which its rounding errors go."""
        terms = self._tape.evaluate(self.spread(x), True)[2]
        return np.abs(self.scales) * terms[self.table.shared.size :]

    def slopes(self, x: Vector) -> Vector:
        """The entries of `sparse_jacobian`."""
        starts = self._tape.starts[self.table.shared.size :]
        entries = self._tape.evaluate(self.spread(x), True)[1][starts[0] :]
        return entries * self.scales.repeat(np.diff(starts))

    def sparse_jacobian(self, x: Vector) -> Matrix:
        """In a fixed pattern, with zeros stored."""
        starts = self._tape.starts[self.table.shared.size :]
        parts = self.slopes(x), self._tape.indices[starts[0] :].copy()
        return sp.csr_array((*parts, starts - starts[0]), shape=(self.scales.size, self.kept.size))

    def jacobian(self, x: Vector) -> Matrix:
        matrix = self.sparse_jacobian(x)
        return matrix.toarray() if self.kept.size <= DENSE_ORDER else matrix
