"""Regularized least squares within bounds, solved exactly and without forming G'G.

    minimize  |h + G v|^2 + sigma |v|^2   subject to  low <= v <= high

On a face of the box the minimizer solves the augmented system

    [ a I    G  ] [ y ]   [ -h ]
    [ G'   -a I ] [ v ] = [  0 ],      a = sqrt(sigma),

whose condition number is the square root of that of the normal equations. It also yields the
residual -a y, and so the multipliers, to high relative accuracy. The face is found by block
principal pivoting; a primal active-set method, which cannot cycle, takes over when that stalls.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix, Vector, dense, entries, triplets
from cpsolve._base.budget import Budget
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._numerics.linalg.factor import Factor, dense_lu, singular, sparse_lu
from cpsolve._numerics.sets.box import max_norm

BLOCK_ATTEMPTS = 4


class BoundedLeastSquares:
    """Minimizes ``|value + matrix v|^2 + sigma |v|^2`` within bounds.

    `side` is -1, 0 or 1 for a variable held low, free, or held high.

    With `exact` false, the active-set method stops early, at a step that is merely good.
    `factorize`, such as a system's, takes the place of LAPACK and SuperLU.

    Parameters
    ----------
    matrix, value, sigma
        The terms of the objective.
    budget
        That of the solve, whose limits are kept.
    exact, factorize
        As above.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.toolkit import Budget
    >>> matrix, value = np.array([[1.0, 1.0]]), np.array([-2.0])
    >>> fit = BoundedLeastSquares(matrix, value, 1e-9, Budget())
    >>> fit.solve(np.zeros(2), np.array([0.5, 9.0]), None)[0].round(6)
    array([0.5, 1.5])
    """

    def __init__(
        self,
        matrix: Matrix,
        value: Vector,
        sigma: float,
        budget: Budget,
        exact: bool = True,
        factorize: Callable[[Matrix], Factor] | None = None,
    ) -> None:
        self._value, self._budget, self._given_factorize = value, budget, factorize
        height, width = matrix.shape
        self._most_faces = 100 + 5 * width if exact else 10
        # Below this, the augmented system is singular to working precision.
        self._root = max(np.sqrt(sigma), 1e-14 * max_norm(entries(matrix)), 1e-150)
        self._dense = height + width <= DENSE_ORDER or (
            isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > 0.1 * matrix.size
        )
        self._matrix = dense(matrix) if self._dense else sp.csr_array(matrix)
        self._transpose = self._matrix.T
        if not self._dense:
            self._triplets = triplets(self._matrix)

    def solve(self, low: Vector, high: Vector, side: Indices | None) -> tuple[Vector, Indices]:
        """The minimizer and its face, starting from the face `side`. Zero must be feasible."""
        side = np.zeros(low.size, np.int8) if side is None else side.copy()
        side[low == high] = -1
        fewest, attempts = low.size + 1, BLOCK_ATTEMPTS
        best, least = np.zeros(low.size), float(self._value @ self._value)
        for _ in range(self._most_faces):
            step, gradient = self._on_face(side, np.where(side < 0, low, high))
            below, above = step < low, step > high
            release = (side * gradient > 0) & (low < high)
            wrong = int(np.count_nonzero(below | above | release))
            if wrong == 0:
                return step, side
            inside = np.clip(step, low, high)
            if (objective := self._objective(inside)) < least:
                best, least = inside, objective
            fewest, attempts = (wrong, BLOCK_ATTEMPTS) if wrong < fewest else (fewest, attempts - 1)
            if attempts == 0:
                break
            side[below], side[above], side[release] = -1, 1, 0
        return self._descend(best, low, high)

    def _descend(self, step: Vector, low: Vector, high: Vector) -> tuple[Vector, Indices]:
        side = (step >= high).astype(np.int8) - (step <= low)
        side[low == high] = -1
        least = np.inf
        for _ in range(self._most_faces):
            target, gradient = self._on_face(side, step)
            if ((low <= target) & (target <= high)).all():
                step, release = target, (side * gradient > 0) & (low < high)
                objective = self._objective(step)
                if not release.any() or objective >= least * (1 - 1e-12):
                    break
                side[release], least = 0, objective
            else:
                step = self._advance(step, target, low, high)
                side[(step <= low) & (target < low)] = -1
                side[(step >= high) & (target > high)] = 1
        return step, side

    def _advance(self, step: Vector, target: Vector, low: Vector, high: Vector) -> Vector:
        """Go toward the target at least as far as the first bound, and further if that pays."""
        change, wall = target - step, np.clip(target, low, high)
        reach = np.divide(wall - step, change, out=np.full(step.size, np.inf), where=wall != target)
        first = reach.min()
        best = np.where(reach <= first, wall, np.clip(step + first * change, low, high))
        least, share = self._objective(best), 1.0
        while share > max(first, 1e-6):
            trial = np.clip(step + share * change, low, high)
            if self._objective(trial) < least:
                return trial
            share /= 4
        return best

    def _objective(self, step: Vector) -> float:
        residual = self._value + self._matrix @ step
        return float(residual @ residual + np.square(self._root) * (step @ step))

    def _on_face(self, side: Indices, held: Vector) -> tuple[Vector, Vector]:
        """The minimizer with the bound variables at `held`, and the gradient there."""
        self._budget.check_time()
        free, height = side == 0, self._value.size
        step = np.where(free, 0.0, held)
        rhs = np.zeros(height + np.count_nonzero(free))
        rhs[:height] = -self._value - self._matrix @ step
        solution = self._factorize(free, rhs.size).solve(rhs)
        if not np.isfinite(solution).all():
            raise singular()
        step[free] = solution[height:]
        return step, self._root * (self._root * step - self._transpose @ solution[:height])

    def _factorize(self, free: Vector, order: int) -> Factor:
        height = self._value.size
        diagonal = np.full(order, self._root)
        diagonal[height:] *= -1
        if self._dense:
            augmented = np.diag(diagonal)
            augmented[:height, height:] = self._matrix[:, free]
            augmented[height:, :height] = augmented[:height, height:].T
            return self._factorize_matrix(augmented)
        rows, columns, values = self._triplets
        kept, every = free[columns], np.arange(order)
        rows, columns, values = (
            rows[kept],
            (height - 1 + np.cumsum(free))[columns[kept]],
            values[kept],
        )
        index = np.concatenate([rows, columns, every]), np.concatenate([columns, rows, every])
        data = np.concatenate([values, values, diagonal])
        return self._factorize_matrix(sp.csr_array((data, index), shape=(order, order)))

    def _factorize_matrix(self, matrix: Matrix) -> Factor:
        if self._given_factorize is not None:
            return self._given_factorize(matrix)
        return (dense_lu if self._dense else sparse_lu)(matrix, self._budget)


def regularized_step(
    matrix: Matrix,
    value: Vector,
    sigma: float,
    budget: Budget,
    factorize: Callable[[Matrix], Factor] | None = None,
) -> Vector:
    """The minimizer of ``|value + matrix v|^2 + sigma |v|^2``, with no bounds.

    Parameters
    ----------
    matrix, value, sigma
        The terms of the objective.
    budget
        That of the solve, whose limits are kept.
    factorize
        Such as a system's, in place of LAPACK and SuperLU.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.toolkit import Budget
    >>> matrix, value = np.array([[1.0, 1.0]]), np.array([-2.0])
    >>> regularized_step(matrix, value, 1e-9, Budget()).round(6)
    array([1., 1.])
    """
    problem = BoundedLeastSquares(matrix, value, sigma, budget, factorize=factorize)
    high = np.full(matrix.shape[1], np.inf)
    return problem.solve(-high, high, None)[0]
