"""The default linear solver, which chooses among the others.

The ways that suit a matrix are lined up from the cheapest to the surest. Each reports the relative
residual of its answer, and one that misses is replaced by the next and not tried again. Iterations
are given as many products as a factorization would cost, by the estimate of its symbolic analysis.
So a wrong guess at most doubles the time. The thresholds are empirical, from the library's models.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from cpsolve.linear_solvers._products import Preconditioning, ProductIteration
from cpsolve.linear_solvers.banded import Banded, bandwidth
from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.linear_solvers.inexact import USELESS
from cpsolve.linear_solvers.krylov import Iteration, Krylov, jacobi
from cpsolve.linear_solvers.multifrontal import MOST_ENTRIES, FrontalFactor, plan_for
from cpsolve.linear_solvers.multigrid import Multigrid
from cpsolve.strategy import Factor, SolveOptions, Stall, Status, System, with_options
from cpsolve.toolkit import Matrix, Vector, dense_lu, is_operator, scaled, sparse_lu, sparse_part

TINY_ORDER = 30  # up to here, LAPACK is faster than refilling a sparse analysis
DENSE_SHARE = 0.3  # of the entries; a fuller matrix fills in completely
NARROW_BAND = 2  # diagonals on each side, beyond which the multifrontal code is as fast
GRID_ORDER = 20_000  # from here, multigrid beats a factorization on a plane grid
MANY_PRODUCTS = 200  # a factorization that costs more is worth an attempt to do without
GOOD_ENOUGH = 1e-5  # a relative residual at which no costlier way is tried
PRECONDITIONER_ACCURACY = 1e-3
HEAVY = 2e9  # operations, which SuperLU takes seconds for


@frozen
class Automatic:
    """Choose by structure, check each answer by its residual, and pass a poor one on.

    | Matrix | Solver |
    | --- | --- |
    | Dense, tiny, or nearly full | `Dense` |
    | An operator with a method `sparse_part` | GMRES, with that part as preconditioner if need be |
    | Another operator | `Krylov` |
    | Five diagonals at most | `Banded` |
    | Large, and dominant with negative neighbours | `Multigrid` |
    | Heavy fill, and a strong diagonal | `Krylov`, for as long as a factorization would take |
    | Heavy fill, and factored before | `Krylov`, with the old factors as preconditioner |
    | Light fill, symmetric but for scaling, under many diagonals | `FactorPlan.for_shifts` |
    | Any other | `Multifrontal`, and `SuperLU` if it needs row exchanges |

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Automatic()}).success
    True
    """

    guards_itself: ClassVar = True
    takes_options: ClassVar = True

    def start(self, system: System) -> FactorRoutine:
        return with_options(system, _Chooser(system))

    def start_shifts(self, system: System, matrix: Matrix) -> Any:
        """Quicker factors for a matrix of which only the diagonal changes, where there are any."""
        if is_operator(matrix) or _is_for_lapack(matrix):
            return None
        matrix = scaled(matrix, shift=0.0)  # the pattern of the matrices that are factored
        if _is_narrow(matrix) or _is_large_grid(matrix):
            return None
        return plan_for(matrix, system).for_shifts(matrix, system.model.budget)


class _Chooser:
    """`verdicts` tells whether a way suited the first matrix, and has not failed since."""

    def __init__(self, system: System) -> None:
        self.system, self.verdicts = system, dict[str, bool]()
        self.misses = dict.fromkeys(("old factors", "multifrontal"), 0)
        self._old: Any = None

    def __call__(self, matrix: Matrix, options: SolveOptions) -> Factor:
        if is_operator(matrix):
            if sparse_part(matrix) is not None:
                return ProductIteration(matrix, self._preconditioning, options.accuracy)
            return Krylov().start(self.system)(matrix, options)
        if _is_for_lapack(matrix):
            return dense_lu(matrix, self.system.model.budget)
        return _Cascade(self, self._ways(matrix.tocsr(), options), options.accuracy)

    @cached_property
    def _multigrid(self) -> FactorRoutine:
        return Multigrid().start(self.system)

    @cached_property
    def _preconditioning(self) -> Preconditioning:
        rough = SolveOptions(PRECONDITIONER_ACCURACY)
        return Preconditioning(lambda matrix: self(matrix, rough), self.system.model.budget)

    def _suits(self, way: str, test: Any, matrix: Matrix) -> bool:
        if way not in self.verdicts:
            self.verdicts[way] = test(matrix)
        return self.verdicts[way]

    def _ways(self, matrix: Matrix, options: SolveOptions) -> Iterator[tuple[str, Any]]:
        """Factors from the cheapest to the surest, each made only when it is asked for."""
        system, (accuracy, insist) = self.system, options
        budget = system.model.budget
        if _is_narrow(matrix):  # asked each time, since one new entry can make a band of any width
            yield "banded", Banded().start(system)(matrix)
        if self._suits("multigrid", _is_large_grid, matrix):
            yield "multigrid", self._multigrid(matrix, options)
        if self.misses["multifrontal"] < 2:
            plan = plan_for(matrix, system)
            products = int(plan.operations / 15 / (matrix.nnz + 10 * matrix.shape[0] + 2e4))
            hopeless = plan.entries > MOST_ENTRIES
            if hopeless or (
                products > MANY_PRODUCTS and self._suits("krylov", _has_strong_diagonal, matrix)
            ):
                yield (
                    "krylov",
                    Iteration(matrix, jacobi(matrix), budget, accuracy, min(products, 20_000)),
                )
            solves = int(plan.operations / 15 / (4 * plan.entries) / 2)
            if solves > 5 and self._old is not None and self._old.n == matrix.shape[0]:
                old, self._old = self._old, None
                yield (
                    "old factors",
                    Iteration(matrix, lambda v: old.solve(v, 1.0, 1), budget, accuracy, solves),
                )
                del old
            factor = FrontalFactor(matrix, plan, budget, accuracy)
            self._old = factor.factors if solves > 5 and self.misses["old factors"] < 2 else None
            yield "multifrontal" if insist and plan.operations < HEAVY else "last", factor
            if not insist:
                return
        yield "superlu", sparse_lu(matrix, budget)


class _Cascade:
    error = 0.0

    def __init__(self, chooser: _Chooser, ways: Iterator[tuple[str, Any]], accuracy: float) -> None:
        self._chooser, self._ways = chooser, ways
        self._allowed = max(2 * accuracy, GOOD_ENOUGH)
        self._way, self._factor = next(ways)

    def solve(self, rhs: Vector) -> Vector:
        chooser, best, least = self._chooser, None, USELESS
        while hasattr(self._factor, "attempt"):
            solution, error = self._factor.attempt(rhs)
            self.error = error
            if error <= (USELESS if self._way == "last" else self._allowed):
                chooser.misses[self._way] = 0
                return solution
            if error < least:
                best, least = solution, error
            chooser.verdicts[self._way] = False
            chooser.misses[self._way] = chooser.misses.get(self._way, 0) + 1
            try:
                self._way, self._factor = next(self._ways)
            except (Stall, StopIteration):
                if best is None:
                    raise Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular") from None
                self.error = least
                return best
        self.error = 0.0
        return self._factor.solve(rhs)


def _is_for_lapack(matrix: Matrix) -> bool:
    order = matrix.shape[0]
    if isinstance(matrix, np.ndarray) or order <= TINY_ORDER:
        return True
    return bool(matrix.nnz > DENSE_SHARE * order**2)


def _is_narrow(matrix: Matrix) -> bool:
    order = matrix.shape[0]
    near = (matrix.indices[: matrix.indptr[min(order, 100)]] < 100 + NARROW_BAND).all()
    return order > 1000 and near and bandwidth(matrix, np.arange(order)) <= NARROW_BAND


def _is_large_grid(matrix: Matrix) -> bool:
    if matrix.shape[0] < GRID_ORDER:
        return False
    if not ((diagonal := matrix.diagonal()) > 0).all():
        return False
    others = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) - diagonal
    signed = matrix.data.sum() - diagonal.sum()
    return bool((others < 1.05 * diagonal).all() and signed < -0.9 * others.sum())


def _has_strong_diagonal(matrix: Matrix) -> bool:
    if not ((diagonal := matrix.diagonal()) > 0).all():
        return False
    return bool(np.abs(scaled(matrix, diagonal**-0.5, diagonal**-0.5).data).max() <= 10)
