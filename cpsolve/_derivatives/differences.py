"""Jacobians by finite differences whose probes stay inside the bounds.

A forward difference with step h has a truncation error of ``h |f''| / 2``, and a rounding error of
``eps |f| / h``. They balance at ``h = sqrt(eps)`` times the variable's scale, and for a central
difference at the cube root. That scale is not known, so the first steps go by the variable's size,
and are then judged by their *effect*: the change of a row over that row's terms, which has no unit.
The limits on an effect are empirical.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from cpsolve._base.arrays import EPS, Mask, Matrix, Vector, irregular, require_dense_fits, scaled
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.probes import effects_within, forward_differences, step_lengths
from cpsolve._numerics.linalg.sizes import largest_entries, row_terms
from cpsolve._numerics.sets.box import Box, max_norm

RELATIVE_STEPS = {"2-point": EPS**0.5, "3-point": EPS ** (1 / 3), "cs": 1e-30}
WIDENING = 1e4  # the factor on a step whose effect is faint
FAINT = 1e-12  # of a row's terms: a smaller change has too few digits
SINGLE_PRECISION_STEP = 3e-4  # the square root of the precision of float32
SCREENING_SIZE = 40  # variables, from which probing 2 sqrt(n) groups first is likely to pay
# These are empirical.
STRONGEST_EFFECT = 0.05  # of a row's terms: a step with more is narrowed, however wide it should be
WIDEST_STEP = 0.01  # of a variable's size, or of 1: a longer step is not widened any further
SAME_SLOPE = 0.01  # the relative difference within which two narrow steps agree
SCREENING_STEP = 1e-4  # of a variable's size, or of 1
Evaluate = Callable[[Vector], Vector]


def signed_steps(x: Vector, lengths: Vector, box: Box, reach: int = 1) -> Vector:
    """Steps of which `reach` fit into the box, forward where possible; 0 for a fixed variable."""
    if not box.bounded:
        return (x + lengths) - x
    ahead, behind = (box.ub - x) / reach, (x - box.lb) / reach
    forward = (ahead >= lengths) | (ahead >= behind)
    return (x + np.where(forward, np.minimum(lengths, ahead), -np.minimum(lengths, behind))) - x


def uneven_step(box: Box, x: Vector, lengths: Vector) -> Vector:
    """Half to all of these signed lengths with irregular signs, turned or cut to fit the box."""
    uneven = irregular(x.size)
    step = lengths * (uneven + np.sign(uneven)) / 2
    ahead, behind = box.clip(x + step) - x, box.clip(x - step) - x
    return 0.999 * np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)


def nearby_step(box: Box, x: Vector, relative_step: float) -> Vector:
    """An `uneven_step` of this fraction of each variable. One that is zero counts as 1."""
    return uneven_step(around(box, x), x, relative_step * np.where(x == 0, 1, np.abs(x)))


def around(box: Box, x: Vector) -> Box:
    """The box, stretched to hold x. Some published methods step outside the bounds."""
    if not box.bounded or box.contains(x):
        return box
    return Box(np.minimum(box.lb, x), np.maximum(box.ub, x))


def change_along(evaluate: Evaluate, box: Box, x: Vector, f: Vector, step: Vector) -> Vector:
    """The change of the function from f at x. Rounding does not take the probe out of the box."""
    return evaluate(box.clip(x + step) if box.bounded else x + step) - f


def by_groups(change: Evaluate, steps: Vector, height: int, colouring: Colouring | None) -> Matrix:
    """The Jacobian from ``change(move)``, for the steps of each colour or each single variable."""
    groups: Any = range(steps.size) if colouring is None else colouring.groups
    changes = np.zeros((len(groups), height))
    for k, group in enumerate(groups):
        if steps[group].any():
            move = np.zeros(steps.size)
            move[group] = steps[group]
            changes[k] = change(move)
    steps = np.where(steps == 0, np.inf, steps)
    if colouring is None:
        return np.divide(changes.T, steps, order="C")
    return scaled(colouring.expand(changes), columns=1 / steps)


def points_nearby(
    evaluate: Evaluate, box: Box, x: Vector, lengths: Vector
) -> Iterator[tuple[Vector, Vector]]:
    """Up to two points near x, with their values.

    Patterns are sought there, since at a start many entries happen to be zero.
    """
    for side in (lengths, -lengths):
        y = x + uneven_step(around(box, x), x, side)
        f = evaluate(y)
        if np.isfinite(f).all():
            yield y, f


def live_columns(evaluate: Evaluate, x: Vector, f: Vector, box: Box) -> Iterable[int]:
    """The variables on which f may depend here. In a large game, that is a few for each player."""
    if x.size <= SCREENING_SIZE:
        return range(x.size)
    box = around(box, x)
    uneven = 1.5 + irregular(x.size) / 2
    lengths = SCREENING_STEP * uneven * np.maximum(np.abs(x), 1)
    moved = box.clip(x + signed_steps(x, lengths, box))
    live: list[int] = []
    for group in np.array_split(np.arange(x.size), int(2 * x.size**0.5)):
        probe = x.copy()
        probe[group] = moved[group]
        if not np.array_equal(evaluate(probe), f):
            live += group.tolist()
    return live


class Differences:
    """Differentiates one function during one solve. `screen` first looks for `live_columns`.

    `peaks` are the largest sizes of the variables so far, if several functions share them.

    A step with too strong an effect is narrowed, and one whose effect rounding hides is widened.
    """

    def __init__(
        self,
        scheme: str,
        box: Box,
        colouring: Colouring | None = None,
        relative_step: float | None = None,
        screen: bool = False,
        peaks: Vector | None = None,
    ) -> None:
        self._scheme, self._bounds, self._colouring, self._screen = scheme, box, colouring, screen
        self._relative_step = relative_step or RELATIVE_STEPS[scheme]
        self._peaks = np.zeros(box.size) if peaks is None else peaks
        # Rows and columns that were zero even at the widest step are not widened again.
        self._flat_rows: Any = np.False_
        self._flat_columns: Any = np.False_

    def __call__(
        self, evaluate: Evaluate, x: Vector, f: Vector, only: Mask | None = None
    ) -> Matrix:
        """The Jacobian, or `only` some of its columns with zeros for the rest."""
        if self._colouring is None:
            require_dense_fits(f.size, x.size, "pass `jac_sparsity`, or sparse derivatives")
        self._box = around(self._bounds, x)
        lengths = step_lengths(x, self._peaks, self._relative_step)
        if only is not None:
            lengths *= only
        elif self._screen:
            lengths *= np.isin(np.arange(x.size), list(live_columns(evaluate, x, f, self._box)))
        jacobian = self._differentiate(evaluate, x, f, lengths)
        if self._relative_step >= SINGLE_PRECISION_STEP:
            self._shorten(jacobian, evaluate, x, f, lengths)
        if self._scheme == "cs":
            return jacobian
        strong = min(WIDENING * self._relative_step, STRONGEST_EFFECT)
        if self._colouring is None and effects_within(jacobian, x, f, lengths, FAINT, strong):
            return jacobian
        effects = largest_entries(jacobian, _weights(jacobian, x, f), lengths)[1]
        narrowed = effects > strong
        if narrowed.any():
            self._narrow(jacobian, evaluate, x, f, lengths * narrowed)
        if self._widen(jacobian, evaluate, x, f, lengths * ~narrowed):
            return jacobian
        self._relative_step = SINGLE_PRECISION_STEP
        return self(evaluate, x, f, only)

    def resume_peaks(self, peaks: Vector) -> None:
        """Go on from these largest sizes of the variables."""
        self._peaks = peaks

    def widened_step(self) -> float | None:
        """The relative step, if it is wider than the scheme's own."""
        return self._relative_step if self._relative_step > RELATIVE_STEPS[self._scheme] else None

    def _entries(self, jacobian: Matrix) -> tuple[Vector, Any, Any]:
        """The entries themselves, and indices that spread a vector over their rows or columns."""
        if self._colouring is None:
            return jacobian, np.s_[:, None], np.s_[:]
        return jacobian.data, self._colouring.rows, self._colouring.columns

    def _shorten(
        self, jacobian: Matrix, evaluate: Evaluate, x: Vector, f: Vector, lengths: Vector
    ) -> None:
        """Narrow the steps that change a row by more than its value.

        Such a step may reach across a double root. It need not be so wide if the function rounds
        only its value, and not its argument.
        """
        overshoot = largest_entries(jacobian, 1 / np.where(f == 0, np.inf, np.abs(f)), lengths)[1]
        if (overshoot > 1).any():
            factors = np.where(overshoot > 1, 0.1 / np.sqrt(overshoot), 0)
            self._narrow(jacobian, evaluate, x, f, lengths * factors)

    def _narrow(
        self, jacobian: Matrix, evaluate: Evaluate, x: Vector, f: Vector, lengths: Vector
    ) -> None:
        """Take slopes on the variables' own scale, where two such steps agree on another value."""
        own = min(100 * self._relative_step, 1e-3) * np.abs(x)
        lengths = np.where(x == 0, 1e-8 * lengths, np.minimum(own, lengths / 100))
        wide, _, columns = self._entries(jacobian)
        narrow = self._entries(self._differentiate(evaluate, x, f, lengths))[0]
        again = self._entries(self._differentiate(evaluate, x, f, np.e * lengths))[0]
        doubt = np.abs(narrow - again)
        better = (doubt < SAME_SLOPE * np.abs(narrow)) & (np.abs(narrow - wide) > 10 * doubt)
        was_undefined = ~np.isfinite(wide) & (lengths > 0)[columns]
        np.copyto(wide, narrow, where=better | was_undefined)

    def _widen(
        self, jacobian: Matrix, evaluate: Evaluate, x: Vector, f: Vector, lengths: Vector
    ) -> bool:
        """Redo faint rows and columns. False if the function turns out to round its argument."""
        values, rows, columns = self._entries(jacobian)
        first = True
        while True:
            weights = _weights(jacobian, x, f)
            in_rows, in_columns = largest_entries(jacobian, weights, lengths)
            alive = lengths > 0
            # A column in a row without terms has no effect that could be measured.
            unweighed = largest_entries(jacobian, 1.0 * (weights == 0))[1] > 0
            # A row that a narrowed column feeds is not faint.
            fed = largest_entries(jacobian, right=1.0 * ~alive)[0] > 0
            faint_rows: Mask = (in_rows < FAINT) & (f != 0) & ~fed & ~self._flat_rows
            faint_columns: Mask = (in_columns < FAINT) & alive & ~unweighed & ~self._flat_columns
            chosen = faint_columns | (alive & faint_rows.any())
            # A huge row hides a slope of 1 even from a step that is longer than the variable.
            hidden = FAINT * max_norm(f * (faint_rows & (in_rows == 0)))
            chosen &= lengths < np.maximum(WIDEST_STEP * np.maximum(np.abs(x), 1), hidden)
            if not chosen.any():
                self._flat_rows = self._flat_rows | (faint_rows & (in_rows == 0))
                self._flat_columns = self._flat_columns | (faint_columns & (in_columns == 0))
                return True
            widened = self._differentiate(evaluate, x, f, WIDENING * lengths * chosen)
            wider = self._entries(widened)[0]
            is_faint = faint_rows[rows] | faint_columns[columns]
            redone = is_faint & chosen[columns] & np.isfinite(wider)
            if first and self._relative_step < SINGLE_PRECISION_STEP:
                # The effect that the first step would have had at the wider step's slope.
                due = np.abs(wider) * weights[rows] * lengths[columns]
                # Rounding hides a whole row or column. Single entries lie behind a kink.
                is_hidden = (in_rows == 0)[rows] | (in_columns == 0)[columns]
                if (redone & is_hidden & (due > 100 * FAINT)).any():
                    return False
            np.copyto(values, wider, where=redone)
            lengths = np.where(chosen, WIDENING * lengths, lengths)
            first = False

    def _differentiate(self, evaluate: Evaluate, x: Vector, f: Vector, lengths: Vector) -> Matrix:
        """The Jacobian from steps of these lengths. A column whose length is zero stays zero."""
        if self._scheme == "2-point" and self._colouring is None:
            return forward_differences(evaluate, x, f, lengths, self._box)
        if self._scheme == "cs":
            return by_groups(partial(_imaginary, evaluate, x), lengths, f.size, self._colouring)
        scheme, reach = (three_point, 2) if self._scheme == "3-point" else (_two_point, 1)
        change = partial(scheme, partial(change_along, evaluate, self._box, x, f), self._box, x)
        steps = signed_steps(x, lengths, self._box, reach)
        return by_groups(change, steps, f.size, self._colouring)


def _two_point(change: Evaluate, box: Box, x: Vector, move: Vector) -> Vector:
    """A forward difference, or a backward one if the function is undefined ahead."""
    ahead = change(move)
    if max_norm(ahead) == np.inf and box.contains(x - move):
        return -change(-move)
    return ahead


def three_point(change: Evaluate, box: Box, x: Vector, move: Vector) -> Vector:
    """A central difference, or a one-sided one of second order beside a bound."""
    if box.contains(x - move):
        found = (change(move) - change(-move)) / 2
    else:
        found = 2 * change(move) - change(2 * move) / 2
    return found if max_norm(found) < np.inf else _two_point(change, box, x, move)


def _imaginary(evaluate: Evaluate, x: Vector, move: Vector) -> Vector:
    return evaluate(x + 1j * move).imag


def _weights(jacobian: Matrix, x: Vector, f: Vector) -> Vector:
    """The inverse of each row's terms, or zero where it has none."""
    terms = np.abs(f) + row_terms(jacobian, x)
    return 1 / np.where(terms > 1e-300, terms, np.inf)
