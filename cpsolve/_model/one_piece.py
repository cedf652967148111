"""KKT conditions that come as one compiled function, with one sparse Jacobian."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, irregular
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall
from cpsolve._derivatives.differences import points_nearby
from cpsolve._derivatives.structure import Search
from cpsolve._model.function import UserFunction
from cpsolve._model.kkt import KKTFunction
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.constraints import Constraint
from cpsolve._problems.statements import Answer, OnePiece

NEARBY = 0.1  # of a variable's size, or of 1: the distance at which the pattern is first sought


class OnePieceKKT(KKTFunction):
    exact = True

    def __init__(
        self,
        whole: OnePiece,
        constraints: Sequence[tuple[Constraint, slice]],
        box: Box,
        x: Vector,
        budget: Budget,
        search: Search,
    ) -> None:
        super().__init__(x.size, budget)
        self.arrange(whole.rows)
        self._matrices = [constraint.matrix for constraint, _ in constraints]
        box, start = self.with_multipliers(box, x, 1 + irregular(self.equality.size) / 2)
        self._inner = UserFunction(whole.function, box, start.size, budget.nested(), search=search)
        structure = self._inner.structure
        if structure is not None and structure.colouring is None:
            # With zeros among x and the multipliers, entries would be found one compilation each.
            lengths = NEARBY * np.maximum(np.abs(start), 1)
            if point := next(points_nearby(self._inner.value, box, start, lengths), None):
                with suppress(Stall):
                    structure.has_whole_pattern(*point)

    def value(self, x: Vector) -> Vector:
        self.budget.spend_evaluation()
        return self._inner.value(x)

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        self.budget.spend_jacobian()
        return self._inner.jacobian(x, f)

    def affine_rows(self) -> tuple[Matrix, Vector] | None:
        return self.linear_rows(self._matrices)

    def answer(self, x: Vector, f: Vector) -> Answer:
        field = self._inner.exempt_value(self.without_multipliers(x))[: self.size]
        return Answer(x[: self.size].copy(), field, self.signed(x[self.size :]))
