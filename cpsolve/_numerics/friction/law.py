"""The data of a contact problem, and the linear algebra that depends on how they are given.

If the W of some `Bodies` would be too large, it is never formed. A
Newton step ``(A + B W) d = -h`` is then taken from the sparse system

    [[A, B H'], [-H, M]] (d, v) = (-h, 0).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.csr import checked_csr, make_csr
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.friction.blocks import BlockMatrix
from cpsolve._numerics.friction.bodies import Bodies
from cpsolve._numerics.friction.cones import Cones, compliances
from cpsolve._numerics.friction.sweeps import Sweeps
from cpsolve._numerics.linalg.factor import Factor
from cpsolve._numerics.sets.box import max_norm

DEEPEST_PILE = 100  # empirical: impulses beyond so many free velocities may be running away
RUNAWAY = 1e9  # the same, from which rounding leaves ``W r + q`` fewer than seven digits


class NewtonRows(NamedTuple):
    """Alart and Curnier's rows, and the blocks of their derivatives in r and in u.

    Examples
    --------
    >>> NewtonRows._fields
    ('rows', 'in_impulses', 'in_velocities')
    """

    rows: Vector
    in_impulses: Vector
    in_velocities: Vector


def block_diagonal(blocks: Vector) -> Matrix:
    places = np.arange(len(blocks) + 1)
    return sp.csr_array(sp.bsr_array((blocks, places[:-1], places)))


class ContactLaw:
    """``u = W r + q``, with Coulomb's law between r and u. `W` is None if only `bodies` give it.

    Attributes
    ----------
    cones
        The friction cones, with each contact's `mu` and its `compliance`: the mean of W's diagonal.
    blocks
        W by contacts, for sweeps, or None.

    Examples
    --------
    >>> from cpsolve import Contact
    >>> from cpsolve.testing import make_system
    >>> law = make_system(Contact([[1, 0], [0, 1]], [-2, 3], [0.5])).model.contact
    >>> law.times(np.array([2.0, -1.0]), law.q)
    array([0., 2.])
    """

    def __init__(
        self, W: Matrix | None, q: Vector, mu: Vector, bodies: Bodies | None = None
    ) -> None:
        self.q, self.bodies, d = q, bodies, q.size // mu.size if mu.size else 3
        self.W = cast(Any, None if W is None else checked_csr(W))
        self.blocks: Any = None
        if bodies is not None and W is None:
            diagonal = bodies.free_compliances()
        else:
            self.blocks = BlockMatrix(self.W.indptr, self.W.indices, self.W.data, d)
            diagonal = self.blocks.diagonal()
        self.cones = Cones(mu, compliances(diagonal, d), d)

    def changed(self, q: Vector, mu: Vector, bodies: Bodies | None) -> "ContactLaw":
        """The law with the same W, and as many contacts."""
        twin, cones = object.__new__(ContactLaw), self.cones
        cones = cones if mu is cones.mu else Cones(mu, cones.compliance, cones.dimension)
        vars(twin).update(vars(self), q=q, cones=cones, bodies=bodies)
        return twin

    def __reduce__(self) -> tuple[object, ...]:
        return ContactLaw, (self.W, self.q, self.cones.mu, self.bodies)

    def times(self, r: Vector, offset: Vector) -> Vector:
        """``W r + offset``."""
        if self.blocks is None and self.bodies is not None:
            return self.bodies.H.T @ self.bodies.velocities(r, False) + offset
        return self.blocks.times(r, offset)

    def speed(self, r: Vector) -> float:
        """The largest free velocity among the contacts that press, or that would."""
        return self.cones.speed(self.q, r)

    def terms(self, r: Vector) -> float:
        """The size of all velocities. In a pile, the impulses cause larger ones than q.

        It is negative if the impulses are so large that the velocities mean nothing.
        """
        speed, caused = self.cones.speed(self.q, r), self.cones.caused(r)
        is_jointed = self.bodies is not None and self.bodies.size < self.bodies.f.size
        largest = max_norm(r * self._unjoined_compliances) if is_jointed else caused
        if largest > RUNAWAY * speed > 0:
            return -1.0
        return min(max(speed, caused), DEEPEST_PILE * speed)

    @cached_property
    def _unjoined_compliances(self) -> Vector:
        """Joints cancel most of what an impulse does to the bodies, but not its rounding."""
        return cast(Bodies, self.bodies).free_compliances()

    def sweeps(self, sweeps: int, mixing: int, horizon: float) -> Callable[[Vector, float], Vector]:
        """``sweep(r, tol)`` for one run of `ContactSweeps` with these parameters. It needs W."""
        return Sweeps(self.blocks, self.q, self.cones, sweeps, mixing, horizon)

    def stacked(self) -> Matrix:
        """The derivative of ``(r, u)``: the identity above W."""
        n = self.q.size
        if self.W is None:
            return LinearOperator(
                (2 * n, n),
                lambda r: np.r_[r.ravel(), self.times(r.ravel(), 0 * self.q)],
                dtype=float,
            )
        whole = sp.vstack([sp.eye_array(n), self.W], format="csr")
        return whole.toarray() if n <= DENSE_ORDER else sp.csr_array(whole)

    @cached_property
    def _pattern(self) -> tuple[Vector, Vector]:
        return self.blocks.pattern()

    def newton_step(
        self, at: NewtonRows, shift: float, factorize_square: Callable[[Matrix], Factor]
    ) -> Vector:
        """With `shift` times the compliance added to W's diagonal. It may raise `Stall`."""
        alone = at.in_impulses + shift * self.cones.compliance[:, None, None] * at.in_velocities
        n = self.q.size
        if self.blocks is None and (bodies := self.bodies) is not None:
            top = block_diagonal(alone), block_diagonal(at.in_velocities) @ bodies.H.T
            matrix = sp.csr_array(sp.bmat([top, [-bodies.H, bodies.M]], format="csr"))
            step = factorize_square(matrix).solve(np.r_[-at.rows, 0 * bodies.f])[:n]
        else:
            entries = self.blocks.combined(alone, at.in_velocities)
            matrix = make_csr(entries, *self._pattern, (n, n))
            step = factorize_square(matrix.toarray() if n <= DENSE_ORDER else matrix).solve(
                -at.rows
            )
        if not np.isfinite(step).all():
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
        return step
