"""Points at which the function's value says nothing: it is flat at zero, or is undefined.

A row can be zero all around a point because it has a plateau of roots, as ``max(x, 0)`` has,
because rounding hides its slope, or because it has only dropped below what floats hold, as
``exp(-x)`` and ``s / (1 + s) - 1`` do. A root that rounding hides shows its slope to a wider probe.
Otherwise the plateau has an edge on the way back to the start. From the edge of true roots a row
jumps, or grows as a power of the distance. A tail stays at its last digit for long, and then grows
faster than any such power. A row that is zero all the way holds, unless NumPy reports an underflow
all that way, and the other rows are too few to fix x. An ordinary fit has enough of them, beside
those for the data far down its tail.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cpsolve._base.arrays import Mask, Vector, irregular
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.probes import allow_by_probes, point_along, probe_step

RowFunction = Callable[[Vector], Vector]
WIDE = 1e-4  # of a variable's size: beyond the plateau of a root in single precision
WIDE_RTOL = WIDE / 240  # the rtol at which the longer of two probes is so wide
SMALLEST_NORMAL = np.finfo(float).tiny  # a row below it has lost digits, and counts as zero
MOST_EDGES = 4  # rows whose edge is sought, since each takes some fifty evaluations
JUMP = 1e-3  # of the row at the start: a value this large at the edge is no last digit
# Once an exponential has risen so far from the edge, it does so again as the distance doubles.
# A sixth power grows 64 times.
RISE, STEEPEST_POWER = 200, 70
EDGE_RTOL = 1e-9  # empirical: how closely the edge is bracketed
SETTLING = 1e-3  # empirical: of a row, by which it may still change on the way to its limit


def have_faded(
    rows_at: RowFunction, box: Box, x: Vector, h: Vector, sizes: Vector, start: Vector, flat: Mask
) -> Mask:
    """Which of the `flat` rows of h, which are zero at x and close around it, have only faded."""
    allowed = np.where(flat, -1.0, np.inf)
    step = probe_step(box, x, sizes, irregular(x.size), WIDE_RTOL)
    allow_by_probes(allowed, h, lambda t: rows_at(point_along(box, x, step, t)))
    suspect = ~(np.abs(h) <= allowed)
    faded = np.zeros(flat.size, bool)
    if not suspect.any():
        return faded
    others_are_too_few = h.size - suspect.sum() < x.size
    underflown = suspect & others_are_too_few
    # The start may lie on the tail itself, so the way to the origin is searched too.
    for origin in (start, box.clip(0 * start)):
        first, has_underflown = _noting_underflow(rows_at, origin)
        underflown &= (first < SMALLEST_NORMAL) & has_underflown
        for row in np.flatnonzero(suspect & ~faded & (first > 0))[:MOST_EDGES]:
            faded[row] = is_tail(partial(_size_between, rows_at, box, origin, x, row), first[row])
    return faded | underflown


def _noting_underflow(rows_at: RowFunction, x: Vector) -> tuple[Vector, bool]:
    """The magnitudes of the rows, and whether NumPy met an underflow in working them out."""
    reports: list[str] = []
    with np.errstate(under="call", call=lambda report, _: reports.append(report)):
        return np.abs(rows_at(x)), bool(reports)


def _size_between(
    rows_at: RowFunction, box: Box, origin: Vector, x: Vector, row: int, t: float
) -> float:
    return abs(rows_at(box.clip(origin + t * (x - origin)))[row])


def _between(low: float, high: float) -> float:
    """The edge may lie hundreds of decades short of the end, so exponents are halved too."""
    if low:
        return (low + high) / 2 if high < 4 * low else low**0.5 * high**0.5
    return high / 2 if high > 0.1 else max(high * high, SMALLEST_NORMAL)


def is_tail(size_at: Callable[[float], float], first: float, end: float = 1.0) -> bool:
    """Whether a magnitude that is `first` at 0, and zero at the `end`, has only faded."""
    # Bisect for the edge of the plateau. `edge` is the last magnitude before it.
    low, high = 0.0, end
    edge = first
    while high - low > EDGE_RTOL * high > SMALLEST_NORMAL:
        middle = _between(low, high)
        if value := size_at(middle):
            low, edge = middle, value
        else:
            high = middle
    if not edge < JUMP * first:
        return False
    if edge < SMALLEST_NORMAL:  # it underflows, and its last values are only noise
        return True
    # Walk back from the edge in doubling distances, and see how fast the magnitude grows.
    distance = high - low
    size = edge
    while 2 * distance <= low:
        distance *= 2
        before, size = size, size_at(low - distance)
        if before >= RISE * edge:
            return size > STEEPEST_POWER * before
    return True


def has_limit(
    rows_at: RowFunction,
    excusing: Box | None,
    x: Vector,
    h: Vector,
    corner: Vector,
    allowed: Vector,
) -> bool:
    """Whether the rows settle on the way to bounds where they are undefined, as x log x + 1 does.

    The approach is uneven, because ratios of vanishing prices are constant along a line.
    """
    if excusing is None or h.size != x.size:
        return False
    moved = corner != x
    is_excused_there = corner == np.where(h > 0, excusing.lb, excusing.ub)
    if not np.where(moved, is_excused_there, np.abs(h) <= allowed).all():
        return False
    nearer = corner + (x - corner) / (2 + np.arange(x.size) % 7 * 3)
    slack = SETTLING * np.abs(h) + np.where(moved | (allowed == np.inf), 0, 10 * allowed)
    return bool((np.abs(rows_at(nearer) - h) <= slack).all())
