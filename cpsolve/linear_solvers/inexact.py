"""What the solvers share whose answers are only as good as their residuals show."""

from cpsolve.strategy import Stall, Status
from cpsolve.toolkit import Vector

USELESS = 0.5  # a relative residual


class Inexact:
    """A factor that tells how well it has done. Subclasses define `attempt`."""

    error = 0.0

    def attempt(self, rhs: Vector) -> tuple[Vector, float]:
        """An answer, and its relative residual."""
        raise NotImplementedError

    def solve(self, rhs: Vector) -> Vector:
        solution, self.error = self.attempt(rhs)
        if not self.error <= USELESS:
            raise Stall(Status.SUBPROBLEM_FAILED, "the linear solver did not converge")
        return solution
