"""CHOLMOD and UMFPACK, through CVXOPT, as a linear solver."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import cvxopt
import numpy as np
import scipy.sparse as sp
from attrs import frozen
from cvxopt import cholmod, umfpack

from cpsolve.strategy import Factor, Stall, Status, System
from cpsolve.toolkit import Matrix, Vector

__all__ = ["SuiteSparse"]


@frozen
class SuiteSparse:
    """Cholesky where it works, and otherwise LU, whose analysis is kept while the pattern is."""

    needs: ClassVar = frozenset({"entries"})

    def start(self, system: System) -> Callable[[Matrix], Factor]:
        return _Factorizer()


class _Factorizer:
    def __init__(self) -> None:
        self._pattern, self._analysis, self._definite = np.empty(0), None, True

    def __call__(self, given: Matrix) -> Factor:
        entries = sp.coo_array(given)
        pattern = np.array([entries.row, entries.col], dtype=int)
        matrix = cvxopt.spmatrix(*map(cvxopt.matrix, (entries.data, *pattern)), entries.shape)
        if self._definite and not (entries - entries.T).count_nonzero():
            # CHOLMOD factors in place, so each matrix needs an analysis of its own.
            with suppress(ArithmeticError):
                cholmod.numeric(matrix, factors := cholmod.symbolic(matrix))
                return _InPlace(lambda rhs: cholmod.solve(factors, rhs))
            self._definite = False
        if not np.array_equal(pattern, self._pattern):
            self._pattern, self._analysis = pattern, umfpack.symbolic(matrix)
        try:
            lu = umfpack.numeric(matrix, self._analysis)
        except ArithmeticError:
            raise Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular") from None
        return _InPlace(lambda rhs: umfpack.solve(matrix, lu, rhs))


class _InPlace:
    def __init__(self, overwrite: Callable[[Any], None]) -> None:
        self._overwrite = overwrite

    def solve(self, rhs: Vector) -> Vector:
        self._overwrite(solution := cvxopt.matrix(rhs))
        return np.array(solution).ravel()
