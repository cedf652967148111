"""Two derivatives of a vector function from its values alone.

Variables that share no row form a group. With d1 and d2 the changes over one and two steps s of a
group, each row has the slope ``(4 d1 - d2) / (2 s)`` and the curvature ``(d2 - 2 d1) / s^2`` in its
variable of that group. The steps go to one side, so they fit between the bounds.

Mixed derivatives take one more call for each pair of groups: see `second`. Most pairs have none. A
mixed difference of two whole sets of groups is zero unless some pair between them bends, so halving
the sets finds the few that do. Their entries are kept until x has moved some way, since they only
shape a step.

The slopes decide whether a point is stationary, so their pattern must be whole. It is found at
points near the start. Each Jacobian is then held against one more difference, and if it fails, the
pattern is sought again there.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import EPS, Indices, Vector, irregular
from cpsolve._base.entries import Entries, Pattern
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import Evaluate, points_nearby, signed_steps
from cpsolve._derivatives.probes import step_lengths
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical, and are fractions of the variables' sizes.
STEP = 3e-5  # truncation and rounding leave a slope about ten digits, and a curvature six
NOISY_STEP = 3e-4  # for a function that holds differences itself
WIDE_STEP = 1e-2  # at which a pattern is sought
STALE = 0.03  # the move after which the mixed derivatives are taken anew
NOISE = 1e-9  # of the largest variable: a smaller one tells no size
# These are fractions of a row's terms.
FAINT_BEND = 100 * EPS
MISSED_SLOPE = 1e-6


class CurvedDifferences:
    """`evaluate` gives NaN outside its domain. `spend` is called before each further call of it."""

    def __init__(
        self, evaluate: Evaluate, box: Box, x: Vector, spend: Callable[[], None], step: float = STEP
    ) -> None:
        self._evaluate, self._box, self._spend, self._step = evaluate, box, spend, step
        largest = max_norm(x) or 1.0
        usual = np.minimum(min(largest, 1.0), box.ub - box.lb)
        self._peaks = np.where(np.abs(x) > NOISE * largest, np.abs(x), usual)
        self._last = x.tobytes(), evaluate(x)
        self._known = sp.csr_array((self._last[1].size, x.size))
        self._colouring: Colouring | None = None
        self._misses, self._slopes_at = 0, b""
        self._mixed_at: Vector | None = None
        self._bends: Pattern
        self._owners: Indices  # the row of each entry of those

    def value(self, x: Vector) -> Vector:
        if (key := x.tobytes()) != self._last[0]:
            self._last = key, self._evaluate(x)
        return self._last[1]

    def _probe(self, x: Vector) -> Vector:
        self._spend()
        return self._evaluate(self._box.clip(x))

    def _steps(self, x: Vector, relative: float) -> Vector:
        lengths = step_lengths(x, self._peaks, relative)
        return signed_steps(x, lengths, self._box, reach=2)

    def jacobian(self, x: Vector) -> Entries:
        if x.tobytes() != self._slopes_at:
            f = self.value(x)
            if self._colouring is None:
                self._survey(x, f)
            self._differentiate(x, f)
            if self._has_missed_slope(x, f):
                self._misses += 1
                # A kink fails the test too, so fruitless searches become ever rarer.
                if self._misses.bit_count() == 1 and self._survey(x, f):
                    self._misses = 0
                    self._differentiate(x, f)
            self._slopes_at = x.tobytes()
        return self._slopes

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        self.jacobian(x)
        sizes = step_lengths(x, self._peaks, 1.0)
        if self._mixed_at is None or max_norm((x - self._mixed_at) / sizes) > STALE:
            self._mixed = self._mixed_entries(x)
            self._mixed_at = x.copy() if np.isfinite(self._mixed).all() else None
        values = np.concatenate([self._curvatures, self._mixed, self._mixed])
        return Entries(
            self._bends, np.nan_to_num(values, posinf=0, neginf=0) * weights[self._owners]
        )

    def _differentiate(self, x: Vector, f: Vector) -> None:
        """Keep the slopes, the curvatures, and each entry's change over one step."""
        rows, columns = self._pattern.rows, self._pattern.columns
        self._taken = steps = self._steps(x, self._step)
        once, twice = np.zeros((2, rows.size))
        for group, entries in self._groups:
            for _ in range(2):  # the other side, if this one is outside the domain
                move = _only(steps, group)
                once[entries] = (self._probe(x + move) - f)[rows[entries]]
                twice[entries] = (self._probe(x + 2 * move) - f)[rows[entries]]
                if np.isfinite(twice[entries]).all() or not self._box.contains(x - 2 * move):
                    break
                steps[group] *= -1
        own = np.where(steps == 0, np.inf, steps)[columns]
        self._slopes = Entries(self._pattern, (4 * once - twice) / (2 * own))
        self._curvatures, self._once = (twice - 2 * once) / own**2, once

    def _terms(self, x: Vector, f: Vector) -> Vector:
        sizes = step_lengths(x, self._peaks, 1.0)
        return np.abs(f) + Entries(self._pattern, np.abs(self._slopes.values)).times(sizes)

    def _has_missed_slope(self, x: Vector, f: Vector) -> bool:
        move = self._taken * (1.5 + irregular(x.size) / 2) / 2
        found = 2 * (self._probe(x + move) - f) - (self._probe(x + 2 * move) - f) / 2
        error = np.abs(found - self._slopes.times(move))
        return bool((error > MISSED_SLOPE * self._step * self._terms(x, f)).any())

    def _mixed_entries(self, x: Vector) -> Vector:
        f, steps, rows, columns = self.value(x), self._taken, *self._places
        parts = [np.empty(0)]
        for (a, b), (first, second) in zip(self._pairs, self._crossings, strict=True):
            move = _only(steps, self._groups[a][0]) + _only(steps, self._groups[b][0])
            change = (
                (self._probe(x + move) - f)[rows[first]] - self._once[first] - self._once[second]
            )
            parts.append(change / (steps[columns[first]] * steps[columns[second]]))
        return np.concatenate(parts)

    @property
    def _places(self) -> tuple[Indices, Indices]:
        return self._pattern.rows, self._pattern.columns

    def _survey(self, x: Vector, f: Vector) -> bool:
        """Seek the entries at x and nearby, and then the pairs that bend. True if some are new."""
        lengths = np.abs(self._steps(x, 10 * WIDE_STEP))
        points = [(x, f), *points_nearby(self._probe, self._box, x, lengths)]
        before = self._known.nnz
        for point in points:
            self._known = self._known + self._entries_at(*point)
        if self._colouring is not None and self._known.nnz == before:
            return False
        self._colouring = colouring = Colouring(self._known)
        self._pattern = Pattern(colouring.rows, colouring.columns, colouring.shape)
        colours = colouring.colours[colouring.columns]
        by_colour = np.split(np.argsort(colours, kind="stable"), np.cumsum(np.bincount(colours)))
        self._groups = [
            (np.unique(colouring.columns[entries]), entries)
            for entries in by_colour
            if entries.size
        ]
        self._differentiate(*points[-1])
        self._lay_out_hessian(self._bending_pairs(*points[-1]))
        return True

    def _entries_at(self, x: Vector, f: Vector) -> sp.csr_array:
        steps, found = self._steps(x, WIDE_STEP), []
        for column, step in enumerate(steps):
            moved = x.copy()
            moved[column] += step
            found.append(np.flatnonzero(self._probe(moved) != f) if step else np.empty(0, int))
        starts = np.cumsum([0, *map(len, found)])
        parts = np.ones(starts[-1]), np.concatenate(found), starts
        return sp.csr_array(sp.csc_array(parts, shape=self._known.shape))

    def _bending_pairs(self, x: Vector, f: Vector) -> list[tuple[int, int]]:
        steps = self._steps(x, WIDE_STEP) * (1.5 + irregular(x.size) / 2) / 2
        faint = FAINT_BEND * self._terms(x, f)

        def move(groups: range) -> Vector:
            return _only(steps, np.concatenate([self._groups[k][0] for k in groups]))

        @cache
        def change(groups: range) -> Vector:
            return self._probe(x + move(groups)) - f

        def bends(a: range, b: range) -> bool:
            mixed = self._probe(x + move(a) + move(b)) - f - change(a) - change(b)
            return not (np.abs(mixed) <= faint).all()

        return list(_pairs_within(range(len(self._groups)), bends))

    def _lay_out_hessian(self, pairs: list[tuple[int, int]]) -> None:
        """For each pair of groups, the Jacobian's entries of both in the rows that they share."""
        rows, columns = self._places
        common = partial(np.intersect1d, assume_unique=True, return_indices=True)
        self._pairs, self._crossings, self._mixed_at = pairs, [], None
        for pair in pairs:
            first, second = (self._groups[k][1] for k in pair)
            _, in_first, in_second = common(rows[first], rows[second])
            self._crossings.append((first[in_first], second[in_second]))
        first, second = np.hstack([np.empty((2, 0), int), *self._crossings])
        own = np.arange(rows.size)
        left, right = np.concatenate([own, first, second]), np.concatenate([own, second, first])
        self._owners, size = rows[left], self._box.size
        self._bends = Pattern(columns[left], columns[right], (size, size))


def _only(steps: Vector, group: Indices) -> Vector:
    move = np.zeros(steps.size)
    move[group] = steps[group]
    return move


Test = Callable[[range, range], bool]


def _pairs_within(groups: range, bends: Test) -> Iterator[tuple[int, int]]:
    if (half := len(groups) // 2) > 0:
        yield from _pairs_within(groups[:half], bends)
        yield from _pairs_within(groups[half:], bends)
        yield from _pairs_between(groups[:half], groups[half:], bends)


def _pairs_between(a: range, b: range, bends: Test) -> Iterator[tuple[int, int]]:
    if not bends(a, b):
        return
    longer, other = (a, b) if len(a) >= len(b) else (b, a)
    if (half := len(longer) // 2) == 0:
        yield a[0], b[0]
    else:
        yield from _pairs_between(longer[:half], other, bends)
        yield from _pairs_between(longer[half:], other, bends)
