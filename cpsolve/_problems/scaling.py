"""Row and column scaling of a model, by powers of two so that it is undone exactly."""

from copy import copy

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, scaled, triplets
from cpsolve._problems.function import Function
from cpsolve._problems.model import EquationModel, Model
from cpsolve._subproblems.box import Box

PASSES = 12


class ScaledFunction(Function):
    """``rows * F(columns * y)``."""

    def __init__(
        self, model: Model, rows: Vector, columns: Vector, start: tuple[Vector, Vector]
    ) -> None:
        self._model, self._rows, self._columns, self._start = model, rows, columns, start
        self.colouring = model.function.colouring
        self.start = start[0] / columns, start[1] * rows
        if model.affine:
            self.affine = scaled(model.affine[0], rows, columns), rows * model.affine[1]

    def restore(self, x: Vector, f: Vector) -> tuple[Vector, Vector]:
        return self._start if x is self.start[0] else (x * self._columns, f / self._rows)

    def value(self, x: Vector) -> Vector:
        return self._rows * self._model.fun(x * self._columns)

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        return scaled(self._model.jac(*self.restore(x, f)), self._rows, self._columns)


def equilibrate(model: Model, x: Vector, f: Vector) -> tuple[Model, Vector, Vector]:
    """A scaled model, with x and f in its units. Models with further structure are left alone."""
    if not model.complementarity and (
        type(model) is not EquationModel or model.polyhedron is not None or model.pieces
    ):
        return model, x, f
    rows, columns = _factors(model.jac(x, f), x, f)
    function = ScaledFunction(model, rows, columns, (x, f))
    result = type(model)(
        function, Box(model.box.lb / columns, model.box.ub / columns), model.budget
    )
    result.tol, result.hints = model.tol * float(rows.min()), copy(model.hints)
    result.restore = function.restore  # type: ignore[method-assign]
    return result, *function.start


def _factors(jacobian: Matrix, x: Vector, f: Vector) -> tuple[Vector, Vector]:
    """Least squares on the logarithms (Curtis and Reid, 1972), which no prior scaling affects.

    The nonzero entries of x and f count too. They settle how the scale is split between rows and
    columns, which the Jacobian leaves open.
    """
    i, j, values = triplets(jacobian)
    logs = np.log2(np.abs(values))
    i, j, logs = i[values != 0], j[values != 0], logs[values != 0]
    log_x, log_f = (np.log2(np.abs(np.where(v == 0, 1, v))) for v in (x, f))
    row_count = np.maximum(np.bincount(i, minlength=f.size) + (f != 0), 1)
    column_count = np.maximum(np.bincount(j, minlength=x.size) + (x != 0), 1)
    rows, columns = np.zeros(f.size), log_x
    for _ in range(PASSES):
        rows = -(np.bincount(i, logs + columns[j], f.size) + log_f) / row_count
        columns = (log_x - np.bincount(j, logs + rows[i], x.size)) / column_count
    return 2 ** rows.clip(-100, 100).round(), 2 ** columns.clip(-100, 100).round()
