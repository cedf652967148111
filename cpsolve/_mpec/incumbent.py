"""The best feasible point of a search, and how other points compare with it."""

from math import nan
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._mpec.branch import PrimalDual, nearest_branch
from cpsolve._mpec.certificate import FLAT
from cpsolve._mpec.homotopy import BarrierEnd
from cpsolve._mpec.standard import Standard
from cpsolve._mpec.task import Candidate
from cpsolve._mpec.units import steepness
from cpsolve._numerics.sets.box import max_norm

# These are empirical.
FEASIBLE = 1e-7  # in the standard form, so that a row in tiny units hides no violation
SAME_OBJECTIVE = 1e-7  # of its steepness
SETTLED_MU = 1e-6  # from here on, a homotopy that ties with a point has nothing to gain on it


class Found(NamedTuple):
    """A feasible point, also in the standard form.

    `margin` is the least gain on its objective that counts. `slope` is that of its steepest
    descent, or NaN while that is not known. `has_converged` says that a solve of its branch has.
    """

    candidate: Candidate
    solution: PrimalDual
    margin: float
    slope: float = nan
    has_converged: bool = False

    @property
    def is_certified(self) -> bool:
        return self.slope <= FLAT

    @property
    def rank(self) -> float:
        """Of two points that tie, a certified one is the better."""
        return self.candidate.objective - self.margin * self.is_certified

    def ties_with(self, other: "Found") -> bool:
        return abs(self.rank - other.rank) <= self.margin + other.margin

    def is_end_of(self, level: BarrierEnd, standard: Standard) -> bool:
        """Whether a homotopy has come to this objective, on a branch through this point."""
        if not abs(self.candidate.objective - level.objective) <= level.doubt + self.margin:
            return False
        closed = standard.pairs.chosen(nearest_branch(standard, level.z)).gaps(self.solution.z)
        return level.mu <= SETTLED_MU or max_norm(closed) <= FEASIBLE


def as_found(candidate: Candidate, standard: Standard, y: Vector | None = None) -> Found | None:
    """None unless the candidate is feasible. y are the multipliers of the solve that led to it."""
    if not candidate.is_feasible:
        return None
    z = standard.lifted(candidate.x)
    error = max(standard.relative_violation(z), max_norm(standard.pairs.gaps(z).min(0)))
    if not error <= FEASIBLE:
        return None
    solution = PrimalDual(z, np.zeros(standard.height) if y is None else y)
    return Found(candidate, solution, SAME_OBJECTIVE * max_norm(steepness(standard, z)))
