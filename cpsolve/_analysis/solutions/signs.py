"""The roots of a scalar equation, by its changes of sign.

The first grid fills the bounds, and has all magnitudes of distance from zero, from x0 and from the
bounds. Its cells are halved for as long as that shows more changes of sign. A cell with one end
outside the function's domain is narrowed to that edge, near which roots like to lie. So are
the cells in which the function turns back short of zero, which may hide two roots, or a weak pole.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._base.arrays import EPS, Vector

# These are empirical.
EVEN_POINTS = 200
DECADES = np.r_[-20:-3, -3:3:0.1, 3:13]  # of the unit
MOST_HALVINGS, IDLE_HALVINGS, EDGE_HALVINGS = 8, 2, 50
ZOOMS, MOST_TURNS = 12, 100


def sign_changes(rows: SearchRows, x0: Vector, unit: float, most: int) -> Iterator[Vector]:
    """Points at which the residual is zero or changes its sign, those nearest to x0 first.

    The grid is not refined once it has the `most` that are wanted.
    """
    lb, ub = rows.box.lb[0], rows.box.ub[0]

    def value(x: float) -> float:
        return float(rows.errors(np.array([x]))[0])

    def values_at(points: Vector) -> Vector:
        values = rows.at_each(points[:, None])[:, 0]
        values[np.isinf(values)] = np.nan
        return np.clip(values, points - ub, points - lb) if rows.is_complementary else values

    centres = np.unique([0, x0[0], lb, ub])[:, None]
    grid = np.r_[(centres + unit * np.r_[0, 10**DECADES, -(10**DECADES)]).ravel()]
    grid = np.r_[grid, np.linspace(lb, ub, EVEN_POINTS)]
    grid = np.unique(grid[np.isfinite(grid) & (lb <= grid) & (grid <= ub)])
    values = values_at(grid)

    def halve(cells: Vector) -> None:
        nonlocal grid, values
        middles = grid[cells] / 2 + grid[cells + 1] / 2
        grid = np.insert(grid, cells + 1, middles)
        values = np.insert(values, cells + 1, values_at(middles))

    for _ in range(EDGE_HALVINGS):
        if not (edges := np.flatnonzero(np.diff(np.isnan(values)))).size:
            break
        halve(edges)
    counts = [_crossed(values).size]
    while (
        len(counts) <= MOST_HALVINGS
        and counts[-1] < most
        and counts[:-IDLE_HALVINGS][-1:] != counts[-1:]
    ):
        halve(np.flatnonzero(np.isfinite(values[:-1] + values[1:])))
        counts.append(_crossed(values).size)
    for _ in range(ZOOMS):
        if not (cells := _beside_turns(values)).size:
            break
        halve(cells)
    cells = _crossed(values)
    is_lone_zero = (values == 0) & (np.r_[1, values[:-1]] != 0)
    brackets = [(grid[i], grid[i + 1], min(abs(values[i]), abs(values[i + 1]))) for i in cells]
    brackets += [(x, x, 0.0) for x in grid[is_lone_zero]]
    for low, high, least in sorted(brackets, key=lambda each: abs(each[0] - x0[0])):
        with suppress(ValueError):
            x = (
                low
                if low == high
                else brentq(value, low, high, xtol=1e-300, rtol=4 * EPS, disp=False)
            )
            if abs(value(x)) <= least:  # or else it is a pole
                yield np.array([x])


def _crossed(values: Vector) -> Vector:
    return np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)


def _beside_turns(values: Vector) -> Vector:
    """The cells on both sides of the lowest dips of the magnitude that have no change of sign."""
    before, here, after = values[:-2], values[1:-1], values[2:]
    dips = np.flatnonzero((before / here > 1) & (after / here > 1))
    dips = dips[np.argsort(np.abs(here[dips]))[:MOST_TURNS]]
    return np.union1d(dips, dips + 1)
