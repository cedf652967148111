"""What the interior point asks of a program."""

from typing import Protocol

from cpsolve._base.arrays import Vector
from cpsolve._base.entries import Entries


class Nonlinear(Protocol):
    """Minimize f(z) subject to c(z) = 0. Outside its domain it gives NaN."""

    def values(self, z: Vector) -> tuple[float, Vector]:
        """f and c."""

    def slopes(self, z: Vector) -> tuple[Vector, Entries]:
        """The gradient of f, and the Jacobian of c."""

    def curvature(self, z: Vector, y: Vector) -> Entries:
        """The Hessian of ``f + y @ c``."""
