"""Sparse matrices as lists of entries, for loops that refill one pattern many times."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix, Vector


class Pattern:
    """The places of entries, which may repeat. It equals only itself, so it is a cheap key."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.columns = np.asarray(rows, np.intp), np.asarray(columns, np.intp)
        self.shape = shape


class Entries(NamedTuple):
    """A matrix. Values at the same place add up."""

    pattern: Pattern
    values: Vector

    def times(self, vector: Vector) -> Vector:
        at = self.pattern
        return np.bincount(at.rows, self.values * vector[at.columns], at.shape[0])

    def transposed_times(self, vector: Vector) -> Vector:
        at = self.pattern
        return np.bincount(at.columns, self.values * vector[at.rows], at.shape[1])

    def terms(self, vector: Vector) -> Vector:
        """For each row, the sum of its products' sizes, without entries that are not finite."""
        sizes = np.where(np.isfinite(self.values), np.abs(self.values), 0)
        return self._replace(values=sizes).times(np.abs(vector))

    def matrix(self) -> Matrix:
        at = self.pattern
        return sp.csr_array((self.values, (at.rows, at.columns)), at.shape)


class GrowingPattern:
    """Puts a series of matrices into one pattern, which changes only for an entry that is new."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._places = np.empty(0, np.int64)
        self._pattern = Pattern(self._places, self._places, shape)

    def holding(self, rows: Indices, columns: Indices, values: Vector) -> Entries:
        shape, is_entry = self._pattern.shape, values != 0
        places = rows[is_entry].astype(np.int64) * shape[1] + columns[is_entry]
        slots = np.searchsorted(self._places, places)
        if not np.array_equal(np.append(self._places, -1)[slots], places):
            self._places = np.union1d(self._places, places)
            self._pattern = Pattern(*np.divmod(self._places, shape[1]), shape)
            slots = np.searchsorted(self._places, places)
        return Entries(self._pattern, 1.0 * np.bincount(slots, values[is_entry], self._places.size))
