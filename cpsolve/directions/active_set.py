"""Active-set Newton steps, in which the bounds begin as soft springs.

A rigid free boundary moves by one layer of variables in a step. A spring of stiffness k, relative
to the diagonal, lets it move by about ``k^-1/2`` layers, so a few steps with a growing k find it on
any grid (Hintermueller and Kunisch, 2006). Soft springs also let Newton's method settle the
equations of a network before its limits begin to switch. The function is called only within the
bounds: beyond them, its linear model stands for it.
"""

import os
from math import inf
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions._springs import advance, sweep
from cpsolve.directions.newton import Offer
from cpsolve.strategy import Linearization, Path, Segment, Step, System, boolean, nonnegative
from cpsolve.toolkit import Vector, max_norm, norm, scaled

E = lambda k, d: float(os.environ.get(k, d))

RIGID = 1e16
FIRST_STIFFNESS = E(
    "K0", 20.0
)  # over the number of variables, as the softest mode of a plane grid is
STIFFENING = E("KG", 4.0)
SWEEPS = int(E("SW", 4))
FORCING = E("ACC", 0.1)


@frozen
class ActiveSet:
    """One linear system for each step, which may be solved roughly. It takes operators too.

    Parameters
    ----------
    soft_start
        Whether the bounds begin as springs, unless the start is warm. That needs `full-step`.
    damping
        This share of the diagonal is added to it at first, and falls with the residual. It is
        pseudo-transient continuation, for starts from which Newton's method diverges.
    """

    needs: ClassVar = frozenset({"natural"})

    soft_start: bool = field(default=False, validator=boolean)
    damping: float = field(default=0.0, validator=nonnegative)

    def start(self, system: System) -> Offer:
        return _Springs(self, system)


class _Visits:
    count = 0


class _Springs:
    def __init__(self, parameters: ActiveSet, system: System) -> None:
        self._model, self._damping = system.model, parameters.damping
        box, visits = system.model.box, system.model.recall(_Visits)
        warm = _Visits in system.model.inherited and not self._damping
        soft = parameters.soft_start and box.bounded and not warm
        self._stiffness = min(FIRST_STIFFNESS / box.size, 1e-3) if soft else RIGID
        visits.count += 1
        self._fixed = np.flatnonzero(box.lb == box.ub)
        self._excess: Vector | None = None
        self._first_size, self._changes, self._sweeping = 0.0, inf, not self._damping
        self._units: Vector | None = None

    def __call__(self, linear: Linearization) -> Path:
        model, matrix, stiffness = self._model, linear.derivative, self._stiffness
        if self._units is None or not model.affine:
            self._diagonal = np.abs(matrix.diagonal())
            self._units = np.where(self._diagonal > 0, self._diagonal, 1.0)
        y, excess, residual = self._prepared(linear)
        springs = self._units * (stiffness * (excess != 0))
        residual += springs * excess
        springs[self._fixed], residual[self._fixed] = RIGID * self._units[self._fixed], 0
        size = norm(residual)
        self._first_size = self._first_size or size
        if self._damping and size:
            springs += self._damping * min(size / self._first_size, 1) * self._diagonal
        # Once the bounds have settled, the rest is one linear solve, or Newton's method.
        wanted = (
            FORCING
            if self._changes
            else FORCING * (0 if model.affine else min(size / self._first_size * E("NL", 10), 1))
        )
        accuracy = min(max(wanted, 0.3 * model.tol / (max_norm(residual) or 1), 1e-10), FORCING)
        step = linear.system.factorize(scaled(matrix, shift=springs), accuracy).solve(-residual)
        self._changes = advance(model.box.lb, model.box.ub, y, excess, step)
        if os.environ.get("V"):
            print(
                "   k %.1e changed %d size %.1e acc %.0e"
                % (stiffness, self._changes, size, accuracy)
            )
        self._excess = excess
        if not self._damping or size < E("HOLD", 1e-3) * self._first_size:
            self._stiffness = (
                RIGID if stiffness > E("TOP", 0.5) or not self._changes else STIFFENING * stiffness
            )
        return Segment(linear, y)

    def _prepared(self, linear: Linearization) -> tuple[Vector, Vector, Vector]:
        """The point from which to step, with springs that fit it, and the linear model there."""
        box, x, f, matrix = self._model.box, linear.point.x, linear.point.f, linear.derivative
        excess = self._excess
        if excess is None:
            pressed = ((x <= box.lb) & (f > 0)) | ((x >= box.ub) & (f < 0))
            excess = -f * pressed / (self._units * (1 + self._stiffness))
        if self._sweeping and getattr(matrix, "format", None) == "csr":
            y, swept = x.copy(), excess.copy()
            if sweep(matrix, box.lb, box.ub, x, f, y, swept, self._stiffness, SWEEPS):
                return y, swept, f + matrix @ (y - x + swept)
            self._sweeping = False
        if self._stiffness == RIGID:  # no spring gives by more than its load can press it
            excess = np.sign(excess) * np.minimum(
                np.abs(excess), (np.abs(f) + 1e-200) / (RIGID * self._units)
            )
        return x.copy(), excess, f + matrix @ excess

    def accepted(self, path: Path, step: Step) -> None:
        if path.parameter_of(step.point) != 1:
            self._stiffness, self._excess, self._changes = RIGID, None, inf
