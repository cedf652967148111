"""The first and second derivatives of objectives and constraints.

Their first derivatives are part of the conditions that the verdict judges, and not only a means to
a step. So each one is checked, and on a bound it is that of the inside.
"""

from functools import partial
from typing import Any

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_vector
from cpsolve._derivatives.recording.check import rows_that_misfit
from cpsolve._derivatives.recording.recorder import Recorder
from cpsolve._derivatives.recording.recording import Recording, record
from cpsolve._derivatives.special_cases import from_inside, inward_step, past_special_cases
from cpsolve._derivatives.structure import FEWEST_VARIABLES
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._numerics.sets.box import Box

JUMP = 1e-3  # empirical: of an objective's value, and of the change over a step twice as long


class _Optimality(Recorder):
    """If it is `precise`, the second derivatives are an answer themselves, as in a sensitivity."""

    _checks_once = False

    def __init__(self, function: Any, box: Box, name: str, precise: bool) -> None:
        super().__init__(function, box, name)
        self._is_precise = precise

    def slopes(self, x: Vector) -> Matrix:
        return self._past_special_cases(from_inside(self.entries, self._box, x), x)

    def gradient(self, x: Vector, own: slice) -> Vector:
        """Of a function with one value."""
        row = from_inside(partial(self._gradient_as_row, own=own), self._box, x, own)
        if is_finite(row[0, own]) and self._is_special(x):
            row = past_special_cases(row, self._evaluate, self._box, x) + self._drop(x, row, own)
        return row[0, own]

    def _past_special_cases(self, matrix: Matrix, x: Vector) -> Matrix:
        is_special = is_finite(matrix) and self._is_special(x)
        return past_special_cases(matrix, self._evaluate, self._box, x) if is_special else matrix

    def _is_special(self, x: Vector) -> bool:
        """Whether x may be one of the `special_cases`, and a difference contradicts the slopes."""
        recording = self.at(x)
        if not recording.may_be_special:
            return False
        return bool(
            rows_that_misfit(recording, self._evaluate, self._box, x, recording.values).any()
        )

    def _drop(self, x: Vector, row: Vector, own: slice) -> Vector:
        """The slope of a jump down off the bounds, as in a contest that nobody has entered yet."""
        step = inward_step(self._box, x, own)
        f = self._evaluate(x)
        once, twice = (self._evaluate(x + k * step) - f - k * (row @ step) for k in (1, 2))
        is_jump = once < -JUMP * np.abs(f) and np.abs(twice - once) < JUMP * np.abs(once)
        return once * step / (step @ step) if is_jump else 0 * x

    def _gradient_as_row(self, x: Vector, own: slice) -> Vector:
        recording = self.at(x)
        if not np.isfinite(as_vector(recording.values, self._name, 1)).all():
            return np.full((1, x.size), np.nan)
        row = recording.vjp(np.ones(1))[None]
        row = row if is_finite(row[0, own]) else self._beside(x, Recording.dense, row)
        others = np.nan_to_num(row, posinf=0, neginf=0)  # the rivals' slopes may be infinite
        others[:, own] = row[:, own]
        return others

    def hessian(self, x: Vector, weights: Vector, own: slice = slice(None)) -> Matrix:
        """The rows `own` of the Hessian of the weighted sum of the function's values."""
        matrix = self._hessian(x, weights, own)
        if not (self._is_precise and self.at(x).may_be_special):
            return matrix
        return past_special_cases(matrix, lambda y: (weights @ self.slopes(y))[own], self._box, x)

    def _hessian(self, x: Vector, weights: Vector, own: slice) -> Matrix:
        recording = record(self._function, x, is_second_order=True).of_gradient(weights, own)
        if (matrix := recording.sparse()) is None:
            return recording.dense()
        return matrix.toarray() if x.size < FEWEST_VARIABLES else matrix


def differentiate_constraint(fun: Any, box: Box, name: str, precise: bool) -> tuple[Any, Any]:
    """`jac` and `hess`, as a `NonlinearConstraint` has them."""
    recorder = _Optimality(fun, box, name, precise)
    return recorder.slopes, recorder.hessian


def differentiate_player(
    functions: tuple[Any, Any, Any], own: slice, box: Box, name: str, precise: bool
) -> tuple[Any, Any]:
    """A gradient and its Jacobian, from the objective, gradient and Hessian that the user gave."""
    objective, gradient, hessian = functions
    if objective is None:
        return gradient, hessian or Recorder(gradient, box, f"the gradient of {name}").entries
    recorder = _Optimality(objective, box, f"the objective of {name}", precise)
    return (
        gradient or partial(recorder.gradient, own=own),
        hessian or partial(recorder.hessian, weights=np.ones(1), own=own),
    )
