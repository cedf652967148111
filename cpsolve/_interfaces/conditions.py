"""A model as its author states it, made square: each condition gets one variable.

A complementarity condition names its variable. The equalities share out the others by a maximum
matching in the graph of which variable occurs in which row. Each gets the sign with which it rises
in its variable, since an equality may be written either way round.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from attrs import frozen

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector, irregular
from cpsolve._derivatives.algebra.formulas import FormulaRows, FormulaTable
from cpsolve._numerics.linalg.matching import match_rows

SHOWN = 8


@frozen(eq=False)
class FormulaConditions:
    """Row k is ``scales[k]`` times the formula ``formulas[k]``.

    It is complementary to the variable ``partners[k]``, or is an equality if that is -1.
    ``wishes[k]`` is the variable that the author would give to an equality, or -1.
    """

    table: FormulaTable
    formulas: Indices
    scales: Vector
    partners: Indices
    wishes: Indices
    lb: Vector
    ub: Vector
    start: Vector
    row_name: Callable[[int], str]
    variable_name: Callable[[int], str]


class Pairing(NamedTuple):
    """The rows `rows`, times `signs`, go with `variables`. The `surplus` equalities have none."""

    rows: Indices
    signs: Vector
    variables: Indices
    surplus: Indices


def listed(name: Callable[[int], str], indices: Iterable[int]) -> str:
    every = list(indices)
    names = [name(index) for index in every[:SHOWN]] + ["..."] * (len(every) > SHOWN)
    return ", ".join(names) or "none"


def pair_up(given: FormulaConditions) -> Pairing:
    """Give each equality a variable, and the sign with which it rises in that variable."""
    lb, ub, partners = given.lb, given.ub, given.partners.copy()
    equality, every = partners < 0, np.arange(lb.size)
    if (empty := np.flatnonzero(~((lb <= ub) & (lb < np.inf) & (ub > -np.inf)))).size:
        raise ValueError(f"the bounds leave no value for {listed(given.variable_name, empty)}")
    spare = lb < ub
    spare[partners[~equality]] = False
    movable = np.flatnonzero(spare | np.isin(every, partners))
    start = np.clip(given.start, lb, ub)
    rows = FormulaRows(given.table, given.formulas, given.scales, movable, start)
    at_start = _slopes(rows, start)
    nearby = _slopes(rows, _nudged(start, lb, ub))
    live = abs(at_start) + abs(nearby)
    live.eliminate_zeros()
    # What has cancelled out of an affine row is not in it.
    pattern = live + _slopes(rows, start, rows.degrees == 2)
    occurs = np.bincount(pattern.indices, minlength=lb.size) > 0
    idle = equality & (np.diff(pattern.indptr) == 0)
    if idle.any():
        idle &= np.abs(rows.value(start[movable])) <= 1e-8 * rows.terms(start[movable])
    for row in np.flatnonzero((given.wishes >= 0) & ~idle):
        if spare[wish := given.wishes[row]]:
            partners[row], spare[wish] = wish, False
    single, spare = np.flatnonzero((partners < 0) & ~idle), spare & occurs
    partners[single] = _match(single, np.flatnonzero(spare), live, pattern)
    spare[partners[partners >= 0]] = False
    unmatched = single[partners[single] < 0]
    unused = np.flatnonzero(spare & (np.bincount(live.indices, minlength=lb.size) > 0))
    surplus = unmatched[unused.size :]
    # An equality that can only set one variable, or none, follows from no others.
    plain = surplus[(rows.degrees[surplus] < 2) & (np.diff(pattern.indptr)[surplus] < 2)]
    if unused.size > unmatched.size or _contradicts(plain, pattern, given.partners):
        raise ValueError(
            "the model is not square. "
            f"Variables without a condition: {listed(given.variable_name, unused)}. "
            f"Conditions without a variable: {listed(given.row_name, unmatched)}."
        )
    partners[unmatched[: unused.size]] = unused
    chosen = np.flatnonzero(partners >= 0)
    if chosen.size == 0:
        raise ValueError("the model has no active condition with a variable that is not fixed")
    signs = _rising_signs(chosen, partners[chosen], at_start, nearby)
    return Pairing(chosen, np.where(equality[chosen], signs, 1.0), partners[chosen], surplus)


def _nudged(x: Vector, lb: Vector, ub: Vector) -> Vector:
    """A point near x, where no slope is zero by chance."""
    step = (0.02 + 0.01 * irregular(x.size)) * np.minimum(np.where(x == 0, 1, np.abs(x)), ub - lb)
    return np.where(x + step <= ub, x + step, x - step)


def _slopes(rows: FormulaRows, x: Vector, marked: Mask | None = None) -> Matrix:
    """The Jacobian in all variables, with 1 for what is undefined; or the `marked` pattern."""
    matrix = rows.sparse_jacobian(x[rows.kept])
    data = np.nan_to_num(matrix.data, nan=1.0, posinf=1.0, neginf=-1.0)
    if marked is not None:
        data = 1.0 * marked.repeat(np.diff(matrix.indptr))
    shape = matrix.shape[0], x.size
    return sp.csr_array((data, rows.kept[matrix.indices], matrix.indptr), shape=shape)


def _match(rows: Indices, variables: Indices, *graphs: Matrix) -> Indices:
    """A variable for each row, or -1, from the first graph that matches the most."""
    best = np.full(rows.size, -1)
    for graph in graphs:
        if np.count_nonzero(best >= 0) < min(rows.size, variables.size):
            part = sp.csr_array(graph[rows][:, variables])
            part.indices, part.indptr = part.indices.astype(np.intc), part.indptr.astype(np.intc)
            found = match_rows(part.indptr, part.indices, variables.size)
            if np.count_nonzero(found >= 0) > np.count_nonzero(best >= 0):
                best = np.where(found >= 0, variables[found], -1)
    return best


def _contradicts(rows: Indices, pattern: Matrix, partners: Indices) -> bool:
    """Whether one of these rows has no variable, or sets one that is complementary to another."""
    part = pattern[rows]
    return part.nnz < rows.size or bool(np.isin(part.indices, partners).any())


def _rising_signs(rows: Indices, variables: Indices, at_start: Matrix, nearby: Matrix) -> Vector:
    """Signs that do not depend on which way round an equality was written."""
    leading = np.append(nearby.data, 0)[nearby.indptr[rows]]
    signs = np.where(leading < 0, -1.0, 1.0)
    for matrix in (nearby, at_start):
        own = np.ravel(matrix[rows, variables])
        signs = np.where(own == 0, signs, np.sign(own))
    return signs
