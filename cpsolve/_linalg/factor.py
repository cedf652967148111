"""One interface to every factorization. The method is chosen from the matrix's structure."""

from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cpsolve._base.arrays import Indices, Matrix, Vector, plus_diagonal, scaled, triplets
from cpsolve._base.status import Stall, Status
from cpsolve._linalg.dense import DenseFactor
from cpsolve._linalg.graph import independent_set

DENSE_ORDER = 120  # below this, a sparse matrix is factored as a dense one
NARROW_BAND = 48
DIAGONAL_THRESHOLD = 0.0  # a matrix with a definite symmetric part needs no row exchanges


class Factor(Protocol):
    def solve(self, rhs: Vector, /) -> Vector: ...


def singular() -> Stall:
    return Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular")


def factorize(matrix: Matrix) -> Factor:
    """Factor a square matrix, dense or sparse, for calls to ``solve(rhs)``.

    Raises `Stall` if the matrix is exactly singular.
    """
    if isinstance(matrix, np.ndarray) or matrix.shape[0] <= DENSE_ORDER:
        copy = matrix.copy() if isinstance(matrix, np.ndarray) else matrix.toarray(order="C")
        factor = DenseFactor(copy)
        if factor.singular:
            raise singular()
        return factor
    lu = superlu(sp.csc_array(matrix), has_strong_diagonal(matrix))
    if lu is None:
        raise singular()
    return lu


def has_strong_diagonal(matrix: Matrix) -> bool:
    """Whether pivots can be expected to stay on the diagonal."""
    return bool((abs(matrix) @ np.ones(matrix.shape[0]) < 2.5 * np.abs(matrix.diagonal())).all())


def superlu(
    matrix: Matrix, symmetric: bool, pivot_threshold: float = 0.1, ordering: str = ""
) -> Any:
    """SuperLU's factors of a CSC matrix, or None if it is singular.

    The symmetric ordering gives less fill, but only as long as no row is exchanged.
    """
    if matrix.nnz == 0 or not np.isfinite(matrix.data).all():
        return None
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    try:
        return splu(
            matrix,
            permc_spec=ordering or ("MMD_AT_PLUS_A" if symmetric else "COLAMD"),
            diag_pivot_thresh=pivot_threshold,
            options={"SymmetricMode": symmetric},
        )
    except RuntimeError:
        return None


class BandFactor:
    """LAPACK's banded LU, for a matrix that `order` makes narrow."""

    def __init__(self, matrix: Matrix, order: Indices, width: int) -> None:
        rows, columns, values = triplets(matrix)
        rank = np.argsort(order)
        band = np.zeros((3 * width + 1, order.size), order="F")
        band[2 * width + rank[rows] - rank[columns], rank[columns]] = values
        self._band, self._swaps, info = dgbtrf(band, width, width, overwrite_ab=True)
        self._order, self._rank, self._width = order, rank, width
        if info:
            raise singular()

    def solve(self, rhs: Vector) -> Vector:
        solution, _ = dgbtrs(self._band, self._width, self._width, rhs[self._order], self._swaps)
        return solution[self._rank]


class DiagonalPlus:
    """Solves ``(diag(a) + diag(b) J) d = rhs`` for a series of J with like patterns.

    Variables that J couples only to others, such as the flows of a network, are eliminated first.
    That choice and the ordering of the rest are made once, and kept in `hints` for warm starts.
    """

    def __init__(self, hints: dict[str, Any]) -> None:
        self._plan = hints["elimination"] = dict(hints.get("elimination", {}))

    def factorize(self, a: Vector, b: Vector, jacobian: Matrix) -> Factor:
        if isinstance(jacobian, np.ndarray):
            return factorize(plus_diagonal(scaled(jacobian, b), a))
        if "leaves" not in self._plan:
            self._plan["leaves"] = _uncoupled(jacobian)
            self._plan["definite"] = _looks_definite(jacobian)
        leaves = self._plan["leaves"]
        pivots = (a + b * jacobian.diagonal())[leaves]
        if leaves.any() and not leaves.all() and (np.abs(pivots) > 1e-14).all():
            rows, columns, values = triplets(jacobian)
            if not values[leaves[rows] & leaves[columns] & (rows != columns)].any():
                return _Schur(self, a, b, jacobian, leaves, pivots)
        return self.factorize_core(scaled(jacobian, b) + sp.diags_array(a, format="csr"))

    def factorize_core(self, matrix: Matrix) -> Factor:
        definite = self._plan["definite"]
        if len(self._plan.get("order", ())) != matrix.shape[0]:
            self._plan.pop("fill order", None)
            self._plan["order"] = reverse_cuthill_mckee(matrix)
        rows, columns, _ = triplets(matrix)
        rank = np.argsort(self._plan["order"])
        width = int(np.abs(rank[rows] - rank[columns]).max(initial=0))
        if width <= NARROW_BAND and matrix.shape[0] > DENSE_ORDER:
            return BandFactor(matrix, self._plan["order"], width)
        if matrix.shape[0] <= DENSE_ORDER or not (definite or has_strong_diagonal(matrix)):
            return factorize(matrix)
        if "fill order" in self._plan:
            return _Reordered(matrix, self._plan["fill order"])
        lu = superlu(sp.csc_array(matrix), symmetric=True, pivot_threshold=DIAGONAL_THRESHOLD)
        if lu is None:
            raise singular()
        self._plan["fill order"] = np.argsort(lu.perm_c)
        return lu


class _Reordered:
    """SuperLU in an order that it found before, which spares it the search."""

    def __init__(self, matrix: Matrix, order: Indices) -> None:
        self._order = order
        self._lu = superlu(
            sp.csc_array(matrix[order][:, order]), True, DIAGONAL_THRESHOLD, "NATURAL"
        )
        if self._lu is None:
            raise singular()

    def solve(self, rhs: Vector) -> Vector:
        solution = np.empty_like(rhs)
        solution[self._order] = self._lu.solve(rhs[self._order])
        return solution


def _looks_definite(jacobian: Matrix) -> bool:
    """Whether the symmetric part has a nonnegative diagonal that outweighs each single entry."""
    root = np.sqrt(np.maximum(jacobian.diagonal(), 0))
    rows, columns, values = triplets(jacobian + jacobian.T)
    return bool((np.abs(values) <= 2.000001 * root[rows] * root[columns]).all())


def _uncoupled(jacobian: Matrix) -> Vector:
    """A set of variables with few neighbours, no two of them coupled; empty unless it is large."""
    graph = sp.csr_array(abs(jacobian) + abs(jacobian).T)
    degree = np.diff(graph.indptr) - (graph.diagonal() != 0)
    candidates = np.argsort(degree, kind="stable")[: np.count_nonzero(degree <= 3)]
    leaves = independent_set(
        graph.indptr.astype(np.intc), graph.indices.astype(np.intc), candidates.astype(np.intc)
    )
    return leaves if leaves.mean() > 0.4 else np.zeros_like(leaves)


class _Schur:
    """Block elimination of a diagonal block."""

    def __init__(
        self,
        owner: DiagonalPlus,
        a: Vector,
        b: Vector,
        jacobian: Matrix,
        leaves: Vector,
        pivots: Vector,
    ) -> None:
        self._leaves, self._core = np.flatnonzero(leaves), np.flatnonzero(~leaves)
        core_rows = scaled(jacobian[self._core], b[self._core])
        self._pivots = pivots
        self._from_leaves = core_rows[:, self._leaves]
        self._from_core = scaled(jacobian[self._leaves][:, self._core], b[self._leaves] / pivots)
        complement = core_rows[:, self._core] - self._from_leaves @ self._from_core
        self._factor = owner.factorize_core(
            complement + sp.diags_array(a[self._core], format="csr")
        )

    def solve(self, rhs: Vector) -> Vector:
        solution = np.empty_like(rhs)
        partial = rhs[self._leaves] / self._pivots
        solution[self._core] = self._factor.solve(rhs[self._core] - self._from_leaves @ partial)
        solution[self._leaves] = partial - self._from_core @ solution[self._core]
        return solution
