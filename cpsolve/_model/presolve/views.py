"""A model with fewer variables, monotone signs and even sizes. The verdict is on the original.

Three changes leave the solutions as they are. A variable that one row determines can be removed. A
free variable's row can be negated, and any row multiplied by a positive number, which often makes a
KKT system monotone or symmetric again. A row and its column can be scaled alike, which keeps it so.
"""

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Matrix, Vector
from cpsolve._base.csr import checked_csr
from cpsolve._base.operators import is_operator
from cpsolve._model.model import Model
from cpsolve._model.presolve.reductions import complete, principal_part, settle_singletons
from cpsolve._model.presolve.weights import Mirrored
from cpsolve._model.scaling import balanced, scaled_model
from cpsolve._model.view import Pair, View
from cpsolve._numerics.sets.box import Box

PASSES = 10  # of the equilibration; the factors are rounded, so few are needed


def presolved(model: Model, x: Vector, f: Vector) -> Model:
    """x and f are a point of the model, at which its Jacobian is looked at."""
    if not model.complementarity or is_operator(model.jac(x, f)):
        return balanced(model, x, f)
    view = reduced(model, x)
    if view is not model:
        x, f = view.adopt(x, f)
    matrix = Mirrored(checked_csr(view.jac(x, f)))
    if (weights := matrix.row_weights()) is None:
        even = balanced(view, x, f)
        if even is not view:
            x, f = even.adopt(*view.restore(x, f))
            view = even
            matrix = Mirrored(checked_csr(view.jac(x, f)))
        weights = np.ones(x.size)
    scales = matrix.equilibrium(weights, PASSES)
    signs = matrix.signs(view.box.lb, view.box.ub)
    columns = np.log2(scales).round()
    return scaled_model(view, np.log2(weights) + columns, columns, (x, f), signs, "presolved")


def reduced(model: Model, x: Vector) -> Model:
    """An LCP without the variables that single rows determine; any other model as it is."""
    if not model.affine:
        return model
    matrix = checked_csr(model.affine[0])
    lb, ub = model.box.lb, model.box.ub
    values = x.copy()
    kept, pairs = settle_singletons(matrix, model.affine[1], lb, ub, values)
    if kept.all():
        return model
    if not kept.any():  # a model needs a variable, so one stays as a fixed one
        complete(matrix, model.affine[1], pairs, values)
        kept[0] = True
        lb = ub = values
    box = Box(lb[kept], ub[kept])
    return model.through(_Remainder(model, model.affine, matrix, box, kept, values, pairs))


class _Remainder(View):
    """The rows and variables that are `kept`. The others follow from them, by the `pairs`."""

    kind = "reduced"

    def __init__(
        self,
        model: Model,
        affine: tuple[Matrix, Vector],
        matrix: Matrix,
        box: Box,
        kept: Mask,
        values: Vector,
        pairs: Indices,
    ) -> None:
        self._model, self._matrix, self._values, self._pairs = model, matrix, values, pairs
        self.box, self.tol = box, model.tol
        self._kept = np.flatnonzero(kept)
        self._q = affine[1]
        part = principal_part(matrix, kept)
        self._part = part.toarray() if isinstance(affine[0], np.ndarray) else part
        self.affine = self._part, (matrix @ np.where(kept, 0, values) + self._q)[kept]
        self._last: Pair = values, values

    def value(self, x: Vector) -> Vector:
        whole = self._values.copy()
        whole[self._kept] = x
        complete(self._matrix, self._q, self._pairs, whole)
        self._last = whole, self._model.fun(whole)
        return self._last[1][self._kept]

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        return self._part

    def restore(self, x: Vector, f: Vector) -> Pair:
        if self._last[0] is self._values or (self._last[0][self._kept] != x).any():
            self.value(x)
        return self._last

    def adopt(self, x: Vector, f: Vector) -> Pair:
        part = x[self._kept] if self._kept.size > 1 else self._values[self._kept]
        return part, self.value(part)
