"""A CasADi expression with its Jacobian and its weighted Hessian, each in a fixed pattern."""

from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.entries import Entries, Pattern
from cpsolve._derivatives.casadi import Buffered, FailedEvaluation, casadi


class CasadiSmooth:
    """`affine` marks the entries that are so in x, and `linear` the variables in which all are."""

    def __init__(self, x: Any, expression: Any) -> None:
        weights = type(x).sym("weights", expression.numel())
        value = casadi.Function("F", [x], [expression], {"allow_free": True})
        if value.has_free():
            free = ", ".join(value.get_free())
            raise ValueError(f"the model depends on symbols that are not in x: {free}")
        jacobian = casadi.jacobian(expression, x)
        hessian = casadi.hessian(casadi.dot(weights, expression), x)[0]
        self._value, self._height = Buffered(value), expression.numel()
        self._jacobian = Buffered(casadi.Function("J", [x], [jacobian]))
        self._hessian = Buffered(casadi.Function("H", [x, weights], [hessian]))
        self._patterns = _pattern_of(jacobian), _pattern_of(hessian)
        self.affine = ~np.array(casadi.which_depends(expression, x, 2, True), bool)
        self.linear = np.bincount(self._patterns[1].rows, minlength=x.numel()) == 0

    def value(self, x: Vector) -> Vector:
        return _unless_failed(self._value, self._height, x)

    def jacobian(self, x: Vector) -> Entries:
        pattern = self._patterns[0]
        return Entries(pattern, _unless_failed(self._jacobian, pattern.rows.size, x))

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        pattern = self._patterns[1]
        return Entries(pattern, _unless_failed(self._hessian, pattern.rows.size, x, weights))


def _pattern_of(matrix: Any) -> Pattern:
    rows, columns = matrix.sparsity().get_triplet()
    return Pattern(rows, columns, matrix.shape)


def _unless_failed(function: Buffered, size: int, x: Vector, *more: Vector) -> Vector:
    try:
        return function(x, list(more))
    except FailedEvaluation:
        return np.full(size, np.nan)
