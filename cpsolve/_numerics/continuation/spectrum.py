"""How a matrix changes over a step, in terms on which no units have an effect.

Let A be the matrix before the step and B the one after it. The eigenvalues m of ``A^-1 B`` are the
*ratios* of the change. Their product is that of the determinants, so a determinant changes its sign
only with a negative ratio. But they show more: two eigenvalues that pass through zero in one step,
and how near any has come. On the straight way from A to B, the matrix is singular at the share
``1 / (1 - m)`` of the step.

Most ratios of a large matrix are near 1, and Arnoldi's method finds the others in a few solves. Its
polynomial p leaves a vector of length r. An eigenvalue of ``I - A^-1 B`` at 1 or beyond could then
have had no larger a part in the first vector than ``r / |p(1)|``, which tells when to stop.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector, irregular
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.sets.box import norm

MOST_PRODUCTS = 16
FEW = 8  # unknowns, whose whole spectrum is found: in poor units, that test can overlook one
UNSEEN = 1e-3  # empirical: of an average part in the first vector
NEGLIGIBLE = 1e-12  # a shorter remainder ends the Krylov space


class Spectrum(NamedTuple):
    """The ratios that stand out, and a direction for the least of them, if there is any change."""

    ratios: Vector
    weakest: Vector | None = None

    @property
    def least(self) -> float:
        return float(self.ratios.real.min(initial=1))

    @property
    def spread(self) -> float:
        """The largest distance of a ratio from 1."""
        return float(np.abs(self.ratios - 1).max(initial=0))


def spectrum_of(loss: Callable[[Vector], Vector], units: Vector) -> Spectrum:
    """`loss` multiplies by ``I - A^-1 B``. The `units` of the unknowns only aid the convergence."""
    uneven = irregular(units.size + 1)[1:]
    first = loss(units * (uneven + np.sign(uneven))) / units
    if (length := norm(first)) <= NEGLIGIBLE:
        return Spectrum(np.ones(0))
    most = min(units.size, MOST_PRODUCTS)
    basis, hessenberg = np.zeros((most + 1, units.size)), np.zeros((most + 1, most))
    basis[0], remainder = first / length, 1.0
    for count in range(1, most + 1):
        product, known = loss(basis[count - 1] * units) / units, basis[:count]
        for _ in range(2):  # the second pass removes what rounding has left
            parts = known @ product
            hessenberg[:count, count - 1] += parts
            product -= parts @ known
        if not np.isfinite(length := norm(product)):
            raise Stall(Status.SUBPROBLEM_FAILED, "the matrix is singular")
        square, remainder = hessenberg[:count, :count], remainder * length
        at_one = abs(np.linalg.det(np.eye(count) - square))
        is_settled = units.size > FEW and remainder * sqrt(units.size) <= UNSEEN * min(at_one, 1)
        if length <= NEGLIGIBLE or is_settled:
            break
        hessenberg[count, count - 1], basis[count] = length, product / length
    losses, vectors = np.linalg.eig(square)
    return Spectrum(1 - losses, units * (vectors[:, losses.real.argmax()].real @ known))
