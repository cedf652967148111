"""Block elimination of a diagonal block, in front of another solver.

If some variables are coupled only to others, the matrix is ``[[D, B], [C, A]]`` with a diagonal D.
The others then solve a system with the Schur complement ``A - C D^-1 B``, and the first follow by
one product. A variable with k neighbours adds up to k^2 entries, so only those with few are
eliminated.
"""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from attrs import field, frozen

from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.linear_solvers.superlu import SuperLU
from cpsolve.strategy import (
    Factor,
    SolveOptions,
    System,
    positive_integer,
    start_linear_solver,
    with_options,
)
from cpsolve.toolkit import Matrix, Vector, largest_in_rows, scaled, triplets

LEAST_PIVOT = 1e-12  # of the largest entry in its row


def _is_solver(_: Any, __: Any, value: Any) -> None:
    if isinstance(value, type) or not callable(getattr(value, "start", None)):
        raise TypeError(f"inner must be a linear solver object, got {value!r:.60}")


@frozen
class Elimination:
    """Eliminate variables that are coupled only to others, such as the flows of a network.

    Parameters
    ----------
    inner
        The linear solver for what remains.
    most_neighbours
        A variable with more is not eliminated, since it would couple them all.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Elimination()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True
    takes_options: ClassVar = True

    inner: Any = field(default=SuperLU(), validator=_is_solver)
    most_neighbours: int = field(default=3, validator=positive_integer)

    def start(self, system: System) -> FactorRoutine:
        started = start_linear_solver(self.inner, system)

        def factorize(matrix: Matrix, options: SolveOptions) -> Factor:
            def inner(part: Matrix) -> Factor:
                return started(part, options)

            sparse = sp.csr_array(matrix)
            leaves = _uncoupled(sparse, self.most_neighbours)
            return _Schur(sparse, leaves, inner) if 0 < leaves.mean() < 1 else inner(matrix)

        return with_options(system, factorize)


def _uncoupled(matrix: Matrix, most_neighbours: int) -> Vector:
    """Usable pivots with few neighbours. Of two that are coupled, one with fewer stays."""
    rows, columns, _ = triplets(abs(matrix) + abs(matrix).T)
    rows, columns = rows[rows != columns], columns[rows != columns]
    degrees = np.bincount(rows, minlength=matrix.shape[0])
    leaves = np.abs(matrix.diagonal()) > LEAST_PIVOT * largest_in_rows(matrix)
    leaves &= degrees <= most_neighbours
    keys = degrees + np.cos(np.arange(degrees.size) ** 2.0) / 2
    leaves[rows[leaves[columns] & (keys[columns] <= keys[rows])]] = False
    return leaves


class _Schur:
    def __init__(self, matrix: Matrix, leaves: Vector, inner: FactorRoutine) -> None:
        self._leaves, self._core = np.flatnonzero(leaves), np.flatnonzero(~leaves)
        self._pivots, core_rows = matrix.diagonal()[leaves], matrix[self._core]
        self._from_leaves = core_rows[:, self._leaves]
        self._from_core = scaled(matrix[self._leaves][:, self._core], 1 / self._pivots)
        self._factor = inner(scaled(core_rows[:, self._core] - self._from_leaves @ self._from_core))

    def solve(self, rhs: Vector) -> Vector:
        solution = np.empty(rhs.size)
        partial = rhs[self._leaves] / self._pivots
        solution[self._core] = self._factor.solve(rhs[self._core] - self._from_leaves @ partial)
        solution[self._leaves] = partial - self._from_core @ solution[self._core]
        return solution
