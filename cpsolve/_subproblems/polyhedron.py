"""General linear constraints."""

import numpy as np
from attrs import frozen

from cpsolve._base.arrays import EPS, Matrix, Vector


@frozen(eq=False)
class Polyhedron:
    """The set ``lower <= matrix @ x <= upper``."""

    matrix: Matrix
    lower: Vector
    upper: Vector

    def violation(self, x: Vector) -> float:
        """The largest violation of a row, beyond what rounding explains."""
        values = self.matrix @ x
        excess = np.maximum(self.lower - values, values - self.upper)
        return float((excess - 4 * EPS * (abs(self.matrix) @ np.abs(x))).max(initial=0))

    def relative_to(self, x: Vector) -> "Polyhedron":
        """The steps that lead from x into the set."""
        values = self.matrix @ x
        return Polyhedron(self.matrix, self.lower - values, self.upper - values)
