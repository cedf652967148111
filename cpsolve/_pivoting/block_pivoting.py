"""Block principal pivoting (Judice and Pires, 1994) for a linear complementarity problem."""

import numpy as np

from cpsolve._base.arrays import Indices, Matrix, Vector, plus_diagonal
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall, Status
from cpsolve._linalg.dense import DenseFactor, affine, is_symmetric, principal_block
from cpsolve._linalg.factor import Factor, factorize, singular
from cpsolve._sets.box import Box, max_norm

PATIENCE = 4  # rounds that may pass without fewer wrong variables than ever before
SHIFT = 1e-11  # relative to the diagonal: lets a semidefinite block be factored


def block_pivot(
    matrix: Matrix, box: Box, x: Vector, f: Vector, tol: float, rounds: int, budget: Budget
) -> Vector:
    """Solve the problem ``f + matrix (y - x)``, or return the best y of those that were met."""
    lb, ub, diagonal = box.lb, box.ub, matrix.diagonal()
    blocks = _Blocks(matrix, SHIFT * max_norm(np.abs(diagonal)))
    guess = x - f / np.where(diagonal > 0, diagonal, 1)
    low, high = guess <= lb, guess >= ub
    y, g, movable = x, f, lb < ub
    best, least = x, box.residual(x, f)
    fewest, patience = x.size + 1, PATIENCE
    for _ in range(rounds):
        budget.check_time()
        free = np.flatnonzero(~(low | high))
        held = np.where(low, lb, np.where(high, ub, y))
        g, y = blocks.add_product(held - y, g), held
        if free.size:
            change = np.zeros(x.size)
            change[free] = blocks.factorize(free).solve(-g[free])
            y, g = y + change, blocks.add_product(change, g)
        residual = box.residual(y, g)
        if residual < least:
            best, least = y, residual
        below, above = y < lb - tol / 100, y > ub + tol / 100
        release = ((low & (g < -tol / 10)) | (high & (g > tol / 10))) & movable
        wrong = int(np.count_nonzero(below | above | release))
        fewest, patience = (wrong, PATIENCE) if wrong < fewest else (fewest, patience - 1)
        if wrong == 0 or patience == 0 or residual == np.inf:
            break
        low, high = (low & ~release) | below, (high & ~release) | above
    if best is x:
        raise Stall(Status.SUBPROBLEM_FAILED, "block pivoting found no better point")
    return box.clip(best)


class _Blocks:
    """Factors the principal submatrices of one matrix."""

    def __init__(self, matrix: Matrix, shift: float) -> None:
        self._matrix, self._shift, self._dense = matrix, shift, isinstance(matrix, np.ndarray)
        self._cholesky = self._dense and is_symmetric(matrix)

    def add_product(self, vector: Vector, offset: Vector) -> Vector:
        if not vector.any():
            return offset
        return (
            affine(self._matrix, vector, offset) if self._dense else self._matrix @ vector + offset
        )

    def factorize(self, free: Indices) -> Factor:
        if not self._dense:
            return factorize(plus_diagonal(self._matrix[free][:, free], self._shift))
        factor = DenseFactor(principal_block(self._matrix, free, self._shift), self._cholesky)
        if factor.singular and self._cholesky:
            self._cholesky = False
            return self.factorize(free)
        if factor.singular:
            raise singular()
        return factor
