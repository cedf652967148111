"""Projected SOR for a linear complementarity problem, with the relaxation factor found on the way.

Young's best factor is ``omega = 2 / (1 + sqrt(1 - rho^2))``, where rho is the spectral radius of
the Jacobi matrix on the free variables. The Rayleigh quotient of the recent change estimates
1 - rho from above, and follows the free boundary as it moves. As in Hageman and Young (1981),
chapter 9, omega rises only while convergence is slower than the present omega would allow.

In the reverse Cuthill-McKee order a grid is consistently ordered, as the theory needs, however the
user numbered it.
"""

from collections import deque
from math import ceil, inf, isfinite, sqrt

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cpsolve._base.arrays import EPS, Indices, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.csr import checked_csr
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.linalg.sizes import field_floor
from cpsolve._numerics.relaxation.sweeps import Sweeper
from cpsolve._numerics.sets.box import Box, norm

BURST_ENTRIES = 10**8  # the most work between two looks at the clock
RECYCLED_STEPS = 3
QUOTIENT_SHARE = 0.6  # too large an omega costs less than too small a one


class SweepMemory:
    """What `relax` learns about a matrix, for the next one of its kind.

    Examples
    --------
    >>> SweepMemory().omega
    1.0
    """

    order: Indices | None = None
    omega = 1.0
    steps: tuple[Vector, ...] = ()


def relax(
    matrix: Matrix,
    box: Box,
    x: Vector,
    f: Vector,
    goal: float,
    memory: SweepMemory,
    budget: Budget,
    share: float = inf,
) -> Vector:
    """Sweep on ``f + matrix (y - x)`` until its residual is down to `goal`, and return y.

    No variable may then be moving by more than a `share` of its size.

    Parameters
    ----------
    matrix
        Sparse, with a positive diagonal.
    box, x, f
        The bounds, a point within them, and the function there.
    goal, share
        The absolute and the relative accuracy.
    memory
        A `SweepMemory`, which a series of like problems shares.
    budget
        That of the solve, whose limits are kept.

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
    >>> import scipy.sparse as sp
    >>> relax(sp.csr_array(M), box, x, q, 1e-9, SweepMemory(), Budget()).round(6)
    array([2., 0.])
    """
    matrix = checked_csr(matrix, square=True)
    if memory.order is None or memory.order.size != x.size:
        memory.order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.intc)
        memory.steps = ()
    order = memory.order
    sweeper = Sweeper(matrix.indptr, matrix.indices, matrix.data, order)
    if not (sweeper.diagonal > 0).all():
        raise Stall(Status.SUBPROBLEM_FAILED, "relaxation needs a positive diagonal")
    # The unknown is the step, so that rounding shrinks with it.
    step, low, high = np.zeros(x.size), (box.lb - x)[order], (box.ub - x)[order]
    if earlier := memory.steps:
        step = np.clip(_recycled(np.array(earlier), matrix, box, x, f)[order], low, high)
    problem = step, f[order] / sweeper.diagonal, low, high
    omega, quotients = memory.omega, deque[float](maxlen=3)
    # Beyond this many sweeps, factorizations are the cheaper way.
    remaining = 300 + 20 * min(sweeper.bandwidth, 2 * sqrt(x.size))
    origin, floor = x[order], field_floor(x.size)
    while (left := sweeper.residual(*problem, origin, floor))[0] > goal or left[1] > share:
        budget.check_time()
        count, before = (
            min(max(6, ceil(2 / (2 - omega))), 2 + BURST_ENTRIES // matrix.nnz),
            step.copy(),
        )
        first, last = sweeper.sweep(*problem, omega, count)
        if last <= EPS * norm(step) < inf:
            break
        remaining -= count
        # Sweeps that have come full circle, or have overflowed, have no quotient.
        quotients.append(sweeper.rayleigh(step - before))
        if remaining < 0 or not last < 1e6 * first or not isfinite(quotients[-1]):
            memory.omega = 1.0
            raise Stall(Status.SUBPROBLEM_FAILED, "relaxation converges too slowly")
        radius = min(max(1 - QUOTIENT_SHARE * min(quotients), 0), 1 - 1e-9)
        best = 2 / (1 + sqrt(1 - radius**2))
        if best < omega or last > first * (omega - 1) ** (0.8 * count):
            omega = best
    memory.omega = omega
    y = np.empty(x.size)
    y[order] = np.where(step <= low, -inf, np.where(step >= high, inf, origin + step))
    y = box.clip(y)
    memory.steps = (*earlier, y - x)[-RECYCLED_STEPS:]
    return y


def _recycled(steps: Vector, matrix: Matrix, box: Box, x: Vector, f: Vector) -> Vector:
    """The combination of earlier steps that is best in the energy norm on the free variables.

    In a sweep of problems it removes most of the smooth error, which sweeps are slowest to damp.
    """
    basis = steps * ((box.lb < x) & (x < box.ub))
    basis_images = np.array([matrix @ vector for vector in basis])
    energy, load = np.einsum("in,jn->ij", basis, basis_images), np.einsum("in,n->i", basis, f)
    scale = 1 / np.sqrt(np.where(energy.diagonal() > 0, energy.diagonal(), inf))
    if not np.isfinite(energy).all():
        return np.zeros(x.size)
    weights = scale * np.linalg.lstsq(scale[:, None] * energy * scale, -scale * load, rcond=1e-8)[0]
    return np.einsum("i,in->n", weights, steps)
