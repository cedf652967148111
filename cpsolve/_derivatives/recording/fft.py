"""Fourier transforms. All come down to the complex one along one axis."""

from functools import partial
from typing import Any

import numpy as np

from cpsolve._derivatives.recording.operands import (
    from_parts,
    lifted,
    packed_of,
    value_of,
    with_values,
)
from cpsolve._derivatives.recording.tracked import FUNCTIONS, Recorded, Tracked

LONGEST_BY_MATRIX = 128  # empirical: a longer transform is carried as a product
LONGEST_SECOND_ORDER = 4096  # second derivatives take the matrix, which then has 270 MB


def _transformed(array: Any) -> Any:
    """The transform along the last axis, with no factor."""
    tape, length = array.tape, array.shape[-1]
    if length > LONGEST_SECOND_ORDER and not tape.takes_links:
        raise tape.refuse(
            f"Second derivatives take transforms of at most {LONGEST_SECOND_ORDER} points"
        )
    if length <= LONGEST_BY_MATRIX or not tape.takes_links:
        return array @ np.fft.fft(np.eye(length))
    parts = packed_of(np.stack([array.real, array.imag]))
    forward = partial(_of_parts, np.fft.fft)
    backward = partial(_of_parts, partial(np.fft.ifft, norm="forward"))
    return from_parts(*Tracked(tape, tape.packed_image(parts, forward, backward)))


def _of_parts(transform: Any, parts: Any) -> Any:
    """A complex transform, on an array of real parts stacked on imaginary ones."""
    image = transform(parts[0] + 1j * parts[1], axis=-2)
    return np.stack([image.real, image.imag])


def _fitted(array: Any, length: int) -> Any:
    """Cut, or padded with zeros, to this length along the last axis."""
    missing = max(length - array.shape[-1], 0)
    return np.pad(array[..., :length], [(0, 0)] * (array.ndim - 1) + [(0, missing)])


def _along_one(function: Any, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    a = lifted(a)
    values = function(value_of(a), n, axis, norm)
    if not isinstance(a, Recorded):
        return values
    rows = np.moveaxis(a, axis, -1)
    kept = values.shape[axis]
    length = kept if function is np.fft.irfft else (n or rows.shape[-1])
    if function is np.fft.irfft:  # each term but the first and the middle one stands for two
        weights = np.where(2 * np.arange(length // 2 + 1) % length, 2.0, 1.0)
        rows = _fitted(rows, weights.size) * weights
    is_inverse = function in (np.fft.ifft, np.fft.irfft)
    if is_inverse:
        rows = np.conj(_transformed(np.conj(_fitted(rows, length))))
    else:
        rows = _transformed(_fitted(rows, length))
    is_divided = is_inverse != (norm == "forward")  # by the length
    power = 0.5 if norm == "ortho" else is_divided
    result = np.moveaxis(rows[..., :kept] * (1 / length**power), -1, axis)
    return with_values(result if np.iscomplexobj(values) else result.real, values)


def _along_several(
    last: Any, usual: Any, a: Any, s: Any = None, axes: Any = None, norm: Any = None
) -> Any:
    """`last` is the transform along the last of the axes, which are `usual` if none are given."""
    if not axes:
        axes = usual or range(-len(s) if s else -np.ndim(a), 0)
    others = np.fft.ifft if last in (np.fft.ifft, np.fft.irfft) else np.fft.fft
    functions = [others] * (len(axes) - 1) + [last]
    lengths = s or [None] * len(axes)
    steps = list(zip(functions, lengths, axes, strict=True))
    if last is not np.fft.irfft:
        steps.reverse()
    for function, length, axis in steps:
        a = function(a, length, axis, norm)
    return a


for _name in ("fft", "ifft", "rfft", "irfft"):
    _function = getattr(np.fft, _name)
    FUNCTIONS[_function] = partial(_along_one, _function)
    FUNCTIONS[getattr(np.fft, _name + "2")] = partial(_along_several, _function, (-2, -1))
    FUNCTIONS[getattr(np.fft, _name + "n")] = partial(_along_several, _function, None)
