"""The one wrapper that counts, checks and caches evaluations."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cpsolve._base.arrays import DENSE_LIMIT, Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.domain import is_domain_error, undefined_like
from cpsolve._base.inputs import FLOAT, as_jacobian, as_vector
from cpsolve._base.labels import Labels, agreed_labels
from cpsolve._base.operators import Operator, is_operator
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import Differences
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._derivatives.noise import Noise, find_noise, has_far_origin
from cpsolve._derivatives.structure import (
    Derivative,
    Differentiator,
    Findings,
    Search,
    Structure,
    unconfirmed,
)
from cpsolve._numerics.linalg.affine import affine
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.constraints import with_args
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import Answer

if TYPE_CHECKING:
    from cpsolve._derivatives.recording.recorder import Recorder

LARGEST_DENSE_DERIVATIVE = 3000  # variables: a dense Jacobian then takes 70 MB
SLOW_CALLS = 2000  # empirical: after so many calls, the message advises against differences
WIDEST_STEP = 0.1  # empirical: the relative step of differences, however loud the noise is
TRY_NUMPY = ' If the function is written in NumPy, jac="numpy" gives exact derivatives.'
_QUIET = Noise()


class Function:
    """A map and its Jacobian, for one solve.

    Attributes
    ----------
    affine
        ``(M, q)`` if the map is known to be ``M x + q``.
    colouring
        That of the Jacobian's pattern, if one is known.
    by_differences
        Whether each column of the Jacobian, or each colour, costs an evaluation.
    structure
        What is being learnt about a large function that came with no pattern, or else None.
    exact
        Whether the Jacobian is right to rounding.
    """

    affine: tuple[Matrix, Vector] | None = None
    colouring: Colouring | None = None
    structure: "Structure | Recorder | None" = None
    by_differences = False
    exact = True
    _noise: Noise | None = None

    def value(self, x: Vector) -> Vector:
        raise NotImplementedError

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        raise NotImplementedError

    def adopt_value(self, given: Any) -> Vector:
        """The first value, from what the user's function has returned to a kernel."""
        return given

    def affine_rows(self) -> tuple[Matrix, Vector] | None:
        """``(M, q)`` for the rows that are known to be affine, with zeros for the others."""
        return None if self.affine and is_operator(self.affine[0]) else self.affine

    def answer(self, x: Vector, f: Vector) -> Answer:
        """A point and its value, in the user's terms."""
        return Answer(x, f)

    def adapt_to_noise(self, x: Vector, f: Vector) -> bool:
        """Measure the noise, unless that has been done. True if Jacobians are now taken anew."""
        return False

    def measure_noise(self, x: Vector, f: Vector) -> Noise:
        """The noise at x."""
        return _QUIET

    def known_noise(self) -> Noise:
        """The noise where it was measured last. It is none if it has never been."""
        return self._noise or _QUIET

    def widened_step(self) -> float | None:
        """The relative step of differences, if noise has asked for a wider one than usual."""
        return None

    def resume_step(self, relative_step: float) -> None:
        """Begin with the `widened_step` of an earlier solve."""

    def resume_peaks(self, peaks: Vector) -> None:
        """Take differences as if the variables had been this large earlier in the solve."""

    def advice(self, has_failed: bool = False) -> str:
        """A sentence for the end of the result's message, or nothing."""
        return ""

    def found_pattern(self) -> Colouring | None:
        """The whole pattern, if it has been found during this solve."""
        return self.structure.colouring if self.structure and self.structure.is_sparse else None

    def products(self, x: Vector, f: Vector) -> Matrix | None:
        """The Jacobian as an operator of differences, for a function that has a `structure`."""
        return None if self.structure is None else Operator(self.structure.products(x, f))

    def without_multipliers(self, x: Vector) -> Vector:
        """x with zeros for the variables that the user's problem does not have."""
        return x

    def added_row_name(self, row: int) -> str | None:
        """The name of a row that the user's function does not have, or else None."""
        return None


class AffineFunction(Function):
    """``matrix @ x + offset``."""

    def __init__(self, matrix: Matrix, offset: Vector, budget: Budget) -> None:
        self.affine = matrix, offset
        self._matrix, self._offset, self._budget = matrix, offset, budget

    def value(self, x: Vector) -> Vector:
        self._budget.spend_evaluation()
        return affine(self._matrix, x, self._offset)

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        self._budget.spend_jacobian()
        return self._matrix


def _by_jax(traced: Any, colouring: Colouring) -> Callable[[Vector, Vector], Derivative]:
    jacobian = traced.checked_jacobian(colouring)
    return lambda x, f: jacobian(x)


class UserFunction(Function):
    """Calls a `Definition`. It hands out copies, and copies what it gets back."""

    def __init__(
        self,
        definition: Definition,
        box: Box,
        rows: int | None,
        budget: Budget,
        row_labels: Labels | None = None,
        column_labels: Labels | None = None,
        search: Search = Search(),  # noqa: B008 - it is immutable
        precise: bool = False,
    ) -> None:
        """With `precise`, differences take many calls to find the step that fits each entry."""
        self._box, self._budget, self._precise = box, budget, precise
        self._row_labels, self._column_labels = row_labels, column_labels
        self._fun, self._jac, self._args = definition.fun, definition.jac, definition.args
        self._shape = None if rows is None else (rows,)
        self._paired: tuple[bytes, Any] = b"", None  # with jac=True, the last x and its Jacobian
        self._last: Vector | None = None
        self._last_jacobian: Matrix = None
        self._is_far = False  # see `has_far_origin`
        self._stepper: Differences | None = None
        self._peaks: Vector | None = None
        self.colouring = definition.colouring
        differentiator: Differentiator | None = None
        if self._jac == "jax":
            from cpsolve._derivatives.jax import differentiate

            traced = differentiate(self._fun, self._args, box.size, definition.kept)
            self._fun = traced.value()
            self._jac = traced.jacobian(self.colouring)
            self._args = ()
            differentiator = partial(_by_jax, traced)
        elif self._jac == "numpy":
            from cpsolve._derivatives.recording.recorder import Recorder

            recorder = Recorder(with_args(self._fun, self._args), box, "fun", self.value)
            self._differentiate: Callable[..., Matrix] = recorder.entries
            if precise:
                self._differentiate = recorder.precise_entries
            self.structure = recorder if box.size >= search.fewest_variables else None
        elif isinstance(self._jac, str):
            self.by_differences = True
            self.exact = self._jac == "cs"
            step = definition.relative_step
            self._differentiate = self._by_differences(step, self.colouring)

            def differentiator(colouring: Colouring) -> Callable[..., Derivative]:
                return unconfirmed(self._by_differences(step, colouring))

        if differentiator and self.colouring is None and box.size >= search.fewest_variables:
            kept = definition.kept
            findings = Findings() if kept is None else kept.once(("pattern", box.size), Findings)
            findings.colouring = findings.colouring or search.pattern
            self.structure = Structure(self.value, box, differentiator, findings, self.exact)

    def _by_differences(self, step: float | None, colouring: Any) -> Callable[..., Matrix]:
        if self._precise and not self.exact:
            return partial(ladder_jacobian, self.value, box=self._box, colouring=colouring)
        evaluate = self._complex_value if self._jac == "cs" else self.value
        self._stepper = Differences(self._jac, self._box, colouring, step, peaks=self._peaks)
        return partial(self._stepper, evaluate)

    def widened_step(self) -> float | None:
        return None if self._stepper is None else self._stepper.widened_step()

    def resume_step(self, relative_step: float) -> None:
        if not self.exact:
            self._widen(relative_step)

    def resume_peaks(self, peaks: Vector) -> None:
        self._peaks = peaks.copy()
        if self._stepper is not None:
            self._stepper.resume_peaks(self._peaks)

    def _widen(self, relative_step: float) -> None:
        """Take differences with this step. The search for a pattern ends, as noise defeats it."""
        self.colouring = self.colouring or self.found_pattern()
        self.structure = None
        self._differentiate = self._by_differences(relative_step, self.colouring)

    def advice(self, has_failed: bool = False) -> str:
        """A function with noise gets none, since it is unlikely to be plain NumPy."""
        is_slow = self._budget.nfev > SLOW_CALLS
        helps = not (self.exact or self.known_noise().level) and (has_failed or is_slow)
        return TRY_NUMPY if helps else ""

    def measure_noise(self, x: Vector, f: Vector) -> Noise:
        self._is_far = has_far_origin(self.value, x, f, self._box)
        self._noise = _QUIET if self._is_far else find_noise(self.value, x, f, self._box)
        return self._noise

    def adapt_to_noise(self, x: Vector, f: Vector) -> bool:
        if self._noise is not None:
            return False
        relative_noise = self.measure_noise(x, f).relative
        if self.exact or not (relative_noise or self._is_far):
            return False
        self._precise |= self._is_far
        search = self.structure
        step = min(2 * relative_noise**0.5, WIDEST_STEP)
        self._widen(step)
        # A pattern that was found in noise may lack entries. It is dropped if that is affordable.
        is_droppable = self.colouring is not None and x.size <= LARGEST_DENSE_DERIVATIVE
        if isinstance(search, Structure) and is_droppable:
            matrix = self._differentiate(x, f)
            if search.lacks_entries(matrix, x, f, step):
                self.colouring = None
                self._widen(step)
        return True

    def value(self, x: Vector) -> Vector:
        self._budget.spend_evaluation()
        try:
            f = self._fun(x.copy(), *self._args)
            if self._jac is True:
                f = self._unpaired(x, f)
            if type(f) is np.ndarray and f.shape == self._shape and f.dtype is FLOAT:
                f = f.copy()
            else:
                f = self._checked(f)
        except Exception as error:  # as `Guarded` does, spared a call on the hottest path
            if self._last is None or not is_domain_error(error):
                raise
            return undefined_like(self._last)
        self._last = f
        return f

    def adopt_value(self, given: Any) -> Vector:
        self._last = self._checked(given)
        return self._last

    def exempt_value(self, x: Vector) -> Vector:
        """The value of a compiled function, which a result needs even when the limits are spent."""
        return np.array(self._fun(x, *self._args))

    def _unpaired(self, x: Vector, pair: Any) -> Any:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError("with jac=True, fun must return a pair: the value and the Jacobian")
        self._paired = x.tobytes(), pair[1]
        return pair[0]

    def _checked(self, f: Any) -> Vector:
        name = "the value of fun"
        if type(f) is not list:
            self._row_labels = agreed_labels(self._row_labels, f, name)
        f = as_vector(f, name, self._shape[0] if self._shape else None)
        if f.size == 0:
            raise ValueError(f"{name} is empty")
        self._shape = f.shape
        return f

    def _complex_value(self, x: Vector) -> Vector:
        self._budget.spend_evaluation()
        try:
            f = np.array(self._fun(x, *self._args)).ravel()
        except ArithmeticError:
            return np.full(self._shape or 1, complex(np.nan, np.nan))
        if f.dtype.kind != "c":
            raise TypeError("jac='cs' needs a function that maps complex input to complex output")
        return f

    def jacobian(self, x: Vector, f: Vector) -> Matrix:
        self._budget.spend_jacobian()
        shape = f.size, x.size
        if self.structure is not None:
            if (matrix := self.structure.jacobian(x, f)) is not None:
                return matrix
            # A sensitivity needs entries only to tell which bounds bind.
            products_suffice = self._precise and self._jac == "numpy" and not self._box.bounded
            if products_suffice or f.size * x.size > DENSE_LIMIT:
                return Operator(self.structure.products(x, f))
        if not isinstance(self._jac, str):
            try:
                self._last_jacobian = self._checked_jacobian(x, shape)
            except Exception as error:
                if self._last_jacobian is None or not is_domain_error(error):
                    raise
                return undefined_like(self._last_jacobian)
            return self._last_jacobian
        if self.colouring is not None and self.colouring.shape != shape:
            raise ValueError(
                f"jac_sparsity must have shape {shape}, but it has {self.colouring.shape}"
            )
        return self._differentiate(x, f)

    def _checked_jacobian(self, x: Vector, shape: tuple[int, int]) -> Matrix:
        if self._jac is not True:
            matrix = self._jac(x.copy(), *self._args)
        else:
            if self._paired[0] != x.tobytes():
                self.value(x)
            matrix = self._paired[1]
        if type(matrix) is np.ndarray and matrix.shape == shape and matrix.dtype is FLOAT:
            return matrix.copy()
        name = "the Jacobian of fun"
        agreed_labels(self._row_labels, matrix, f"the rows of {name}")
        agreed_labels(self._column_labels, matrix, f"the columns of {name}", -1)
        return as_jacobian(matrix, name, shape)
