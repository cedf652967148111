"""A program in standard form: equations, bounds, and pairs of bounds of which one must be met.

Each entry of the function with a range gets a slack variable. A pair ``l <= a <= u`` against b
becomes ``b = b+ - b-``, with ``a - l`` against b+, and ``u - a`` against b-. So all pairs are among
bounds of variables, which an interior point never leaves.

Two reductions follow. A slack that is only a multiple of one variable is that variable. And a free
variable that only carries the objective, as modelling languages write it, is substituted, since the
objective's slopes and units would otherwise hide in a row.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.entries import Entries
from cpsolve._base.status import Halt, Status
from cpsolve._mpec.program import PairedProgram

SAME_BOUND = 1e-12  # of its size: two ways to state a bound may differ by rounding


class BoundSet(NamedTuple):
    """Bounds of variables: lower ones where the sign is 1, and upper ones where it is -1.

    For pairs, each array has a row for either side.
    """

    variables: Indices
    signs: Vector
    bounds: Vector

    def gaps(self, z: Vector) -> Vector:
        return self.signs * (z[self.variables] - self.bounds)

    def chosen(self, branch: Mask) -> "BoundSet":
        """Of each pair, the first side where `branch` is true, and else the second."""
        return BoundSet(*(np.where(branch, first, second) for first, second in self))


class Lifting(NamedTuple):
    """The variables are x, followed by the slacks.

    Attributes
    ----------
    entries, targets
        Row k is ``value[entries[k]] - targets[k]``, less its slacks.
    slack_rows, slack_signs
        For each slack, its row and its sign in there.
    mix
        The objective is ``mix @ value``, but for a constant.
    carriers
        The substituted variables, each with its entry, that entry's target, and its slope in there.
    """

    lb: Vector
    ub: Vector
    entries: Indices
    targets: Vector
    slack_rows: Indices
    slack_signs: Vector
    pairs: BoundSet
    mix: Vector
    carriers: tuple[Indices, Indices, Vector, Vector]


def lift(program: PairedProgram, x: Vector, value: Vector, jacobian: Entries) -> Lifting:
    """x is any point, with the function's value and Jacobian there."""
    size, (first, lower, upper, second) = x.size, program.pairs
    # Each level is a variable for now, and each pair has one more for b-.
    count = size + value.size
    minus = count + np.arange(second.size)
    is_lower, is_upper = lower > -inf, upper < inf
    is_split = is_lower & is_upper & (lower < upper)
    lb = np.concatenate([program.box.lb, program.limits.lb, np.zeros(minus.size)])
    ub = np.concatenate([program.box.ub, program.limits.ub, np.where(is_split, inf, 0)])
    np.maximum.at(lb, first, lower)
    np.minimum.at(ub, first, upper)
    lb[second] = np.where(is_upper & ~is_split, -inf, 0)
    ub[second] = np.where(is_lower, inf, 0)
    at_lower, at_upper = is_lower & (lower < upper), is_upper & (lower < upper)
    ones, zeros = np.ones(first.size), np.zeros(first.size)
    below = [first, second], [ones, ones], [lower, zeros]
    above = (
        [first, np.where(is_split, minus, second)],
        [-ones, np.where(is_split, 1.0, -1.0)],
        [upper, zeros],
    )
    is_pair = np.concatenate([at_lower, at_upper])
    pairs = BoundSet(*(np.hstack([a, b])[:, is_pair] for a, b in zip(below, above, strict=True)))

    is_plain = program.affine.copy()
    is_plain[0] = is_plain[second[is_split] - size] = False
    pairs = _merge_multiples(lb, ub, pairs, is_plain, x, value, jacobian)
    pairs = _without_settled(lb, ub, pairs)
    carriers, mix = _substitute_carriers(program, lb, ub, x, jacobian)

    is_row = (lb[size:count] > -inf) | (ub[size:count] < inf)
    row_of = np.cumsum(is_row) - 1
    entry_of = np.concatenate([np.arange(value.size), second - size])
    has_slack = (lb[size:] < ub[size:]) & is_row[entry_of]
    signs = np.repeat([1.0, -1.0], [value.size, minus.size])
    is_kept = np.concatenate([np.ones(size, bool), has_slack])
    targets = np.where(has_slack[: value.size], 0, lb[size:count])
    return Lifting(
        lb[is_kept],
        ub[is_kept],
        np.flatnonzero(is_row),
        targets[is_row],
        row_of[entry_of[has_slack]],
        signs[has_slack],
        pairs._replace(variables=(np.cumsum(is_kept) - 1)[pairs.variables]),
        mix,
        carriers,
    )


def _merge_multiples(
    lb: Vector, ub: Vector, pairs: BoundSet, is_plain: Vector, x: Vector, value: Vector, at: Entries
) -> BoundSet:
    """Hand the bounds and the pairs of each level ``slope * x[j] + offset`` to that variable."""
    rows, columns = at.pattern.rows, at.pattern.columns
    is_alone = is_plain & (np.bincount(rows, minlength=value.size) == 1)
    chosen = np.flatnonzero(
        is_alone[rows] & (at.values != 0) & np.isfinite(at.values + value[rows])
    )
    levels, variables, slopes = x.size + rows[chosen], columns[chosen], at.values[chosen]
    offsets = value[rows[chosen]] - slopes * x[variables]
    offsets[np.abs(offsets) <= SAME_BOUND * 1e-3 * np.abs(value[rows[chosen]])] = 0
    ends = (np.array([lb[levels], ub[levels]]) - offsets) / slopes
    np.maximum.at(lb, variables, ends.min(0))
    np.minimum.at(ub, variables, ends.max(0))
    lb[levels], ub[levels] = -inf, inf
    target, slope, offset = np.arange(lb.size), np.ones(lb.size), np.zeros(lb.size)
    target[levels], slope[levels], offset[levels] = variables, slopes, offsets
    own = pairs.variables
    return BoundSet(
        target[own], pairs.signs * np.sign(slope[own]), (pairs.bounds - offset[own]) / slope[own]
    )


def _without_settled(lb: Vector, ub: Vector, pairs: BoundSet) -> BoundSet:
    """A side that other bounds keep open closes its partner. A closed side needs no partner."""
    while True:
        if (lb - ub > SAME_BOUND * np.maximum(np.abs(lb), np.abs(ub))).any():
            raise Halt(Status.INFEASIBLE, "the bounds and the pairs contradict each other")
        np.copyto(ub, lb, where=ub - lb < SAME_BOUND * np.minimum(np.abs(lb), np.abs(ub)))
        own = np.where(pairs.signs > 0, lb[pairs.variables], ub[pairs.variables])
        is_open = pairs.signs * (own - pairs.bounds) > SAME_BOUND * np.abs(own)
        is_closed = (lb == ub)[pairs.variables] & ~is_open
        if not (is_settled := (is_open | is_closed).any(0)).any():
            return pairs._replace(bounds=own)
        must_close = is_open[::-1]
        np.maximum.at(lb, pairs.variables[must_close], pairs.bounds[must_close])
        np.minimum.at(ub, pairs.variables[must_close], pairs.bounds[must_close])
        pairs = BoundSet(*(part[:, ~is_settled] for part in pairs))


def _substitute_carriers(
    program: PairedProgram, lb: Vector, ub: Vector, x: Vector, jacobian: Entries
) -> tuple[tuple[Indices, Indices, Vector, Vector], Vector]:
    """Fix each carrier and free its equation, which joins the objective so as to cancel it."""
    size, at = x.size, jacobian.pattern
    rows, columns, slopes = at.rows, at.columns, jacobian.values
    cost = np.bincount(columns, np.where(rows == 0, slopes, 0), size)
    is_free = program.linear & (lb[:size] == -inf) & (ub[:size] == inf)
    is_carrier = is_free & (cost != 0) & (np.bincount(columns, minlength=size) == 2)
    is_equation = program.limits.lb == program.limits.ub
    is_equation &= lb[size : size + is_equation.size] > -inf
    chosen = np.flatnonzero(is_carrier[columns] & is_equation[rows] & (slopes != 0))
    chosen = chosen[np.unique(rows[chosen], return_index=True)[1]]
    variables, entries = columns[chosen], rows[chosen]
    mix = np.zeros(is_equation.size)
    mix[0], mix[entries] = 1, -cost[variables] / slopes[chosen]
    lb[variables] = ub[variables] = 0
    lb[size + entries], ub[size + entries] = -inf, inf
    return (variables, entries, program.limits.lb[entries], slopes[chosen]), mix
