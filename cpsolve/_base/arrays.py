"""Array types, and the few operations that must work on dense and sparse matrices alike."""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]  # float64 and contiguous
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a float64 ndarray in C order, or a `scipy.sparse.csr_array`

EPS = float(np.finfo(float).eps)
DENSE_LIMIT = 2**28  # entries, which is 2 GiB


def require_dense_fits(rows: int, columns: int, advice: str) -> None:
    """Refuse a dense matrix that would exhaust memory once it is copied and factored."""
    if rows * columns > DENSE_LIMIT:
        raise ValueError(
            f"a dense {rows} x {columns} matrix would take {rows * columns / 2**27:.0f} GiB, "
            f"and the limit is {DENSE_LIMIT // 2**27} GiB: {advice}"
        )


@lru_cache(maxsize=8)
def irregular(size: int) -> Vector:
    """Fixed numbers in [-1, 1] with no pattern, for a probe that no structure should cancel."""
    numbers = np.cos(np.arange(size) ** 2.0)
    numbers.flags.writeable = False
    return numbers


def dense(matrix: Matrix) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray(order="C")


def entries(matrix: Matrix) -> Vector:
    """The stored entries as one vector."""
    return matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data


def diagonal_matrix(diagonal: Vector) -> Matrix:
    index = np.arange(diagonal.size + 1, dtype=np.intc)
    return sp.csr_array((diagonal, index[:-1], index), shape=(diagonal.size, diagonal.size))


def scaled(matrix: Matrix, rows: Vector | None = None, columns: Vector | None = None) -> Matrix:
    """``diag(rows) @ matrix @ diag(columns)``, as a new matrix."""
    if isinstance(matrix, np.ndarray):
        result = matrix.copy() if rows is None else matrix * rows[:, None]
        return result if columns is None else result * columns
    data = matrix.data.copy() if rows is None else matrix.data * rows.repeat(np.diff(matrix.indptr))
    if columns is not None:
        data *= columns[matrix.indices]
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def plus_diagonal(matrix: Matrix, diagonal: Vector | float) -> Matrix:
    """``matrix + diag(diagonal)``, as a new matrix."""
    if isinstance(matrix, np.ndarray):
        result = matrix.copy()
        result.ravel()[:: matrix.shape[0] + 1] += diagonal
        return result
    return matrix + diagonal_matrix(np.zeros(matrix.shape[0]) + diagonal)


def largest_in_rows(matrix: Matrix) -> Vector:
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=1)
    return abs(matrix).max(axis=1).toarray().ravel()


class Blocks:
    """Collects entries and blocks, and adds them up to one matrix."""

    def __init__(self) -> None:
        self._parts: list[tuple[Indices, Indices, Vector]] = []

    def put(self, rows: Any, columns: Any, values: Any) -> None:
        """Add entries. The three arguments are broadcast against each other."""
        if not np.shape(rows) == np.shape(columns) == np.shape(values):
            rows, columns, values = np.broadcast_arrays(rows, columns, values)
        self._parts.append((np.ravel(rows), np.ravel(columns), np.ravel(values)))

    def add(self, row: int, column: int, block: Matrix) -> None:
        """Add a block whose first entry goes to (row, column)."""
        rows, columns, values = triplets(block)
        self._parts.append((rows + row, columns + column, values))

    def count(self) -> int:
        return sum(values.size for _, _, values in self._parts)

    def build(self, shape: tuple[int, int], sparse: bool) -> Matrix:
        if not self._parts:
            return sp.csr_array(shape) if sparse else np.zeros(shape)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        if sparse:
            index = rows.astype(np.intc), columns.astype(np.intc)
            return sp.csr_array((values, index), shape=shape, dtype=float)
        flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
        return flat.reshape(shape).astype(float, copy=False)


def triplets(matrix: Matrix) -> tuple[Indices, Indices, Vector]:
    """Rows, columns and values of the entries that are stored, or not zero."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    matrix = matrix.tocsr()
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data
