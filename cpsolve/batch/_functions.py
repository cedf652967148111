"""The user's functions and their arguments, for some rows of a stack at a time.

Whatever goes wrong in one row stays in that row. A row whose data are masked is never passed to the
function. A domain error is traced to its rows by halving the call, and becomes NaN there.
"""

from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.domain import is_domain_error
from cpsolve._base.inputs import as_real, holds_masks, marked_missing
from cpsolve._base.labels import is_pandas


class Argument(NamedTuple):
    """One of `args`, and for each of its rows whether an entry is masked or NA.

    `values` is an array with the rows along its first axis, or any object that serves them all.
    """

    values: Any
    missing: Mask
    by_rows: bool

    def has_nan(self, rows: Indices) -> Mask:
        """Which of these rows hold NaN. That may be missing data, or mean something to `fun`."""
        if not self.by_rows:
            return np.full(rows.size, isinstance(self.values, float) and np.isnan(self.values))
        if self.values.dtype.kind not in "fc":
            return np.zeros(rows.size, bool)
        return _any_in_row(np.isnan(self.values[rows]))


def by_name(args: Sequence[Any]) -> dict[str, Any]:
    return {f"args[{k}]": value for k, value in enumerate(args)}


def as_argument(given: Any) -> Argument:
    if callable(given):
        return Argument(given, np.zeros(1, bool), False)
    values, marks = _values_and_marks(given)
    if values.ndim == 0:
        return Argument(given, marks.reshape(1), False)
    return Argument(values, _any_in_row(marks), True)


def _any_in_row(marks: Mask) -> Mask:
    return np.asarray(marks.any(axis=tuple(range(1, marks.ndim))))


def _values_and_marks(given: Any) -> tuple[Vector, Mask]:
    """An array, and its missing entries. Integers keep their type, as they may be indices."""
    if isinstance(given, list | tuple) and holds_masks(given):
        items = [*map(_values_and_marks, given)]
        return np.array([item[0] for item in items]), np.array([item[1] for item in items])
    if isinstance(given, np.ma.MaskedArray):
        return np.asarray(given.data), np.ma.getmaskarray(given)
    values = np.asarray(given)
    if hasattr(given, "isna") and values.dtype.kind == "f" and np.isnan(values).any():
        values = given.to_numpy(object)  # in which pandas' NA has not yet turned into NaN
    if values.dtype.kind != "O" or given is None:
        return values, np.zeros(values.shape, bool)
    marks = marked_missing(values)
    # Among numbers None is a gap. Among other objects it may mean something to `fun`.
    gaps = marks | np.reshape([item is None for item in values.flat], values.shape).astype(bool)
    present = values[~gaps].tolist()
    is_numeric = all(isinstance(item, Number) for item in present)
    if is_numeric and (gaps.any() or is_pandas(given)):
        values = np.zeros(values.shape, (numbers := np.array(present)).dtype)
        values[~gaps] = numbers
        return values, gaps
    return values, marks


class Functions:
    """`fun` and `jac` of a stack. Once the `budget` has no time left, a call raises `Halt`."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, args: list[Argument], count: int, budget: Budget
    ) -> None:
        self._fun, self.jac, self._budget = fun, jac, budget
        self._args = [
            a._replace(values=np.broadcast_to(a.values, (count, *a.values.shape[1:])))
            if a.by_rows
            else a
            for a in args
        ]
        self.missing = np.zeros(count, bool)
        for argument in args:
            self.missing |= argument.missing
        self._count, self._called = count, set[str]()

    def has_nan(self, rows: Indices) -> Mask:
        """Which of these rows have NaN among their arguments."""
        return np.any([np.zeros(rows.size, bool), *(a.has_nan(rows) for a in self._args)], axis=0)

    def first_value(self, rows: Indices, x: Vector) -> Vector:
        """The value at the starts of all the rows that are to be solved."""
        self._count = rows.size
        return self.value(rows, x)

    def value(self, rows: Indices, x: Vector, timed: bool = True) -> Vector:
        return self._call(self._fun, "fun", rows, x, x.shape[1:], timed).copy()  # maybe a buffer

    def jacobian(self, rows: Indices, x: Vector, timed: bool = True) -> Vector:
        return self._call(self.jac, "jac", rows, x, x.shape[1:] * 2, timed)

    def alone(self, row: int) -> tuple[Callable[[Vector], Vector], Any]:
        """`fun` and `jac` of one problem, for a solve that watches the clock itself."""
        rows = np.array([row])
        jac = self.jac and (lambda x: self.jacobian(rows, x[None], timed=False)[0])
        return lambda x: self.value(rows, x[None], timed=False)[0], jac

    def _call(
        self, call: Any, name: str, rows: Indices, x: Vector, shape: tuple[int, ...], timed: bool
    ) -> Vector:
        """As in `solve`, a function that is undefined from the start, for all rows, may raise."""
        errors: list[Exception] = []

        def attempt(rows: Indices, x: Vector) -> Vector:
            if timed and self._called:
                self._budget.check_time()
            self._called.add(name)
            try:
                return self._checked(call, name, rows, x, (rows.size, *shape))
            except Exception as error:
                if not is_domain_error(error):
                    raise
                if rows.size == 1:
                    errors.append(error.with_traceback(None) if errors else error)
                    return np.full((1, *shape), np.nan)
            halves = slice(rows.size // 2), slice(rows.size // 2, None)
            return np.concatenate([attempt(rows[half], x[half]).copy() for half in halves])

        is_first = name not in self._called
        value = attempt(rows, x)
        if is_first and len(errors) == self._count:
            raise errors[0]
        return value

    def _checked(self, call: Any, name: str, rows: Indices, x: Vector, shape: Any) -> Vector:
        given = (a.values.take(rows, axis=0) if a.by_rows else a.values for a in self._args)
        value = as_real(call(x.copy(), *given), f"the value of {name}")
        if value.shape != shape:
            raise ValueError(
                f"for x of shape {x.shape}, {name} must return the shape {shape}, not {value.shape}"
            )
        return np.ascontiguousarray(value)
