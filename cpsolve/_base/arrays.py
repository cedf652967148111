"""Array types, and the few operations that must work on dense and sparse matrices alike."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cpsolve._base.csr import checked_csr, combine
from cpsolve._base.operators import Operator, is_operator

Vector: TypeAlias = NDArray[Any]  # float64 and contiguous
Indices: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a float64 ndarray in C order, a `csr_array`, or at times an operator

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
    if isinstance(matrix, np.ndarray):
        return matrix
    require_dense_fits(matrix.shape[0], prod(matrix.shape[1:]), "this step needs a dense one")
    return matrix.toarray(order="C")


def entries(matrix: Matrix) -> Vector:
    """The stored entries as one vector.

    Parameters
    ----------
    matrix
        Dense or CSR.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> entries(sp.csr_array([[0.0, 2.0], [4.0, 0.0]]))
    array([2., 4.])
    """
    return matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data


def diagonal_matrix(diagonal: Vector) -> Matrix:
    index = np.arange(diagonal.size + 1, dtype=np.intc)
    return sp.csr_array((diagonal, index[:-1], index), shape=(diagonal.size, diagonal.size))


def scaled(
    matrix: Matrix,
    rows: Vector | None = None,
    columns: Vector | None = None,
    shift: Vector | float | None = None,
) -> Matrix:
    """``diag(rows) @ matrix @ diag(columns) + diag(shift)``, as a new matrix of the same kind.

    A sparse one keeps its zeros, so that its pattern does not depend on the vectors.

    Parameters
    ----------
    matrix
        Dense, CSR or an operator.
    rows, columns, shift
        Vectors, of which any may be left out. `shift` may be one number.

    Returns
    -------
    Matrix

    Examples
    --------
    >>> scaled(np.ones((2, 2)), rows=np.array([1.0, 2.0]), shift=10.0).tolist()
    [[11.0, 1.0], [2.0, 12.0]]
    """
    if isinstance(matrix, np.ndarray):
        result = matrix.copy() if rows is None else np.multiply(matrix, rows[:, None], order="C")
        if columns is not None:
            result *= columns
        if shift is not None:
            result.ravel()[:: matrix.shape[0] + 1] += shift
        return result
    if is_operator(matrix):
        return Operator(matrix, rows, columns, shift)
    if isinstance(shift, int | float):
        shift = np.full(matrix.shape[0], float(shift))
    try:
        return combine(matrix, rows, columns, shift)
    except ValueError:  # a vector that is strided, or not of floats
        vectors = (
            v if v is None else np.ascontiguousarray(v, float) for v in (rows, columns, shift)
        )
        return combine(matrix, *vectors)


def sparse_part(operator: Matrix) -> Callable[[], Matrix] | None:
    """For an operator with a method of this name, a function that gives a sparse matrix near it.

    That function returns None if there turns out to be no such matrix.

    Parameters
    ----------
    operator
        A Jacobian that is no matrix.

    Returns
    -------
    callable or None

    Examples
    --------
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> operator = aslinearoperator(np.eye(2))
    >>> operator.sparse_part = lambda: sp.eye_array(2, format="csr")
    >>> sparse_part(operator)().nnz
    2
    """
    if not isinstance(operator, Operator):
        return getattr(operator, "sparse_part", None)
    inner, *factors = operator.parts()
    if (make := sparse_part(inner)) is None:
        return None
    return lambda: None if (matrix := make()) is None else scaled(matrix, *factors)


def largest_in_rows(matrix: Matrix) -> Vector:
    """The largest magnitude in each row.

    Parameters
    ----------
    matrix
        Dense or CSR.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> largest_in_rows(np.array([[1.0, -2.0], [4.0, 0.0]]))
    array([2., 4.])
    """
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=1)
    matrix = checked_csr(matrix)
    largest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


class Blocks:
    """Collects entries and blocks, and adds them up to one matrix.

    Examples
    --------
    >>> blocks = Blocks()
    >>> blocks.put([0, 1], [0, 1], 2.0)
    >>> blocks.add(0, 1, np.array([[5.0]]))
    >>> blocks.build((2, 2), sparse=False).tolist()
    [[2.0, 5.0], [0.0, 2.0]]
    """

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
    """Rows, columns and values of the entries that are stored, or not zero.

    Parameters
    ----------
    matrix
        Dense or sparse.

    Returns
    -------
    tuple of ndarray

    Examples
    --------
    >>> [part.tolist() for part in triplets(np.array([[0.0, 2.0], [4.0, 0.0]]))]
    [[0, 1], [1, 0], [2.0, 4.0]]
    """
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    matrix = matrix.tocsr()
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data


def taken(array: Any, which: Any) -> Any:
    """``array[which]``, which for short rows is several times slower."""
    if isinstance(which, slice):
        return array[which]
    return array.compress(which, axis=0) if which.dtype == bool else array.take(which, axis=0)
