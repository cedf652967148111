"""The KKT conditions of variational inequalities and games, as a complementarity problem.

With constraints g(x) <= 0 or g(x) = 0, the unknowns are x and one multiplier for each row:

    lb <= x <= ub     complementary to   field(x) + own(g'(x))' multipliers
    0 <= multipliers  complementary to   -g(x)           (free for an equality)

`own` keeps, in each row, the columns of the player to whom that row belongs.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from cpsolve._base.arrays import EPS, Blocks, Mask, Matrix, Vector, require_dense_fits, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.domain import Guarded
from cpsolve._base.inputs import as_matrix, as_vector, require_finite
from cpsolve._base.operators import Operator, is_operator
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import Differences, live_columns
from cpsolve._derivatives.ladder import ladder_hessian, ladder_jacobian
from cpsolve._derivatives.precise import PreciseDifferences
from cpsolve._derivatives.second import SecondDifferences
from cpsolve._model.function import TRY_NUMPY, Function
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.constraints import Constraint, ConstraintRows
from cpsolve._problems.definition import AUTOMATIC
from cpsolve._problems.statements import Answer

NOISY_STEP = EPS ** (1 / 3)  # for differences of what is itself a difference
# These are empirical. The last is Jacobians times variables squared, and takes about a second.
FEWEST_FOR_GROUPS, SLOW_DIFFERENCES = 8, 2e4
SPARSE_FRACTION = 1 / 8  # empirical: of its entries, below which a large Jacobian is stored sparse


class KKTFunction(Function):
    """The function of the problem above. Subclasses supply its parts."""

    equality: Mask
    exact = False
    # Each constraint, with its place in the multipliers.
    layout: Sequence[tuple[ConstraintRows, slice]] = ()

    def __init__(self, size: int, budget: Budget) -> None:
        self.size, self.budget = size, budget

    def arrange(self, constraints: Sequence[ConstraintRows]) -> None:
        """Give the multipliers of these constraints their places, in this order."""
        ends = np.cumsum([0] + [rows.places.size for rows in constraints]).tolist()
        self.layout = list(zip(constraints, map(slice, ends, ends[1:]), strict=True))
        self.equality = np.concatenate([np.empty(0, bool), *(c.equality for c in constraints)])

    def signed(self, multipliers: Vector) -> list[Vector]:
        """Those of each constraint, as a result shows them."""
        return [rows.signed(multipliers[place]) for rows, place in self.layout]

    def unless_edited(self, multipliers: Any, signed: Any) -> Any:
        """The multipliers that a result shows as `signed`. They may have been edited there."""
        if signed is None or not self.layout:
            return multipliers
        ends = np.cumsum([rows.size for rows, _ in self.layout])
        signed = as_vector(signed, "the multipliers of x0")
        if signed.size != ends[-1]:
            raise ValueError("the warm start has other constraints than this problem")
        require_finite(signed, "the multipliers of x0")
        fits = np.shape(multipliers) == self.equality.shape
        if fits and np.array_equal(np.concatenate(self.signed(multipliers)), signed):
            return multipliers
        parts = zip(self.layout, np.split(signed, ends[:-1]), strict=True)
        return np.concatenate([rows.unsigned(part) for (rows, _), part in parts])

    def added_row_name(self, row: int) -> str | None:
        row -= self.size
        if row < 0:
            return None
        rows, place = next(pair for pair in self.layout if row < pair[1].stop)
        return f"row {rows.places[row - place.start]} of {rows.name}"

    def linear_rows(self, matrices: Sequence[Matrix]) -> tuple[Matrix, Vector] | None:
        """`affine_rows`, from each constraint's matrix, which is None for a nonlinear one."""
        blocks, offset = Blocks(), np.zeros(self.size + self.equality.size)
        for matrix, (rows, place) in zip(matrices, self.layout, strict=True):
            if matrix is not None:
                blocks.add(self.size + place.start, 0, scaled(matrix[rows.places], -rows.signs))
                offset[self.size :][place] = rows.signs * rows.limits
        whole = blocks.build((offset.size, offset.size), sparse=True)
        return (whole, offset) if whole.nnz else None

    def parts(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """The first block of rows, and g(x)."""
        raise NotImplementedError

    def fill(self, blocks: Blocks, x: Vector, multipliers: Vector) -> Matrix:
        """Add the entries of the Jacobian. Returns that of the field if it has none."""
        raise NotImplementedError

    def value(self, x: Vector) -> Vector:
        self.budget.spend_evaluation()
        stationarity, constraints = self.parts(x[: self.size], x[self.size :])
        return np.concatenate([stationarity, -constraints])

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        self.budget.spend_jacobian()
        blocks = Blocks()
        operator = self.fill(blocks, x[: self.size], x[self.size :])
        if operator is not None:
            first = aslinearoperator(sp.eye_array(self.size, x.size, format="csr"))
            rest = aslinearoperator(blocks.build((x.size, x.size), sparse=True))
            return Operator(first.T @ operator @ first + rest)
        is_sparse = x.size > DENSE_ORDER and blocks.count() < SPARSE_FRACTION * x.size**2
        return blocks.build((x.size, x.size), sparse=is_sparse)

    def entries(self, x: Vector) -> Matrix:
        """The Jacobian, without that of a field which is an operator."""
        blocks = Blocks()
        self.fill(blocks, x[: self.size], x[self.size :])
        return blocks.build((x.size, x.size), sparse=True)

    def without_multipliers(self, x: Vector) -> Vector:
        return np.where(np.arange(x.size) < self.size, x, 0.0)

    def with_multipliers(self, box: Box, x: Vector, multipliers: Any) -> tuple[Box, Vector]:
        """The bounds and the start of all unknowns. `multipliers` is a scalar or a vector.

        A scalar is for the inequalities. An equality's multiplier has no sign to guess, and one
        that is wrong bends the conditions by that constraint's curvature, so it starts at zero.
        """
        lb = np.concatenate([box.lb, np.where(self.equality, -np.inf, 0.0)])
        whole = Box(lb, np.concatenate([box.ub, np.full(self.equality.size, np.inf)]))
        if np.size(multipliers) not in (1, self.equality.size):
            raise ValueError("the warm start has other constraints than this problem")
        if multipliers is None:  # empirical, from driving games and from the library's
            multipliers = 0.0 if self.equality.any() else 1.0
        first = multipliers * ~self.equality if np.ndim(multipliers) == 0 else multipliers
        start = np.concatenate([x, np.resize(first, self.equality.size)])
        return whole, whole.clip(start)


class SmoothMap:
    """A function and its Jacobian that remember their last point, since players share them."""

    def __init__(
        self, value: Callable[[Vector], Vector], jacobian: Callable[[Vector, Vector], Matrix]
    ) -> None:
        self.evaluate, self.differentiate = value, jacobian
        self._key: int | None = None
        self._known: dict[str, Any] = {}

    def _at(self, x: Vector) -> dict[str, Any]:
        key = hash(x.tobytes())  # a copy of x for each player would add up
        if key != self._key:
            self._key, self._known = key, {"value": self.evaluate(x)}
        return self._known

    def value(self, x: Vector) -> Vector:
        return self._at(x)["value"]

    def jacobian(self, x: Vector) -> Matrix:
        known = self._at(x)
        if "jacobian" not in known:
            matrix = self.differentiate(x, known["value"])
            is_large = x.size > 10 * DENSE_ORDER
            is_wide = is_large and isinstance(matrix, np.ndarray) and len(matrix) < x.size
            known["jacobian"] = sp.csr_array(matrix) if is_wide else matrix
        return known["jacobian"]


class ConstraintMap(SmoothMap):
    """One of the user's constraints during one solve, as rows ``sign * (c(x) - limit) <= 0``."""

    def __init__(
        self,
        constraint: Constraint,
        box: Box,
        x: Vector,
        budget: Budget,
        source: str | None = None,
        peaks: Vector | None = None,
        fitted: bool = False,
        by_ladder: bool = False,
    ) -> None:
        """With `fitted`, second derivatives that are only good enough for a step will do.

        For a sensitivity, all differences are taken `by_ladder`.
        """
        self._by_ladder = by_ladder
        constraint.require_width(x.size)
        self.name, self.matrix = constraint.name, constraint.matrix
        self.linear = constraint.matrix is not None
        self.count: int | None = None
        self._box = box
        self._second_differences = SecondDifferences(box) if fitted else None
        if self.linear:
            super().__init__(constraint.matrix.__matmul__, lambda x, f: constraint.matrix)
        else:
            self._fun, self._jac, self._hess = constraint.fun, constraint.jac, constraint.hess
            if callable(self._jac) or self._jac in AUTOMATIC:
                source = None if callable(self._jac) else self._jac
            if source == "numpy":
                from cpsolve._derivatives.recording import optimality

                self._jac, hess = optimality.differentiate_constraint(
                    self._fun, box, self.name, by_ladder
                )
                self._hess = self._hess or hess
            elif source == "jax":
                from cpsolve._derivatives.jax import differentiate_constraint

                self._fun, self._jac, self._hess = differentiate_constraint(self._fun)
            super().__init__(Guarded(self._checked_value), Guarded(self._checked_jacobian))
            self._budget, self._peaks = budget, peaks
            self._precise = PreciseDifferences(box, peaks)
            self._checked_hessian = Guarded(self._hessian)
            self._second: dict[int, Differences] = {}  # by the first variable of each owner
        self.exact = self.linear or (callable(self._jac) and self._hess is not None)
        self.count = self.value(x).size
        self.layout = constraint.rows(self.count)
        self.rows, self.signs, self.limits, self.equality = self.layout[2:]

    def _checked_value(self, x: Vector) -> Vector:
        return as_vector(self._fun(x.copy()), f"the value of {self.name}", self.count)

    def _checked_jacobian(self, x: Vector, f: Vector) -> Matrix:
        if not callable(self._jac):
            if self._by_ladder:
                return ladder_jacobian(self.evaluate, x, f, self._box, screen=True)
            matrix = np.zeros((f.size, x.size))
            if live := list(live_columns(self.evaluate, x, f, self._box)):
                matrix[:, live] = self._precise(self.evaluate, x, live)
            return matrix
        name = f"the Jacobian of {self.name}"
        return as_matrix(self._jac(x.copy()), name, (f.size, x.size), copy=True)

    def weighted_gradient(self, x: Vector, weights: Vector, own: slice) -> Vector:
        """The gradient of ``weights @ c`` in the variables `own`."""
        return (weights @ self.jacobian(x))[own]

    def curvature(self, x: Vector, weights: Vector, own: slice) -> Matrix:
        """The Jacobian of `weighted_gradient`."""
        if self._hess is not None:
            return self._checked_hessian(x, weights)[own]
        if self._by_ladder and not callable(self._jac):
            return ladder_hessian(lambda y: weights[None] @ self.evaluate(y), x, self._box, own)
        if (
            self._second_differences is not None
            and not callable(self._jac)
            and x.size >= FEWEST_FOR_GROUPS
        ):
            self._budget.check_time()
            return self._second_differences(
                self.evaluate, x, self.value(x), self.jacobian(x), weights
            )[own]

        def weighted_gradient(y: Vector) -> Vector:
            self._budget.check_time()
            if callable(self._jac):
                return self.weighted_gradient(y, weights, own)
            return weights @ self._precise(self.evaluate, y, range(x.size)[own])

        if self._by_ladder:
            return ladder_jacobian(
                weighted_gradient, x, weighted_gradient(x), self._box, screen=True
            )
        if own.start not in self._second:
            step = None if callable(self._jac) else NOISY_STEP
            self._second[own.start] = Differences(
                "2-point", self._box, None, step, True, self._peaks
            )
        return self._second[own.start](weighted_gradient, x, weighted_gradient(x))

    def _hessian(self, x: Vector, weights: Vector) -> Matrix:
        hessian = cast(Callable[..., Any], self._hess)(x.copy(), weights)
        if hasattr(hessian, "matmat"):  # SciPy allows a LinearOperator here
            require_dense_fits(
                x.size, x.size, f"let the `hess` of {self.name} return a sparse matrix"
            )
            hessian = hessian.matmat(np.eye(x.size))
        return as_matrix(hessian, f"the Hessian of {self.name}", (x.size, x.size))


class AssembledKKT(KKTFunction):
    """The conditions for given `fields` and `constraints`, each with the variables that own it."""

    def __init__(
        self,
        fields: list[tuple[SmoothMap, slice]],
        constraints: list[tuple[ConstraintMap, slice]],
        budget: Budget,
        exact: bool,
        inner: Function | None,
    ) -> None:
        """`inner` is the function behind the one field of a variational inequality."""
        self._inner = inner
        super().__init__(fields[-1][1].stop, budget)
        self._fields = fields
        self.exact = exact and all(c.exact for c, _ in constraints)
        self.arrange([constraint.layout for constraint, _ in constraints])
        places = (place for _, place in self.layout)
        self.blocks = [(*pair, place) for pair, place in zip(constraints, places, strict=True)]

    def advice(self, has_failed: bool = False) -> str:
        if not self.exact and self.budget.njev * self.size**2 > SLOW_DIFFERENCES:
            return (
                " Second differences took most of the time. Exact derivatives would save it, such "
                'as those of jac="numpy".'
            )
        if self._inner is not None:
            return self._inner.advice(has_failed)
        return TRY_NUMPY if has_failed and not self.exact else ""

    def parts(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        stationarity = np.concatenate([field.value(x) for field, _ in self._fields])
        values = np.empty(multipliers.size)
        for constraint, own, rows in self.blocks:
            weights = constraint.layout.signed(multipliers[rows])
            stationarity[own] += constraint.weighted_gradient(x, weights, own)
            excess = constraint.value(x)[constraint.rows] - constraint.limits
            values[rows] = constraint.signs * excess
        return stationarity, values

    def fill(self, blocks: Blocks, x: Vector, multipliers: Vector) -> Matrix:
        operator = None
        for field, own in self._fields:
            matrix = field.jacobian(x)
            if is_operator(matrix):
                operator = matrix
            else:
                blocks.add(own.start, 0, matrix)
        for constraint, own, rows in self.blocks:
            gradients = scaled(constraint.jacobian(x)[constraint.rows], constraint.signs)
            blocks.add(self.size + rows.start, 0, -gradients)
            blocks.add(own.start, self.size + rows.start, gradients[:, own].T)
            weights = constraint.layout.signed(multipliers[rows])
            if not constraint.linear and weights.any():
                blocks.add(own.start, 0, constraint.curvature(x, weights, own))
        return operator

    def found_pattern(self) -> Colouring | None:
        return None if self._inner is None else self._inner.found_pattern()

    def affine_rows(self) -> tuple[Matrix, Vector] | None:
        return self.linear_rows([constraint.matrix for constraint, _, _ in self.blocks])

    def answer(self, x: Vector, f: Vector) -> Answer:
        """The field is recovered from the value of the conditions, with no further call."""
        multipliers = x[self.size :]
        x, field = x[: self.size].copy(), f[: self.size].copy()
        signed = self.signed(multipliers)
        for (constraint, own, _), weights in zip(self.blocks, signed, strict=True):
            field[own] -= constraint.weighted_gradient(x, weights, own)
        return Answer(x, field, signed)
