"""Matrices that exist only as products with a vector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

_Vector = NDArray[Any]


def is_operator(matrix: Any) -> bool:
    """Whether it is a `LinearOperator`, which has no entries to look at.

    Parameters
    ----------
    matrix
        Any kind of Jacobian.

    Returns
    -------
    bool

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> is_operator(np.eye(2)), is_operator(aslinearoperator(np.eye(2)))
    (False, True)
    """
    return isinstance(matrix, LinearOperator)


class Operator(LinearOperator):
    """``diag(rows) @ inner @ diag(columns) + diag(shift)``. `inner` is given copies to work on."""

    def __init__(
        self, inner: Any, rows: Any = None, columns: Any = None, shift: Any = None
    ) -> None:
        super().__init__(float, inner.shape)
        self._inner, self._rows, self._columns, self._shift = inner, rows, columns, shift
        self._diagonal: _Vector | None = None

    def parts(self) -> tuple[Any, Any, Any, Any]:
        return self._inner, self._rows, self._columns, self._shift

    def _product(self, apply: Any, vector: _Vector, before: Any, after: Any) -> _Vector:
        vector = vector.ravel()
        image = np.asarray(apply(vector * (1.0 if before is None else before)))
        if image.dtype.kind == "c":
            raise TypeError("a product with the operator must be real, but it is complex")
        image = np.multiply(image.ravel(), 1.0 if after is None else after, dtype=float)
        return image if self._shift is None else image + self._shift * vector

    def _matvec(self, vector: _Vector) -> _Vector:
        return self._product(self._inner.matvec, vector, self._columns, self._rows)

    def _rmatvec(self, vector: _Vector) -> _Vector:
        return self._product(self._inner.rmatvec, vector, self._rows, self._columns)

    def diagonal(self) -> _Vector:
        """That of `inner` if it tells one. Otherwise its mean, from one product, stands for it."""
        if self._diagonal is None:
            if hasattr(self._inner, "diagonal"):
                diagonal = np.array(self._inner.diagonal(), float)
            else:
                signs = np.sign(np.cos(np.arange(self.shape[1]) ** 2.0))
                mean = signs @ np.ravel(self._inner.matvec(signs.copy())) / signs.size
                diagonal = np.full(signs.size, mean)
            for factor in (self._rows, self._columns):
                diagonal *= 1.0 if factor is None else factor
            self._diagonal = diagonal if self._shift is None else diagonal + self._shift
        return self._diagonal
