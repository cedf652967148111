"""The max-norm method in section 4 of Ferris and Lucidi (1991), after Pshenichny and Danilin.

The merit is ``theta(x) = max |H_i(x)|``. A short step can change it only through the rows that are
nearly the largest, ``I = {i : |H_i| >= theta - delta}``. So the step d is the shortest solution of

    H_i + grad H_i d = 0  for i in I.                                                        (40)

Along d, each row of I shrinks to ``(1 - t) |H_i| + O(t^2)``, and the others start more than delta
below theta. For any epsilon < 1 and small t, the merit thus falls by at least ``t epsilon theta``.
The paper's Algorithm NMS takes ``sigma = epsilon theta`` as the promise in its test (2). Once theta
is at most delta, I holds every row, and on a regular square system d is Newton's step.

The paper leaves these points open, and we read them as follows.

- It does not name the norm in which d is least. We take the Euclidean one.
- It gives no values and no experiment. The defaults of delta and epsilon are ours, and the method
  has the constants of NMS and the equations (42) from `gauss-newton`.
- It assumes that (40) has a solution. Where there is none the direction stalls, and NMS goes back
  to its last check point. No least-squares step is taken in its place.
- It has no bounds on x. Where a system has some, the line is projected onto them, and may then
  fail to descend.
- It writes the bound on t once with the index k and once without. We read it as depending on the
  iterate, so the search has no least step.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from attrs import field, frozen

from cpsolve import Method
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Point,
    Stall,
    Status,
    System,
    in_unit_interval,
    positive,
)
from cpsolve.toolkit import Matrix, Vector, largest_in_rows, max_norm, regularized_step, scaled

__all__ = ["METHOD", "MaxNorm", "theta"]

# Ours: (40) counts as solved if no row misses by more than this share of theta. That leaves room
# for the rounding errors at a condition number of about 1e10.
LARGEST_MISS = 1e-6
# Ours: the shortest solution is the limit of regularized ones. For rows of unit size, this weight
# spoils the step by LARGEST_MISS only along singular values below 1e-7.
SPARSE_REGULARIZATION = 1e-20


def theta(point: Point) -> float:
    """The merit: the largest of the |H_i|."""
    return max_norm(point.h)


@frozen
class MaxNorm:
    """The shortest step that zeroes the linear models of the largest rows of H.

    A step's `details` are the merit `theta` at its origin, the promise `sigma`, and the number of
    `rows` in (40).

    Parameters
    ----------
    row_margin
        delta, in the units of H: how far below the largest a row may be and still enter (40).
    promised_share
        epsilon, the share of the merit that a full step promises to remove.
    """

    needs: ClassVar = frozenset({"box", "entries"})
    formulation: ClassVar = "mangasarian"  # the theory needs a smooth H
    uses_max_norm: ClassVar = True

    row_margin: float = field(default=1.0, validator=positive)
    promised_share: float = field(default=0.5, validator=in_unit_interval)

    def start(self, system: System) -> Callable[[Linearization], Path]:
        def offer(linear: Linearization) -> Path:
            largest = max_norm(linear.value)
            rows = np.flatnonzero(np.abs(linear.value) >= largest - self.row_margin)
            merit = theta(linear.point)
            sigma = self.promised_share * merit
            linear.details.update(theta=merit, sigma=sigma, rows=rows.size)
            matrix, value = linear.matrix[rows], linear.value[rows]
            step = _shortest_step(matrix, value, system)
            if not max_norm(value + matrix @ step) < LARGEST_MISS * largest:
                raise Stall(Status.SUBPROBLEM_FAILED, "no step zeroes the largest rows")
            return Line(linear, step, sigma, theta)

        return offer


def _shortest_step(matrix: Matrix, value: Vector, system: System) -> Vector:
    """The shortest solution of ``value + matrix @ step = 0``, if there is any.

    Scaling the rows leaves the solutions as they are, and keeps a small row from counting as zero.
    """
    sizes = largest_in_rows(matrix)
    weights = 1 / np.where(sizes < np.finfo(float).tiny, 1, sizes)
    matrix, value = scaled(matrix, weights), weights * value
    if not np.isfinite(value).all():
        raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
    if sp.issparse(matrix):
        return regularized_step(matrix, value, SPARSE_REGULARIZATION, system.model.budget)
    return np.linalg.lstsq(matrix, -value, rcond=None)[0]


METHOD = Method.named("gauss-newton").replace(direction=MaxNorm(), name="max-norm")
