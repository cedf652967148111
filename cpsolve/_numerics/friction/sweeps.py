"""Runs of Gauss-Seidel sweeps over the contacts, which end once they no longer promise enough."""

from math import inf, log

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Reason, Stall, Status
from cpsolve._numerics.friction.blocks import BlockMatrix
from cpsolve._numerics.friction.cones import Cones
from cpsolve._numerics.friction.mixing import Mixer
from cpsolve._numerics.sets.box import max_norm

# These are empirical, from the problems of Siconos and from piles of spheres.
ACCURACY = 1e-9  # of the free velocities, at which a change no longer counts
SMALL = 200  # variables, beyond which a factorization costs more and more sweeps


class Sweeps:
    """Each call takes so many `sweeps`. The parameters are those of `ContactSweeps`."""

    def __init__(
        self, blocks: BlockMatrix, q: Vector, cones: Cones, sweeps: int, mixing: int, horizon: float
    ) -> None:
        self._blocks, self._q, self._cones, self._sweeps = blocks, q, cones, sweeps
        self._mixing, self._horizon = mixing, horizon * max(q.size / SMALL, 1) ** 0.5
        self._drags, self._changes = np.zeros(cones.mu.size), list[float]()
        self._mixer: Mixer | None = None
        self._last: tuple[Vector, Vector] | None = None  # from where the last call swept, and to

    def __call__(self, r: Vector, tol: float) -> Vector:
        """The next impulses. From the last ones, it goes on at their mixture."""
        cones, enough = self._cones, ACCURACY * self._cones.speed(self._q, r)
        self._require_promise(enough)
        before = self._mixed(*self._last) if self._last and self._last[1] is r else r
        swept, stop = before.copy(), min(enough, tol) / 1e3
        given = self._q, cones.mu, cones.compliance, self._drags, self._sweeps, stop
        self._changes.append(self._blocks.sweep(swept, *given))
        if max_norm(swept) == inf:
            raise Stall(Status.NO_PROGRESS, "the sweeps diverge", Reason.DIVERGING)
        self._last = before, swept
        return swept

    def _mixed(self, before: Vector, swept: Vector) -> Vector:
        if not self._mixing:
            return swept
        cones = self._cones
        self._mixer = self._mixer or Mixer(self._mixing, cones.compliance.repeat(cones.dimension))
        return self._mixer.mixed(before, swept)

    def _require_promise(self, enough: float) -> None:
        changes = self._changes
        if len(changes) > max(self._horizon / 8, 2) and (now := min(changes)) > enough > 0:
            back = len(changes) // 2
            if self._horizon * log(min(changes[:-back]) / now) < back * log(now / enough):
                raise Stall(Status.NO_PROGRESS, "the sweeps converge too slowly")
