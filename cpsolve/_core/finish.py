"""How a solve gets from an iterate that is nearly a solution to one that the judge accepts.

Iterates only approach a bound or a zero, where a row has no terms to be judged by. So the solve
proposes points at which what vanishes is exact. It guesses what that is from all that it has seen:
the largest size that each variable has had, and the last Jacobian. The judge sees none of that,
but only the points that are proposed.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from cpsolve._base.arrays import Mask, Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Halt
from cpsolve._core import accuracy
from cpsolve._model.view import Pair
from cpsolve._numerics.linalg.sizes import largest_entries, raise_peaks, row_terms
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._verdict.correction import ROUNDING, jacobian_for_checks
from cpsolve._verdict.hints import Hint
from cpsolve._verdict.polish import polished
from cpsolve._verdict.rounding import MOST_NOISE
from cpsolve._verdict.rows import all_within, are_excused
from cpsolve._verdict.rule import Judge

# Empirical fractions of its peak: a variable below these is rounding noise, or on its way to zero.
VANISHING = 1e-12, 1e-2
LARGEST_ROUNDING = 1e-2  # a larger residual is more often that of a point which has run far out
NAMED_ACCURACY = 1e3  # times that of `auto`: a named method's end is left alone unless far off
# These are empirical too.
LOOSE_TOL = 1e-6  # from here on, a tolerance suggests that the function has noise
CLOSE = 1e-5  # of its terms: a row that is so small may be mended by a proposal
SAME_POINT = 0.01  # of the largest variable: how far from x a Jacobian still shows its rounding
LEAST_PEAK = 1e-8  # of the largest peak: what stands for that of a variable which has stayed zero
MOST_SWEEPS = 10  # in which zeros spread from row to row
NOISE_REACH = 5  # standard deviations


class Backoff:
    """For a costly try that keeps failing: it is due on the first, second, fourth ... occasion."""

    _occasions = 0

    def is_due(self) -> bool:
        self._occasions += 1
        return self._occasions.bit_count() == 1


class Finisher:
    """Proposes solutions to a judge. x and f are where the solve began.

    One that `refines` takes steps of its own to reach one, which a named method must not be
    credited with.
    """

    def __init__(
        self,
        judge: Judge,
        x: Vector,
        f: Vector,
        lenient: Judge | None = None,
        refines: bool = False,
    ) -> None:
        self._judge, self._lenient = judge, lenient
        self._model = judge.model
        self._refines = refines
        self._own_steps = Backoff()
        self.tol = judge.tolerance.residual
        self.is_relative = judge.tolerance.rtol is not None
        self.allows_rounding = judge.tolerance.rounding
        self._start = x
        self._first_rows = judge.model.rows(f)
        self._peaks = np.abs(x)  # the largest magnitude that each variable has had
        self._needs_new_jacobian = False  # once a point has passed, and then proved no solution
        self._start_and_peaks = self._start, self._peaks
        self._methods_jacobian: tuple[Vector, Matrix] | None = None

    def note(self, x: Vector, own: tuple[Vector, Matrix] | None) -> None:
        """Take note of an iterate. `own` is a point and the Jacobian that the method took there."""
        raise_peaks(self._peaks, x)
        self._methods_jacobian = own or self._methods_jacobian

    def is_rough(self, before: Pair, now: Pair) -> bool:
        """Whether a solution that is too large to be refined is worth a further step."""
        model, rtol = self._model, self._judge.tolerance.rtol
        x, f = now
        if not rtol or x.size <= accuracy.ALWAYS_DENSE:
            return False
        hint = self._hint(f)
        if hint and x.size <= accuracy.LARGEST_REFINED:
            return False
        if accuracy.is_still_moving(model, before, now, self._peaks, rtol):
            return True
        with suppress(Halt):
            matrix = None if hint is None else hint.matrix
            return accuracy.has_smooth_error(model, x, f, matrix, rtol)
        return False

    def is_premature(self, x: Vector, f: Vector) -> bool:
        """Whether x would be refined, so that a method whose steps are cheap had better go on."""
        model, rtol = self._model, self._judge.tolerance.rtol
        if not (rtol and self._refines):
            return False
        if (matrix := model.kept_jacobian()) is None:
            return False
        return accuracy.has_large_correction(model, x, f, matrix, self._start_and_peaks, rtol)

    def _hint(self, f: Vector) -> Hint | None:
        """The best Jacobian that is at hand without any evaluation, or None."""
        last = self._model.last_evaluation()
        if last is not None:
            anchor, matrix = last.x, last.jacobian
        elif self._methods_jacobian is not None:
            anchor, matrix = self._methods_jacobian
        else:
            anchor, matrix = self._start, None
        if matrix is None and self._model.affine:
            anchor, matrix = self._start, self._model.affine[0]
        kept = self._model.kept_jacobian() if matrix is None else None
        if kept is not None:
            is_exact = self._model.function.exact
            return Hint(kept, is_exact, self._start, [(self._start, self._first_rows)])
        if matrix is None or is_operator(matrix):
            return None
        earlier = [(self._start, self._first_rows)]
        exact = False
        if last is not None and last.exact:
            exact = True
            earlier.append((anchor, self._model.rows(last.f)))
        return Hint(self._model.chain(f, matrix), exact, anchor, earlier)

    def accepts(self, x: Vector, f: Vector) -> bool:
        """The verdict on x as it is."""
        return self._judge.accepts(x, f)

    def confirm(self, x: Vector, f: Vector, hint: Hint | None = None) -> Pair | None:
        """The solution that an iterate with a residual within the tolerance stands for, or None."""
        # Noise that was found far away may not be here.
        if self._noise_exceeds_tol() and self._model.function.measure_noise(x, f).level > self.tol:
            return None
        hint = hint or self._hint(f)
        found = self._first_that_holds(x, f, hint)
        return None if found is None else self._refined(*found, hint)

    def _refined(self, x: Vector, f: Vector, hint: Hint | None) -> Pair | None:
        """The solution, made as accurate as its condition allows, unless that shows it to be none.

        An LCP is left out, since its steps solve it to rounding as they are.
        """
        rtol = self._judge.tolerance.rtol
        if self._model.affine or not rtol:
            return x, f
        if not self._refines:
            rtol *= NAMED_ACCURACY
        try:
            matrix = None if hint is None else hint.matrix
            if self._needs_new_jacobian or self._is_stale(x, f, matrix):
                matrix = jacobian_for_checks(self._model, x, f)
            if matrix is None:
                return x, f
            found = accuracy.accurate_solution(
                self._judge, x, f, matrix, self._start_and_peaks, rtol
            )
        except Halt:
            return None if self._needs_new_jacobian else (x, f)
        self._needs_new_jacobian |= found is None
        return found

    def _is_stale(self, x: Vector, f: Vector, matrix: Matrix) -> bool:
        """Whether a kept exact Jacobian is outdated. New differences would hardly see more."""
        model = self._model
        if matrix is None or not model.function.exact or model.kept_jacobian() is None:
            return False
        return not accuracy.retraces_a_probe(model, x, f, matrix)

    def _first_that_holds(self, x: Vector, f: Vector, hint: Hint | None) -> Pair | None:
        """x or else the first proposal at which every row holds, or None."""
        model = self._model
        inside = model.region.contains(x)
        # A large row needs its variable on the bound, so probes beside that would be wasted.
        is_placed = are_excused(model.excusing, x, model.rows(f), self.tol)
        if inside and is_placed and self._judge.holds(x, f, hint):
            return x, f
        untried = [(x, f)] if inside and not is_placed else []
        for y, g in chain(self._proposals(x, f, hint), untried):
            if model.residual(y, g) <= self.tol and self._judge.holds(y, g, hint):
                return y, g
        return None

    def settle(self, x: Vector, f: Vector) -> Pair | None:
        """As `confirm`, but after a stall, and with the whole verdict."""
        hint = self._hint(f)
        found = self._first_accepted(x, f, hint)
        return None if found is None else self._refined(*found, hint)

    def _first_accepted(self, x: Vector, f: Vector, hint: Hint | None) -> Pair | None:
        tolerance = self._judge.tolerance
        if self._lenient and self._lenient.accepts(x, f):
            return x, f
        is_rounding = NOISE_REACH * self._model.function.known_noise().relative <= MOST_NOISE
        if self._noise_exceeds_tol() and not (tolerance.rounding and is_rounding):
            return None
        if not (tolerance.rounding or self._model.residual(x, f) <= self.tol):
            return None
        if self._judge.accepts(x, f, hint):
            return x, f
        if not self._is_close(x, f, hint):
            return None
        proposals = chain(
            self._proposals(x, f, hint), self._end_of_tail(x, f, hint), self._polished(x, f)
        )
        return next((pair for pair in proposals if self._judge.accepts(*pair, hint)), None)

    def _polished(self, x: Vector, f: Vector) -> Iterator[Pair]:
        """Proposals by steps of our own: for rows that taper off, and then for a multiple root."""
        model, rtol = self._model, self._judge.tolerance.rtol
        if not (rtol and self._refines) or model.known_terms(x) is not None:
            return
        if not self._own_steps.is_due():
            return
        if model.residual(x, f) <= self.tol:
            found = polished(model, x, f, rtol / 10)
            if found:
                yield found
        if found := accuracy.towards_multiple_root(model, x, f, self._start_and_peaks):
            yield found

    def _end_of_tail(self, x: Vector, f: Vector, hint: Hint | None) -> Iterator[Pair]:
        """A row that fades on the way to the bound that would excuse it is put on that bound."""
        model, excusing = self._model, self._model.excusing
        if excusing is not None and excusing.bounded and model.residual(x, f) <= self.tol:
            unmet = np.abs(f) > self._judge.allowed(x, f, hint)
            ends = np.where(f > 0, excusing.lb, excusing.ub)
            y = np.where(unmet & np.isfinite(ends), ends, x)
            if (y != x).any():
                yield y, model.fun(y)

    def suspect_noise(self, x: Vector, f: Vector) -> None:
        """After slow steps, see whether noise spoils the differences. A loose `tol` hints at it."""
        if self._refines and self.tol >= LOOSE_TOL and not self._model.function.exact:
            self._model.adapt_to_noise(x, f)

    def _noise_exceeds_tol(self) -> bool:
        """Whether the function is so noisy that only luck could meet the tolerance."""
        return self._model.function.known_noise().level > self.tol

    def _is_close(self, x: Vector, f: Vector, hint: Hint | None) -> bool:
        """Whether every row is small enough for a proposal to have a chance."""
        errors = np.abs(self._model.errors(x, f))
        terms = 0.0 if hint is None else row_terms(hint.matrix, np.maximum(self._peaks, np.abs(x)))
        return bool((errors <= np.maximum(self.tol, CLOSE * terms)).all())

    def is_beyond_reach(self, x: Vector, f: Vector) -> bool:
        """Whether only rounding errors or noise keep the residual above the tolerance."""
        errors = np.abs(self._model.errors(x, f))
        hint = self._hint(f)
        if self._noise_exceeds_tol():
            return max_norm(errors) <= NOISE_REACH * self._model.function.known_noise().level
        if hint is None or not self.tol < max_norm(errors) <= LARGEST_ROUNDING:
            return False
        if not self._model.affine and max_norm(hint.anchor - x) > SAME_POINT * max_norm(x):
            return False
        return all_within(errors, np.maximum(self.tol, ROUNDING * row_terms(hint.matrix, x)))

    def _proposals(self, x: Vector, f: Vector, hint: Hint | None) -> Iterator[Pair]:
        """x with what vanishes made exact, first cautiously and then boldly."""
        model = self._model
        tried = x
        for level in VANISHING:
            y = self._snapped(x, f, hint, level) if self.is_relative else model.region.clip(x)
            if (y != tried).any() and (y != x).any():
                yield y, model.fun(y)
            tried = y

    def _snapped(self, x: Vector, f: Vector, hint: Hint | None, level: float) -> Vector:
        """x pressed onto its bounds, and with zeros for what vanishes in the other unmet rows."""
        model = self._model
        h = self._model.rows(f)
        excusing = self._model.excusing
        small = level * np.maximum(self._peaks, LEAST_PEAK * max_norm(self._peaks))
        rtol = self._judge.tolerance.rtol
        allowed = np.zeros(h.size) if hint is None else rtol * row_terms(hint.matrix, x)
        unmet: Mask = np.abs(h) > allowed
        y = model.region.clip(x)
        if excusing is not None:
            y = excusing.pressed(y, h, np.maximum(small, self.tol) * unmet)
        vanishing = (np.abs(x) <= small) & (model.box.clip(0 * x) == 0)
        if hint is None:
            unmet &= ~_excused(excusing, y, h)
            return model.region.clip(np.where(vanishing, 0.0, y)) if unmet.any() else y
        for _ in range(MOST_SWEEPS):  # zeros upset the rows that they were balanced in
            excused = _excused(excusing, y, h + hint.matrix @ (y - x))  # the move may turn a sign
            unmet = (unmet | (row_terms(hint.matrix, y - x) > allowed)) & ~excused
            zeroed = vanishing & (y != 0) & (largest_entries(hint.matrix, 1.0 * unmet)[1] > 0)
            if not zeroed.any():
                break
            y[zeroed] = 0
        return model.region.clip(y)


def _excused(excusing: Box | None, x: Vector, h: Vector) -> Mask:
    if excusing is None:
        return np.zeros(h.size, bool)
    return x == np.where(h > 0, excusing.lb, excusing.ub)
