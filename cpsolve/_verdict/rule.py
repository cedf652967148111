"""The verdict: a function of the problem, the point, the start and the tolerance.

A point is a solution if it lies in the problem's set, its residual is within the tolerance, and
every row *holds*. A row holds if a bound excuses it, or if moving the variables by a small share
of their own sizes changes it by ten times its value. That bounds the componentwise backward error
of Oettli and Prager (1964), ``|f| / (|J| |x|)``, on which units have no effect. It takes only
values of the function, so no Jacobian is trusted. The row must also change as it does at a root,
and not as across a jump or on a tail: see `probes`. The rows of a contact problem are all
velocities, and are weighed against its free velocities instead.

Four cases have no sizes to go by, or none that the function can resolve:

- A row is exactly zero and does not change. It holds unless it has only faded: see `zeros`.
- Many variables form a field that tapers off. They get a floor on their size: see `pooled`.
- Variables vanish, or nearly reach a bound. If the distance is negligible beside their typical
  sizes, which come from the start and the bounds, the point is judged with that distance closed.
- Rounding keeps a row from getting smaller. It holds if it is within its noise: see `rounding`.
"""

from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Mask, Matrix, Vector, irregular
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._model.model import DEFAULT_TOL, Model
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict import rounding, rows, zeros
from cpsolve._verdict.probes import allow_by_probes

SHARES = 1e-8, 1e-4  # of a row's terms. The share follows a looser tolerance within this range.
PATTERNS = 4  # of signs for the probes, since in one pattern a row's terms may cancel
SAME_PRESSURE = 1e-2  # of a row
FAR = 1e4  # times the size of the start. Far enough out, any error would be small beside x.
LARGEST_RANGE = 1e19  # wider bounds are a way of writing infinity
CONSTRAINT_FLOOR = 1e-4  # of the typical sizes, so that a linear constraint can hold at zero


class Tolerance(NamedTuple):
    """What is asked of a solution.

    Attributes
    ----------
    residual
        The largest max-norm of the problem's own residual.
    share
        How large a row may be beside its terms. With None, only the residual counts.
    rounding
        Whether the residual may be larger where rounding errors make it so.
    """

    residual: float = DEFAULT_TOL
    share: float | None = SHARES[0]
    rounding: bool = True


def share_for(tol: float) -> float:
    return min(max(tol, SHARES[0]), SHARES[1])


class Hint(NamedTuple):
    """A Jacobian of the rows that the caller has at hand. It can only save evaluations.

    It was taken at `anchor`. `earlier` are points with the values that the rows had there.
    """

    matrix: Matrix
    exact: bool
    anchor: Vector
    earlier: list[tuple[Vector, Vector]]


class Judge:
    """Judges points of one model. With `far` infinite, the start sets no limit on x."""

    def __init__(self, model: Model, start: Vector, tolerance: Tolerance, far: float = FAR) -> None:
        self.model, self.tolerance, self._start = model, tolerance, start
        self._share, self._ceiling = tolerance.share or SHARES[0], far * (max_norm(start) or 1)

    @cached_property
    def typical(self) -> Vector:
        """Each variable's size at the start, or else the range of its bounds, or else 1."""
        width = self.model.box.ub - self.model.box.lb
        other = np.where((width > 0) & (width < LARGEST_RANGE), width, 1.0)
        return np.where(self._start != 0, np.abs(self._start), other)

    @cached_property
    def _first(self) -> Vector:
        """The sizes of the rows at the start, or zero where they are undefined."""
        return np.abs(np.nan_to_num(self._rows_at(self._start), posinf=0, neginf=0))

    def _rows_at(self, x: Vector) -> Vector:
        return self.model.rows(self.model.fun(x))

    def accepts(self, x: Vector, f: Vector, hint: Hint | None = None) -> bool:
        """The whole verdict on x, where the model's function is f."""
        if not (self.model.region.contains(x) and (residual := self.model.residual(x, f)) < inf):
            return False
        if residual <= self.tolerance.residual:
            if self.holds(x, f, hint) or any(self._is_limit(x, f, y) for y in self._closed(x, f)):
                return True
        elif not self.tolerance.rounding:
            return False
        return self._is_at_rounding(x, f)

    def holds(self, x: Vector, f: Vector, hint: Hint | None = None) -> bool:
        """Whether every row holds. With the residual, that is enough for the verdict."""
        return self.tolerance.share is None or (
            rows.all_within(self.model.rows(f), self.allowed(x, f, hint)) and self._is_feasible(x)
        )

    def allowed(self, x: Vector, f: Vector, hint: Hint | None = None) -> Vector:
        """For each row, a value up to which it holds. That is negative if none was found."""
        h, sizes = self.model.rows(f), np.abs(x)
        allowed = self._allowed_by(sizes, x, f, hint, self._share)
        if max_norm(x) > self._ceiling and (stuck := FAR * np.abs(h) > self._first).any():
            capped = self._allowed_by(np.minimum(sizes, self._ceiling), x, f, None, self._share)
            allowed = np.where(stuck, capped, allowed)
        if not rows.all_within(h, allowed) and not h[flat := np.abs(h) > allowed].any():
            allowed[flat & ~self._have_faded(x, flat)] = 0
        return allowed

    def _have_faded(self, x: Vector, flat: Mask) -> Mask:
        sizes = np.maximum(np.abs(x), self.typical)
        return zeros.have_faded(self._rows_at, self.model.box, x, sizes, self._start, flat)

    def _allowed_by(
        self,
        sizes: Vector,
        x: Vector,
        f: Vector,
        hint: Hint | None,
        share: float,
        asked: Mask | None = None,
    ) -> Vector:
        """By moves of this share of the sizes. Rows that are not `asked` about cost no probe."""
        model, h = self.model, self.model.rows(f)
        if (terms := model.known_terms(x)) is not None:
            return share * terms
        allowed = rows.excuse(model.excusing, x, h)
        if asked is not None:
            allowed[~asked] = inf
        exact = model.affine and not model.composite and not is_operator(model.affine[0])
        if hint is not None and not exact:
            for y, g in hint.earlier:
                rows.allow_if_linear(
                    allowed, x, h, share, hint.matrix, hint.anchor, y, g, hint.exact
                )

        def weigh(allowed: Vector, sizes: Vector, turns: range) -> None:
            for turn in turns[:1] if exact else turns:
                if rows.all_within(h, allowed):
                    return
                if exact:
                    rows.allow_by_terms(allowed, h, model.jac(x, f), sizes, share)
                else:
                    step = rows.probe(model.box, x, sizes, irregular((turn + 1) * x.size), share)
                    self._probe(allowed, x, h, step, hint)

        weigh(allowed, sizes, range(1))
        if x.size >= rows.FIELD and not rows.all_within(h, allowed):
            floored, in_fields = self._pooled(sizes, x, f)
            weigh(lenient := np.where(in_fields, allowed, inf), floored, range(1, PATTERNS))
            allowed = np.where(in_fields, lenient, allowed)
            weigh(strict := np.where(in_fields, inf, allowed), sizes, range(1, PATTERNS))
            return np.where(in_fields, allowed, strict)
        weigh(allowed, sizes, range(1, PATTERNS))
        return allowed

    def _probe(
        self, allowed: Vector, x: Vector, h: Vector, step: Vector, hint: Hint | None
    ) -> None:
        foretold = hint.matrix @ step if hint is not None and hint.exact else None
        clip = self.model.box.clip
        allow_by_probes(allowed, h, lambda t: self._rows_at(clip(x + t * step)), foretold)

    def _pooled(self, sizes: Vector, x: Vector, f: Vector) -> tuple[Vector, Mask | bool]:
        """The Jacobian at x only says which variables share a unit."""
        try:
            return rows.pooled(self.model.cheap_jacobian(x, f), sizes)
        except Stall:
            return sizes, False

    def _is_feasible(self, x: Vector) -> bool:
        polyhedron = self.model.polyhedron
        return polyhedron is None or polyhedron.holds_within(
            x, self._share * np.maximum(np.abs(x), CONSTRAINT_FLOOR * self.typical)
        )

    def _closed(self, x: Vector, f: Vector) -> Iterator[Vector]:
        """x on the bounds that it is pressed to, and then with zeros, where that is negligible."""
        negligible, pairs = self._share * self.typical, self.model.excusing
        pressed = x if pairs is None else pairs.pressed(x, self.model.rows(f), negligible)
        zeroed = self.model.region.clip(np.where(np.abs(x) <= negligible, 0.0, pressed))
        if (pressed != x).any():
            yield pressed
        if (zeroed != pressed).any():
            yield zeroed

    def _is_limit(self, x: Vector, f: Vector, y: Vector) -> bool:
        """Whether y is a solution, or would be one if the function were continued to there."""
        if self.model.residual(y, g := self.model.fun(y)) < inf:
            # A gap is not negligible if closing it changes how hard its row presses.
            h, pressure = self.model.rows(f), self.model.rows(g)
            changed = np.abs(h - pressure) > SAME_PRESSURE * np.abs(pressure)
            pressing = np.abs(pressure) > self.tolerance.residual
            return not (changed & pressing).any() and self.holds(y, g)
        allowed = self.allowed(x, f)
        return zeros.has_limit(
            self._rows_at, self.model.excusing, x, self.model.rows(f), y, allowed
        )

    def _is_at_rounding(self, x: Vector, f: Vector) -> bool:
        model, h = self.model, self.model.rows(f)
        if not (rounding.may_be_noise(model, x, f, self.typical) and self._is_feasible(x)):
            return False
        unmet: Mask = np.abs(h) > self.allowed(x, f) if self.tolerance.share else h != h
        flat, unmet = unmet & (h == 0), unmet & (h != 0)
        unmet |= (large := np.abs(model.errors(x, f)) > self.tolerance.residual)
        sizes = np.maximum(np.abs(x), rounding.SMALLEST_NORMAL)
        # The ceiling is left out here, because `is_near_root` does its work.
        noisy = unmet & (np.abs(h) > self._allowed_by(sizes, x, f, None, rounding.ROUNDING, unmet))
        if noisy.any():
            allowed = self._allowed_by(sizes, x, f, None, self._share, noisy)
            terms = np.maximum(allowed, 0) / self._share
            if not rounding.are_within_noise(model, x, h, self.typical, terms, noisy):
                return False
        if flat.any() and self._have_faded(x, flat).any():
            return False
        # Rows within the tolerance hide no contradiction, unless x has run far out.
        suspect = unmet if max_norm(x) > self._ceiling else large
        return rounding.is_near_root(model, x, f, self.typical, self._first, suspect)
