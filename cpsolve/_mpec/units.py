"""Units for a program's variables and rows.

Barriers, relaxations and thresholds all compare numbers with 1. So the variables get the units of
Curtis and Reid (1972), which no earlier scaling affects: least squares on the logarithms of the
Jacobian's entries. The rows' constants and the variables' own sizes join the fit, and settle how a
scale is split between rows and columns. An entry that is tiny by chance, as a square's is near
zero, would inflate a unit. So each is the larger of two, from the point and from one nearby, and no
unit may be much above the size at which its variable outweighs all the terms of a row.
Each row then gets a largest entry of 1.
"""

import numpy as np

from cpsolve._base.arrays import Mask, Vector, irregular
from cpsolve._base.entries import Entries
from cpsolve._derivatives.curved.smooth import Smooth
from cpsolve._mpec.lifting import Lifting
from cpsolve._mpec.standard import Standard, Units
from cpsolve._numerics.sets.box import Box, max_norm

# These are empirical.
PASSES = 12  # of the alternating least squares; the units are rounded, so few are needed
MOST_WEIGHT = 4  # of one unit of a variable, over the terms of a row
NOISE = 1e-10  # of a row's terms, or of the largest variable
TINY = 1e-3  # of a variable's unit, or of a row's terms
ALMOST_ZERO = 1e-5  # in the user's units: such a guess may only keep clear of a logarithm's pole
ENDLESS = 1e15  # a bound from which on it is a way of writing infinity
NEARBY = 1e-2  # of the variables' sizes
PROBE, STEEPER = 0.1, 4  # of a unit: how far the second point is, and the change that counts


def standard_form(function: Smooth, lifting: Lifting, x: Vector, is_guess: bool) -> Standard:
    """In the units that fit at x, which is feasible or only a guess."""
    plain = Standard(
        function, lifting, Units(np.ones(lifting.lb.size), np.ones(lifting.entries.size))
    )
    z = plain.lifted(_without_near_zeros(plain, x) if is_guess else x)
    variables = _of_variables(plain, z, x.size, 0.0)
    there = _own_entries(plain, _probe(plain.box, z, variables), x.size)
    here = _own_entries(plain, z, x.size)
    if there.pattern is not here.pattern:  # the second call has found more entries
        there = _own_entries(plain, _probe(plain.box, z, variables), x.size)
    at, slopes = here.pattern, np.maximum(np.abs(here.values), np.abs(there.values))
    if ((here.values != 0) & (slopes > STEEPER * np.abs(here.values))).any():
        variables = _of_variables(plain, z, x.size, slopes * (here.values != 0))
    largest = np.zeros(plain.height)
    np.maximum.at(largest, at.rows, slopes * variables[at.columns])
    rows = _power_of_two(np.log2(np.where(largest > 0, largest, 1)))
    variables[x.size :] = rows[lifting.slack_rows]
    return Standard(function, lifting, Units(variables, rows))


def _probe(box: Box, z: Vector, units: Vector) -> Vector:
    step = PROBE * np.minimum(units, np.maximum(np.abs(z), 1)) * (3 + irregular(z.size)) / 4
    return np.where(z + step < box.ub, z + step, np.maximum(z - step, (z + box.lb) / 2))


def is_almost_zero(x: Vector) -> Mask:
    return (x != 0) & (np.abs(x) < ALMOST_ZERO)


def _without_near_zeros(plain: Standard, x: Vector) -> Vector:
    """Very small entries tell no size, if one of them is lost in a row."""
    z = plain.lifted(x)
    z[x.size :] = 0
    is_small = is_almost_zero(z)
    at, slopes = _own_entries(plain, z, x.size)
    terms = np.abs(slopes * z[at.columns])
    totals = np.bincount(at.rows, terms, plain.height) + np.abs(plain.values(z)[1])
    is_lost = is_small[at.columns] & (terms > 0) & (terms < TINY * totals[at.rows])
    return np.where(is_small[: x.size], 0, x) if is_lost.any() else x


def _power_of_two(logarithm: Vector) -> Vector:
    return np.exp2(logarithm.clip(-300, 300).round())


def _own_entries(plain: Standard, z: Vector, size: int) -> Entries:
    """The Jacobian with zeros for the slacks, which follow so many variables, and for infinity."""
    at, values = plain.slopes(z)[1]
    return Entries(at, np.where((at.columns < size) & np.isfinite(values), values, 0))


def _of_variables(plain: Standard, z: Vector, size: int, least_slopes: Vector | float) -> Vector:
    jacobian, x = _own_entries(plain, z, size), z * (np.arange(z.size) < size)
    at, slopes = jacobian.pattern, np.maximum(np.abs(jacobian.values), least_slopes)
    magnitudes = Entries(at, slopes)
    sizes = np.where(np.abs(x) > NOISE * max_norm(x), np.abs(x), 0)
    constants = np.abs(plain.values(x)[1] - jacobian.times(x))
    is_real = (constants > NOISE * magnitudes.times(np.abs(x))) & (constants < np.inf)
    constants = np.where(is_real, constants, 0)
    ends = np.abs([plain.box.lb, plain.box.ub])
    ends[:, size:] = ends[ends >= ENDLESS] = 0
    logarithms = _fitted(magnitudes, constants, np.where(sizes > 0, sizes, ends.max(0)))
    if (is_tiny := (sizes > 0) & (sizes < TINY * np.exp2(logarithms))).any():
        sizes[is_tiny] = 0
        logarithms = _fitted(magnitudes, constants, np.where(sizes > 0, sizes, ends.max(0)))
    terms = magnitudes.times(sizes) + constants
    weights = np.zeros(z.size)
    np.fmax.at(weights, at.columns, slopes / np.where(terms, terms, np.inf)[at.rows])
    ranges = np.where(plain.box.lb < plain.box.ub, plain.box.ub - plain.box.lb, np.inf)
    largest = np.minimum(MOST_WEIGHT / weights, ranges)
    return _power_of_two(np.minimum(logarithms, np.log2(largest)))


def _fitted(slopes: Entries, constants: Vector, sizes: Vector) -> Vector:
    """The logarithms of the columns' units. Zeros in the data stand for what is not known."""
    at, (height, width) = slopes.pattern, slopes.pattern.shape
    # A constant is an entry of one more column, and a size that of one more row. Both have unit 1.
    rows = np.concatenate([at.rows, np.arange(height), np.full(width, height)])
    columns = np.concatenate([at.columns, np.full(height, width), np.arange(width)])
    logs = np.log2(np.concatenate([slopes.values, constants, 1 / sizes]))
    is_known = np.isfinite(logs)
    rows, columns, logs = rows[is_known], columns[is_known], logs[is_known]
    in_rows, in_columns = np.bincount(rows, None, height + 1), np.bincount(columns, None, width + 1)
    row_weights, column_weights = -1 / np.maximum(in_rows, 1), -1 / np.maximum(in_columns, 1)
    row_weights[-1] = column_weights[-1] = 0
    usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    of_columns = guess = np.log2(np.append(np.where(sizes > 0, sizes, usual), 1))
    for _ in range(PASSES):
        of_rows = row_weights * np.bincount(rows, logs + of_columns[columns], height + 1)
        of_columns = column_weights * np.bincount(columns, logs + of_rows[rows], width + 1)
    return np.where(in_columns > 0, of_columns, guess)[:-1]


def nearby(box: Box, z: Vector, distance: float) -> Vector:
    """A point of the box that is up to this fraction of each variable's size away, unevenly."""
    step = distance * np.maximum(np.abs(z), 1) * irregular(z.size)
    ahead = z + step
    return np.where(box.clip(ahead) == ahead, ahead, box.clip(z - step))


def steepness(standard: Standard, z: Vector) -> Vector:
    """For each variable, the objective's slope, or its change over a unit if that is more.

    The second is what is left at a minimum.
    """
    there = standard.slopes(nearby(standard.box, z, NEARBY))[0]
    here = standard.slopes(z)[0]
    change = np.abs(there - here) / (NEARBY * np.maximum(np.abs(z), 1))
    sizes = np.fmax(np.abs(here), change)
    return np.where(sizes < np.inf, sizes, 0)
