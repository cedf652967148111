"""The verdict on a point of a branch, which knows more than that on a single solve.

It has the sizes that the variables have had so far. And t is one of the unknowns: at a fold, x may
be zero and have no effect on a row, which holds all the same if a negligible move of t mends it.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from cpsolve._analysis.branches.family import Family, FamilyPoint
from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._model.function import Function
from cpsolve._model.model import EquationModel, Model
from cpsolve._numerics.linalg.factor import singular
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict.rule import Judge, Tolerance


def is_solution(family: Family, site: FamilyPoint, sizes: Vector, tolerance: Tolerance) -> bool:
    """`sizes` are those of x and t, with zeros for those that are not known."""
    if site.model.residual(site.x, site.f) > tolerance.residual and not tolerance.rounding:
        return False
    with suppress(Stall):
        return any(judge.accepts(x, f) for judge, x, f in _views(family, site, sizes, tolerance))
    return False


def _views(
    family: Family, site: FamilyPoint, sizes: Vector, tolerance: Tolerance
) -> Iterator[tuple[Judge, Vector, Vector]]:
    """From the cheapest on. A variable that has all but died out may need its own size."""
    model, x, t, f, rows = site
    if model.residual(x, f) > tolerance.residual:  # rounding excuses rows that have fallen far
        yield Judge(model, model.box.clip(family.first), tolerance), x, f
    yield Judge(model, x, tolerance, sizes=sizes[:-1]), x, f
    if model.contact is None:
        box = Box(np.append(model.box.lb, family.low), np.append(model.box.ub, family.high))
        kind = EquationModel if model.excusing is None else Model
        whole, y = kind(_WithParameter(family, t), box, model.budget, model.tol), np.append(x, t)
        yield Judge(whole, y, tolerance, sizes=sizes), y, np.append(rows, 0.0)
    yield Judge(model, x, tolerance), x, f


class _WithParameter(Function):
    """The rows as a function of x and t, and one more that keeps t where it is."""

    def __init__(self, family: Family, t: float) -> None:
        self._family, self._t = family, t

    def _site(self, y: Vector) -> FamilyPoint:
        return self._family.site(float(y[-1]), lambda model: model.box.clip(y[:-1]))

    def value(self, y: Vector) -> Vector:
        try:
            return np.append(self._site(y).rows, y[-1] - self._t)
        except Stall:
            return np.full(y.size, np.nan)

    def jacobian(self, y: Vector, f: Vector) -> Matrix:
        slopes = self._family.slopes(self._site(y))
        if is_operator(slopes.matrix):
            raise singular()
        blocks = [[slopes.matrix, slopes.rows[:, None]], [None, np.ones((1, 1))]]
        whole = sp.block_array(blocks, format="csr")
        return whole if sp.issparse(slopes.matrix) else whole.toarray()
