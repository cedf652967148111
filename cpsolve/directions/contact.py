"""Two directions for frictional contact, the fastest in Acary, Brémond and Huber (2018).

**Sweeps** solve one contact at a time. They are cheap, and soon tell roughly which contacts stick,
but then converge only linearly. Anderson's mixing combines the last few results so that their
changes cancel, which shortens that tail.

**Newton's method** on Alart and Curnier's equations converges fast, but its matrix is singular
where there are more contacts than the bodies need. So it is applied to a *proximal* problem, whose
velocities have the further term ``shift * w * (r - r_last)``, with w the compliance. That one is
regular, and its solution is the next iterate. A fixed point obeys the real law, not a relaxation.
The shift falls while Newton's method copes, and rises when it does not.

The constants are empirical, from the problems of Siconos and from piles of spheres.
"""

from math import inf
from typing import Any, ClassVar, cast

from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.directions.newton_point import Relaxation
from cpsolve.directions.proximal import Proximal
from cpsolve.strategy import (
    Linearization,
    Path,
    Segment,
    Stall,
    Status,
    System,
    nonnegative_integer,
    positive,
    positive_integer,
)
from cpsolve.toolkit import ContactLaw, NewtonRows, Vector, norm

FORCING, LINEAR_ACCURACY = 0.1, 1e-4  # of a proximal problem, and of a step within it
SHIFTS = 1e-11, 10.0
TINY_SHIFT = 1e-6  # from below this, a shift rises faster
SHORTEST_STEP = 0.01


@frozen
class ContactSweeps:
    """Block Gauss-Seidel, with each contact solved exactly. Use it with `full-step`.

    On a box in place of cones, it is `Relaxation`.

    Parameters
    ----------
    sweeps
        How many make one iteration.
    mixing
        How many earlier iterations Anderson's mixing takes in.
    horizon
        If it is given, the run ends when the rate so far would need more iterations than this.
        Beyond 200 variables it grows with their square root, as a factorization's cost in sweeps
        does.

    Examples
    --------
    >>> from cpsolve import Contact, Method, solve
    >>> sliding = Contact([[1, 0], [0, 1]], [-2, 3], [0.5])
    >>> solve(sliding, method=Method(ContactSweeps(), "full-step")).x.round(6)
    array([ 2., -1.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})
    takes_contact: ClassVar = True

    sweeps: int = field(default=10, validator=positive_integer)
    mixing: int = field(default=0, validator=nonnegative_integer)
    horizon: float = field(default=inf, validator=positive)

    def start(self, system: System) -> Offer:
        if (law := system.model.contact) is None:
            return Relaxation().start(system)
        model, sweep = system.model, law.sweeps(self.sweeps, self.mixing, self.horizon)

        def offer(linear: Linearization) -> Path:
            if law.blocks is None:
                raise Stall(Status.NO_PROGRESS, "the bodies are too closely coupled for sweeps")
            model.budget.spend_work(self.sweeps * (law.blocks.values.size + 20.0 * law.q.size))
            return Segment(linear, sweep(linear.point.x, model.tol))

        return offer


@frozen
class ProximalNewton:
    """One proximal problem for each iteration, solved by Newton's method. Use it with `full-step`.

    All its matrices have one pattern, so they share one ordering. On a box in place of cones, it
    is `Proximal`.

    Parameters
    ----------
    first_shift
        The first proximal term, relative to the compliance.
    newton_steps
        The most for one proximal problem.

    Examples
    --------
    >>> from cpsolve import Contact, Method, solve
    >>> sliding = Contact([[1, 0], [0, 1]], [-2, 3], [0.5])
    >>> solve(sliding, method=Method(ProximalNewton(), "full-step")).x.round(6)
    array([ 2., -1.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})
    takes_contact: ClassVar = True

    first_shift: float = field(default=1e-2, validator=positive)
    newton_steps: int = field(default=6, validator=positive_integer)

    def start(self, system: System) -> Offer:
        return _Proximal(self, system) if system.model.contact else Proximal().start(system)


class _LastShift:
    """The shift at which an earlier solve has ended."""

    value = inf


class _Proximal:
    def __init__(self, parameters: ProximalNewton, system: System) -> None:
        self._most, self._shift, self._system = (
            parameters.newton_steps,
            parameters.first_shift,
            system,
        )
        self._law = cast(ContactLaw, system.model.contact)
        warm = _LastShift in system.model.inherited and _LastShift not in system.model.states
        self._kept = system.model.recall(_LastShift)
        self._shift = min(self._shift, self._kept.value) if warm else self._shift
        self._weights = self._law.cones.compliance.repeat(self._law.cones.dimension)
        self._last: tuple[Vector, Vector] | None = None  # what was offered, and that unprojected

    def __call__(self, linear: Linearization) -> Path:
        r = linear.point.x
        centre = self._last[1] if self._last and self._last[0] is r else r
        while True:
            found, fall, steps = self._solve(centre)
            if fall <= FORCING:
                self._shift = max(
                    self._shift / (8 if steps <= 2 else 2 if steps <= 4 else 1), SHIFTS[0]
                )
                break
            if self._shift >= SHIFTS[1]:
                raise Stall(Status.NO_PROGRESS, "no proximal problem could be solved")
            self._shift *= 5 if self._shift > TINY_SHIFT else 100
            if fall < 1:
                break
        self._last, self._kept.value = (self._law.cones.clip(found), found), self._shift
        return Segment(linear, self._last[0])

    def _rows(self, r: Vector, centre: Vector, with_slopes: bool = False) -> Any:
        law = self._law
        u = law.times(r, law.q + self._shift * self._weights * (r - centre))
        return law.cones.alart_curnier(r, u, with_slopes)

    def _solve(self, centre: Vector) -> tuple[Vector, float, int]:
        """The last point, the share of the rows that is left there, and the count of steps."""
        system, r = self._system, centre
        first = size = norm(self._rows(r, centre)) or 1e-300
        for steps in range(1, self._most + 1):
            system.model.budget.spend_work(100.0 * r.size)
            at = NewtonRows(*self._rows(r, centre, True))
            try:
                step = self._law.newton_step(
                    at, self._shift, lambda matrix: system.factorize(matrix, LINEAR_ACCURACY, False)
                )
            except Stall:
                break
            t, reference = 1.0, max(first, size)
            while (
                size := norm(self._rows(r + t * step, centre))
            ) > reference and t > SHORTEST_STEP:
                t /= 2
            r = r + t * step
            if size <= FORCING * first:
                return r, size / first, steps
        return r, size / first, self._most
