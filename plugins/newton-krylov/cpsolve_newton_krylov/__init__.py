"""An inexact Newton direction by GMRES, for problems too large to factor.

The step needs only ``|H + G d| <= eta |H|``. The forcing term eta is Choice 2 of Eisenstat and
Walker, SIAM J. Sci. Comput. 17 (1996) 16-32: loose while H falls slowly, and tight as it speeds up.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from attrs import field, frozen
from scipy.sparse.linalg import LinearOperator, gmres

from cpsolve import Method
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Stall,
    Status,
    System,
    boolean,
    in_unit_interval,
    positive_integer,
)
from cpsolve.toolkit import sparse_lu

__all__ = ["METHOD", "NewtonKrylov", "incomplete_lu", "jacobi"]


def jacobi(linear: Linearization) -> Any:
    """A preconditioner that divides by the diagonal."""
    diagonal = linear.matrix.diagonal()
    return sp.diags_array(1 / np.where(diagonal == 0, 1, diagonal))


def incomplete_lu(linear: Linearization) -> Any:
    """A preconditioner from SuperLU's incomplete factors, or None if they break down."""
    try:
        factors = sparse_lu(linear.matrix, drop_tolerance=1e-3)
    except Stall:
        return None
    return LinearOperator(factors.shape, factors.solve, dtype=float)


_PRECONDITIONERS = {"jacobi": jacobi, "ilu": incomplete_lu}


def _as_preconditioner(given: Any) -> Any:
    if given is None or callable(given):
        return given
    if not isinstance(given, str) or given not in _PRECONDITIONERS:
        raise ValueError(f"preconditioner must be 'jacobi', 'ilu' or callable, got {given!r}")
    return _PRECONDITIONERS[given]


@frozen
class NewtonKrylov:
    """Solve the Newton equation only as far as the progress so far justifies.

    Parameters
    ----------
    max_forcing
        The largest eta, and the first.
    preconditioner
        "jacobi", "ilu", or a callable that takes the `Linearization` and returns an approximate
        inverse of its matrix, as anything that `scipy.sparse.linalg.gmres` accepts for ``M``.
    matrix_free
        Whether products with the Jacobian are differences of H, so that it is never formed.
    restart, max_restarts
        The size of the Krylov space, and how often GMRES may start over.
    """

    needs: ClassVar = frozenset({"square", "box"})

    max_forcing: float = field(default=0.1, validator=in_unit_interval)
    preconditioner: Any = field(default=None, converter=_as_preconditioner)
    matrix_free: bool = field(default=False, validator=boolean)
    restart: int = field(default=40, validator=positive_integer)
    max_restarts: int = field(default=25, validator=positive_integer)

    def start(self, system: System) -> Callable[[Linearization], Path]:
        return _Inexact(self, system)


class _Inexact:
    def __init__(self, parameters: NewtonKrylov, system: System) -> None:
        self._given, self._system = parameters, system
        self._forcing, self._last_norm = parameters.max_forcing, 0.0

    def __call__(self, linear: Linearization) -> Path:
        given, size = self._given, linear.point.norm
        operator = self._differences(linear) if given.matrix_free else linear.matrix
        step, _ = gmres(
            operator,
            -linear.value,
            rtol=self._next_forcing(size),
            restart=given.restart,
            maxiter=given.max_restarts,
            M=given.preconditioner and given.preconditioner(linear),
            callback=lambda _: self._system.model.budget.check_time(),
            callback_type="pr_norm",
        )
        # Whether or not GMRES met its goal, promise what the step really achieves.
        achieved = float(np.linalg.norm(linear.value + operator @ step))
        if not achieved < size:
            raise Stall(Status.SUBPROBLEM_FAILED, "GMRES did not lower the linear residual")
        return Line(linear, step, slope=size - achieved)

    def _next_forcing(self, size: float) -> float:
        if self._last_norm:
            forcing, safeguard = 0.9 * (size / self._last_norm) ** 2, 0.9 * self._forcing**2
            oversolving = 0.1 * self._system.model.tol / size
            forcing = max(forcing, safeguard if safeguard > 0.1 else 0, oversolving)
            self._forcing = min(forcing, self._given.max_forcing)
        self._last_norm = size
        return self._forcing

    def _differences(self, linear: Linearization) -> Any:
        z, h, box = linear.point.z, linear.point.h, self._system.box
        reach = 1.5e-8 * (1 + np.linalg.norm(z))

        def product(vector: Any) -> Any:
            if not vector.any():
                return np.zeros(h.size)
            length = reach / np.linalg.norm(vector)
            move = length * vector.ravel()
            # What would cross a bound is taken backward instead.
            ahead = box.clip(z + move)
            behind = box.clip(ahead - move) if box.bounded else z
            base = (
                self._system.evaluate(behind).h if (np.abs(behind - z) > reach * 1e-6).any() else h
            )
            return (self._system.evaluate(ahead).h - base) / length

        return LinearOperator((h.size, z.size), product, dtype=float)


METHOD = Method(direction=NewtonKrylov(), globalizer="nonmonotone", name="newton-krylov")
