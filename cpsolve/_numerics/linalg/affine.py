"""The value of a linear model, for each kind of matrix."""

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.csr import sparse_affine
from cpsolve._base.operators import is_operator
from cpsolve._numerics.linalg import dense


def affine(matrix: Matrix, vector: Vector, offset: Vector) -> Vector:
    """``matrix @ vector + offset``, without the microseconds that SciPy spends on each product.

    Parameters
    ----------
    matrix
        Dense, CSR or an operator.
    vector, offset
        As many entries as it has columns, and rows.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> affine(np.array([[1.0, 2.0]]), np.array([3.0, 4.0]), np.array([5.0]))
    array([16.])
    """
    if isinstance(matrix, np.ndarray):
        return dense.affine(matrix, vector, offset)
    if is_operator(matrix):
        return matrix @ vector + offset
    return sparse_affine(matrix, vector, offset)
