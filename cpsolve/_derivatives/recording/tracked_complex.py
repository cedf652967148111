"""The type that a function sees in place of complex arrays and numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._derivatives.recording.tracked import (
    FUNCTIONS,
    SPARSE_MATRICES,
    Boxed,
    Recorded,
    as_method,
    in_one_box,
    is_called_from,
)


class Complex(Recorded):
    """A complex array or number, as its two parts. They have one shape."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    tape = property(lambda self: self.real.tape)
    shape = property(lambda self: self.real.shape)
    ndim = property(lambda self: self.real.ndim)

    @property
    def value(self) -> Any:
        value = np.array(self.real.value, complex)
        value.imag = self.imag.value
        return value[()]

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator["Complex"]:
        return map(Complex, self.real, self.imag)

    def __getitem__(self, key: Any) -> "Complex":
        return Complex(self.real[key], self.imag[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = np.copy(FUNCTIONS[np.asarray](value))  # it may be a view of this one
        self.real[key], self.imag[key] = value.real, value.imag

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        if dtype is not None and np.dtype(dtype).kind != "O":
            return np.asarray(self.real, float) + 1j * np.asarray(self.imag, float)
        if is_called_from(SPARSE_MATRICES) or not self.ndim:
            return in_one_box(self)
        entries = np.fromiter(self.flatten(), object, self.size)
        return entries.reshape(self.shape).view(Boxed)


for _ufunc in (np.exp, np.log, np.sqrt, np.sin, np.cos, np.sinh, np.cosh, np.tanh):
    setattr(Complex, _ufunc.__name__, as_method(_ufunc))
