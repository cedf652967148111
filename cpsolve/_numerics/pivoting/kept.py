"""A Jacobian that serves many steps, with the factors that were made of it last.

The factors are those of the matrix whose held rows and columns are cleared. That keeps its pattern
and its symmetry, so one ordering serves every set of held variables.
"""

from collections.abc import Callable
from functools import partial

from cpsolve._base.arrays import Mask, Matrix, Vector, scaled
from cpsolve._base.budget import Budget
from cpsolve._numerics.linalg.factor import Factor
from cpsolve._numerics.pivoting.block_pivoting import exchange_blocks
from cpsolve._numerics.sets.box import Box

MOST_ROUNDS = 20  # empirical: a free boundary that moves further is found faster in other ways
FactorizeJacobian = Callable[[Matrix], Factor]


class KeptJacobian:
    """What ``model.keep(KeptJacobian)`` passes from one solve of a `Solver` to the next.

    Attributes
    ----------
    matrix
        The square Jacobian of the rows at some earlier point, or None.
    calls
        The evaluations of the function that it took.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.strategy import factorize
    >>> kept = KeptJacobian()
    >>> kept.renew(np.diag([2.0, 4.0]), calls=2)
    >>> kept.solve(np.ones(2), factorize)
    array([0.5 , 0.25])
    """

    matrix: Matrix = None
    calls = 0
    _factored: tuple[bytes, Factor] | None = None  # the variables that were free, and the factors

    def renew(self, matrix: Matrix, calls: int) -> None:
        """Put another matrix in its place."""
        self.matrix, self.calls, self._factored = matrix, calls, None

    def unfactored(self) -> "KeptJacobian":
        """A copy without the factors, which may not pickle."""
        twin = KeptJacobian()
        twin.renew(self.matrix, self.calls)
        return twin

    def solve(self, rhs: Vector, factorize: FactorizeJacobian, free: Mask | None = None) -> Vector:
        """Solve the equations of the `free` variables, with zeros for the others."""
        if free is None or free.all():
            return self._factor(b"", lambda: self.matrix, factorize).solve(rhs)
        cleared = partial(scaled, self.matrix, 1.0 * free, 1.0 * free, 1.0 * ~free)
        return self._factor(free.tobytes(), cleared, factorize).solve(rhs * free) * free

    def solve_if_factored(self, rhs: Vector) -> Vector | None:
        """The same for all variables, or None if that would take a factorization."""
        if self._factored is None or self._factored[0] != b"":
            return None
        return self._factored[1].solve(rhs)

    def _factor(
        self, key: bytes, make: Callable[[], Matrix], factorize: FactorizeJacobian
    ) -> Factor:
        if self._factored is None or self._factored[0] != key:
            self._factored = None  # so that two sets of factors are never held
            self._factored = key, factorize(make())
        return self._factored[1]

    def newton_point(
        self,
        box: Box,
        x: Vector,
        f: Vector,
        tol: float,
        budget: Budget,
        factorize: FactorizeJacobian,
    ) -> Vector:
        """The y in the box that is complementary to ``f + matrix (y - x)``, or the best one met.

        x may lie outside the box. It raises `Stall` if no y is better than x.
        """

        def solve_free(rhs: Vector, free: Mask) -> Vector:
            return self.solve(rhs, factorize, free)

        return exchange_blocks(self.matrix, box, x, f, tol, MOST_ROUNDS, budget, solve_free)
