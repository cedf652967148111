"""The data of a contact problem, and the linear algebra that depends on how they are given.

Bodies give ``W = H' M^-1 H`` and ``q = H' M^-1 f + w``. For rigid bodies M is block diagonal, and W
is as sparse as their contacts are. If W would be much fuller than that, it is never formed. A
Newton step ``(A + B W) d = -h`` is then taken from the sparse system

    [[A, B H'], [-H, M]] (d, v) = (-h, 0).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.csr import checked_csr
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.friction.blocks import Blocks
from cpsolve._numerics.friction.cones import Cones
from cpsolve._numerics.linalg.factor import Factor, factorize

# These are empirical. A sphere in a pile has a dozen contacts, and a rigid body six velocities.
MOST_FILL, FREE_ENTRIES = 30, 10**5  # entries of W for each of H, and beyond that
LARGEST_BODY = 64  # velocities that M couples, up to which it is inverted block by block


class Bodies:
    """``M v = H r + f``. The arrays are checked, and M is regular."""

    def __init__(self, M: Matrix, H: Matrix, f: Vector) -> None:
        self.M, self.H, self.f = sp.csr_array(M), sp.csr_array(H), f

    def __getstate__(self) -> dict[str, object]:
        return {"M": self.M, "H": self.H, "f": self.f}  # factors do not pickle

    @cached_property
    def _factor(self) -> Factor:
        return factorize(self.M)

    def velocities(self, r: Vector, forced: bool = True) -> Vector:
        return self._factor.solve(self.H @ r + self.f * forced)

    def sparse_delassus(self) -> Matrix | None:
        """W, unless it is too full."""
        count, body = connected_components(self.M, directed=False)
        sizes, entries = np.bincount(body), self.H.tocoo()
        touched = sp.csr_array(
            (np.ones(entries.nnz), (body[entries.row], entries.col)), (count, entries.shape[1])
        )
        fill = np.square(np.diff(touched.indptr), dtype=float).sum()
        if sizes.max() > LARGEST_BODY or fill > MOST_FILL * entries.nnz + FREE_ENTRIES:
            return None
        # One solve gives a column of the inverse of every body's block.
        rank = np.empty(body.size, int)
        rank[np.argsort(body, kind="stable")] = np.arange(body.size) - (
            np.cumsum(sizes) - sizes
        ).repeat(sizes)
        columns = np.array([self._factor.solve(1.0 * (rank == k)) for k in range(sizes.max())])
        members = sp.csr_array((np.ones(body.size), (np.arange(body.size), body)))
        pairs = (members @ members.T).tocoo()
        inverse = sp.csr_array((columns[rank[pairs.col], pairs.row], (pairs.row, pairs.col)))
        return self.H.T @ inverse @ self.H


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
        self.q, self.bodies, d = q, bodies, q.size // mu.size
        self.W = cast(Any, None if W is None else checked_csr(W))
        self.blocks: Any = (
            None if W is None else Blocks(self.W.indptr, self.W.indices, self.W.data, d)
        )
        if bodies is not None and W is None:
            diagonal = (bodies.H * bodies.H).T @ (1 / bodies.M.diagonal())
        else:
            diagonal = self.W.diagonal()
        compliance = np.abs(diagonal).reshape(-1, d).sum(axis=1) / d
        self.cones = Cones(mu, np.where(compliance > 0, compliance, compliance.max() or 1), d)

    def __reduce__(self) -> tuple[object, ...]:
        return ContactLaw, (self.W, self.q, self.cones.mu, self.bodies)

    def times(self, r: Vector, offset: Vector) -> Vector:
        """``W r + offset``."""
        if self.blocks is None and self.bodies is not None:
            return self.bodies.H.T @ self.bodies.velocities(r, False) + offset
        return self.blocks.times(r, offset)

    def speed(self, r: Vector) -> float:
        """The largest free velocity among the contacts that press, or that would."""
        d = self.cones.dimension
        pressing = (self.q[::d] < 0) | (r[::d] > 0)
        return float(np.abs(self.q.reshape(-1, d)[pressing]).max(initial=0))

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
            matrix = sp.csr_array((entries, *self._pattern), shape=(n, n))
            step = factorize_square(matrix.toarray() if n <= DENSE_ORDER else matrix).solve(
                -at.rows
            )
        if not np.isfinite(step).all():
            raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
        return step
