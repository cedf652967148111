"""What is known of a function at one point."""

from collections.abc import Callable

import numpy as np

from cpsolve._base.arrays import Matrix, Vector


class Evaluation:
    """A point, the function's value there, and a Jacobian that is computed when first needed.

    It holds read-only copies, so it stays true whatever becomes of the arrays that it was given.

    Attributes
    ----------
    x, f
        The point and the value.
    exact
        Whether the Jacobian is right to rounding, and not an estimate by differences.
    key
        The bytes of x, by which a cache tells points apart.
    """

    __slots__ = ("_differentiate", "_jacobian", "exact", "f", "key", "x")

    def __init__(
        self, x: Vector, f: Vector, differentiate: Callable[[Vector, Vector], Matrix], exact: bool
    ) -> None:
        self.key = x.tobytes()
        self.x, self.f = np.frombuffer(self.key), np.frombuffer(f.tobytes())
        self.exact = exact
        self._differentiate: Callable[[Vector, Vector], Matrix] | None = differentiate
        self._jacobian: Matrix = None

    @property
    def jacobian(self) -> Matrix:
        """It raises `Stall` if the Jacobian is not finite."""
        if self._differentiate is not None:
            # The model holds this object, so letting go of the model frees both without a cycle.
            self._jacobian = self._differentiate(self.x, self.f)
            self._differentiate = None
        return self._jacobian
