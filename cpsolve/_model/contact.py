"""Frictional contact as a composite equation: Alart and Curnier's rows, of r and ``W r + q``.

So every method for equations can solve it. The strategies that are made for it read `contact`.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import Mask, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.operators import Operator, is_operator
from cpsolve._model.evaluation import Evaluation
from cpsolve._model.function import LARGEST_DENSE_DERIVATIVE, Function
from cpsolve._model.model import EquationModel, Model
from cpsolve._numerics.friction.bodies import Bodies
from cpsolve._numerics.friction.cones import Cones
from cpsolve._numerics.friction.law import ContactLaw, block_diagonal
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.statements import Answer

LEAST_ERROR = 1e-11  # of the free velocities, which even an exact solve is taken to have


class _Motion(Function):
    """The impulses, followed by the velocities."""

    def __init__(self, law: ContactLaw, budget: Budget, precise: bool) -> None:
        self._law, self._budget, self._precise = law, budget, precise
        self._matrix: Matrix = None

    def value(self, x: Vector) -> Vector:
        self._budget.spend_evaluation()
        return np.concatenate([x, self._law.times(x, self._law.q)])

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        self._budget.spend_jacobian()
        if self._matrix is None:
            self._matrix = self._law.stacked()
            if is_operator(self._matrix) and self._law.bodies and self._precise:
                self._matrix = _for_derivatives(self._matrix, self._law.bodies)
        return Operator(self._matrix) if is_operator(self._matrix) else self._matrix


def _for_derivatives(stacked: Matrix, bodies: Bodies) -> Matrix:
    """Impulses that are not unique need its entries, and an adjoint needs its transpose."""
    n = stacked.shape[1]
    if n <= LARGEST_DENSE_DERIVATIVE:
        return stacked @ np.eye(n)
    mirrored = bodies.transposed()

    def transposed(y: Vector) -> Vector:
        return y[:n] + bodies.H.T @ mirrored.velocities(y[n:], False)

    return LinearOperator(stacked.shape, stacked.matvec, transposed, dtype=float)


def _slopes(cones: Cones, impulses: Vector, velocities: Vector) -> Matrix:
    blocks = cones.alart_curnier(impulses, velocities, True)[1:]
    return sp.csr_array(sp.hstack([*map(block_diagonal, blocks)], format="csr"))


class ContactModel(EquationModel):
    """Its rows are velocities. Its residual is De Saxcé's, in the user's own units."""

    contact: ContactLaw

    def __init__(
        self, law: ContactLaw, box: Box, budget: Budget, tol: float, precise: bool = False
    ) -> None:
        cones, n = law.cones, box.size
        composite = (
            lambda f: cones.alart_curnier(f[:n], f[n:]),
            lambda f: _slopes(cones, f[:n], f[n:]),
        )
        super().__init__(_Motion(law, budget, precise), box, budget, tol, composite=composite)
        self.contact, self.region = law, cones

    @property
    def is_linear(self) -> bool:
        return True

    def traits(self, f: Vector) -> frozenset[str]:
        return frozenset({"square", "box", "contact"})

    def errors(self, x: Vector, f: Vector) -> Vector:
        return self.contact.cones.de_saxce(x, f[x.size :])

    def residual(self, x: Vector, f: Vector) -> float:
        return max_norm(self.errors(x, f))

    def change_of_rows(self, f: Vector, change: Matrix) -> Matrix:
        """The user's function gives the velocities alone."""
        return self.chain(f, sp.vstack([sp.csr_array(change.shape), sp.csr_array(change)], "csr"))

    def beside_kinks(self, at: Evaluation, hold: bool, margin: float) -> tuple[Model, Mask]:
        """With `hold`, a contact that grazes takes no impulse, and one about to slip sticks.

        The state and its slopes depend only on ``z = compliance * r - u``. So on an edge, z is
        moved just inside the state that is wanted.
        """
        cones, n = self.contact.cones, at.x.size
        d = cones.dimension
        mu = np.where(cones.mu < np.inf, cones.mu, 0)  # neither 0 nor inf has a slipping edge
        z = cones.compliance[:, None] * at.x.reshape(-1, d) - at.f[n:].reshape(-1, d)
        near = margin * max(max_norm(self.rows(at.f)), LEAST_ERROR * self.contact.speed(at.x))
        slide = np.linalg.norm(z[:, 1:], axis=1)
        grazing = np.abs(z[:, 0]) <= near
        slipping = (z[:, 0] >= -near) & (mu > 0) & (np.abs(slide - mu * z[:, 0]) <= near * (1 + mu))
        edges = grazing | slipping
        if not edges.any():
            return self, edges.repeat(d)
        if hold:
            z[slipping, 1:] = 0
            z[grazing, 0] = -1
        else:
            # One that grazes at rest sticks. If parting gives the same slopes, so does sliding.
            z[slipping & grazing] = np.eye(d)[0]
            z[grazing & ~slipping, 0] = 1e-100
            loaded = slipping & ~grazing
            z[loaded, 0] = (1 - LEAST_ERROR) * slide[loaded] / mu[loaded]
        slopes = _slopes(cones, np.zeros(n), -z.ravel())
        side = self.for_run()
        side.composite = self.rows, lambda _: slopes
        return side, edges.repeat(d)

    def known_terms(self, x: Vector) -> Vector:
        """All velocities share one unit."""
        return np.full(x.size, self.contact.terms(x))

    def answer(self, x: Vector, f: Vector) -> Answer:
        return Answer(x, f[x.size :])
