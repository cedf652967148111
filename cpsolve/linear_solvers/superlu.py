"""SciPy's SuperLU."""

from functools import partial
from typing import ClassVar

from attrs import field, frozen

from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.strategy import System, in_unit_interval
from cpsolve.toolkit import sparse_lu


@frozen
class SuperLU:
    """Sparse LU with row exchanges, for any regular matrix.

    Parameters
    ----------
    exchange_threshold
        A diagonal entry is the pivot if it is at least this share of the largest in its column.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": SuperLU()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True

    exchange_threshold: float = field(default=0.1, validator=in_unit_interval)

    def start(self, system: System) -> FactorRoutine:
        return partial(
            sparse_lu, budget=system.model.budget, pivot_threshold=self.exchange_threshold
        )
