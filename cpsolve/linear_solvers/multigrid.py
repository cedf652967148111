"""Algebraic multigrid by aggregation, whose coarse matrices are sums that can be refilled.

Gauss-Seidel sweeps remove the rough part of the error, and leave a part that is nearly constant on
strongly coupled variables. Those are joined in groups of four, by two rounds of pairing (Notay,
2010). With P the matrix of zeros and ones that spreads a group's value, the coarse matrix
``P' A P`` only adds up entries of A. So the groups serve every matrix with the same pattern.
"""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from attrs import field, frozen
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cpsolve.linear_solvers._levels import Level, coarse_pattern, pair_up
from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.linear_solvers.inexact import Inexact
from cpsolve.strategy import Factor, SolveOptions, System, positive_integer, with_options
from cpsolve.toolkit import Budget, Matrix, Vector, scaled

COARSEST = 40
BURST = 12  # cycles between two looks at the clock


@frozen
class Multigrid:
    """For discretized elliptic operators: a positive diagonal that outweighs negative neighbours.

    The groups are formed once for a pattern. A cycle costs about ten products with the matrix.

    Parameters
    ----------
    max_cycles
        The most for one right-hand side.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Multigrid()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True
    takes_options: ClassVar = True

    max_cycles: int = field(default=60, validator=positive_integer)

    def start(self, system: System) -> FactorRoutine:
        hierarchy: _Hierarchy | None = None

        def factorize(given: Matrix, options: SolveOptions) -> Factor:
            nonlocal hierarchy
            if hierarchy is None or not hierarchy.fits(matrix := given):
                matrix = scaled(sp.csr_array(given), shift=0.0)  # which stores the whole diagonal
                if hierarchy is None or not hierarchy.fits(matrix):
                    hierarchy = _Hierarchy(matrix)
            return _Cycles(
                hierarchy, matrix, system.model.budget, options.accuracy, self.max_cycles
            )

        return with_options(system, factorize)


class _Hierarchy:
    """`order` and `gather` renumber the variables and the entries, unless neighbours are near."""

    def __init__(self, matrix: Matrix) -> None:
        self._pattern = matrix.indptr, matrix.indices
        self.scratch: dict[int, Vector] = {}
        self.order: Vector | slice = slice(None)
        self.gather: Vector | slice = slice(None)
        first = matrix.indices[matrix.indptr[:-1]]
        if (np.arange(first.size) - first).mean() > first.size / 10:
            self.order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
            places = sp.csr_array((np.arange(matrix.nnz), *self._pattern[::-1]), shape=matrix.shape)
            places = places[self.order][:, self.order].sorted_indices()
            self.gather = places.data
            matrix = scaled(sp.csr_array((matrix.data[places.data], places.indices, places.indptr)))
        self.starts, self.columns = starts, columns = matrix.indptr, matrix.indices
        self.coarsenings, data = [], matrix.data
        while starts.size > COARSEST:
            pairs, count = pair_up(starts, columns, data)
            *half, places = coarse_pattern(starts, columns, pairs, count)
            data = np.bincount(places, data)
            quads, count = pair_up(half[0], half[1], data)
            if count > starts.size / 2.2:  # each level is visited twice as often as the last
                break
            starts, columns, further = coarse_pattern(half[0], half[1], quads, count)
            data = np.bincount(further, data)
            self.coarsenings.append((quads[pairs], starts, columns, further[places]))

    def fits(self, matrix: Matrix) -> bool:
        pattern: Any = getattr(matrix, "indptr", None), getattr(matrix, "indices", None)
        return all(
            a is b or np.array_equal(a, b) for a, b in zip(pattern, self._pattern, strict=True)
        )


class _Cycles(Inexact):
    def __init__(
        self, hierarchy: _Hierarchy, matrix: Matrix, budget: Budget, accuracy: float, limit: int
    ) -> None:
        data = matrix.data[hierarchy.gather]
        self._level = Level(
            hierarchy.starts, hierarchy.columns, data, hierarchy.coarsenings, hierarchy.scratch
        )
        self._matrix, self._order, self._limit = matrix, hierarchy.order, limit
        self._budget, self._accuracy = budget, accuracy

    def attempt(self, rhs: Vector) -> tuple[Vector, float]:
        solution, residual, error = np.zeros(rhs.size), rhs, 1.0
        for done in range(0, self._limit, BURST):
            self._budget.check_time()
            self._budget.spend_work(50.0 * self._matrix.nnz)
            ordered, cycles = np.ascontiguousarray(residual[self._order]), self._limit - done
            step, share = self._level.solve(ordered, min(BURST, cycles), self._accuracy / error)
            solution[self._order] += step
            error *= share
            if error <= self._accuracy or not share < 0.5:
                break
            residual = rhs - self._matrix @ solution
        return solution, error
