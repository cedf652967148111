"""General linear constraints."""

import numpy as np
from attrs import frozen

from cpsolve._base.arrays import EPS, Matrix, Vector, largest_in_rows, scaled


@frozen(eq=False)
class Polyhedron:
    """The set ``lower <= matrix @ x <= upper``.

    Parameters
    ----------
    matrix
        Dense or CSR, with a row for each constraint.
    lower, upper
        Its limits, which may be infinite.

    Examples
    --------
    >>> at_most_one = Polyhedron(np.ones((1, 2)), np.zeros(1), np.ones(1))
    >>> round(float(at_most_one.violation(np.array([1.0, 2.0]))), 6)
    2.0
    """

    matrix: Matrix
    lower: Vector
    upper: Vector

    def violation(self, x: Vector) -> float:
        """The largest violation of a row, beyond what rounding explains."""
        values = self.matrix @ x
        excess = np.maximum(self.lower - values, values - self.upper)
        return float((excess - 4 * EPS * (abs(self.matrix) @ np.abs(x))).max(initial=0))

    def holds_within(self, x: Vector, distances: Vector) -> bool:
        """Whether each row is met once the variables may move by these distances."""
        values = self.matrix @ x
        excess = np.maximum(self.lower - values, values - self.upper)
        return bool((excess <= abs(self.matrix) @ distances).all())

    def normalizers(self) -> Vector:
        """The powers of two that bring the largest entry of each row near 1."""
        largest = largest_in_rows(self.matrix)
        return 2 ** -np.log2(np.where(largest > 0, largest, 1)).round()

    def normalized(self) -> "Polyhedron":
        """The same set, with the largest entry of each row near 1."""
        rows = self.normalizers()
        return Polyhedron(scaled(self.matrix, rows), rows * self.lower, rows * self.upper)

    def relative_to(self, x: Vector) -> "Polyhedron":
        """The steps that lead from x into the set."""
        values = self.matrix @ x
        return Polyhedron(self.matrix, self.lower - values, self.upper - values)
