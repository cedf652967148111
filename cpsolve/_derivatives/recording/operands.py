"""Whatever a function hands to NumPy, as one of our types or as a plain constant."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._derivatives.recording.tape import Tape
from cpsolve._derivatives.recording.tracked import (
    TO_PLAIN,
    RealRecorded,
    Recorded,
    Scalar,
    Tracked,
    unpacked,
)
from cpsolve._derivatives.recording.tracked_complex import Complex

_PLAIN = frozenset({float, int, bool, complex, np.float64})
_OURS = frozenset({Tracked, Scalar, Complex})


def lifted(operand: Any) -> Any:
    """One of our types if it holds numbers from an open tape. Otherwise an array or a number."""
    kind = type(operand)
    if kind in _OURS:
        return operand if operand.tape.is_open else operand.value
    if kind in _PLAIN:
        return operand
    if kind is not np.ndarray:
        if kind in (list, tuple) and _holds_arrays(operand):
            return np.stack([lifted(part) for part in operand])
        operand = np.asarray(operand)
    return _unboxed(operand) if operand.dtype.kind == "O" else operand


def _holds_arrays(items: Iterable[Any]) -> bool:
    return any(
        _holds_arrays(item) if type(item) in (list, tuple) else type(item) in (Tracked, Complex)
        for item in items
    )


def _unboxed(objects: Vector) -> Any:
    """From an array of objects to one of our types, or to floats if it holds no open numbers."""
    items = objects.ravel().tolist()
    if not {Complex, complex, np.complex128}.isdisjoint(map(type, items)):
        real, imag = (
            _unboxed(np.fromiter((getattr(item, part) for item in items), object, len(items)))
            for part in ("real", "imag")
        )
        return from_parts(real, imag).reshape(objects.shape)
    tapes = {item.tape for item in items if type(item) is Scalar}
    if (tape := the_one_among(tapes)) is None:
        return np.array(items, float).reshape(objects.shape)
    numbers = [
        complex(item.value, item.node)
        if type(item) is Scalar and item.tape is tape
        else float(item)
        for item in items
    ]
    return unpacked(tape, np.array(numbers, complex).reshape(objects.shape))


def the_one_among(tapes: set[Tape]) -> Tape | None:
    """The open tape, or None. Two open ones are refused."""
    found = [tape for tape in tapes if tape.is_open]
    if len(found) > 1:
        raise found[0].refuse("The numbers belong to two solves, of which one is inside the other")
    return found[0] if found else None


def tape_of(*operands: Any) -> Any:
    """The open tape of some lifted operands, or None."""
    return the_one_among({each.tape for each in operands if isinstance(each, Recorded)})


def value_of(operand: Any) -> Any:
    """The plain numbers of a lifted operand."""
    return operand.value if isinstance(operand, Recorded) else operand


def packed_of(operand: Any) -> Vector:
    """The values and nodes of a real lifted operand, as one complex array: see `tracked`."""
    return operand.packed if isinstance(operand, RealRecorded) else np.asarray(operand, complex)


def is_complex(operand: Any) -> bool:
    kind = type(operand)
    if kind is Tracked or kind is Scalar or kind is float:
        return False
    return kind is Complex or np.iscomplexobj(operand)


def constant(tape: Tape, values: Any) -> Any:
    """One of our types, into which numbers from this tape may be written."""
    if np.iscomplexobj(values):
        return Complex(constant(tape, np.real(values)), constant(tape, np.imag(values)))
    return unpacked(tape, np.array(values, complex))


def from_parts(real: Any, imag: Any) -> Any:
    """The complex array with copies of these lifted parts, which are broadcast."""
    if (tape := tape_of(real, imag)) is None:
        return real + 1j * imag
    parts = np.broadcast_arrays(packed_of(real), packed_of(imag))
    return Complex(*(unpacked(tape, part.copy()) for part in parts))


def rearranged(move: Callable[..., Any], *operands: Any) -> Any:
    """The result of a function that only moves or picks entries. It may be several arrays."""
    operands = tuple(map(lifted, operands))
    if (tape := tape_of(*operands)) is None:
        return move(*operands)
    if not any(map(is_complex, operands)):
        return _each(lambda packed: unpacked(tape, packed), move(*map(packed_of, operands)))
    real, imag = (move(*(packed_of(part(a)) for a in operands)) for part in (np.real, np.imag))
    return _each(lambda *parts: Complex(*(unpacked(tape, part) for part in parts)), real, imag)


def _each(make: Callable[..., Any], *results: Any) -> Any:
    if isinstance(results[0], list | tuple):
        return type(results[0])(map(make, *results))
    return make(*results)


def with_values(result: Any, values: Any) -> Any:
    """A result that was composed of other operations, with NumPy's own rounding."""
    if type(result) is Complex:
        return Complex(with_values(result.real, values.real), with_values(result.imag, values.imag))
    if not isinstance(result, Recorded):
        return values
    packed = np.array(values, complex)
    packed.imag = result.packed.imag
    return unpacked(result.tape, packed)


def assigned(target: Any, result: Any) -> Any:
    """What an operation with ``out=target`` returns."""
    if target is None or (isinstance(target, Recorded) and not target.ndim):
        return result
    target[...] = result
    return target


def require_writable(target: Any, *given: Any) -> None:
    """Refuse to write recorded numbers into a plain array, which would drop their derivatives."""
    if isinstance(target, Recorded):
        return
    if tape := tape_of(*map(lifted, given)):
        raise tape.refuse(TO_PLAIN)
