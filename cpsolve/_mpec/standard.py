"""The functions of a lifted program, in units that suit an interior point."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.entries import Entries, Pattern
from cpsolve._derivatives.curved.smooth import Smooth
from cpsolve._mpec.lifting import BoundSet, Lifting
from cpsolve._numerics.nonlinear.rays import row_terms
from cpsolve._numerics.sets.box import Box, max_norm


class Units(NamedTuple):
    """Those of the lifted variables and of the rows. As powers of two, they keep bounds exact."""

    variables: Vector
    rows: Vector


class Standard:
    """A `Nonlinear` with `pairs`. The objective has the user's units: see `Weighted`."""

    def __init__(self, function: Smooth, lifting: Lifting, units: Units) -> None:
        self._function, self._lifting, self._units = function, lifting, units
        self._size = lifting.lb.size - lifting.slack_rows.size
        self._of_x, pairs = units.variables[: self._size], lifting.pairs
        self.box = Box(lifting.lb / units.variables, lifting.ub / units.variables)
        self.pairs: BoundSet = pairs._replace(
            bounds=pairs.bounds / units.variables[pairs.variables]
        )
        self.height = lifting.entries.size
        of_slacks = units.variables[self._size :] / units.rows[lifting.slack_rows]
        self._slack_slopes = -lifting.slack_signs * of_slacks
        self._mixed = np.flatnonzero(lifting.mix)
        self._jacobian_layout = lru_cache(1)(self._lay_out_jacobian)
        self._hessian_layout = lru_cache(1)(self._lay_out_hessian)

    def unit_ratio(self, other: "Standard") -> float:
        """The most by which the unit of a variable is larger in one than in the other."""
        return float(np.exp(max_norm(np.log(self._of_x / other._of_x))))

    def rows_of_slacks(self, is_chosen: Mask) -> Indices:
        """Those of the slacks among the chosen variables."""
        return self._lifting.slack_rows[is_chosen[self._size :]]

    def lifted(self, x: Vector) -> Vector:
        """x with the slacks that fit it best, within the bounds."""
        lifting = self._lifting
        levels = np.nan_to_num(self._function.value(x), posinf=0, neginf=0)
        slacks = (
            lifting.slack_signs * (levels[lifting.entries] - lifting.targets)[lifting.slack_rows]
        )
        return self.box.clip(np.concatenate([x, slacks]) / self._units.variables)

    def variables(self, z: Vector) -> Vector:
        """The program's own x."""
        x, (carriers, entries, targets, slopes) = self._point(z), self._lifting.carriers
        if carriers.size:
            x[carriers] = (targets - self._function.value(x.copy())[entries]) / slopes
        return x

    def _point(self, z: Vector) -> Vector:
        return z[: self._size] * self._of_x

    def values(self, z: Vector) -> tuple[float, Vector]:
        lifting, value = self._lifting, self._function.value(self._point(z))
        rows = (value[lifting.entries] - lifting.targets) / self._units.rows
        rows += np.bincount(lifting.slack_rows, self._slack_slopes * z[self._size :], self.height)
        return float(lifting.mix[self._mixed] @ value[self._mixed]), rows

    def slopes(self, z: Vector) -> tuple[Vector, Entries]:
        given = self._function.jacobian(self._point(z))
        (of_cost, columns, weights), (of_rows, pattern, factors) = self._jacobian_layout(given[0])
        gradient = np.bincount(columns, weights * given.values[of_cost], z.size)
        values = np.concatenate([factors * given.values[of_rows], self._slack_slopes])
        return 1.0 * gradient, Entries(pattern, values)

    def relative_violation(self, z: Vector) -> float:
        """The largest row over its terms, or over 1."""
        return max_norm(self.values(z)[1] / row_terms(self, z))

    def curvature(self, z: Vector, y: Vector, weight: float = 1.0) -> Entries:
        """With this `weight` on the objective."""
        weights = weight * self._lifting.mix
        weights[self._lifting.entries] = y / self._units.rows
        given = self._function.hessian(self._point(z), weights)
        pattern, factors = self._hessian_layout(given.pattern)
        return Entries(pattern, factors * given.values)

    def _lay_out_jacobian(self, given: Pattern) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Which entries go to the gradient and to the rows, where, and with which factors."""
        lifting, units = self._lifting, self._units
        moves = (lifting.lb < lifting.ub)[given.columns]  # a fixed one may have an infinite slope
        of_cost = np.flatnonzero((lifting.mix[given.rows] != 0) & moves)
        columns = given.columns[of_cost]
        cost = of_cost, columns, lifting.mix[given.rows[of_cost]] * units.variables[columns]
        row_of = np.full(lifting.mix.size, -1)
        row_of[lifting.entries] = np.arange(self.height)
        of_rows = np.flatnonzero((row_of[given.rows] >= 0) & moves)
        rows, columns = row_of[given.rows[of_rows]], given.columns[of_rows]
        pattern = Pattern(
            np.concatenate([rows, lifting.slack_rows]),
            np.concatenate([columns, np.arange(self._size, self.box.size)]),
            (self.height, self.box.size),
        )
        return cost, (of_rows, pattern, units.variables[columns] / units.rows[rows])

    def _lay_out_hessian(self, given: Pattern) -> tuple[Pattern, Vector]:
        pattern = Pattern(given.rows, given.columns, (self.box.size, self.box.size))
        return pattern, self._of_x[given.rows] * self._of_x[given.columns]


class Weighted(NamedTuple):
    """The same with a weight on the objective, and with no heed of the pairs."""

    standard: Standard
    weight: float

    def values(self, z: Vector) -> tuple[float, Vector]:
        objective, rows = self.standard.values(z)
        return self.weight * objective, rows

    def slopes(self, z: Vector) -> tuple[Vector, Entries]:
        gradient, jacobian = self.standard.slopes(z)
        return self.weight * gradient, jacobian

    def curvature(self, z: Vector, y: Vector) -> Entries:
        return self.standard.curvature(z, y, self.weight)
