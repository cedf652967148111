"""LAPACK on the full matrix."""

from collections.abc import Callable
from typing import ClassVar

from attrs import frozen

from cpsolve.strategy import Factor, System
from cpsolve.toolkit import dense_lu

FactorRoutine = Callable[..., Factor]


@frozen
class Dense:
    """LU with row exchanges, or Cholesky for a matrix that is symmetric and positive definite.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Dense()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True

    def start(self, system: System) -> FactorRoutine:
        return lambda matrix: dense_lu(matrix, system.model.budget)
