"""Active-set Newton steps, in which the bounds begin as quadratic penalties.

With D the diagonal of the Jacobian J, and e the amount by which a point lies beyond its bounds, the
penalized problem is ``F + k D e = 0``. Its semismooth Newton step solves

    (J + k D A) d = -(F + k D e),

where the diagonal matrix A marks the variables with e != 0. As k grows, this becomes the
primal-dual active-set method, whose free boundary moves by one layer of variables in a step. With a
finite k it moves by about ``k^-1/2`` layers, so a few steps with a growing k find it on any grid
(Hintermueller and Kunisch, 2006). A small k also lets the equations of a network settle before its
limits begin to switch. The function is called only within the bounds: beyond them, its linear model
stands for it.
"""

from copy import copy
from math import inf
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions._penalty import advance, sweep
from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Linearization,
    Path,
    Reason,
    Segment,
    Stall,
    Status,
    Step,
    System,
    boolean,
    nonnegative,
)
from cpsolve.toolkit import Matrix, Vector, max_norm, norm, scaled, triplets

EXACT_PENALTY = 1e16  # 1 / eps, at which a violation rounds to nothing
FIRST_PENALTY = 20.0  # over the number of variables, as the lowest eigenvalue of a plane grid is
# The rest is empirical, from the library's grids, contact problems and options.
PENALTY_GROWTH, LAST_PENALTY = 5.0, 0.5
SWEEPS = 2  # of Gauss-Seidel before each step
FORCING = 0.35  # the relative residual of a linear solve, while the active set still changes
BLOW_UP = 1e6  # the growth of the residual at which the steps count as diverging


@frozen
class ActiveSet:
    """One linear system for each step, which may be solved roughly. It takes operators too.

    Parameters
    ----------
    soft_start
        Whether the bounds begin as penalties, unless the start is warm. That needs `full-step`.
    damping
        This share of the diagonal is added to it at first, and falls with the residual. It is
        pseudo-transient continuation, for starts from which Newton's method diverges.

    Examples
    --------
    >>> from cpsolve import LCP, Method, solve
    >>> problem = LCP([[2, -1], [-1, 2]], [-4, 3])
    >>> solve(problem, method=Method(ActiveSet(), "full-step")).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural"})

    soft_start: bool = field(default=False, validator=boolean)
    damping: float = field(default=0.0, validator=nonnegative)

    def start(self, system: System) -> Offer:
        return _Penalized(self, system)


class _Penalized:
    def __init__(self, parameters: ActiveSet, system: System) -> None:
        self._model, self._damping = system.model, parameters.damping
        box, warm = system.model.box, system.model.is_warm and not self._damping
        soft = parameters.soft_start and box.bounded and not warm
        self._penalty = min(FIRST_PENALTY / box.size, 1e-3) if soft else EXACT_PENALTY
        self._fixed = np.flatnonzero(box.lb == box.ub)
        self._excess: Vector | None = None
        self._diagonal = self._units = np.empty(0)
        self._plain: Matrix = None
        self._sizes: list[float] = []
        self._changes, self._share, self._sweeping = inf, 1.0, not self._damping

    def __call__(self, linear: Linearization) -> Path:
        model, matrix, penalty = self._model, linear.derivative, self._penalty
        if not (model.affine and self._sizes):
            self._diagonal = np.abs(matrix.diagonal())
            self._units = np.where(self._diagonal > 0, self._diagonal, 1.0)
        y, excess, residual = self._prepared(linear)
        weights = self._units * (excess != 0)
        weights *= penalty
        residual += weights * excess
        weights[self._fixed], residual[self._fixed] = EXACT_PENALTY * self._units[self._fixed], 0
        self._sizes.append(norm(residual) or 1e-300)
        if self._sizes[-1] > BLOW_UP * max(self._sizes[:2]):
            raise Stall(Status.NO_PROGRESS, "the steps diverge", Reason.DIVERGING)
        if self._damping:
            weights += self._damping * self._next_share() * self._diagonal
        factor = linear.system.factorize(self._penalized(matrix, weights), self._accuracy(residual))
        self._changes = advance(model.box.lb, model.box.ub, y, excess, factor.solve(-residual))
        if max_norm(y) == inf:
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
        self._excess = excess
        if not self._damping or self._sizes[-1] < 1e-3 * self._sizes[0]:
            soft = penalty < LAST_PENALTY and self._changes
            self._penalty = PENALTY_GROWTH * penalty if soft else EXACT_PENALTY
        return Segment(linear, y)

    def _penalized(self, matrix: Matrix, weights: Vector) -> Matrix:
        """A constant sparse matrix keeps its pattern, and only its values are copied."""
        if not (self._model.affine and getattr(matrix, "format", None) == "csr"):
            return scaled(matrix, shift=weights)
        if self._plain is None:
            self._plain = scaled(matrix, shift=0.0)
            self._places = np.flatnonzero(np.equal(*triplets(self._plain)[:2]))
        penalized = copy(self._plain)
        penalized.data = penalized.data.copy()
        penalized.data[self._places] += weights
        return penalized

    def _next_share(self) -> float:
        """The damping follows the residual: down with a lag, and up in haste."""
        if len(self._sizes) > 1:
            ratio = self._sizes[-1] / self._sizes[-2]
            self._share = min(self._share * (3 * ratio if ratio > 1 else 0.7 * max(ratio, 0.3)), 1)
        return self._share

    def _accuracy(self, residual: Vector) -> float:
        """Once the bounds have settled, the rest is one linear solve, or Newton's method."""
        wanted = FORCING
        if not self._changes:
            wanted = 0 if self._model.affine else self._sizes[-1] / self._sizes[0]
        return min(max(wanted, 0.3 * self._model.tol / (max_norm(residual) or 1), 1e-10), FORCING)

    def _prepared(self, linear: Linearization) -> tuple[Vector, Vector, Vector]:
        """The point from which to step, with violations that fit it, and the linear model there."""
        box, x, f, matrix = self._model.box, linear.point.x, linear.point.f, linear.derivative
        excess = self._excess
        if excess is None:
            pressed = ((x <= box.lb) & (f > 0)) | ((x >= box.ub) & (f < 0))
            pressed[self._fixed] = False  # no step would take their violation back
            excess = -f * pressed / (self._units * (1 + self._penalty))
        if self._sweeping and self._changes and getattr(matrix, "format", None) == "csr":
            y, swept = x.copy(), excess.copy()
            if sweep(matrix, box.lb, box.ub, x, f, y, swept, self._penalty, SWEEPS):
                return y, swept, f + matrix @ (y - x + swept)
            self._sweeping = False
        if self._penalty == EXACT_PENALTY:  # no bound is violated by more than its row explains
            excess = np.sign(excess) * np.minimum(
                np.abs(excess), (np.abs(f) + 1e-200) / (EXACT_PENALTY * self._units)
            )
        return x.copy(), excess, f + matrix @ excess

    def accepted(self, path: Path, step: Step) -> None:
        if path.parameter_of(step.point) != 1:
            self._penalty, self._excess, self._changes = EXACT_PENALTY, None, inf
