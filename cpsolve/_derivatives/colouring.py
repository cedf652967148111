"""Column colouring, which recovers a sparse Jacobian from a few directional derivatives.

Columns that share no row can be added up without loss, since each entry of the sum belongs to one
of them. So one product, or one difference, gives a whole group. A stencil needs a number of groups
that does not grow with the grid, while one full row needs a group for each column.
"""

from functools import cached_property
from hashlib import sha256

import numpy as np

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._base.csr import checked_csr, make_csr
from cpsolve._derivatives.graph import colour_columns


class Colouring:
    """Groups of columns that share no row (Curtis, Powell and Reid, 1974).

    Parameters
    ----------
    pattern
        A sparse matrix, whose stored entries are those that may be nonzero.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> band = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> len(Colouring(band).groups)
    3
    """

    def __init__(self, pattern: Matrix) -> None:
        by_row = checked_csr(pattern)
        by_column = by_row.tocsc()
        self.shape: tuple[int, int] = by_row.shape
        self.starts, self.columns = by_row.indptr.astype(np.intc), by_row.indices.astype(np.intc)
        self.colours = colour_columns(
            by_column.indptr.astype(np.intc),
            by_column.indices.astype(np.intc),
            self.starts,
            self.columns,
        )
        self.rows = np.arange(self.shape[0]).repeat(np.diff(self.starts))
        by_colour = np.argsort(self.colours, kind="stable")
        self.groups = np.split(by_colour, np.cumsum(np.bincount(self.colours))[:-1])

    @cached_property
    def key(self) -> bytes:
        """It is the same for colourings with the same pattern."""
        return sha256(self.starts.tobytes() + self.columns.tobytes()).digest()

    @cached_property
    def _places(self) -> Indices:
        """Where each entry lies in the flattened products."""
        return self.colours[self.columns].astype(np.intp) * self.shape[0] + self.rows

    def pattern(self) -> Matrix:
        """The pattern, as a sparse matrix of ones."""
        return self._filled(np.ones(self.columns.size))

    def transposed(self) -> "Colouring":
        """Groups of rows that share no column, for products from the left."""
        return Colouring(self.pattern().T)

    def seeds(self) -> Vector:
        """One direction for each colour. The products with them are what `expand` takes."""
        return 1.0 * (self.colours == np.arange(len(self.groups))[:, None])

    def expand(self, compressed: Vector) -> Matrix:
        """The sparse matrix whose columns of colour c add up to ``compressed[c]``."""
        return self._filled(np.take(compressed, self._places))

    def _filled(self, data: Vector) -> Matrix:
        return make_csr(data, self.columns.copy(), self.starts.copy(), self.shape)
