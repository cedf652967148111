"""A general complementarity system, as the equations ``min(c, d) = 0, a = 0, min(b, 0) = 0``.

Only the smooth parts are ever differenced. Newton's method on these rows is policy iteration.

With as many pairs and equations as variables, slacks u also make it an ordinary complementarity
problem: x is free with the rows ``c(x) - u`` and ``a(x)``, and ``0 <= u`` is complementary to
``d(x)``. Methods that need such a problem see that view. It leaves out b, which the verdict checks.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import Mask, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.operators import Operator, is_operator
from cpsolve._model.function import UserFunction
from cpsolve._model.model import EquationModel, Model
from cpsolve._model.view import Pair, View
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.conditions import Conditions, Counts
from cpsolve._problems.statements import Answer

KEPT_VALUES = 6  # of the latest points, since the view's rows do not give c back exactly


class GeneralModel(EquationModel):
    """Its function gives c, d, a and b in one vector. The first value tells their `counts`."""

    has_cases = True

    def __init__(
        self,
        function: UserFunction,
        box: Box,
        budget: Budget,
        tol: float,
        conditions: Callable[[], Conditions],
        names: Sequence[str] | None,
    ) -> None:
        super().__init__(function, box, budget, tol, composite=(self._rows, self._slopes))
        self._layout, self._names = conditions, names

    @cached_property
    def counts(self) -> Counts:  # type: ignore[override]
        counts = self._layout().counts
        if self._names is not None and len(self._names) != sum(counts):
            raise ValueError(
                f"names must have {sum(counts)} entries, but it has {len(self._names)}"
            )
        return counts

    def _rows(self, f: Vector) -> Vector:
        c, d, a, b = self.counts.split(f)
        rows = np.concatenate([np.minimum(c, d), a, np.minimum(b, 0)])
        return np.where(np.r_[np.isfinite(c + d), np.isfinite(a), np.isfinite(b)], rows, np.nan)

    def _deciding(self, f: Vector) -> tuple[Vector, Vector]:
        """For each row, the entry of f that it equals, and 1 or 0 for whether it does."""
        c, d, _, b = self.counts.split(f)
        pairs = self.counts.pairs
        entries = np.r_[np.arange(pairs) + pairs * (d < c), 2 * pairs : f.size]
        return entries, np.r_[np.ones(entries.size - b.size), b < 0]

    def _slopes(self, f: Vector) -> Matrix:
        entries, weights = self._deciding(f)
        return sp.csr_array((weights, entries, np.arange(entries.size + 1)), (entries.size, f.size))

    def met_inequalities(self, f: Vector) -> Mask:
        b = self.counts.split(f)[3]
        return np.r_[np.zeros(sum(self.counts) - b.size, bool), b >= 0]

    def smooth_rows(self, f: Vector, changes: Vector | None = None) -> Model:
        """The equations, the smaller side of each pair, and whatever is negative."""
        with np.errstate(all="ignore"):
            relative = f if changes is None else np.where(f == 0, 0, f / np.abs(changes))
        entries, weights = self._deciding(relative)
        must_hold = f < 0
        must_hold[entries[weights > 0]] = True
        return _Entries(self, np.flatnonzero(must_hold))

    def row_name(self, row: int) -> str | None:
        return None if self._names is not None else self._layout().row_name(row)

    def entry_name(self, entry: int) -> str:
        return self._layout().entry_name(entry)

    def answer(self, x: Vector, f: Vector) -> Answer:
        return Answer(x, self._layout().split(f.copy()))  # type: ignore[arg-type]

    @property
    def has_paired_view(self) -> bool:  # type: ignore[override]
        return self.counts.pairs + self.counts.equations == self.box.size

    def paired_view(self) -> Model:
        return self.through(_WithSlacks(self))

    def paired_rows(self, values: Matrix) -> Matrix:
        """The entries of the function's value, or rows of its slopes, in the order of that view."""
        pairs, size = self.counts.pairs, self.box.size
        return values[np.r_[:pairs, 2 * pairs : pairs + size, pairs : 2 * pairs]]

    def _seen_through(self, view: View) -> Model:
        if isinstance(view, _WithSlacks):
            return Model(view, view.box, self.budget, view.tol)
        return super()._seen_through(view)


class _Entries(EquationModel):
    """Some entries of a model's function, as equations."""

    def __init__(self, model: GeneralModel, entries: Vector) -> None:
        composite = (lambda f: f[entries]), self._slopes
        super().__init__(model.function, model.box, model.budget, model.tol, composite=composite)
        self._model, self._entries = model, entries

    def _slopes(self, f: Vector) -> Matrix:
        return sp.eye_array(f.size, format="csr")[self._entries]

    def row_name(self, row: int) -> str | None:
        return self._model.entry_name(int(self._entries[row]))


class _WithSlacks(View):
    """The variables are x and u, and the rows are ``c - u``, a and d."""

    kind = "with slacks"

    def __init__(self, model: GeneralModel) -> None:
        self._model, self._counts, self._size = model, model.counts, model.box.size
        pairs = model.counts.pairs
        self.tol = model.tol / 2  # the errors of ``c - u`` and of ``min(u, d)`` add up
        self.box = Box(
            np.r_[model.box.lb, np.zeros(pairs)], np.r_[model.box.ub, np.full(pairs, np.inf)]
        )
        self.exact = model.function.exact
        self._values: OrderedDict[bytes, Vector] = OrderedDict()

    def _original(self, z: Vector, f: Vector | None = None) -> Pair:
        """The x of z, and the original function there. That is f, if f is given."""
        x = z[: self._size].copy()
        key = x.tobytes()
        values = self._values
        if key not in values:
            values[key] = self._model.fun(x) if f is None else f
            if len(values) > KEPT_VALUES:
                values.popitem(last=False)
        return x, values[key]

    def value(self, z: Vector) -> Vector:
        return self._less_slacks(self._original(z)[1], z)

    def _less_slacks(self, entries: Vector, z: Vector) -> Vector:
        rows = self._model.paired_rows(entries)
        rows[: self._counts.pairs] -= z[self._size :]
        return rows

    def jacobian(self, z: Vector, f: Vector) -> Matrix:
        matrix = self._model.jac(*self._original(z))
        size = self._size
        if is_operator(matrix):
            return Operator(
                LinearOperator((z.size, z.size), lambda v: self._times(matrix, v), dtype=float)
            )
        slacks = -sp.eye_array(z.size, z.size - size, format="csr")
        if sp.issparse(matrix):
            return sp.hstack([self._model.paired_rows(matrix), slacks], format="csr")
        return np.hstack([self._model.paired_rows(matrix), slacks.toarray()])

    def _times(self, matrix: Matrix, step: Vector) -> Vector:
        return self._less_slacks(matrix @ step[: self._size], step)

    def added_row_name(self, row: int) -> str | None:
        return self._model.row_name(row - self._size) if row >= self._size else None

    def restore(self, x: Vector, f: Vector) -> Pair:
        return self._original(x)

    def adopt(self, x: Vector, f: Vector) -> Pair:
        self._original(x, f)
        z = np.concatenate([x, np.maximum(self._counts.split(f)[0], 0)])
        return z, self.value(z)
