"""The rows of a problem at many points, as plain arrays. A search needs little else."""

import numpy as np

from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Vector, dense, irregular
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._model.model import Model

# These are empirical.
LARGEST_SMALL = 60  # variables, up to which dense Jacobians by differences are cheap
STEP, LEAST_STEP = 1e-7, 1e-11  # of a variable's unit, and of its value
NOISE_SPACING, TIMES_NOISE = 1e-3, 10.0
LAST_DIGITS = 1e-14  # of x: what such a move does to a row is as good as rounding


class SearchRows:
    """Points have the multipliers too. Outside the function's domain, the rows are NaN.

    That takes one good call of the model, whose value is f.
    """

    def __init__(self, model: Model, f: Vector) -> None:
        self._model, self.box, self.is_complementary = model, model.box, model.excusing is not None
        self.count = model.rows(f).size
        function = model.function
        self._has_jacobian = function.exact and model.composite is None
        self.is_constrained = model.polyhedron is not None
        self.is_small = self.box.size <= LARGEST_SMALL and model.contact is None

    def at(self, x: Vector) -> Vector:
        return self._model.rows(self._model.fun(x))

    def is_near_feasible(self, x: Vector, moves: Vector) -> bool:
        """Whether each linear constraint can be met by moves of these sizes."""
        return self._model.polyhedron is None or self._model.polyhedron.holds_within(x, moves)

    def errors(self, x: Vector) -> Vector:
        """The problem's own residual, row by row and with signs, at x moved into the bounds."""
        x = self.box.clip(x)
        return self._model.errors(x, self._model.fun(x))

    def at_each(self, points: Vector) -> Vector:
        """One row of the result for each row of `points`."""
        self._model.budget.check_time()
        rows = self._model.fun if self._model.composite is None else self.at
        return np.array([rows(x) for x in points]).reshape(len(points), self.count)

    def slopes_at_each(self, points: Vector, values: Vector, units: Vector) -> Vector:
        """A Jacobian for each point."""
        if self._has_jacobian:
            return np.array([self._jacobian(*pair) for pair in zip(points, values, strict=True)])
        return self.differences(points, values, np.maximum(STEP * units, LEAST_STEP * abs(points)))

    def _jacobian(self, x: Vector, f: Vector) -> Vector:
        try:
            matrix = self._model.jac(x.copy(), f.copy())
        except Stall:
            return np.zeros((self.count, x.size))
        return matrix @ np.eye(x.size) if is_operator(matrix) else dense(matrix)

    def differences(self, points: Vector, values: Vector, steps: Vector) -> Vector:
        """The same by these steps. One that would leave the bounds is reversed."""
        (count, size), ahead = points.shape, self.moved(points, steps)
        probes = np.where(np.eye(size, dtype=bool), ahead[:, None], points[:, None])
        changes = self.at_each(probes.reshape(-1, size)).reshape(count, size, -1) - values[:, None]
        taken = ahead - points
        return (changes / np.where(taken == 0, 1, taken)[:, :, None]).transpose(0, 2, 1)

    def moved(self, x: Vector, step: Vector) -> Vector:
        """By this step, of which each entry is reversed if it would leave the bounds."""
        lb, ub, ahead = self.box.lb, self.box.ub, x + step
        return np.clip(np.where((lb <= ahead) & (ahead <= ub), ahead, x - step), lb, ub)

    def natural(self, x: Vector, rows: Vector, units: Vector) -> tuple[Vector, Mask]:
        """The natural residual of rows that are in these units, and the variables that it holds."""
        residual = np.clip(rows, (x - self.box.ub) / units, (x - self.box.lb) / units)
        return residual, residual != rows

    def slopes_of_errors(self, x: Vector, steps: Vector) -> Vector:
        """The Jacobian of `errors`, by these steps."""
        errors, ahead = self.errors(x), self.moved(x, steps)
        probes = np.where(np.eye(x.size, dtype=bool), ahead, x)
        changes = np.array([self.errors(each) - errors for each in probes])
        return changes.T / np.where(ahead == x, 1, ahead - x)

    def excess(self, x: Vector, way: Vector, units: Vector, allowed: Vector | float = 0) -> float:
        """The largest error at x, over what is `allowed` and what rounding explains.

        Noise shows in fourth differences over a small part of the `way`. What exceeds the tolerance
        there is more likely a fast wave.
        """
        samples = np.array([self.errors(x + k * NOISE_SPACING * way) for k in range(6)])
        noise = TIMES_NOISE * np.abs(np.diff(samples, 4, axis=0)).max(axis=0)
        sizes = LAST_DIGITS * (np.abs(x) + max_norm(way / units) * units)
        shaken = [self.errors(self.moved(x, sizes * uneven(x.size, turn))) for turn in range(3)]
        rounding = np.fmin(np.nan_to_num(noise), self._model.tol + 10 * allowed)
        rounding += np.nan_to_num(np.abs(shaken - samples[0])).max(axis=0)
        return max_norm(np.where(samples[0] == 0, 0, samples[0] / (allowed + rounding)))


def uneven(size: int, turn: int = 0) -> Vector:
    """A direction with no pattern, whose entries have sizes between a half and 1."""
    numbers = irregular((2 + turn) * size)[-size:]
    return (numbers + np.sign(numbers)) / 2
