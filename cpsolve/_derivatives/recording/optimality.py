"""The first and second derivatives of objectives and constraints.

Their first derivatives are part of the conditions that the verdict judges, and not only a means to
a step. So each one is checked, and on a bound it is that of the inside.
"""

from functools import partial
from typing import Any

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_vector
from cpsolve._derivatives.recording.recorder import Recorder
from cpsolve._derivatives.recording.recording import Recording, record
from cpsolve._derivatives.special_cases import from_inside, past_special_cases
from cpsolve._derivatives.structure import FEWEST_VARIABLES
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._numerics.sets.box import Box


class _Optimality(Recorder):
    """If it is `precise`, the second derivatives are an answer themselves, as in a sensitivity."""

    _checks_once = False

    def __init__(self, function: Any, box: Box, name: str, precise: bool) -> None:
        super().__init__(function, box, name)
        self._is_precise = precise

    def slopes(self, x: Vector) -> Matrix:
        return from_inside(self.entries, self._box, x)

    def gradient(self, x: Vector, own: slice) -> Vector:
        """Of a function with one value."""
        return from_inside(partial(self._gradient_as_row, own=own), self._box, x, own)[0]

    def _gradient_as_row(self, x: Vector, own: slice) -> Vector:
        recording = self.at(x)
        if not np.isfinite(as_vector(recording.values, self._name, 1)).all():
            return np.full((1, x.size), np.nan)[:, own]
        row = recording.pulled(np.ones(1))[None]
        return (row if is_finite(row[0, own]) else self._beside(x, Recording.dense, row))[:, own]

    def hessian(self, x: Vector, weights: Vector, own: slice = slice(None)) -> Matrix:
        """The rows `own` of that of the weighted sum of the function's values."""
        at = partial(self._hessian, weights=weights, own=own)
        return past_special_cases(at, self._box, x) if self._is_precise else at(x)

    def _hessian(self, x: Vector, weights: Vector, own: slice) -> Matrix:
        recording = record(self._function, x, is_curved=True).of_gradient(weights, own)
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
