"""Turn what users pass into float arrays, or say exactly what is wrong with it."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Mask, Matrix, Vector, dense, triplets
from cpsolve._base.csr import checked_csr, require_sound
from cpsolve._base.operators import Operator, is_operator

FLOAT = np.dtype(float)
_MASKED = frozenset({np.ma.MaskedArray, type(np.ma.masked)})
_MASKED_OR_NESTED = _MASKED | {list, tuple}


class ComplexValue(TypeError):
    """A complex number where a real one is needed."""


def as_real(value: Any, name: str) -> Vector:
    """A float array of any shape, with NaN for missing data. It may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    if type(value) is float:
        return np.array(value)
    array = _as_array(value, name)
    if array.dtype.kind == "c":
        index = int(np.argmax(array.imag.ravel() != 0)) if array.size else 0
        raise ComplexValue(f"{name} must be real, but it is complex (see index {index})")
    if array.dtype.kind in "biuf" or _holds_objects_with(array, "__float__"):
        return array.astype(float, copy=False)
    raise TypeError(f"{name} must hold real numbers, got {value!r:.60}")


def as_complex(value: Any, name: str) -> Vector:
    """As `as_real`, for complex numbers."""
    array = _as_array(value, name)
    if array.dtype.kind in "biufc" or _holds_objects_with(array, "__float__", "__complex__"):
        return array.astype(complex, copy=False)
    raise TypeError(f"{name} must hold numbers, got {value!r:.60}")


def _holds_objects_with(array: Vector, *methods: str) -> bool:
    return array.dtype.kind == "O" and all(
        any(hasattr(item, method) for method in methods) for item in array.flat
    )


def _as_array(value: Any, name: str) -> Vector:
    """An array of any type, in which NaN stands for what is masked, and for pandas' NA."""
    if isinstance(value, np.ma.MaskedArray):  # what lies under the mask is no value
        data = _as_array(value.data, name)
        return (
            np.where(np.ma.getmaskarray(value), np.nan, data)
            if data.dtype.kind in "biufcO"
            else data
        )
    if isinstance(value, list | tuple):
        if holds_masks(value):
            value = [_as_array(item, name) for item in value]
    elif sp.issparse(value):
        require_sound(value)
        value = dense(value)
    elif is_operator(value):
        raise TypeError(f"{name} must have entries, and cannot be a LinearOperator")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array: its rows differ in length") from error
    return np.where(marked_missing(array), np.nan, array) if array.dtype.kind == "O" else array


def holds_masks(items: list[Any] | tuple[Any, ...]) -> bool:
    """Whether nested lists hold masked arrays, whose masks `np.asarray` would drop."""
    if _MASKED_OR_NESTED.isdisjoint(map(type, items)):
        return False
    return any(
        holds_masks(item) if type(item) in (list, tuple) else type(item) in _MASKED
        for item in items
    )


def marked_missing(objects: Vector) -> Mask:
    """Which entries of an array of objects are NumPy's `masked` or pandas' NA."""
    absent = getattr(sys.modules.get("pandas"), "NA", np.ma.masked)
    marks = [item is absent or item is np.ma.masked for item in objects.flat]
    return np.array(marks, bool).reshape(objects.shape)


def as_vector(value: Any, name: str, size: int | None = None) -> Vector:
    """A new vector from a scalar, a list, a row or a column."""
    array = value if type(value) is np.ndarray and value.dtype is FLOAT else as_real(value, name)
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{name} must be a vector, but its shape is {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but it has {array.size}")
    return array.flatten()


def as_matrix(
    value: Any, name: str, shape: tuple[int, int] | None = None, copy: bool = False
) -> Matrix:
    """A C-ordered array, or a CSR array with sorted and distinct indices."""
    if not isinstance(value, np.ndarray) and sp.issparse(value):
        if value.dtype.kind == "c":
            raise ComplexValue(f"{name} must be real, but it is complex")
        if value.ndim == 1:
            require_sound(value)
            value = value.reshape(shape or (1, -1))
        matrix = checked_csr(value, copy=copy)
    else:
        matrix = as_real(value, name)
        if matrix.ndim < 2:
            fits = shape and min(shape) == 1 and matrix.size == max(shape)
            matrix = matrix.reshape(shape if fits else (1, -1))
        matrix = matrix.copy() if copy else np.ascontiguousarray(matrix)
    if matrix.ndim != 2 or (shape is not None and matrix.shape != shape):
        wanted = f"have shape {shape}" if shape else "be a matrix"
        raise ValueError(f"{name} must {wanted}, but its shape is {np.shape(value)}")
    return matrix


def as_jacobian(value: Any, name: str, shape: tuple[int, int] | None = None) -> Matrix:
    """A copy of a matrix, or an `Operator` around a `LinearOperator`."""
    if shape is None and type(value) is np.ndarray and value.dtype is FLOAT and value.ndim == 2:
        return value.copy()
    if not is_operator(value):
        return as_matrix(value, name, shape, copy=True)
    if shape is not None and value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but its shape is {value.shape}")
    return Operator(value)


def require_finite(array: Matrix, name: str) -> None:
    values = array if isinstance(array, np.ndarray) else array.data
    if np.isfinite(values).all():
        return
    if array.ndim == 1:
        index = int(np.argmin(np.isfinite(array)))
        raise ValueError(f"{name}[{index}] is {array[index]}, but it must be finite")
    rows, columns, values = triplets(array)
    k = np.argmin(np.isfinite(values))
    raise ValueError(f"{name}[{rows[k]}, {columns[k]}] is {values[k]}, but it must be finite")


def require_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r:.60}")


def unknown(kind: str, name: Any, known: Iterable[str], also: Iterable[str] = ()) -> str:
    """The message for a name that is not among `known`, with the nearest of them or of `also`."""
    known = sorted(known)
    nearest = get_close_matches(str(name).lower(), [*known, *also], n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{hint} Available: {', '.join(known)}"


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that called into cpsolve."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cpsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
