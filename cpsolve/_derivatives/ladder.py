"""Jacobians for sensitivities, in which each entry gets a step that fits the function's own scale.

A variable's size tells nothing of that scale, so it only sets the first rung on a ladder of steps.
On each rung, a quartic through five values gives the slope. What its last two terms add is the
*misfit*, which bounds the error, whether that comes from curvature or from noise. An entry goes
down the ladder while its misfit is more than rounding, and up while rounding spoils it.

Two rungs may both look straight, and still disagree. Either the wide one has stepped over a
feature, or the narrow one is *blind*: it fits on one stair of a rounded term, as of ``exp(x) - 1``
near zero. A blind step finds the same slope at both ends of the wide one, which no true slope can.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import EPS, Indices, Mask, Matrix, Vector, require_dense_fits
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import Evaluate, around, live_columns
from cpsolve._numerics.sets.box import Box

# These are empirical. Most smooth functions need no rung but the first.
FIRST_STEP = 3e-5  # of a variable's size, or of 1
RATIO = 20  # between two rungs
RUNGS_DOWN, RUNGS_UP = 14, 10
RUNGS_FOR_FAINT = 3  # up, for a change that may be nothing but rounding
ACCURACY = 1e-7  # the misfit over the change at which an entry is settled
ROUGH = 0.03  # the same, from which a slope has no digit to trust
ROUNDING = 4 * EPS  # of a row's terms
TINY = 1e4  # times a variable's size: a first step this wide is checked by one that fits
ALIKE = 1e-3  # of the disagreement between two rungs: slopes that differ by less are the same
# They are uneven, so that they fall in step with neither a period nor the stairs of a rounding.
_CENTRAL = np.array([1, -0.874, 0.447, -0.541])
_ONE_SIDED = np.array([1, 0.473, 0.786, 0.191])


class _Rung(NamedTuple):
    """For each entry: the slope, the step, and three sizes in the units of the function."""

    slope: Vector
    length: Vector
    change: Vector
    misfit: Vector
    noise: Vector

    @property
    def error(self) -> Vector:
        return (self.misfit + self.noise) / self.length

    @property
    def relative_error(self) -> Vector:
        """The error, as a fraction of the change."""
        return np.where(self.change > 0, (self.misfit + self.noise) / self.change, np.inf)

    @property
    def is_settled(self) -> Mask:
        return self.misfit <= ACCURACY * self.change + self.noise

    def beats(self, other: "_Rung") -> Mask:
        """Far too wide a step has a small error too, so the relative one decides where it can."""
        telling = np.minimum(self.relative_error, other.relative_error) < ROUGH
        return np.where(
            telling, self.relative_error < other.relative_error, self.error < other.error
        )

    def contradicts(self, other: "_Rung") -> Mask:
        return ~(np.abs(self.slope - other.slope) <= 3 * self.error)

    def updated(self, where: Mask, other: "_Rung") -> "_Rung":
        return _Rung(*np.where(where, other, self)) if where.any() else self


class _Ladder:
    """The ladder of some columns that share no row. `rows` and `columns` list their entries."""

    def __init__(
        self,
        evaluate: Evaluate,
        x: Vector,
        f: Vector,
        box: Box,
        rows: Indices,
        columns: Indices,
        lengths: Vector | None = None,
    ) -> None:
        self._evaluate, self._x, self._f = evaluate, x, f
        self.rows, self.columns = rows, columns
        # The distinct columns, and for each entry the index of its own among them.
        self._moved, self._owners = np.unique(columns, return_inverse=True)
        self._lb, self._ub, self._own = box.lb[self._moved], box.ub[self._moved], x[self._moved]
        if lengths is None:
            lengths = FIRST_STEP * np.maximum(np.abs(self._own), 1)
        self._lengths = np.minimum(lengths, self._ub - self._lb)
        self._noise: Vector | float = 0.0
        self.first = self.rung(self._lengths)

    def _values(self, own: Vector) -> Vector:
        probe = self._x.copy()
        probe[self._moved] = own
        return self._evaluate(probe)[self.rows]

    def rung(self, lengths: Vector, centre: Vector | None = None) -> _Rung:
        """The slopes at x, or at another `centre`, from probes inside the bounds."""
        own = self._own if centre is None else centre
        f = self._f[self.rows] if centre is None else self._values(centre)
        ahead, behind = self._ub - own, own - self._lb
        central = np.minimum(ahead, behind) >= lengths
        inward = np.where(ahead >= behind, np.minimum(lengths, ahead), -np.minimum(lengths, behind))
        steps = np.where(central, lengths, inward)
        offsets = np.where(central, _CENTRAL[:, None], _ONE_SIDED[:, None])
        points = np.clip(own + offsets * steps, self._lb, self._ub)
        changes = np.array([self._values(point) for point in points]) - f
        # Newton's divided differences, at the offsets that rounding has left.
        nodes = ((points - own) / steps)[:, self._owners]
        step = steps[self._owners]
        table = changes / nodes
        for k in range(1, 4):
            table[k:] = (table[k:] - table[k - 1]) / (nodes[k:] - nodes[k - 1])
        rise = table[0] - nodes[0] * (table[1] - nodes[1] * (table[2] - nodes[2] * table[3]))
        change = np.abs(changes).max(axis=0)
        misfit = (np.abs(table[2]) + np.abs(table[3])) / 4
        rise[np.abs(rise) < 10 * ROUNDING * change] = 0  # as at the vertex of a parabola
        noise = ROUNDING * (np.abs(f) + np.abs(rise / step * own[self._owners]))
        found = _Rung(rise / step, np.abs(step), change, misfit, np.maximum(noise, self._noise))
        defined = np.isfinite(found.slope + misfit + noise)
        if not defined.all():
            found.slope[~defined] = np.nan
            found.change[~defined], found.misfit[~defined], found.noise[~defined] = 0, np.inf, 0
        cramped = np.abs(step) <= 8 * EPS * np.abs(own[self._owners])  # no room to move
        if cramped.any():
            found.slope[cramped], found.length[cramped], found.misfit[cramped] = 0, 1, 0
        return found

    def climb(self, noise: Vector, flat_rows: Mask) -> _Rung:
        """The best rung of each entry. The arguments tell of all rows of the function."""
        self._noise = noise[self.rows]
        first = self.first._replace(noise=np.maximum(self.first.noise, self._noise))
        best, resolved = self._descend(first)
        felt = (first.change > first.noise) | ~first.is_settled
        # An entry that does not show is taken for zero, unless its whole row or column would be.
        flat_columns = np.bincount(self._owners, felt) == 0
        wanted = felt | flat_rows[self.rows] | flat_columns[self._owners]
        return self._ascend(first, best, ~resolved & (best.relative_error > ACCURACY), wanted)

    def _moving(self, pending: Mask, lengths: Vector) -> Vector:
        """Columns that are done keep their first step, at which the function is known to exist."""
        return np.where(np.bincount(self._owners, pending) > 0, lengths, self._lengths)

    def _descend(self, first: _Rung) -> tuple[_Rung, Mask]:
        """Narrow the steps until entries settle. Returns the best rung, and which have settled."""
        best, lengths = first, self._lengths
        pending = ~first.is_settled
        resolved = np.zeros(pending.size, bool)
        sizes = np.abs(self._own)
        for count in range(RUNGS_DOWN + 2):
            pending &= (lengths > 64 * EPS * sizes)[self._owners]
            if not pending.any():
                break
            lengths = np.maximum(lengths / RATIO, 64 * EPS * sizes)
            if count == RUNGS_DOWN:  # a logarithm's scale is its argument, however tiny that is
                lengths = np.where(sizes > 0, np.minimum(lengths, FIRST_STEP * sizes), lengths)
            rung = self.rung(lengths)
            settled = pending & rung.is_settled
            blind = self._is_blind(settled, rung, lengths, first, self._lengths)
            # A blind slope is the last resort, for a function that really has stairs.
            last_resort = blind & (best.relative_error >= ROUGH)
            taken = pending & ~blind & (rung.beats(best) | (settled & rung.contradicts(best)))
            best = best.updated(taken, rung)
            best = best.updated(last_resort, _distrusted(rung))
            resolved |= taken & settled
            pending &= ~settled
        return self._at_own_scale(first, best, resolved)

    def _at_own_scale(self, first: _Rung, best: _Rung, resolved: Mask) -> tuple[_Rung, Mask]:
        """A step far beyond a tiny variable looks straight, whatever bounded term it skips."""
        sizes = np.abs(self._own)
        is_tiny = (sizes > 0) & (TINY * sizes < self._lengths)
        asked = is_tiny[self._owners] & first.is_settled & (first.change > 0)
        if not asked.any():
            return best, resolved
        lengths = self._moving(asked, FIRST_STEP * sizes)
        rung = self.rung(lengths)
        taken = (
            asked & (rung.relative_error < ACCURACY) & (rung.change > 0) & rung.contradicts(best)
        )
        taken &= ~self._is_blind(taken, rung, lengths, first, sizes / 2)
        return best.updated(taken, rung), resolved | taken

    def _ascend(self, first: _Rung, best: _Rung, pending: Mask, wanted: Mask) -> _Rung:
        """A column goes up for its `wanted` entries, and takes the other pending ones along."""
        last, lengths = first, self._lengths
        for count in range(RUNGS_UP):
            leading = pending & (wanted | ((first.change > 0) & (count < RUNGS_FOR_FAINT)))
            pending = pending & (np.bincount(self._owners, leading) > 0)[self._owners]
            pending = pending & np.isfinite(last.slope)
            if not pending.any():
                break
            lengths = RATIO * lengths
            rung = self.rung(self._moving(pending, lengths))
            better = pending & rung.beats(best)
            clash = better & (np.abs(rung.slope - best.slope) > RATIO * (best.error + rung.error))
            unseen = clash & (best.change == 0) & (rung.relative_error < ROUGH)
            blind = self._is_blind(unseen, first, self._lengths, rung, lengths)
            is_sharper = (best.change > 0) | (rung.error <= best.error)
            best = best.updated((better & ~clash & is_sharper) | blind, rung)
            gains = (
                (rung.error < last.error)
                | (last.change == 0)
                | (rung.relative_error < last.relative_error)
            )
            gains &= blind | ~unseen  # or else the change came from beyond a kink
            pending = pending & gains & (best.relative_error > ACCURACY)
            last = rung
        return best

    def _is_blind(
        self, asked: Mask, narrow: _Rung, lengths: Vector, wide: _Rung, reach: Vector
    ) -> Mask:
        """Which `asked` entries have the narrow slope at both ends of the wide step too."""
        blind = asked & narrow.contradicts(wide) & np.isfinite(wide.slope)
        for offset in _CENTRAL[:2]:
            if blind.any():
                centre = self._own + offset * self._moving(blind, reach)
                end = self.rung(lengths, np.clip(centre, self._lb, self._ub))
                allowed = ALIKE * np.abs(wide.slope - narrow.slope) + 3 * narrow.error
                on_an_edge = (
                    (end.relative_error >= ROUGH) & ~end.is_settled & (end.change < wide.change)
                )
                on_an_edge &= np.isfinite(end.slope) & (end.change > 0)
                blind &= (np.abs(end.slope - narrow.slope) <= allowed) | on_an_edge
        return blind


def _distrusted(rung: _Rung) -> _Rung:
    """The rung with errors such that any slope that is not rough beats it. It contradicts none."""
    ones = np.ones(rung.slope.size)
    return _Rung(rung.slope, 0 * ones, ones, ROUGH / 2 * ones, 0 * ones)


def _climb_all(ladders: list[_Ladder], x: Vector, f: Vector, noise: Vector | float) -> list[_Rung]:
    """The best rung of each ladder. The first rungs tell each row's terms, and so its rounding."""
    terms, changes = np.abs(f), np.zeros(f.size)
    for ladder in ladders:
        first = ladder.first
        slopes = np.where(first.relative_error < ROUGH, first.slope, 0)
        terms[ladder.rows] += np.abs(slopes * x[ladder.columns])
        changes[ladder.rows] += first.change + first.misfit
    noise = noise + ROUNDING * terms
    return [ladder.climb(noise, changes <= noise) for ladder in ladders]


def ladder_jacobian(
    evaluate: Evaluate,
    x: Vector,
    f: Vector,
    box: Box,
    colouring: Colouring | None = None,
    screen: bool = False,
    noise: Vector | float = 0.0,
) -> Matrix:
    """The Jacobian at x, where the function is f, from at least four calls for each colour.

    `screen` first looks for `live_columns`. `noise` is what the rows have beyond their rounding.
    """
    box = around(box, x)
    entries: Iterable[tuple[Indices, Indices]]
    if colouring is None:
        require_dense_fits(f.size, x.size, "pass `jac_sparsity`, or sparse derivatives")
        live = live_columns(evaluate, x, f, box) if screen else range(x.size)
        rows = np.arange(f.size)
        entries = [(rows, np.broadcast_to(j, f.size)) for j in live]
    else:
        colours = colouring.colours[colouring.columns]
        places = np.split(np.argsort(colours, kind="stable"), np.cumsum(np.bincount(colours))[:-1])
        entries = [(colouring.rows[k], colouring.columns[k]) for k in places if k.size]
    slopes = np.zeros((x.size if colouring is None else len(colouring.groups), f.size))
    with np.errstate(all="ignore"):
        ladders = [_Ladder(evaluate, x, f, box, *each) for each in entries]
        for ladder, best in zip(ladders, _climb_all(ladders, x, f, noise), strict=True):
            # The function's domain may end at x, although no bound says so.
            for side in (x, box.ub), (box.lb, x):
                undefined = ~np.isfinite(best.slope)
                if undefined.any():
                    half = _Ladder(evaluate, x, f, Box(*side), ladder.rows, ladder.columns)
                    best = best.updated(undefined, _climb_all([half], x, f, noise)[0])
            column = ladder.columns[0]
            group = column if colouring is None else colouring.colours[column]
            slopes[group, ladder.rows] = best.slope
    return np.ascontiguousarray(slopes.T) if colouring is None else colouring.expand(slopes)


def _partials(evaluate: Evaluate, x: Vector, box: Box, own: slice) -> list[_Rung]:
    """The best rungs for the entries `own` of the gradient."""
    f = evaluate(x)
    row = np.zeros(1, int)
    columns = np.arange(x.size)[own, None]
    return _climb_all([_Ladder(evaluate, x, f, box, row, j) for j in columns], x, f, 0.0)


def ladder_gradient(evaluate: Evaluate, x: Vector, box: Box, own: slice) -> Vector:
    """The entries `own` of the gradient of a function with one value."""
    with np.errstate(all="ignore"):
        return np.concatenate([best.slope for best in _partials(evaluate, x, around(box, x), own)])


def ladder_hessian(evaluate: Evaluate, x: Vector, box: Box, own: slice) -> Matrix:
    """The rows `own` of the Hessian of a function with one value.

    The gradient keeps the steps that fit at x, so it is smooth, and its noise is known.
    """
    box, row = around(box, x), np.zeros(1, int)
    columns = np.arange(x.size)[own, None]

    def gradient(y: Vector) -> Vector:
        g = evaluate(y)
        pairs = zip(columns, lengths, strict=True)
        return np.concatenate([_Ladder(evaluate, y, g, box, row, *p).first.slope for p in pairs])

    with np.errstate(all="ignore"):
        found = _partials(evaluate, x, box, own)
        lengths = [np.where(best.length > 0, best.length, FIRST_STEP) for best in found]
        noise = np.concatenate([best.error * (best.length > 0) for best in found])
        return ladder_jacobian(gradient, x, gradient(x), box, None, True, np.nan_to_num(noise))
