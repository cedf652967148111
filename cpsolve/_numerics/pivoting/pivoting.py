"""Set up and run the compiled pivoting engine.

Complementary pivoting adds ``t d`` to the rows, for a covering vector d that makes the start a
solution, and follows the solutions while t goes to zero. From the current point, d is its residual,
and the path is short near a solution. From a ray it is Lemke's method, which ends at a solution
for every feasible monotone problem. The limits on the length of a path are empirical.
"""

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.csr import checked_csr, to_dense
from cpsolve._numerics.pivoting.basis import Basis, DenseBasis, SparseBasis
from cpsolve._numerics.pivoting.lemke_howson import solve_bimatrix
from cpsolve._numerics.pivoting.pivoter import Outcome, Pivoter
from cpsolve._numerics.pivoting.product_form import quick_newton_point
from cpsolve._numerics.pivoting.sparse_block import SparseBlock
from cpsolve._numerics.sets.box import Box, denoised

_SOLVED = Outcome.SOLVED
QUICK_ORDER = 100  # up to here, a path in product form is tried first
DENSE_BASIS_ORDER = 250  # below this order a dense basis is faster than calls to SuperLU


def make_basis(
    matrix: Matrix, shift: float = 0.0, pivot_threshold: float = 0.01, budget: Budget | None = None
) -> Basis:
    """A basis for ``matrix + shift I``."""
    if isinstance(matrix, np.ndarray):
        return DenseBasis(matrix, shift)
    if matrix.shape[0] <= DENSE_BASIS_ORDER:
        return DenseBasis(matrix.toarray(order="C"), shift)
    return SparseBasis(SparseBlock(matrix, shift, pivot_threshold, budget))


def make_pivoter(
    matrix: Matrix,
    box: Box,
    x: Vector,
    f: Vector,
    budget: Budget,
    *,
    slack_tolerance: float = 1e-12,
    pivot_threshold: float = 0.01,
) -> Pivoter:
    """A `Pivoter` for the linear problem ``f + matrix (y - x)``, which has yet to be started.

    Parameters
    ----------
    matrix
        The Jacobian.
    box, x, f
        The bounds, a point within them, and the function there.
    budget
        That of the solve, whose limits are kept.
    slack_tolerance, pivot_threshold
        Of the ratio test, and of SuperLU's row exchanges.

    Returns
    -------
    Pivoter

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.strategy import Box
    >>> from cpsolve.toolkit import Budget
    >>> M, q = np.array([[2.0, -1.0], [-1.0, 2.0]]), np.array([-4.0, 3.0])
    >>> box, x = Box(np.zeros(2), np.full(2, np.inf)), np.zeros(2)
    >>> pivoter = make_pivoter(M, box, x, q, Budget())
    >>> pivoter.start_on_ray()
    >>> pivoter.advance(10).name, box.clip(pivoter.point())
    ('SOLVED', array([2., 0.]))
    """
    return Pivoter(make_basis(matrix, 0.0, pivot_threshold, budget), box, x, f, slack_tolerance)


def follow_pivots(pivoter: Pivoter, limit: int, budget: Budget) -> Outcome:
    """Pivot until the path ends or has `limit` pivots, in bursts that keep Ctrl-C prompt.

    Parameters
    ----------
    pivoter
        One that has been started.
    limit
        The most pivots on its path.
    budget
        That of the solve, whose limits are kept.

    Returns
    -------
    PivotOutcome

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.strategy import Box
    >>> from cpsolve.toolkit import Budget
    >>> M, q = np.array([[2.0, -1.0], [-1.0, 2.0]]), np.array([-4.0, 3.0])
    >>> box, x = Box(np.zeros(2), np.full(2, np.inf)), np.zeros(2)
    >>> pivoter = make_pivoter(M, box, x, q, Budget())
    >>> pivoter.start_on_ray()
    >>> follow_pivots(pivoter, 10, Budget()).name
    'SOLVED'
    """
    burst = 1 + 50_000 // pivoter.basis.n
    while True:
        outcome = pivoter.advance(min(burst, limit - pivoter.pivots))
        if outcome or pivoter.pivots >= limit:
            return outcome
        n = pivoter.basis.n
        budget.spend_work(burst * n * (100.0 if isinstance(pivoter.basis, SparseBasis) else n / 4))


def solve_by_pivoting(
    matrix: Matrix, shift: float, box: Box, x: Vector, f: Vector, budget: Budget, paths: int = 2
) -> Vector | None:
    """A solution y of the linear problem ``f + (matrix + shift I)(y - x)``, or None.

    At most so many `paths` are followed: the first from x, the others from a ray. Their lengths
    have a heavy tail, so a long path is dropped for a new covering vector, with a slowly growing
    limit. A bimatrix game goes to the method of Lemke and Howson.

    Parameters
    ----------
    matrix, shift
        The Jacobian, and the multiple of the identity that is added to it.
    box, x, f
        The bounds, a point within them, and the function there.
    budget
        That of the solve, whose limits are kept.
    paths
        The most that are followed.

    Returns
    -------
    ndarray or None

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.strategy import Box
    >>> from cpsolve.toolkit import Budget
    >>> M, q = np.array([[2.0, -1.0], [-1.0, 2.0]]), np.array([-4.0, 3.0])
    >>> box, x = Box(np.zeros(2), np.full(2, np.inf)), np.zeros(2)
    >>> solve_by_pivoting(M, 0.0, box, x, q, Budget())
    array([2., 0.])
    """
    if not shift and x.size <= QUICK_ORDER:
        matrix = matrix if type(matrix) is np.ndarray else to_dense(checked_csr(matrix))
        y, pivots = quick_newton_point(matrix, box, x, f)
        if y is not None:
            budget.pivots += pivots
            return denoised(box, y, x)
    pivoter, limit = Pivoter(make_basis(matrix, shift, budget=budget), box, x, f), 50 + 2 * x.size
    pivoter.start_here(box.preimage(x, f))
    for seed in range(paths):
        outcome = follow_pivots(pivoter, limit, budget)
        budget.pivots += pivoter.pivots
        if outcome == _SOLVED:
            return denoised(box, pivoter.point(), x)
        if not (seed or shift) and (y := solve_bimatrix(matrix, box, x, f, budget)) is not None:
            return y
        if seed and outcome in (Outcome.RAY, Outcome.SINGULAR):
            break
        pivoter.start_on_ray(seed)
        limit += limit // 6
    return None
