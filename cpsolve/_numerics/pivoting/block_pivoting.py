"""Block principal pivoting (Judice and Pires, 1994) for a linear complementarity problem.

A round guesses which variables are on a bound, and solves the equations of the others. A variable
is wrong if it has left the box, or if it is held while its row pulls it inside. All wrong ones
change sides at once. For a P-matrix this mostly ends in a few rounds, but it can cycle, so it stops
when the number of wrong variables no longer falls.
"""

from collections.abc import Callable

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.linalg.dense import affine, principal_block
from cpsolve._numerics.linalg.factor import Factor
from cpsolve._numerics.sets.box import Box, denoised, max_norm

PATIENCE = 4  # rounds that may pass without fewer wrong variables than ever before
SHIFT = 1e-11  # relative to the diagonal: lets a semidefinite block be factored


def block_pivot(
    matrix: Matrix,
    box: Box,
    x: Vector,
    f: Vector,
    tol: float,
    rounds: int,
    budget: Budget,
    factorize: Callable[[Matrix], Factor],
) -> Vector:
    """Solve the problem ``f + matrix (y - x)``, or return the best y of those that were met.

    `factorize`, such as a system's, is called once in each of at most so many `rounds`.

    Parameters
    ----------
    matrix
        The Jacobian.
    box, x, f
        The bounds, a point within them, and the function there.
    tol, rounds
        The residual to reach, and the most factorizations.
    budget
        That of the solve, whose limits are kept.
    factorize
        Such as a system's.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.strategy import Box
    >>> from cpsolve.toolkit import Budget
    >>> M, q = np.array([[2.0, -1.0], [-1.0, 2.0]]), np.array([-4.0, 3.0])
    >>> box, x = Box(np.zeros(2), np.full(2, np.inf)), np.zeros(2)
    >>> from cpsolve.strategy import factorize
    >>> block_pivot(M, box, x, q, 1e-9, 9, Budget(), lambda matrix, *_: factorize(matrix)).round(6)
    array([2., 0.])
    """
    shift = SHIFT * max_norm(np.abs(matrix.diagonal()))

    def solve_free(rhs: Vector, free: Mask) -> Vector:
        change, places = np.zeros(x.size), np.flatnonzero(free)
        change[places] = factorize(_block(matrix, places, shift)).solve(rhs[places])
        return change

    return exchange_blocks(matrix, box, x, f, tol, rounds, budget, solve_free)


def exchange_blocks(
    matrix: Matrix,
    box: Box,
    x: Vector,
    f: Vector,
    tol: float,
    rounds: int,
    budget: Budget,
    solve_free: Callable[[Vector, Mask], Vector],
) -> Vector:
    """The rounds. ``solve_free(rhs, free)`` solves for the free variables, and holds the others."""
    lb, ub, diagonal = box.lb, box.ub, matrix.diagonal()
    guess = x - f / np.where(diagonal > 0, diagonal, 1)
    low, high = guess <= lb, guess >= ub
    y, g, movable = x, f, lb < ub
    best, least = x, box.residual(x, f)
    fewest, patience = x.size + 1, PATIENCE
    for _ in range(rounds):
        budget.check_time()
        free = ~(low | high)
        held = np.where(low, lb, np.where(high, ub, y))
        g, y = _plus_product(matrix, held - y, g), held
        if free.any():
            change = solve_free(-g, free)
            y, g = y + change, _plus_product(matrix, change, g)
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
    return denoised(box, best, x)


def _plus_product(matrix: Matrix, vector: Vector, offset: Vector) -> Vector:
    if not vector.any():
        return offset
    if isinstance(matrix, np.ndarray):
        return affine(matrix, vector, offset)
    return matrix @ vector + offset


def _block(matrix: Matrix, free: Indices, shift: float) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return principal_block(matrix, free, shift)
    return scaled(matrix[free][:, free], shift=shift)
