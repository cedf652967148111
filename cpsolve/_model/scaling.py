"""Row and column scaling of a model, by powers of two so that x is restored exactly.

A Newton step does not depend on units, but merit functions, pivoting rules and damping do. With r
and c the logarithms of the factors, Curtis and Reid (1972) minimize the sum of
``(log |J_ij| + r_i + c_j)^2`` over the nonzero entries. A change of units only shifts r and c, so
the scaled problem is the same in any units. Near a solution the sizes of the terms are known, and
serve better. The threshold from which scaling pays is empirical.
"""

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, irregular, scaled, triplets
from cpsolve._base.operators import is_operator
from cpsolve._model.model import Model
from cpsolve._model.view import Pair, View
from cpsolve._numerics.linalg.sizes import is_balanced, largest_entries, row_terms
from cpsolve._numerics.sets.box import Box

PASSES = 12  # of the alternating least squares; the factors are rounded, so few are needed
TOLERANCES = 1e-15, 1e-9  # the range of a scaled tolerance, from rounding to below the default
CALIBRATED = 1e-10  # of its terms: a smaller row is zero but for rounding, and tells no scale
BALANCED = 1e5  # within this factor of 1, the user's own units serve better than ours
COARSE_STEP = 10  # empirical: an operator's rows are scaled in steps of so many powers of two
LARGEST_EXPONENT = 300  # of two, so that no product of factors overflows


class Scaled(View):
    """``rows * F(columns * y)``. `start` is a point of the model that it scales."""

    rows: Vector
    columns: Vector

    def __init__(self, model: Model, rows: Vector, columns: Vector, start: Pair, kind: str) -> None:
        self._model, self.rows, self.columns, self.kind = model, rows, columns, kind
        self.box = Box(model.box.lb / columns, model.box.ub / columns)
        self.tol = min(max(model.tol * float(np.abs(rows).min()), TOLERANCES[0]), TOLERANCES[1])
        # The rows of a composite are those of `outer`, which needs its argument unscaled.
        self._factors = np.ones(start[1].size) if model.composite else rows
        given = model.function
        self.colouring, self.by_differences = given.colouring, given.by_differences
        self.exact, self.structure = given.exact, given.structure
        # Factors that are no powers of two would cost the original values their last bit.
        self._start = self._last = (start[0] / columns).tobytes(), start
        if model.affine:
            self.affine = scaled(model.affine[0], rows, columns), rows * model.affine[1]

    def restore(self, x: Vector, f: Vector) -> Pair:
        return self._model.restore(*self._unscaled(x, f))

    def _unscaled(self, x: Vector, f: Vector) -> Pair:
        key = x.tobytes()
        for known, original in (self._last, self._start):
            if known == key:
                return original
        return x * self.columns, f / self._factors

    def adopt(self, x: Vector, f: Vector) -> Pair:
        x, f = self._model.adopt(x, f)
        return x / self.columns, f * self._factors

    def value(self, x: Vector) -> Vector:
        original = x * self.columns
        f = self._model.fun(original)
        self._last = x.tobytes(), (original, f)
        return self._factors * f

    def products(self, x: Vector, f: Vector) -> Matrix | None:
        operator = self._model.function.products(*self._unscaled(x, f))
        return None if operator is None else scaled(operator, self._factors, self.columns)

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        matrix = self._model.jac(*self._unscaled(x, f))
        return self.affine[0] if self.affine else scaled(matrix, self._factors, self.columns)


def balanced(model: Model, x: Vector, f: Vector) -> Model:
    """The model itself if its units are fit to work in, and otherwise a scaled one."""
    matrix = model.chain(f, model.jac(x, f))
    if is_operator(matrix):
        rows, columns = _from_products(matrix, x, model.rows(f))
        imbalance = max(np.abs(np.median(rows)), np.abs(columns[0]), np.ptp(rows) / 2)
        is_fit = imbalance <= np.log2(BALANCED)
        return model if is_fit else scaled_model(model, rows, columns, (x, f))
    return model if is_balanced(matrix, BALANCED) else scaled_for_start(model, x, f)


def _from_products(operator: Matrix, x: Vector, h: Vector) -> tuple[Vector, Vector]:
    """The logarithms of scales for an operator: one for all variables, and one for each row."""
    probes = irregular(3 * x.size).reshape(3, -1)
    slopes = np.max([np.abs(operator @ probe) for probe in probes], axis=0)
    slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, 1)
    unit = np.log2(np.abs(x).max() or np.abs(h / slopes).max() or 1)
    # Coarse steps leave like rows alike, and so keep a symmetric operator symmetric.
    logs = np.log2(slopes)
    middle = np.median(logs)
    offsets = COARSE_STEP * np.trunc((logs - middle) / COARSE_STEP)
    return -middle - offsets - unit, np.full(x.size, unit)


def scaled_for_start(model: Model, x: Vector, f: Vector) -> Model:
    """Least squares on the logarithms (Curtis and Reid, 1972), which no prior scaling affects.

    The nonzero entries of x and f count too. They settle how the scale is split between rows and
    columns, which the Jacobian leaves open.
    """
    matrix = model.rows_jacobian(x, f)
    if is_operator(matrix):
        return scaled_model(model, *_from_products(matrix, x, model.rows(f)), (x, f))
    h = model.rows(f)
    h = h * (np.abs(h) > CALIBRATED * row_terms(matrix, x))
    i, j, values = triplets(matrix)
    nonzero = values != 0
    i, j = i[nonzero], j[nonzero]
    logs = np.log2(np.abs(values[nonzero]))
    log_x, log_h = (np.log2(np.abs(np.where(v == 0, 1, v))) for v in (x, h))
    row_count = np.maximum(np.bincount(i, minlength=h.size) + (h != 0), 1)
    column_count = np.maximum(np.bincount(j, minlength=x.size) + (x != 0), 1)
    rows, columns = np.zeros(h.size), log_x
    for _ in range(PASSES):
        rows = -(np.bincount(i, logs + columns[j], h.size) + log_h) / row_count
        columns = (log_x - np.bincount(j, logs + rows[i], x.size)) / column_count
    return scaled_model(model, rows, columns, (x, f))


def scaled_near_solution(model: Model, x: Vector, f: Vector) -> Model:
    """Each row in units of its terms, and each variable in those at which it begins to matter."""
    matrix = model.rows_jacobian(x, f)
    if is_operator(matrix):
        return scaled_for_start(model, x, f)
    terms = np.abs(model.rows(f)) + row_terms(matrix, x)
    for _ in range(3):  # a row without terms takes them from its variables' other rows
        influence = largest_entries(matrix, 1 / np.where(terms > 0, terms, np.inf))[1]
        units = np.where(influence > 0, 1 / influence, np.abs(x))
        terms = np.where(terms > 0, terms, row_terms(matrix, units))
    rows, columns = (np.log2(np.where(v > 0, v, 1)) for v in (terms, units))
    return scaled_model(model, -rows, columns, (x, f))


def scaled_model(
    model: Model,
    log_rows: Vector,
    log_columns: Vector,
    start: Pair,
    signs: Vector | None = None,
    kind: str = "scaled",
) -> Model:
    """A view of a model, which may be a view itself. `start` is a point of that model."""
    columns = np.exp2(log_columns.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT).round())
    if signs is None:
        rows = np.exp2(log_rows.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT).round())
    else:  # rounding would spoil the symmetry that signed rows are chosen for
        rows = signs * np.exp2(log_rows)
    return model.through(Scaled(model, rows, columns, start, kind))
