"""The pattern of a Jacobian, from values of a function that is a black box.

**A guess.** A few single columns are probed. If their entries lie at the same offsets from the
diagonal, as those of a stencil do, the pattern is guessed to be those diagonals.

**Peeling** finds what a guess has missed, or everything. The columns are dealt at random into a few
buckets, and each bucket is moved in one call. If a row has just one unknown entry in a bucket, its
change is that entry times the step. The bucket is then moved again, with each step longer in
proportion to a digit of its column's place in the bucket, and the ratio of the changes is that
digit. Two entries give no whole digits, and wait for the next deal. What has been found is taken
off, so each deal leaves fewer unknowns. The number of calls grows with the longest row and with the
logarithm of the size, however the variables are numbered. Curvature spoils such ratios, so the
last deals have binary digits, in which a column either takes the same step again or stays. Their
steps can be longer, which brings out entries that are tiny beside the row's value.

**A check** is two random moves of all variables, whose changes the Jacobian must predict. An entry
in the wrong column passes one of them with a chance of a few in ten thousand.
"""

from collections import Counter
from math import ceil, log
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import EPS, Indices, Mask, Matrix, Vector, irregular, scaled
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import (
    Evaluate,
    by_groups,
    change_along,
    points_nearby,
    signed_steps,
)
from cpsolve._numerics.linalg.sizes import row_terms
from cpsolve._numerics.sets.box import Box

STEP = 1e-7  # of a variable's size: the truncation and the rounding are both below 1e-5
LONG_STEP = 1e-5  # where only the presence of an entry counts, which rounding must not hide
SECANT_STEP = 1e-2  # for a linear function, which has no truncation error
NEARBY = 1e-2  # of the same: far enough from a start for products of zeros to show
LINEAR_BEND = 1e-11  # of a row's terms: rounding, where they are a thousand times the typical
MISFIT = 2e-5  # of a row's changes: what is smaller may be the error of the differences
# The rest is empirical, from stencils, networks and the library's markets.
STEP_MISFIT = 1e-3  # the same along a step of the solve, which has more curvature
SAMPLES, MOST_SAMPLES = 8, 48  # single columns
MOST_DIAGONALS = 64
DOMINANT = 1e-3  # of the largest entry in a dense column: the entries of its sparse part
BASE, WHOLE = 128, 0.02  # of the digits, and how near to a whole number one must be
QUIET_DEALS = 3  # after which a row's misfit is put down to curvature
FIRST_BUCKETS, MOST_BUCKETS = 7, 450
LONG_ROW, MOST_SINGLE_COLUMNS = 0.4, 20_000  # the fraction of the columns that is not yet dense
FEW_ROWS, MOST_BUCKETS_FOR_FEW = 0.01, 2100  # a fraction of all rows
CROWDED = 0.7  # the fraction of the buckets with unexplained changes, from which a row is dense
CANCELLED = 1e-9  # of a row's terms: a smaller entry was a false one
GOLDEN_RATIO = 0.618034  # its multiples fall in step with no grid


class ProbeSite(NamedTuple):
    """Where a function is probed. `sizes` are those of the variables, and are positive.

    No step is shorter than `least_step` times those.
    """

    evaluate: Evaluate
    x: Vector
    f: Vector
    box: Box
    sizes: Vector
    least_step: float = 0.0

    def steps(self, relative_step: float = STEP) -> Vector:
        """Uneven steps that stay within the bounds even if they are doubled."""
        lengths = (
            max(relative_step, self.least_step) * self.sizes * (1.5 + irregular(self.x.size) / 2)
        )
        return signed_steps(self.x, lengths, self.box, reach=2)

    def change(self, step: Vector) -> Vector:
        return change_along(self.evaluate, self.box, self.x, self.f, step)

    def nearby(self, relative_step: float) -> "ProbeSite":
        """The same at a point beside this one, if the function is defined there."""
        points = points_nearby(self.evaluate, self.box, self.x, relative_step * self.sizes)
        return next((self._replace(x=y, f=f) for y, f in points), self)


def guess_diagonals(site: ProbeSite) -> tuple[Matrix | None, bool]:
    """A pattern or None, and whether the columns are dense, so that it is only their large part."""
    site = site.nearby(NEARBY)
    height, width = site.f.size, site.x.size
    steps = site.steps(LONG_STEP)
    offsets = Counter[int]()  # how often each diagonal has been seen
    full = 0  # the columns that were dense
    for k in range(MOST_SAMPLES):
        # With several components to a node, it takes more columns to see each diagonal twice.
        lone = sum(count == 1 for count in offsets.values())
        is_worth_more = full <= 1 and 0 < lone <= offsets.total() / 2
        if k >= SAMPLES and not is_worth_more:
            break
        column = int(width * ((k + 0.5) * GOLDEN_RATIO % 1))
        change = np.abs(site.change(steps * (np.arange(width) == column)))
        rows = np.flatnonzero(change)
        if rows.size > height / 4:
            rows = np.flatnonzero(change > DOMINANT * change.max())
            full += 1
        if rows.size <= MOST_DIAGONALS:
            offsets.update((column - rows).tolist())
        elif full > 1:
            break
    repeated = sorted(offset for offset, count in offsets.items() if count > 1)
    covered = sum(offsets[offset] for offset in repeated)
    if not 0 < len(repeated) <= 2 * MOST_DIAGONALS or 2 * covered < offsets.total():
        return None, full > 1
    columns = np.arange(height, dtype=np.intc)[:, None] + np.array(repeated, np.intc)
    inside = (columns >= 0) & (columns < width)
    starts = np.r_[0, inside.sum(axis=1).cumsum()].astype(np.intc)
    return sp.csr_array((np.ones(starts[-1]), columns[inside], starts), (height, width)), full > 1


class JacobianAt(NamedTuple):
    """A point, with the function and its Jacobian there."""

    x: Vector
    f: Vector
    matrix: Matrix


def predicts(before: JacobianAt, after: JacobianAt, rtol: float = STEP_MISFIT) -> bool:
    """Whether the trapezoid rule gives each row's change between two points. It costs no call."""
    step, matrix = after.x - before.x, after.matrix
    misfit = np.abs(after.f - before.f - (before.matrix @ step + matrix @ step) / 2)
    allowed = row_terms(matrix, rtol * np.abs(step) + 8 * EPS * np.abs(after.x))
    return bool((misfit <= allowed + 8 * EPS * np.abs(after.f)).all())


def is_linear(site: ProbeSite) -> bool:
    """Whether two long steps in all variables change each row alike, to rounding."""
    step = site.steps(SECANT_STEP)
    once, twice = site.change(step), site.change(2 * step)
    # The terms of a row may cancel in its change, so a typical row vouches for their size.
    terms = np.abs(site.f) + np.maximum(np.abs(once), np.median(np.abs(once))) / SECANT_STEP
    return bool((np.abs(twice - 2 * once) <= LINEAR_BEND * terms).all())


def secants(site: ProbeSite, colouring: Colouring) -> Matrix:
    """The Jacobian of a linear function, from steps so long that rounding does no harm."""
    return by_groups(site.change, site.steps(SECANT_STEP), site.f.size, colouring)


class Check:
    """Moves of all variables, against which any number of matrices can be held."""

    def __init__(self, site: ProbeSite, generator: np.random.Generator) -> None:
        steps = site.steps() * generator.uniform(0.2, 1, (2, site.x.size))
        self._site = site
        self._moves = [(step, site.change(step)) for step in steps]

    def misfits(self, matrix: Matrix) -> Vector:
        """For each row, the fraction of its changes that this Jacobian does not predict."""
        noise = 8 * EPS * (np.abs(self._site.f) + row_terms(matrix, self._site.x))
        worst = np.zeros(noise.size)
        for step, change in self._moves:
            excess = np.maximum(np.abs(change - matrix @ step) - noise, 0)
            np.fmax(worst, excess / (row_terms(matrix, step) + excess), out=worst)
        return worst


def peel(site: ProbeSite, check: Check, rows: Mask, most_calls: float) -> tuple[Matrix, Mask]:
    """The entries of some rows, and which of those rows are dense.

    A row with a kink or with much curvature never passes the check either, but it ignores most of
    the buckets. If the calls run out, every row that is left counts as dense. But a few long rows,
    such as sums over all hours, must not hide the pattern of all others. They get the calls of one
    dense Jacobian, and at last those of another, in which each column moves alone.
    """
    shape = site.f.size, site.x.size
    found = sp.csr_array(shape)
    generator = np.random.default_rng(0)
    buckets = FIRST_BUCKETS
    calls = 0
    idle = 0  # deals that have found nothing. After the first, the digits are binary.
    # `rows` shrinks to those that still fail the check, and `watched` are decoded in the next deal.
    asked = crowded = watched = rows
    quiet = np.zeros(rows.size, int)  # the deals in a row that have shown nothing new of each
    most_buckets = MOST_BUCKETS
    while watched.any() and idle < 2:
        if rows.sum() <= FEW_ROWS * rows.size:
            most_calls = max(most_calls, shape[1])
            most_buckets = MOST_BUCKETS_FOR_FEW
        if buckets > most_buckets or calls >= most_calls:
            break
        pending = np.flatnonzero(watched)
        known = found[pending]
        parts = []
        unexplained = np.zeros(pending.size, int)  # the buckets that each row could not decode
        before = found.nnz
        for columns in np.array_split(generator.permutation(shape[1]), buckets):
            among, places, values, puzzling, spent = _decode(site, known, pending, columns, idle)
            parts.append((values, pending[among], places))
            unexplained += puzzling
            calls += spent
        values, *index = map(np.concatenate, zip(*parts, strict=True))
        found = found + sp.csr_array((values, tuple(index)), shape=shape)
        crowded = np.zeros(shape[0], bool)
        crowded[pending] = unexplained > CROWDED * buckets
        gained = np.isin(pending, index[0])
        quiet[pending] = np.where(gained | (unexplained > 0), 0, quiet[pending] + 1)
        # A tiny entry passes the check, but shows in a bucket of its own. So a row stays for a deal
        # more, and all come back when that turns one up. In a puzzling row it may be chance.
        has_tiny_entry = gained & ~rows[pending] & (unexplained == 0)
        watched = asked if has_tiny_entry.any() else rows
        rows = rows & (check.misfits(found) > MISFIT) & (quiet < QUIET_DEALS)
        # Rows that fill the buckets need more of them. Where none does, a second idle deal ends it.
        overfull = (unexplained[~gained] > buckets / 2).sum()
        if overfull > 0.1 * gained.sum():
            fills_all = rows.any() and (unexplained[rows[pending]] == buckets).all()
            buckets = 2 * buckets + 1
            if fills_all and buckets > 8 * FIRST_BUCKETS:
                break
        elif found.nnz <= before:
            idle += 1
    dense = rows if calls >= most_calls else rows & crowded
    if 0 < dense.sum() <= FEW_ROWS * dense.size:
        long = _long_rows(site, dense)
        if long is not None:
            others = sp.csr_array(found * ~dense[:, None])
            return _pruned(others + long, site.sizes), np.zeros_like(dense)
    return _pruned(found, site.sizes), dense


def _long_rows(site: ProbeSite, rows: Mask) -> Matrix | None:
    """Their entries by single columns, unless a sample of those shows them to be dense."""
    width = site.x.size
    steps = site.steps(LONG_STEP)
    places = np.flatnonzero(rows)
    if width > MOST_SINGLE_COLUMNS:
        return None
    entries = np.zeros((places.size, width))
    filled = 0
    for count, column in enumerate(np.random.default_rng(0).permutation(width), 1):
        if steps[column]:
            change = site.change(steps * (np.arange(width) == column))
            entries[:, column] = np.nan_to_num(change[places] / steps[column])
        filled += bool(entries[:, column].any())
        if count >= SAMPLES and filled > LONG_ROW * count + SAMPLES / 2:
            return None
    spread = sp.eye_array(rows.size, format="csc")[:, places]
    return sp.csr_array(spread @ sp.csr_array(entries))


def _decode(
    site: ProbeSite, known: Matrix, rows: Indices, columns: Indices, binary: int
) -> tuple[Indices, Indices, Vector, Mask, int]:
    """The single unknown entries in a bucket: which of the `rows` have one, its column and value.

    Also the rows that respond although they have no entry there yet, and the number of calls.
    """
    usual = site.steps(LONG_STEP if binary else STEP)[columns]
    step = np.zeros(site.x.size)
    step[columns] = usual
    first = site.change(step)[rows] - known @ step
    explained = row_terms(known, step)
    noise = 8 * EPS * (np.abs(site.f[rows]) + row_terms(known, site.x))
    responding = np.abs(first) > 5 * MISFIT * explained + noise
    single = responding.copy()  # the rows whose digits have all been whole so far
    place = np.zeros(rows.size)  # in the bucket, as those digits spell it
    digits = max(ceil(log(columns.size, 2 if binary else BASE)), 2) if responding.any() else 0
    base = 2 if binary else ceil(columns.size ** (1 / max(digits, 1))) + 1
    # A digit d multiplies its column's step by ``least + unit * d``.
    least, unit = (0, 1) if binary else (1, 1 / base)
    for power in range(digits):
        step[columns] = usual * (least + unit * (np.arange(columns.size) // base**power % base))
        digit = ((site.change(step)[rows] - known @ step) / first - least) / unit
        single &= (np.abs(digit - digit.round()) < WHOLE) & (digit > -0.5) & (digit < base - 0.5)
        place += digit.round() * base**power
    among = np.flatnonzero(single & (place < columns.size))
    among = among[usual[place[among].astype(int)] != 0]
    at = place[among].astype(int)
    puzzling = responding & ~single & (explained == 0)
    return among, columns[at], first[among] / usual[at], puzzling, 1 + digits


def _pruned(matrix: Matrix, sizes: Vector) -> Matrix:
    """Without the entries that were false digits, and that later deals have cancelled."""
    terms = row_terms(matrix, sizes)
    pattern = scaled(matrix, 1 / np.where(terms > 0, terms, 1), sizes)
    pattern.data = 1.0 * (np.abs(pattern.data) > CANCELLED)
    pattern.eliminate_zeros()
    return pattern
