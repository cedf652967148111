"""LAPACK's banded LU.

With w diagonals on each side, row exchanges widen the upper band to 2 w. So the factors take
``(3 w + 1) n`` numbers and about ``w^2 n`` operations, and need no symbolic analysis.
"""

from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from attrs import frozen
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.strategy import Factor, Stall, Status, System
from cpsolve.toolkit import Budget, Matrix, Vector, triplets

MOST_ENTRIES = 2**28


@frozen
class Banded:
    """LU with row exchanges, in the given order or that of Cuthill and McKee if it is narrower.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Banded()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True

    def start(self, system: System) -> FactorRoutine:
        rank, known = np.empty(0, int), 0

        def factorize(matrix: Matrix) -> Factor:
            nonlocal rank, known
            if rank.size != matrix.shape[0] or bandwidth(matrix, rank) > known:
                reordered = np.argsort(reverse_cuthill_mckee(sp.csr_array(matrix)))
                rank = min(
                    np.arange(matrix.shape[0]), reordered, key=lambda r: bandwidth(matrix, r)
                )
                known = bandwidth(matrix, rank)
            return _BandFactor(matrix, rank, known, system.model.budget)

        return factorize


def bandwidth(matrix: Matrix, rank: Vector) -> int:
    rows, columns, _ = triplets(matrix)
    return int(np.abs(rank[rows] - rank[columns]).max(initial=0))


class _BandFactor:
    def __init__(self, matrix: Matrix, rank: Vector, width: int, budget: Budget) -> None:
        if (3 * width + 1) * rank.size > MOST_ENTRIES:
            raise Stall(Status.SUBPROBLEM_FAILED, f"a band of width {width} is too large to store")
        budget.require_time(4e-11 * width**2 * rank.size)
        budget.spend_work((50.0 + width**2) * rank.size)
        rows, columns, values = triplets(matrix)
        band = np.zeros((3 * width + 1, rank.size), order="F")
        band[2 * width + rank[rows] - rank[columns], rank[columns]] = values
        self._band, self._swaps, info = dgbtrf(band, width, width, overwrite_ab=True)
        self._rank, self._width = rank, width
        if info:
            raise Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular")

    def solve(self, rhs: Vector) -> Vector:
        ordered = np.empty(rhs.size)
        ordered[self._rank] = rhs
        return dgbtrs(self._band, self._width, self._width, ordered, self._swaps)[0][self._rank]
