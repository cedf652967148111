"""Sums, extremes and statistics."""

from functools import partial
from typing import Any

import numpy as np

from cpsolve._derivatives.recording.operands import assigned, lifted, value_of
from cpsolve._derivatives.recording.tracked import (
    FUNCTIONS,
    Recorded,
    Tracked,
    implements,
    numpy_functions,
)


def _total(ufunc: np.ufunc, a: Any, axis: Any = None, *args: Any, **options: Any) -> Any:
    return ufunc.reduce(a, axis, *args, **options)


def _extreme(ufunc: np.ufunc, a: Any, axis: Any = None, *args: Any, **options: Any) -> Any:
    return ufunc.reduce(a, axis, None, *args, **options)


def _running(ufunc: np.ufunc, a: Any, axis: Any = None, *args: Any, **options: Any) -> Any:
    return ufunc.accumulate(np.ravel(a) if axis is None else a, axis or 0, *args, **options)


def _without_nan(function: Any, neutral: float, a: Any, *args: Any, **options: Any) -> Any:
    return function(np.where(np.isnan(a), neutral, a), *args, **options)


for _names, _handler in {
    "sum": partial(_total, np.add),
    "prod": partial(_total, np.multiply),
    "max amax": partial(_extreme, np.maximum),
    "min amin": partial(_extreme, np.minimum),
    "nanmax": partial(_extreme, np.fmax),
    "nanmin": partial(_extreme, np.fmin),
    "cumsum": partial(_running, np.add),
    "cumprod": partial(_running, np.multiply),
    "nansum": partial(_without_nan, np.sum, 0),
    "nanprod": partial(_without_nan, np.prod, 1),
    "nancumsum": partial(_without_nan, np.cumsum, 0),
    "nancumprod": partial(_without_nan, np.cumprod, 1),
}.items():
    FUNCTIONS.update(dict.fromkeys(numpy_functions(*_names.split()), _handler))


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return np.prod(np.shape(a) if axis is None else np.take(np.shape(a), axis))
    return np.broadcast_to(where, np.shape(a)).sum(axis, keepdims=keepdims)


@implements("mean")
def _mean(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    total = np.sum(a, axis, keepdims=keepdims, where=where)
    return assigned(out, total / _count(a, axis, keepdims, where))


@implements("var")
def _var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    ddof: float = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    deviations = a - np.mean(a, axis, keepdims=True, where=where)
    total = np.sum(np.real(deviations * np.conj(deviations)), axis, keepdims=keepdims, where=where)
    return assigned(out, total / (_count(a, axis, keepdims, where) - ddof))


@implements("std")
def _std(*args: Any, out: Any = None, **options: Any) -> Any:
    return assigned(out, np.sqrt(_var(*args, **options)))


def _where_known(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    return function(a, *args, where=~np.isnan(a), **options)


for _function, _plain in ((np.nanmean, _mean), (np.nanvar, _var), (np.nanstd, _std)):
    FUNCTIONS[_function] = partial(_where_known, _plain)


@implements("average")
def _average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, keepdims: bool = False
) -> Any:
    a = lifted(a)
    weights = np.ones(np.shape(a)) if weights is None else lifted(weights)
    if np.shape(weights) != np.shape(a):
        along = np.expand_dims(weights, [k for k in range(a.ndim) if k != axis % a.ndim])
        weights = np.broadcast_to(along, a.shape)
    total = weights.sum(axis, keepdims=keepdims)
    average = (a * weights).sum(axis, keepdims=keepdims) / total
    return (average, total) if returned else average


@implements("ptp")
def _ptp(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


@implements("trace")
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(a, offset, axis1, axis2).sum(-1)


@implements("quantile")
def _quantile(a: Any, q: Any, axis: Any = None, keepdims: bool = False, **options: Any) -> Any:
    """NumPy's own method gives the place of each quantile among the sorted numbers."""
    a = lifted(a)
    shape = np.shape(np.quantile(value_of(a), q, axis, keepdims=keepdims, **options))
    ordered = np.sort(np.ravel(a) if axis is None else np.moveaxis(a, axis, 0), 0)
    places = np.quantile(np.arange(len(ordered)), q, **options)
    below, above = (ordered[side(places).astype(int)] for side in (np.floor, np.ceil))
    fractions = np.reshape(places % 1, np.shape(places) + (1,) * (ordered.ndim - 1))
    return np.reshape(below + fractions * (above - below), shape)


@implements("percentile")
def _percentile(a: Any, q: Any, *args: Any, **options: Any) -> Any:
    return _quantile(a, np.divide(q, 100), *args, **options)


@implements("median")
def _median(a: Any, axis: Any = None, *, keepdims: bool = False, **options: Any) -> Any:
    return _quantile(a, 0.5, axis, keepdims)


@implements("cov")
def _cov(
    m: Any,
    y: Any = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: Any = None,
    *,
    dtype: Any = None,
) -> Any:
    parts = (lifted(part) for part in (m, y) if part is not None)
    rows = np.vstack([part if rowvar else part.T for part in parts])
    rows = rows - rows.mean(1, keepdims=True)
    if ddof is None:
        ddof = 0 if bias else 1
    return np.squeeze(rows @ np.conj(rows.T)) / (rows.shape[1] - ddof)


@implements("bincount")
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    weights = lifted(weights)
    values = np.bincount(x, value_of(weights), minlength)
    if not isinstance(weights, Recorded):
        return values
    packed = weights.packed
    return Tracked(weights.tape, weights.tape.packed_sums(values, x, packed, 1.0))
