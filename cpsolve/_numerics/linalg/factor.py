"""LU with row exchanges: LAPACK's, and the one door to SuperLU."""

from math import inf
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from cpsolve._base.arrays import Matrix, Vector, dense, require_dense_fits
from cpsolve._base.budget import Budget
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.linalg.dense import DenseFactor, is_symmetric
from cpsolve._numerics.linalg.matching import match_rows
from cpsolve._numerics.linalg.plan import BLAS_SPEED, FactorPlan

PROMPT_ORDER = 1500  # below this, no factorization takes long
# Operations in a second. They err on the fast side, so that no solve gives up too early.
LAPACK_RATE, SUPERLU_RATE = 1e11, 3e9
EXCHANGE_COST = 8  # the operations of LU with row exchanges, over those of a symmetric one


class Factor(Protocol):
    """What a linear solver makes of a matrix.

    Examples
    --------
    >>> import numpy as np
    >>> factor: Factor = factorize(np.diag([2.0, 4.0]))
    >>> factor.solve(np.ones(2))
    array([0.5 , 0.25])
    """

    def solve(self, rhs: Vector, /) -> Vector:
        """The solution for one right-hand side, as a new vector."""


def singular() -> Stall:
    return Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular")


def factorize(matrix: Matrix) -> Factor:
    """Factor a square matrix, dense or sparse, for calls to ``solve(rhs)``.

    Raises `Stall` if the matrix is exactly singular. Within a solve, prefer `System.factorize`.

    Parameters
    ----------
    matrix
        Dense or CSR.

    Returns
    -------
    Factor

    Examples
    --------
    >>> import numpy as np
    >>> factorize(np.array([[0.0, 2.0], [4.0, 0.0]])).solve(np.ones(2))
    array([0.25, 0.5 ])
    """
    if isinstance(matrix, np.ndarray) or matrix.shape[0] <= DENSE_ORDER:
        return dense_lu(matrix)
    return sparse_lu(matrix)


def dense_lu(matrix: Matrix, budget: Budget | None = None) -> Factor:
    """LAPACK's LU, or its Cholesky where that works. Raises `Stall` if the matrix is singular.

    Parameters
    ----------
    matrix
        A square one.
    budget
        That of the solve, whose limits are kept.

    Returns
    -------
    Factor

    Examples
    --------
    >>> dense_lu(np.diag([4.0, 16.0])).solve(np.ones(2))
    array([0.25  , 0.0625])
    """
    order = matrix.shape[0]
    if order > 40:
        require_dense_fits(order, order, "use a sparse linear solver")
        if budget is not None:
            budget.require_time(order**3 / LAPACK_RATE)
            budget.spend_work(order**3 / (1.5 * BLAS_SPEED))
        matrix = np.ascontiguousarray(dense(matrix), float)
        if is_symmetric(matrix) and not (factor := DenseFactor(matrix.copy(), True)).singular:
            return factor
    factor = DenseFactor(np.array(dense(matrix), float, order="C"))
    if factor.singular:
        raise singular()
    return factor


def safe_for_superlu(matrix: Matrix, budget: Budget | None = None) -> Matrix:
    """A CSC copy without zeros, or a `Stall`: SuperLU can crash on a structurally singular one."""
    matrix = sp.csc_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the matrix must be square, but its shape is {matrix.shape}")
    if not np.isfinite(matrix.data).all():
        raise singular()
    if not matrix.diagonal().all():
        check = budget.check_time if budget else None
        if match_rows(matrix.indptr, matrix.indices, matrix.shape[0], check).min() < 0:
            raise singular()
    return matrix


def sparse_lu(
    matrix: Matrix,
    budget: Budget | None = None,
    *,
    pivot_threshold: float = 0.1,
    drop_tolerance: float = 0.0,
) -> Any:
    """SciPy's `SuperLU` object, which is incomplete if `drop_tolerance` is positive.

    Raises `Stall` if the matrix is singular. It cannot be interrupted, so under a time limit its
    cost is estimated first.

    Parameters
    ----------
    matrix
        A square one.
    budget
        That of the solve, whose limits are kept.
    pivot_threshold, drop_tolerance
        SuperLU's `diag_pivot_thresh` and `drop_tol`.

    Returns
    -------
    Factor

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> sparse_lu(sp.csr_array([[0.0, 2.0], [4.0, 0.0]])).solve(np.ones(2))
    array([0.25, 0.5 ])
    """
    matrix = safe_for_superlu(matrix, budget)
    timed = budget is not None and budget.deadline < inf and matrix.shape[0] > PROMPT_ORDER
    # The symmetric ordering gives less fill, but only as long as no row is exchanged.
    strong = (abs(matrix) @ np.ones(matrix.shape[0]) < 2.5 * np.abs(matrix.diagonal())).all()
    if budget is not None and timed and not drop_tolerance:
        operations = FactorPlan(matrix.T, budget).operations * (2 if strong else EXCHANGE_COST)
        budget.require_time(operations / SUPERLU_RATE)
    settings = {
        "permc_spec": "MMD_AT_PLUS_A" if strong else "COLAMD",
        "diag_pivot_thresh": pivot_threshold,
        "options": {"SymmetricMode": bool(strong)},
    }
    try:
        lu = (
            spilu(matrix, drop_tolerance, **settings)
            if drop_tolerance
            else splu(matrix, **settings)
        )
    except RuntimeError:
        raise singular() from None
    if budget is not None:
        budget.spend_work(lu.nnz * (30 + lu.nnz / matrix.shape[0] / 2), 0.5 / EXCHANGE_COST)
    return lu
