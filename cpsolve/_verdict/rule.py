"""The verdict: a function of the problem, the point, the start and the tolerance.

A point is a solution if it lies in the problem's set, its residual is within the tolerance, and
every row *holds*. A row holds if a bound excuses it, or if moving the variables by a small fraction
of their sizes changes it by ten times its value. That bounds the componentwise backward error of
Oettli and Prager (1964), ``|f| / (|J| |x|)``, on which units have no effect. The sizes are chosen
so that origins have none either: see `rows`. It takes only values of the function, so no Jacobian
is trusted. The row must also change as it does at a root, and not as across a jump or on a tail:
see `probes`. The rows of a contact problem are all velocities, and are weighed against one speed.

A row such as ``min(c, d)`` would lend c the terms of d, so its smooth cases are judged apart.

Five cases have no sizes to go by, or none that the function can resolve:

- A row is exactly zero and does not change. It holds unless it has only faded: see `zeros`.
- Many variables form a field that tapers off. They get a floor on their size: see `fields`.
- Variables vanish, or nearly reach a bound. If the distance is negligible beside their typical
  sizes, which come from the start and the bounds, the point is judged with that distance closed.
- A row misses zero by less than a variable on its bound can be resolved: see `resting`.
- Rounding keeps a row from getting smaller. It holds if it is within its noise: see `rounding`.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Mask, Matrix, Vector, irregular
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._model.model import DEFAULT_TOL, Model
from cpsolve._numerics.sets.box import max_norm
from cpsolve._verdict import fields, rounding, rows, zeros
from cpsolve._verdict.hints import Hint
from cpsolve._verdict.probes import PATTERNS, allow_by_probes, point_along, probe_step
from cpsolve._verdict.resting import allow_by_resting
from cpsolve._verdict.rows import FAR

RTOL_RANGE = 1e-8, 1e-4  # of a row's terms. rtol follows `tol` within this range.
SAME_PRESSURE = 1e-2  # empirical: of a row, by which closing a gap to a bound may change it
ROUNDING_SCREEN = 100  # empirical: a row is not at rounding unless its terms are so much larger
LARGEST_RANGE = 1e19  # wider bounds are a way of writing infinity
CONSTRAINT_FLOOR = 1e-4  # of the typical sizes, so that a linear constraint can hold at zero


class Tolerance(NamedTuple):
    """What is asked of a solution.

    Attributes
    ----------
    residual
        The largest max-norm of the problem's own residual.
    rtol
        How large a row may be beside its terms. With None, only the residual counts.
    rounding
        Whether the residual may be larger where rounding errors make it so.
    """

    residual: float = DEFAULT_TOL
    rtol: float | None = RTOL_RANGE[0]
    rounding: bool = True


def rtol_for(tol: float) -> float:
    """The verdict's relative tolerance that goes with a tolerance on the residual."""
    return min(max(tol, RTOL_RANGE[0]), RTOL_RANGE[1])


class Judge:
    """Judges points of one model. With `far` infinite, the start sets no limit on x.

    A caller that knows the variables' `sizes` may give them, with zeros for those that it does not.
    """

    def __init__(
        self,
        model: Model,
        start: Vector,
        tolerance: Tolerance,
        far: float = FAR,
        sizes: Vector | None = None,
    ) -> None:
        self.model, self.tolerance = model, tolerance
        self._start, self._given, self._far = start, sizes, far
        self._probed = b"", start  # the bytes of the last probe, and the rows there
        self._rtol = tolerance.rtol or RTOL_RANGE[0]
        self._matrix: Matrix = None  # that of affine rows, whose terms need no probes
        if model.affine and not model.composite and not is_operator(model.affine[0]):
            self._matrix = model.affine[0]
        start_size = max_norm(start if sizes is None else np.fmax(sizes, abs(start)))
        self._size_limit = far * (start_size or 1)

    def _unless_given(self, sizes: Vector) -> Vector:
        return sizes if self._given is None else np.where(self._given > 0, self._given, sizes)

    def _sizes(self, x: Vector) -> Vector:
        return self._unless_given(rows.sizes_at(x, self._start))

    @cached_property
    def typical(self) -> Vector:
        """Each variable's magnitude at the start, or else the range of its bounds, or else 1."""
        width = self.model.box.ub - self.model.box.lb
        other = np.where((width > 0) & (width < LARGEST_RANGE), width, 1.0)
        return self._unless_given(np.where(self._start != 0, np.abs(self._start), other))

    def _spans(self, x: Vector) -> Vector:
        return rows.spans_at(x, self.typical, self._sizes(x))

    @cached_property
    def _start_rows(self) -> Vector:
        """The sizes of the rows at the start, or zero where they are undefined."""
        return np.abs(np.nan_to_num(self._rows_at(self._start), posinf=0, neginf=0))

    def _rows_at(self, x: Vector) -> Vector:
        return self.model.rows(self.model.fun(x))

    def accepts(self, x: Vector, f: Vector, hint: Hint | None = None) -> bool:
        """The whole verdict on x, where the model's function is f."""
        if not self.model.region.contains(x):
            return False
        residual = self.model.residual(x, f)
        if not residual < inf:
            return False
        if self.model.has_cases:
            return any(case.has_no_rows(f) or case.accepts(x, f) for case in self.cases(x, f))
        if residual > self.tolerance.residual:
            return self.tolerance.rounding and self._is_at_rounding(x, f)
        if self.tolerance.rtol is None:
            return True
        allowed = self.allowed(x, f, hint)
        if rows.all_within(self.model.rows(f), allowed) and self._is_feasible(x):
            return True
        limits = (self._is_limit(x, f, y, allowed) for y in self._with_gaps_closed(x, f))
        return self._is_at_rounding(x, f, allowed) or any(limits)

    def cases(self, x: Vector, f: Vector) -> Iterator["Judge"]:
        """Judges of the smooth cases of rows such as ``min(c, d)``.

        The first takes the smaller sides as they stand, and the second relative to their changes.
        """
        settings = self._start, self.tolerance, self._far, self._given
        plain = self.model.smooth_rows(f)
        yield Judge(plain, *settings)
        if self.tolerance.rtol is not None:
            nearby = point_along(self.model.box, x, self._step(self._sizes(x), x, 0), 1)
            relative = self.model.smooth_rows(f, self.model.fun(nearby) - f)
            if not np.array_equal(relative.rows(f), plain.rows(f)):
                yield Judge(relative, *settings)

    def has_no_rows(self, f: Vector) -> bool:
        return not self.model.rows(f).size

    def holds(self, x: Vector, f: Vector, hint: Hint | None = None) -> bool:
        """Whether every row holds. With the residual, that is enough for the verdict."""
        if self.model.has_cases:
            return any(case.has_no_rows(f) or case.holds(x, f) for case in self.cases(x, f))
        if self.tolerance.rtol is None:
            return True
        return rows.all_within(self.model.rows(f), self.allowed(x, f, hint)) and self._is_feasible(
            x
        )

    def allowed(self, x: Vector, f: Vector, hint: Hint | None = None) -> Vector:
        """For each row, a value up to which it holds. That is negative if none was found."""
        if (terms := self.model.known_terms(x)) is not None:
            return self._rtol * terms
        h, sizes = self.model.rows(f), self._sizes(x)
        allowed = self._allowed_by(sizes, x, f, hint)
        if max_norm(x) > self._size_limit:
            # Far enough out, any row is small beside its terms. One that has not fallen as much as
            # x has grown is judged by sizes within the limit.
            stuck = FAR * np.abs(h) > self._start_rows
            if stuck.any():
                capped = self._allowed_by(np.minimum(sizes, self._size_limit), x, f, None)
                allowed = np.where(stuck, capped, allowed)
        if self.model.complementarity and not rows.all_within(h, allowed):
            self._allow_by_resting(allowed, x, f)
        if not rows.all_within(h, allowed):
            unmet = np.abs(h) > allowed
            if (np.abs(h[unmet]) < zeros.SMALLEST_NORMAL).all():
                allowed[unmet & ~self._have_faded(x, h, unmet)] = zeros.SMALLEST_NORMAL
        return allowed

    def _allow_by_resting(self, allowed: Vector, x: Vector, f: Vector) -> None:
        unmet = max_norm(np.where(np.abs(f) > allowed, f, 0))
        if 0 < unmet <= self.tolerance.residual and (allowed == inf).any():
            with suppress(Stall):
                if (matrix := self._jacobian(x, f)) is not None:
                    allow_by_resting(allowed, self._rows_at, self.model.box, x, f, matrix)

    def _jacobian(self, x: Vector, f: Vector) -> Matrix | None:
        """It only tells where to look, so the one at hand will do. It may raise `Stall`."""
        matrix = self.model.kept_jacobian()
        return self.model.cheap_jacobian(x, f) if matrix is None else matrix

    def _have_faded(self, x: Vector, h: Vector, flat: Mask) -> Mask:
        box = self.model.box
        return zeros.have_faded(self._rows_at, box, x, h, self._spans(x), self._start, flat)

    def _allowed_by(self, sizes: Vector, x: Vector, f: Vector, hint: Hint | None) -> Vector:
        """`allowed` for variables of these sizes: by bounds, then by the hint, then by probes."""
        model, h = self.model, self.model.rows(f)
        allowed = rows.excuse(model.excusing, x, h)
        if hint is not None and self._matrix is None:
            probe = partial(self._first_probe, sizes, x)
            hint.allow(allowed, x, h, sizes, self._rtol, probe, self._rows_at)
        if x.size < fields.FIELD:
            self._raise_allowed(allowed, sizes, x, h, range(PATTERNS))
            return allowed
        self._raise_allowed(allowed, sizes, x, h, range(1))
        if not rows.all_within(h, allowed):
            # Rows within a field get the floor on their variables' sizes, and the others do not.
            floored, in_fields = self._pooled(sizes, x, f)
            lenient = np.where(in_fields, allowed, inf)
            strict = np.where(in_fields, inf, allowed)
            self._raise_allowed(lenient, floored, x, h, range(1, PATTERNS))
            self._raise_allowed(strict, sizes, x, h, range(1, PATTERNS))
            return np.minimum(lenient, strict)
        return allowed

    def _raise_allowed(
        self, allowed: Vector, sizes: Vector, x: Vector, h: Vector, turns: range
    ) -> None:
        """Raise `allowed` by the rows' terms, or by probes with these patterns of signs."""
        if self._matrix is not None:
            return rows.allow_by_terms(allowed, h, self._matrix, sizes, self._rtol)
        for turn in turns:
            if rows.all_within(h, allowed):
                return
            allow_by_probes(allowed, h, partial(self._along, x, self._step(sizes, x, turn)), turn)

    def _step(self, sizes: Vector, x: Vector, turn: int) -> Vector:
        return probe_step(self.model.box, x, sizes, irregular((turn + 1) * x.size), self._rtol)

    def _along(self, x: Vector, step: Vector, t: float) -> Vector:
        """A hint's probe is the rule's first too, and is not paid for twice."""
        y = point_along(self.model.box, x, step, t)
        key = y.tobytes()
        if key != self._probed[0]:
            self._probed = key, self._rows_at(y)
        return self._probed[1]

    def _first_probe(self, sizes: Vector, x: Vector) -> tuple[Vector, Vector]:
        step = self._step(sizes, x, 0)
        return step, self._along(x, step, 1)

    def _pooled(self, sizes: Vector, x: Vector, f: Vector) -> tuple[Vector, Mask | bool]:
        try:
            return fields.pooled(self._jacobian(x, f), sizes)
        except Stall:
            return sizes, False

    def _is_feasible(self, x: Vector) -> bool:
        polyhedron = self.model.polyhedron
        return polyhedron is None or polyhedron.holds_within(
            x, self._rtol * np.maximum(self._sizes(x), CONSTRAINT_FLOOR * self.typical)
        )

    def _with_gaps_closed(self, x: Vector, f: Vector) -> Iterator[Vector]:
        """x on the bounds that it is pressed to, and then with zeros, where that is negligible."""
        negligible = self._rtol * self._spans(x)
        excusing = self.model.excusing
        pressed = x if excusing is None else excusing.pressed(x, self.model.rows(f), negligible)
        zeroed = self.model.region.clip(np.where(np.abs(x) <= negligible, 0.0, pressed))
        if (pressed != x).any():
            yield pressed
        if (zeroed != pressed).any():
            yield zeroed

    def _is_limit(self, x: Vector, f: Vector, y: Vector, allowed: Vector) -> bool:
        """Whether y is a solution, or would be one if the function were continued to there."""
        g = self.model.fun(y)
        if self.model.residual(y, g) < inf:
            # A gap is not negligible if closing it changes how hard its row presses.
            h, pressure = self.model.rows(f), self.model.rows(g)
            changed = np.abs(h - pressure) > SAME_PRESSURE * np.abs(pressure)
            pressing = np.abs(pressure) > self.tolerance.residual
            return not (changed & pressing).any() and self.holds(y, g)
        return zeros.has_limit(
            self._rows_at, self.model.excusing, x, self.model.rows(f), y, allowed
        )

    def _is_at_rounding(self, x: Vector, f: Vector, allowed: Vector | None = None) -> bool:
        """Whether only the function's own rounding keeps the unmet rows from holding."""
        model, h = self.model, self.model.rows(f)
        known = model.known_terms(x)
        if known is not None and known.min() < 0:  # impulses that have run away
            return False
        test = rounding.RoundingTest(self._rows_at, model.box, x, h, self._spans(x))
        test = test.in_its_precision()
        terms = test.least_terms()
        large = np.abs(model.errors(x, f)) > self.tolerance.residual
        # Most points fail here. It is lenient, since terms may cancel in two probes.
        if not (np.abs(h) <= terms / ROUNDING_SCREEN)[large].all() or not self._is_feasible(x):
            return False
        if allowed is None:
            allowed = self.allowed(x, f) if self.tolerance.rtol else np.full(h.size, inf)
        terms = np.maximum(terms, np.nan_to_num(allowed, posinf=0) / self._rtol)
        unmet = large | (np.abs(h) > allowed)
        flat = unmet & (np.abs(h) < zeros.SMALLEST_NORMAL)
        most_noise = max(rounding.MOST_NOISE, self._rtol) * terms
        at_start = np.where(large, inf, self._start_rows)
        if not test.has_only_noise(unmet & ~flat, most_noise, at_start):
            return False
        if flat.any() and self._have_faded(x, h, flat).any():
            return False
        # Rows within the tolerance hide no contradiction, unless x has run far out. Then
        # rounding excuses none that is worse than all were at the start.
        is_far = max_norm(x) > self._size_limit
        suspect = unmet & ~flat if is_far else large
        if is_far and suspect.any() and max_norm(h[suspect]) > self._start_rows.max():
            return False
        return rounding.is_near_root(model, x, f, test.sizes, terms, self._start_rows, suspect)
