"""The recorded derivatives of one function during one solve."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.domain import Guarded
from cpsolve._base.inputs import as_vector
from cpsolve._derivatives.detection import NEARBY
from cpsolve._derivatives.differences import Evaluate, nearby_step, points_nearby
from cpsolve._derivatives.recording.check import row_with_wrong_slope
from cpsolve._derivatives.recording.recording import Recording, record
from cpsolve._derivatives.recording.refusals import explained, place_of_function
from cpsolve._derivatives.special_cases import past_special_cases
from cpsolve._derivatives.structure import FEWEST_VARIABLES
from cpsolve._numerics.linalg.sizes import is_finite
from cpsolve._numerics.sets.box import Box

# These are empirical.
DENSE_FRACTION = 0.25  # of its entries, from which a Jacobian is best stored as an array
STALE_FRACTION = 0.5  # of the stored entries: if more are zero, the pattern is begun anew
SAME_VALUE = 1e-9  # the fraction by which recording may change a value
BESIDE = 1e-8  # of the variables' sizes: the distance from a point at which a slope is infinite


class RecordedProducts(LinearOperator):
    """A Jacobian that is not sparse, as exact products."""

    def __init__(self, recording: Recording) -> None:
        super().__init__(float, recording.shape)
        self._recording, self.sparse_part = recording, recording.sparse_part

    def _matvec(self, vector: Vector) -> Vector:
        return self._recording.jvp(vector.reshape(-1, 1))[:, 0]

    def _rmatvec(self, vector: Vector) -> Vector:
        return self._recording.vjp(vector.ravel())


class Recorder:
    """It serves where a `Structure` does. `evaluate` is the plain call, which may be counted."""

    colouring = None
    is_sparse: bool | None = None
    _checks_once = True

    def __init__(
        self, function: Callable[[Any], Any], box: Box, name: str, evaluate: Evaluate | None = None
    ) -> None:
        self._function, self._box, self._name = function, box, name
        self._evaluate = evaluate or Guarded(lambda x: as_vector(function(x.copy()), name))
        self._is_checked = False
        self._is_dense = box.size < FEWEST_VARIABLES
        self._key = b""
        self._recording: Recording
        self._matrix: tuple[bytes, Matrix] = b"", None
        self._known: Matrix = None  # the last sparse Jacobian, whose pattern the next one keeps

    def at(self, x: Vector, f: Vector | None = None) -> Recording:
        """The first recording is checked, and so is any whose values are not the function's."""
        if x.tobytes() != self._key:
            recording = record(self._function, x)
            if f is None and (recording.refusals or not self._is_checked):
                f = self._evaluate(x)
            if f is not None and np.isfinite(f).all():
                self._check(recording, x, f)
            self._key, self._recording = x.tobytes(), recording
        return self._recording

    def _check(self, recording: Recording, x: Vector, f: Vector) -> None:
        values = recording.values
        if values.size != f.size or not np.isfinite(values).all():
            raise self._refusal(recording, f"The recorded value of {self._name} is another one")
        if self._is_checked and (np.abs(values - f) <= SAME_VALUE * np.abs(f)).all():
            return
        row = row_with_wrong_slope(
            recording, lambda y: record(self._function, y), self._evaluate, self._box, x, f
        )
        if row is not None:
            reason = f"The recorded slope of row {row} of {self._name} differs from its differences"
            raise self._refusal(recording, reason)
        self._is_checked = self._checks_once

    def _refusal(self, recording: Recording, reason: str) -> TypeError:
        """The error to raise. A refusal that the function has caught is the likelier cause."""
        for place, survived in recording.refusals.items():
            return explained(place, survived)
        advice = (
            "It may bisect, reuse an earlier call's result, or write to x through np.asarray. "
            "Write that part as a formula or with unknowns of its own, or choose another jac."
        )
        return explained(place_of_function(self._function), reason, advice)

    def has_whole_pattern(self, x: Vector, f: Vector) -> bool:
        """A start can hide a dense part behind a slope of zero, so a point nearby must agree."""
        if (
            self.is_sparse is None
            and self.jacobian(x, f) is not None
            and self._recording.has_zero_slopes
        ):
            lengths = NEARBY * np.maximum(np.abs(x), 1)
            if point := next(points_nearby(self._evaluate, self._box, x, lengths), None):
                self.is_sparse = self._sparse(record(self._function, point[0])) is not None
        return bool(self.is_sparse)

    def prefers_matrix_free(self, x: Vector, f: Vector) -> bool:
        return not self.has_whole_pattern(x, f)

    def products(self, x: Vector, f: Vector) -> RecordedProducts:
        return RecordedProducts(self.at(x, f))

    def jacobian(self, x: Vector, f: Vector | None = None) -> Matrix | None:
        """None if it is too dense to be worth its entries."""
        if self.is_sparse is not False and self._matrix[0] != x.tobytes():
            matrix = self._sparse(self.at(x, f))
            if matrix is not None and not self._is_finite(matrix):
                matrix = self._beside(x, self._sparse, matrix)
            self._matrix = x.tobytes(), matrix
            self.is_sparse = matrix is not None
        return self._matrix[1] if self.is_sparse else None

    def entries(self, x: Vector, f: Vector | None = None) -> Matrix:
        """The Jacobian as a matrix, however dense it is."""
        if (matrix := self.jacobian(x, f)) is not None:
            return matrix
        matrix = self.at(x, f).dense()
        return matrix if self._is_finite(matrix) else self._beside(x, Recording.dense, matrix)

    def precise_entries(self, x: Vector, f: Vector | None = None) -> Matrix:
        """The same where they are an answer themselves, and not only a means to a step."""
        matrix = self.entries(x, f)
        if not self.at(x).may_be_special:
            return matrix
        return past_special_cases(matrix, self._evaluate, self._box, x)

    def _sparse(self, recording: Recording) -> Matrix | None:
        if (matrix := recording.sparse(self._known)) is None:
            return None
        self._known = (
            matrix if np.count_nonzero(matrix.data) >= STALE_FRACTION * matrix.nnz else None
        )
        self._is_dense |= matrix.nnz > DENSE_FRACTION * matrix.shape[0] * matrix.shape[1]
        return matrix.toarray() if self._is_dense else matrix

    def _is_finite(self, matrix: Matrix) -> bool:
        """In the columns of the variables that can move."""
        return is_finite(matrix) or is_finite(matrix[:, self._box.lb < self._box.ub])

    def _beside(self, x: Vector, read: Callable[[Recording], Matrix], given: Matrix) -> Matrix:
        """A root has an infinite slope at zero. A solve needs a steep one, as differences give."""
        for sign in (1, -1):
            y = x + nearby_step(self._box, x, sign * BESIDE)
            with suppress(ArithmeticError):
                matrix = read(record(self._function, y))
                if matrix is not None and self._is_finite(matrix):
                    return matrix
        return given
