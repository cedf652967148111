"""Newton's method on a smoothed law of friction, for long chains of bodies.

Alart and Curnier's equations have two maxima. With ``z = r - u / w``, they are

    r_N = p = max(z_N, 0),      r_T = z_T * mu p / max(mu p, |z_T|).

A contact that is open or slides passes nothing on in their linear model. So a plain Newton step
takes a load only one contact further up a column. Here each maximum is rounded off over a width,
after Chen, Harker, Kanzow and Smale, so that each contact feels its neighbours from the start.
The width is a velocity. It begins as the largest free one, or as the residual if that is less. It
falls whenever the rows are below it.
"""

from typing import ClassVar, cast

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.directions.smoothing import SmoothingNewton
from cpsolve.strategy import (
    Linearization,
    Path,
    Segment,
    Stall,
    Status,
    System,
    in_unit_interval,
)
from cpsolve.toolkit import ContactLaw, NewtonRows, Vector, max_norm, norm

# These are empirical, from columns of bodies and piles of spheres.
FIRST_SHIFT, LEAST_SHIFT = 1e-8, 1e-12  # of the compliance, for contacts that are redundant
LINEAR_ACCURACY = 1e-6
GROWTH = 1.5  # the most by which one step may raise the norm of the smoothed rows
SHORTEST_STEP = 1e-4


@frozen
class ContactSmoothing:
    """One factorization for each iteration. It needs a finite `mu`.

    On a box in place of cones, it is `SmoothingNewton`.

    Parameters
    ----------
    narrowing
        The factor by which the width of the smoothing falls.

    Examples
    --------
    >>> from cpsolve import Contact, Method, solve
    >>> problem = Contact([[1, 0], [0, 1]], [-2, 3], [0.5])
    >>> solve(problem, method=Method(ContactSmoothing())).x.round(6)
    array([ 2., -1.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})
    takes_contact: ClassVar = True
    globalizer: ClassVar = "full-step"

    narrowing: float = field(default=0.3, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        return _Narrower(self, system) if system.model.contact else SmoothingNewton().start(system)


def _rounded_max(a: Vector, b: Vector | float, width: Vector) -> tuple[Vector, Vector]:
    """The value, and its slope in a. The slope in b is the rest of 1."""
    distance = np.maximum(np.hypot(a - b, 2 * width), 1e-300)
    excess = 2 * width * (width / (distance + np.abs(a - b)))  # which has no cancellation
    return np.maximum(a, b) + excess, (np.maximum(a - b, 0) + excess) / distance


def smoothed_rows(law: ContactLaw, r: Vector, width: float) -> NewtonRows:
    """The rows at the impulses r, as velocities, and the blocks of their derivatives."""
    mu, w, d = law.cones.mu, law.cones.compliance[:, None], law.cones.dimension
    z, widths = r.reshape(-1, d) - law.times(r, law.q).reshape(-1, d) / w, width / w[:, 0]
    pressure, pressure_slope = _rounded_max(z[:, 0], 0.0, widths)
    slide = np.sqrt((z[:, 1:] ** 2).sum(axis=1) + (mu * widths) ** 2 + 1e-300)
    larger, by_friction = _rounded_max(mu * pressure, slide, mu * widths)
    kept, tangent = mu * pressure / larger, z[:, 1:]

    slopes = np.zeros((mu.size, d, d))
    slopes[:, 0, 0] = pressure_slope
    slopes[:, 1:, 0] = tangent * ((1 - kept * by_friction) * mu * pressure_slope / larger)[:, None]
    turning = (kept * (1 - by_friction) / larger / slide)[:, None] * tangent
    slopes[:, 1:, 1:] = kept[:, None, None] * np.eye(d - 1) - turning[:, :, None] * tangent[:, None]
    rows = w * (r.reshape(-1, d) - np.c_[pressure, kept[:, None] * tangent])
    return NewtonRows(rows.ravel(), w[:, :, None] * (np.eye(d) - slopes), slopes)


class _Narrower:
    def __init__(self, parameters: ContactSmoothing, system: System) -> None:
        self._narrowing, self._system = parameters.narrowing, system
        self._law = cast(ContactLaw, system.model.contact)
        self._width = self._first_width = 0.0
        self._last: tuple[Vector, Vector] | None = None  # what was offered, and that unprojected

    def __call__(self, linear: Linearization) -> Path:
        law, system, r = self._law, self._system, linear.point.x
        if not np.isfinite(law.cones.mu).all():
            raise Stall(Status.NO_PROGRESS, "an infinite mu cannot be smoothed")
        if self._last is None:
            residual = system.model.residual(r, linear.point.f)
            self._width = self._first_width = min(residual, law.speed(r) or residual) or 1.0
        r = self._last[1] if self._last and self._last[0] is r else r
        while max_norm((at := smoothed_rows(law, r, self._width)).rows) < self._width:
            self._width *= self._narrowing
            if self._width < 1e-30 * self._first_width:
                break
        step = law.newton_step(
            at,
            max(FIRST_SHIFT * (self._width / self._first_width) ** 2, LEAST_SHIFT),
            lambda matrix: system.factorize(matrix, LINEAR_ACCURACY, False),
        )
        t, allowed = 1.0, GROWTH * norm(at.rows)
        while not norm(smoothed_rows(law, r + t * step, self._width).rows) <= allowed:
            if (t := t / 2) < SHORTEST_STEP:
                raise Stall(Status.STEP_TOO_SMALL)
        self._last = law.cones.clip(reached := r + t * step), reached
        return Segment(linear, self._last[0])
