"""Preconditioned Krylov iterations, which need only products with the matrix.

After k products, GMRES has the least residual in the space that they span, at the price of storing
that space. For a symmetric definite matrix, conjugate gradients get as far with three vectors. An
operator cannot be inspected, so symmetry is told from two probes, and GMRES takes over if that
guess proves wrong.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, gmres

from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.linear_solvers.inexact import Inexact
from cpsolve.strategy import (
    SolveOptions,
    System,
    positive_integer,
    start_linear_solver,
    with_options,
)
from cpsolve.toolkit import Budget, Matrix, Vector, is_operator, norm, sparse_lu

Inverse = Callable[[Vector], Vector]
SKEW = 1e-7  # the asymmetry that differences leave in the Jacobian of a gradient


def _is_preconditioner(_: Any, __: Any, value: Any) -> None:
    if not (callable(value) or hasattr(value, "start") or value in ("jacobi", "ilu", None)):
        raise ValueError(
            "preconditioner must be 'jacobi', 'ilu', None, a linear solver or a callable, "
            f"got {value!r:.60}"
        )


@frozen
class Krylov:
    """Conjugate gradients where the matrix is symmetric and definite, and otherwise GMRES.

    It stops at the accuracy that the direction asks for, and never uses the transpose.

    Parameters
    ----------
    preconditioner
        "jacobi", "ilu" or None; another linear solver; or a callable that takes the matrix and
        returns an approximate inverse, as a matrix, an operator, or an object with `solve`.
        For an operator without a method `diagonal`, "jacobi" takes the diagonal to be constant.
    max_products
        The most iterations for one right-hand side.
    restart
        The size of the Krylov space of GMRES.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Krylov("ilu")}).success
    True
    """

    guards_itself: ClassVar = True
    takes_options: ClassVar = True

    preconditioner: Any = field(default="jacobi", validator=_is_preconditioner)
    max_products: int = field(default=2000, validator=positive_integer)
    restart: int = field(default=40, validator=positive_integer)

    @property
    def needs(self) -> frozenset[str]:
        inner = getattr(self.preconditioner, "needs", ())
        return frozenset({"entries"} if self.preconditioner == "ilu" else inner)

    def start(self, system: System) -> FactorRoutine:
        given = self.preconditioner
        make = start_linear_solver(given, system) if hasattr(given, "start") else given

        def inverse(matrix: Matrix, options: SolveOptions) -> Inverse:
            if make is None:
                return np.copy
            if make == "jacobi":
                return jacobi(matrix)
            if hasattr(given, "start"):
                return make(matrix, options).solve
            found = sparse_lu(matrix, drop_tolerance=1e-3) if make == "ilu" else make(matrix)
            return found.solve if hasattr(found, "solve") else aslinearoperator(found).matvec

        def factorize(matrix: Matrix, options: SolveOptions) -> Iteration:
            limits = options.accuracy, self.max_products, self.restart
            return Iteration(matrix, inverse(matrix, options), system.model.budget, *limits)

        return with_options(system, factorize)


def jacobi(matrix: Matrix) -> Inverse:
    if not hasattr(matrix, "diagonal"):
        return np.copy
    sizes = np.abs(matrix.diagonal())
    usable = sizes > (1e-8 * np.median(sizes) if is_operator(matrix) else 0)
    sizes = np.where(usable, sizes, np.median(sizes) or 1)
    return lambda vector: vector / sizes


class Iteration(Inexact):
    def __init__(
        self,
        matrix: Matrix,
        inverse: Inverse,
        budget: Budget,
        accuracy: float,
        limit: int,
        restart: int = 40,
    ) -> None:
        self._matrix, self._inverse, self._limit, self._restart = matrix, inverse, limit, restart
        self._budget, self._accuracy = budget, accuracy
        self._work = 2e4 + 20.0 * matrix.shape[0] + getattr(matrix, "size", 0)
        self._symmetric = _looks_definite(matrix.__matmul__, inverse, matrix.shape[0])
        self.products = 0

    def _product(self, vector: Vector) -> Vector:
        self._budget.check_time()
        self.products += 1
        image = self._matrix @ vector
        if norm(image) == np.inf:
            raise FloatingPointError
        return image

    def attempt(self, rhs: Vector) -> tuple[Vector, float]:
        best, least, before = np.zeros(rhs.size), 1.0, self.products
        if not (size := norm(rhs)):
            return best, 0.0
        for method in (self._cg, self._gmres)[not self._symmetric :]:
            if (left := self._limit - (self.products - before)) <= 0 or least <= 2 * self._accuracy:
                break
            try:
                solution = size * method(rhs / size, left)
            except FloatingPointError:
                continue
            if (error := norm(rhs - self._matrix @ solution) / size) < least:
                best, least = solution, error
            self._symmetric &= least < 1e-3 or least <= 2 * self._accuracy
            if self._symmetric:
                break
        self._budget.spend_work(self._work * (self.products - before))
        return best, least

    def _operator(self, apply: Inverse) -> LinearOperator:
        return LinearOperator(self._matrix.shape, apply, dtype=float)

    def _cg(self, rhs: Vector, limit: int) -> Vector:
        matrix, inverse = self._operator(self._product), self._operator(self._inverse)
        return cg(matrix, rhs, rtol=self._accuracy, maxiter=limit, M=inverse)[0]

    def _gmres(self, rhs: Vector, limit: int) -> Vector:
        """Preconditioned on the right, so that it is the true residual that falls."""
        matrix = self._operator(lambda vector: self._product(self._inverse(vector)))
        restart = min(self._restart, limit)
        found = gmres(matrix, rhs, rtol=self._accuracy, restart=restart, maxiter=limit // restart)
        return np.ascontiguousarray(self._inverse(found[0]), float)


def _looks_definite(product: Inverse, inverse: Inverse, size: int) -> bool:
    """By two probes, which the preconditioner weighs so that no huge diagonal hides the rest."""
    one, other = np.cos(np.arange(2.0 * size) ** 2).reshape(2, -1)
    u, v = inverse(one), inverse(other)
    images = product(u), product(v)
    energies = u @ images[0], v @ images[1], u @ one, v @ other
    if not min(energies) > 0:
        return False
    skew = abs(v @ images[0] - u @ images[1]) / energies[0] + abs(v @ one - u @ other) / energies[2]
    return bool(skew <= SKEW)
