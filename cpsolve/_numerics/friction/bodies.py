"""Bodies with joints, and the matrix W that their contacts see.

Joints ``G' v + b = 0`` act by impulses l, as in ``M v = H r + G l + f``. So they are further rows
and columns of M, and a problem with joints is one without them in the unknowns ``(v, -l)``:

    [[M, G], [G', 0]] (v, -l) = (H r + f, -b).

A closed loop of hinges has more joint rows than it takes away freedoms, which makes that matrix
singular. So it is factored with a tiny negative diagonal in place of the zeros, and refinement
takes that away again. This is the proximal method of multipliers, which finds v whether l is unique
or not.

Then ``W = H' M^-1 H``. For rigid bodies M falls into small blocks, and W is as sparse as their
contacts are. An elastic body has few contacts for its size, and W is small and full.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cpsolve._base.arrays import Matrix, Vector, dense, scaled
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._numerics.linalg.factor import Factor, factorize

# These are empirical. A sphere in a pile has a dozen contacts, and a rigid body six velocities.
MOST_FILL, FREE_ENTRIES = 30, 10**5  # entries of W for each of H or of M, and beyond that
LARGEST_BODY = 64  # velocities that M couples, up to which it is inverted block by block
MOST_AT_ONCE = 2**22  # entries of the right-hand sides of one solve
SLACK = 1e-12  # of a joint's own compliance: well above rounding, and below that of a long chain
MOST_REFINEMENTS = 50
LOCKED = 1e-12  # of its value without joints: a compliance or speed that is only rounding
MISFIT = 1e-8  # of the velocities, by which redundant joints may contradict each other


class Bodies:
    """``M v = H r + f``, from checked arrays. With `joints`, M, H and f are the extended ones.

    Attributes
    ----------
    size
        The number of velocities.
    """

    def __init__(
        self, M: Matrix, H: Matrix, f: Vector, joints: tuple[Matrix, Vector] | None = None
    ) -> None:
        self.size, self._units = f.size, None
        count = 0 if joints is None else joints[1].size
        stored: Any = dense if max(f.size + count, H.shape[1]) <= DENSE_ORDER else sp.csr_array
        self.M, self.H, self.f = stored(M), stored(H), f
        if joints is not None and count:
            self._join(stored(joints[0]), joints[1])

    def _join(self, G: Matrix, b: Vector) -> None:
        masses, count = self.M.diagonal(), b.size
        compliance = (G * G).T @ (1 / masses)
        compliance[compliance == 0] = 1
        self._units = np.concatenate([masses, compliance]) ** -0.5
        if isinstance(G, np.ndarray):
            self.M = np.block([[self.M, G], [G.T, np.diag(-SLACK * compliance)]])
            self.H = np.concatenate([self.H, np.zeros((count, self.H.shape[1]))])
        else:
            slack = sp.diags_array(-SLACK * compliance)
            self.M = sp.csr_array(sp.block_array([[self.M, G], [G.T, slack]]))
            self.H = sp.csr_array(sp.vstack([self.H, sp.csr_array((count, self.H.shape[1]))]))
        self.f = np.concatenate([self.f, -b])

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_factor"}

    def _changed(self, **parts: Any) -> "Bodies":
        twin = object.__new__(Bodies)
        vars(twin).update(vars(self), **parts)
        return twin

    def pushed(self, f: Vector) -> "Bodies":
        """The same bodies, with the same factors, under other momenta."""
        return self._changed(f=np.concatenate([f, self.f[self.size :]]))

    def transposed(self) -> "Bodies":
        twin = copy(self)  # which has no factors
        twin.M = self.M.T.copy() if isinstance(self.M, np.ndarray) else sp.csr_array(self.M.T)
        return twin

    @cached_property
    def _factor(self) -> Factor:
        return factorize(
            self.M if self._units is None else scaled(self.M, self._units, self._units)
        )

    def _solve(self, rhs: Vector) -> Vector:
        """For a vector, or for the columns of a matrix."""
        if self._units is None:
            return self._factor.solve(rhs)
        units = self._units if rhs.ndim == 1 else self._units[:, None]
        total = change = self._factor.solve(units * rhs)
        least = np.inf
        for _ in range(MOST_REFINEMENTS):
            defect = -SLACK * change
            defect[: self.size] = 0
            change = self._factor.solve(defect)
            total, moved = total + change, np.abs(change[: self.size]).max(initial=0)
            if not 1e-14 * np.abs(total[: self.size]).max(initial=0) < moved < least:
                break
            least = moved
        return units * total

    def velocities(self, r: Vector, forced: bool = True) -> Vector:
        """They are followed by the negated impulses of the joints."""
        return self._solve(self.H @ r + self.f * forced)

    def are_joined(self, velocities: Vector) -> bool:
        """Whether the joints hold. Redundant ones may contradict each other."""
        if self._units is None:
            return True
        v = np.where(np.arange(velocities.size) < self.size, velocities, 0)
        misfits = (self._units * (self.M @ v - self.f))[self.size :]
        sizes = np.maximum(np.abs(self._units * self.f), np.abs(v / self._units))
        return bool(np.abs(misfits).max() <= MISFIT * sizes.max())

    def denoised(self, q: Vector) -> Vector:
        """Free velocities, with zeros where joints hold a contact still but for rounding."""
        if self._units is None:
            return q
        unjoined = abs(self.H).T @ np.abs(self.f * self._units**2)
        return np.where(np.abs(q) <= LOCKED * unjoined, 0, q)

    def free_compliances(self) -> Vector:
        """The diagonal that W would have if M had no other entries."""
        return (self.H * self.H).T @ (1 / self.M.diagonal())

    def delassus(self) -> Matrix | None:
        """W, unless it is too large."""
        if isinstance(self.M, np.ndarray):
            W = self.H.T @ self._solve(self.H)
        elif (W := self._by_blocks()) is None:
            if self.H.shape[1] ** 2 > MOST_FILL * self.M.nnz / 3 + FREE_ENTRIES:
                return None
            W = self._by_columns()
        if self._units is None:
            return W
        movable = 1.0 * (np.abs(W.diagonal()) > LOCKED * self.free_compliances())
        return scaled(W, movable, movable)

    def _by_columns(self) -> Vector:
        columns, width = self.H.tocsc(), max(MOST_AT_ONCE // self.f.size, 1)
        parts = (columns[:, k : k + width].toarray() for k in range(0, columns.shape[1], width))
        return np.hstack([columns.T @ self._solve(part) for part in parts] or [np.empty((0, 0))])

    def _by_blocks(self) -> Matrix | None:
        count, body = connected_components(self.M, directed=False)
        if (sizes := np.bincount(body)).max() > LARGEST_BODY:
            return None
        entries = self.H.tocoo()
        touched = sp.csr_array(
            (np.ones(entries.nnz), (body[entries.row], entries.col)), (count, entries.shape[1])
        )
        fill = np.square(np.diff(touched.indptr), dtype=float).sum()
        if fill > MOST_FILL * entries.nnz + FREE_ENTRIES:
            return None
        # One solve gives a column of the inverse of every body's block.
        rank, firsts = np.empty(body.size, int), np.cumsum(sizes) - sizes
        rank[np.argsort(body, kind="stable")] = np.arange(body.size) - firsts.repeat(sizes)
        is_velocity = np.arange(body.size) < self.size
        columns = [self._solve(1.0 * (is_velocity & (rank == k))) for k in range(sizes.max())]
        members = sp.csr_array((np.ones(body.size), (np.arange(body.size), body)))
        pairs = (members @ members.T).tocoo()
        values = np.array(columns)[rank[pairs.col], pairs.row]
        return self.H.T @ sp.csr_array((values, (pairs.row, pairs.col))) @ self.H
