"""Series and tables of `Scalar` objects. pandas itself aligns, selects and groups them.

The subclasses add what pandas would do only for floats: ufuncs, means and running sums. They also
lead NumPy's other functions and SciPy's sparse products back to our arrays.
"""

from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cpsolve._base.labels import is_pandas
from cpsolve._derivatives.recording.operands import lifted, value_of
from cpsolve._derivatives.recording.tracked import (
    FUNCTIONS,
    METHODS,
    SPARSE_MATRICES,
    Recorded,
    in_one_box,
    is_called_from,
)

# NumPy hands these to a pandas object's own method, which keeps the labels.
_LEFT_TO_PANDAS = {*METHODS, "amax", "amin", "around", "transpose"} - {"dot"}


def labelled(values: Any, pattern: Any) -> Any:
    """The values with the labels of a pandas object."""
    is_ours = isinstance(values, Recorded)
    if is_ours:  # pandas skips only a plain NaN as missing
        values = np.where(np.isnan(values.value), np.nan, np.asarray(values))
    if pattern.ndim == 1:
        return (TrackedSeries if is_ours else pd.Series)(values, pattern.index, name=pattern.name)
    return (TrackedFrame if is_ours else pd.DataFrame)(values, pattern.index, pattern.columns)


def with_labels(ufunc: np.ufunc, *inputs: Any) -> Any:
    """A ufunc of operands of which some are pandas objects, aligned as pandas does it."""
    if ufunc is np.matmul:
        a, b = (each if is_pandas(each) else np.asarray(each) for each in inputs)
        return a.dot(b) if is_pandas(a) else b.__rmatmul__(a)
    given = [each for each in inputs if is_pandas(each)]
    pattern = max(given, key=np.ndim)
    for other in given:
        pattern = pattern.align(other, axis=None if other.ndim == pattern.ndim else 1)[0]
    operands = (lifted(_fitted(each, pattern) if is_pandas(each) else each) for each in inputs)
    return labelled(ufunc(*operands), pattern)


def _fitted(given: Any, pattern: Any) -> Any:
    if given.ndim == pattern.ndim:
        return given.reindex_like(pattern)
    return given.reindex(pattern.columns)


def _bare(given: Any) -> Any:
    if type(given) in (list, tuple):
        return type(given)(map(_bare, given))
    return lifted(given) if is_pandas(given) else given


class _Tracking:
    """What the two subclasses share."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return with_labels(ufunc, *inputs)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)  # type: ignore[misc]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS or function.__name__ in _LEFT_TO_PANDAS:
            return function._implementation(*args, **options)
        bare = {name: _bare(value) for name, value in options.items()}
        return function(*_bare(args), **bare)

    def __array__(self, *args: Any, **options: Any) -> Any:
        if is_called_from(SPARSE_MATRICES):
            return in_one_box(self)
        return super().__array__(*args, **options)  # type: ignore[misc]

    def __rmatmul__(self, other: Any) -> Any:
        return other @ lifted(self) if sp.issparse(other) else super().__rmatmul__(other)  # type: ignore[misc]

    def to_numpy(self, *args: Any, **options: Any) -> Any:
        """pandas itself needs its objects, and the user is better served by one of our arrays."""
        if is_called_from("pandas."):
            return super().to_numpy(*args, **options)  # type: ignore[misc]
        return lifted(self)

    @property
    def values(self) -> Any:
        return super().values if is_called_from("pandas.") else lifted(self)  # type: ignore[misc]

    def _statistic(
        self: Any, function: Callable[..., Any], axis: Any = 0, skipna: bool = True, **options: Any
    ) -> Any:
        axis = 0 if self.ndim == 1 else {"index": 0, "columns": 1}.get(axis, axis)
        options = {"ddof": options["ddof"]} if "ddof" in options else {}
        values = lifted(self)
        known = ~np.isnan(values) if skipna else True
        found = function(values, axis, where=known, **options)
        if not np.ndim(found):
            return found
        return labelled(found, pd.Series(index=self.axes[1 - axis], dtype=float))

    mean = partialmethod(_statistic, np.mean)
    var = partialmethod(_statistic, np.var, ddof=1)
    std = partialmethod(_statistic, np.std, ddof=1)

    def _running(self: Any, function: Callable[..., Any], axis: Any = 0, **options: Any) -> Any:
        axis = {"index": 0, None: 0, "columns": 1}.get(axis, axis)
        values = lifted(self)
        missing = np.isnan(value_of(values))
        return labelled(np.where(missing, np.nan, function(values, axis)), self)

    cumsum = partialmethod(_running, np.nancumsum)
    cumprod = partialmethod(_running, np.nancumprod)

    def clip(self, lower: Any = None, upper: Any = None, axis: Any = None, **options: Any) -> Any:
        clipped: Any = self
        is_turned = clipped.ndim == 2 and axis in (0, "index")
        clipped = clipped.T if is_turned else clipped
        for ufunc, limit, absent in ((np.maximum, lower, -np.inf), (np.minimum, upper, np.inf)):
            if limit is not None:
                limit = limit.T if is_turned and np.ndim(limit) == 2 else limit
                clipped = ufunc(clipped, limit.fillna(absent) if is_pandas(limit) else limit)
        return clipped.T if is_turned else clipped


class TrackedSeries(_Tracking, pd.Series):
    __pandas_priority__ = 4002  # above a table's, so that results stay of these classes
    _constructor = property(lambda self: TrackedSeries)
    _constructor_expanddim = property(lambda self: TrackedFrame)


class TrackedFrame(_Tracking, pd.DataFrame):
    __pandas_priority__ = 4001
    _constructor = property(lambda self: TrackedFrame)
    _constructor_sliced = property(lambda self: TrackedSeries)


def _after_a_table(own_name: str, table_name: str) -> Callable[..., Any]:
    """The series' operator that Python calls once a table on its left has declined."""

    def operate(self: TrackedSeries, other: Any) -> Any:
        if isinstance(other, pd.DataFrame):
            return getattr(TrackedFrame(other), table_name)(self)
        return getattr(pd.Series, own_name)(self, other)

    return operate


_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    _MIRRORED |= {f"r{_name}": _name, _name: f"r{_name}"}
for _name, _mirrored in _MIRRORED.items():
    setattr(TrackedSeries, f"__{_name}__", _after_a_table(f"__{_name}__", _mirrored))
