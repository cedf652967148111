"""The contract of a linear solver."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector, dense, irregular
from cpsolve._core.method import as_part
from cpsolve.strategy import Stall
from cpsolve.testing.builders import make_system
from cpsolve.testing.contract import ContractError, require_repeatable, sample_problem

ACCURACY = 1e-5


def check_linear_solver(solver: Any) -> None:
    """Hold a linear solver to its contract, on a series of well-conditioned matrices.

    They are dense and sparse, symmetric and not, and change their values, pattern and size.

    The clauses: it returns a factor; it solves the system; it keeps earlier factors valid; it
    leaves its input alone; it stalls on a singular matrix; it keeps no state between solves.

    Parameters
    ----------
    solver
        The strategy or its name. If it breaks a clause, that raises a `ContractError`.

    Examples
    --------
    >>> check_linear_solver("superlu")
    """
    solver = as_part("linear_solver", solver)
    with np.errstate(all="ignore"):
        require_repeatable(solver, partial(_solve_series, solver))
        try:
            system = make_system(sample_problem(), linear_solver=solver)
            system.factorize(sp.csr_array(np.ones((3, 3)))).solve(np.arange(3.0))
        except Stall:
            pass
        except Exception as error:
            raise ContractError(solver, "stalls on a singular matrix", repr(error)) from error


def _matrices(series: int) -> Iterator[Matrix]:
    def banded(size: int, offset: int, skew: float) -> Matrix:
        bands = [-1 - skew, 4 + series + irregular(size), -1 + skew]
        return sp.diags_array(bands, offsets=[-offset, 0, offset], format="csr", shape=(size, size))

    yield banded(5, 1, 0.5).toarray()
    yield from (banded(200, 1, 0), banded(200, 1, 0.5), banded(200, 17, 0.5), banded(150, 3, 0.2))


def _solve_series(solver: Any, series: int) -> list[Vector]:
    factorize = solver.start(make_system(sample_problem()))
    solutions, earlier = [], list[tuple[Any, Matrix]]()
    for matrix in _matrices(series):
        before = dense(matrix).copy()
        try:
            factor = factorize(matrix)
        except Stall as stall:
            raise ContractError(solver, "returns a factor", f"it stalled: {stall}") from stall
        if not callable(getattr(factor, "solve", None)):
            raise ContractError(solver, "returns a factor", f"it returned {factor!r:.60}")
        solutions.append(_checked_solution(solver, factor, before, "solves the system"))
        if not np.array_equal(before, dense(matrix)):
            raise ContractError(solver, "leaves its input alone", "the matrix has changed")
        for old in earlier[-1:]:
            _checked_solution(solver, *old, "keeps earlier factors valid")
        earlier.append((factor, before))
    return solutions


def _checked_solution(solver: Any, factor: Any, matrix: Vector, clause: str) -> Vector:
    rhs = matrix @ (expected := irregular(matrix.shape[0]))
    try:
        solution = factor.solve(given := rhs.copy())
    except (Stall, ValueError) as error:
        raise ContractError(solver, clause, f"it raised {error!r}") from error
    if np.shape(solution) != rhs.shape or not np.abs(solution - expected).max() <= ACCURACY:
        raise ContractError(solver, clause, f"its answer for {rhs.size} unknowns is wrong")
    if not np.array_equal(given, rhs):
        raise ContractError(solver, "leaves its input alone", "the right-hand side has changed")
    return np.array(solution)
